"""What a baseline is given, and what it returns."""

from dataclasses import dataclass, field, replace
from typing import Any

from pricemaker.arrays import Array
from pricemaker.errors import NotConverged, PricemakerError
from pricemaker.market.base import Market
from pricemaker.market.curves import PriceCurves
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.results import Verified
from pricemaker.storage.fleet import Fleet
from pricemaker.workspace import Workspace

TIME_RAN_OUT = "Its search was cut short. Raise baseline.max_minutes."


@dataclass(frozen=True)
class Study:
    """A storage problem that is known to clear. ``curves`` are those of the uncoupled market."""

    fleet: Fleet
    market: Market
    curves: PriceCurves
    workspace: Workspace
    seed: int = 0

    @property
    def separable(self) -> bool:
        """Whether the curves tell the real market's prices."""
        return self.market.independent_steps and len(self.fleet.batteries) == 1

    def oracle(self) -> Oracle:
        return Oracle(self.fleet, self.market, self.workspace)

    def idle_prices(self) -> Array:
        oracle = self.oracle()
        idle, _ = oracle.label(self.market.case.idle[None], "Pricing")
        if not len(idle):
            raise NotConverged(" ".join(["The idle market gave no prices.", *oracle.failures]))
        return idle.outcomes[0]

    def verify(self, decision: Array) -> Verified | None:
        """Repair a schedule and price it on the real market; None if that does not clear."""
        fleet, oracle = self.fleet, self.oracle()
        if self.separable:  # the edge of what clears is known roughly, so let the market decide
            fleet = replace(fleet, clearing=self.curves.extent)
        verified = oracle.verify(fleet.repair(decision[None]), "Pricing")[0].best()
        if oracle.failures:
            raise NotConverged(oracle.failures[0])
        return verified


@dataclass(frozen=True)
class Proposal:
    """``expected`` is the profit in the baseline's own model. ``details`` go into result.json."""

    decision: Array
    expected: float | None
    details: dict[str, Any] = field(default_factory=dict)
    caveat: str | None = None  # why it may fall short of what its name promises


class NoSolution(PricemakerError):
    """The baseline ran and found nothing."""


class NotApplicable(PricemakerError):
    """The baseline cannot express this study."""
