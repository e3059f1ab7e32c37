"""What every market adds to the ``Follower`` protocol."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

from pricemaker.arrays import Array
from pricemaker.market.case import Case
from pricemaker.parallel.pool import Pool
from pricemaker.problem import Follower
from pricemaker.store import digest

if TYPE_CHECKING:
    from pricemaker.market.hourly import HourlyMarket


class Market(Follower):
    """``settings`` are all that, beside the case, determines the prices."""

    def __init__(self, case: Case, *settings: Any) -> None:
        self.case = case
        self.fingerprint = digest(type(self).__name__, case.fingerprint, settings)

    @abstractmethod
    def prepare(self, pool: Pool) -> None:
        """Clear with the batteries idle, or raise an ``InputError`` that says why not."""

    @abstractmethod
    def why_not(self, decision: Array) -> str:
        """Where and why a schedule does not clear, as a sentence without its full stop."""

    @abstractmethod
    def uncoupled(self) -> "HourlyMarket":
        """The nearest market whose steps are independent."""
