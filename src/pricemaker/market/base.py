"""What every market adds to the ``Follower`` protocol."""

from abc import abstractmethod
from copy import copy
from typing import Any, Self

import numpy as np

from pricemaker.market.awards import Award, Owner
from pricemaker.market.case import Case
from pricemaker.market.curves.probing import Stepwise
from pricemaker.market.settlement import LeastCost, Settlement
from pricemaker.problem import Follower, Leader
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.pool import Pool
from pricemaker.runtime.store import digest
from pricemaker.storage.offers import Offers


class CostNotShown(Exception):
    """The market gives prices alone."""


def cut_short_note(where: str) -> str:
    """The sentence for clearings that ``was_cut_short`` holds of. ``where`` says which they are."""
    return (
        f"The time limit cut the commitment MILP short {where}, so those prices are of the best "
        "commitment found by then. Raise market.max_minutes or market.mip_gap."
    )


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

    def was_cut_short(self, record: Array | None) -> bool:
        """Whether a time limit ended a MILP in the clearing that left this record."""
        return False

    @abstractmethod
    def uncoupled(self) -> Stepwise | None:
        """The nearest market whose steps are independent, if there is one."""

    @abstractmethod
    def least_cost(self, owner: Leader, seconds: float) -> LeastCost | None:
        """The schedule with which the market costs least, the owner's own cost included."""


class GridMarket(Market):
    """``settings`` are all that, beside the case, determines the prices."""

    case: Case

    def __init__(self, case: Case, *settings: Any) -> None:
        self.case, self.steps, self.step_hours = case, case.load.steps, case.load.step_hours
        self.fingerprint = digest(type(self).__name__, case.fingerprint, settings)

    def under(self, case: Case) -> Self:
        """This market with other series for its load and units, for clearings alone.

        The twin shares the compiled models and starts from this market's idle solution, so
        prepare this one first.
        """
        if np.array_equal(case.conditions, self.case.conditions):
            return self
        twin = copy(self)
        twin.case, twin.fingerprint = case, digest(self.fingerprint, case.conditions)
        twin._follow(self)
        return twin

    @abstractmethod
    def _follow(self, origin: Self) -> None:
        """Renew what a copy of ``origin`` has derived from its case."""

    @abstractmethod
    def award(self, offers: Offers, owner: Owner) -> Award | None:
        """Clear the offers with all other bids. None if the market does not clear."""

    @abstractmethod
    def settle(self, decision: Array, record: Array | None = None) -> Settlement | None:
        """The whole market's outcome. ``record`` is what the schedule's clearing left, if any."""
