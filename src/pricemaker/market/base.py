"""What every market adds to the ``Follower`` protocol."""

from abc import abstractmethod
from typing import Any

from pricemaker.arrays import Array
from pricemaker.market.case import Case
from pricemaker.market.least_cost import LeastCost
from pricemaker.market.probing import Stepwise
from pricemaker.market.settlement import Settlement
from pricemaker.parallel.pool import Pool
from pricemaker.problem import Follower, Leader
from pricemaker.store import digest


class CostNotShown(Exception):
    """The market gives prices alone."""


class Market(Follower):
    """Its decision is each battery's power in each step, and its outcome the prices there."""

    steps: int
    step_hours: float
    case: Case | None = None  # None if the market does not show its network
    convex: bool = False  # whether its cost is known to be convex in the decision
    notes: tuple[str, ...] = ()

    @abstractmethod
    def prepare(self, pool: Pool) -> None:
        """Clear with the batteries idle, or raise an ``InputError`` that says why not."""

    @abstractmethod
    def why_not(self, decision: Array) -> str:
        """Where and why a schedule does not clear, as a sentence without its full stop."""

    @abstractmethod
    def uncoupled(self) -> Stepwise | None:
        """The nearest market whose steps are independent, if there is one."""

    @abstractmethod
    def least_cost(self, owner: Leader, seconds: float) -> LeastCost | None:
        """The schedule with which the market costs least, the owner's own cost included."""


class NetworkMarket(Market):
    """``settings`` are all that, beside the case, determines the prices."""

    case: Case

    def __init__(self, case: Case, *settings: Any) -> None:
        self.case, self.steps, self.step_hours = case, case.load.steps, case.load.step_hours
        self.fingerprint = digest(type(self).__name__, case.fingerprint, settings)

    @abstractmethod
    def settle(self, decision: Array, record: Array | None = None) -> Settlement | None:
        """The whole market's outcome. ``record`` is what the schedule's clearing left, if any."""
