"""What a baseline is given, and what it returns."""

from dataclasses import dataclass, field
from typing import Any

from pricemaker.arrays import Array
from pricemaker.errors import PricemakerError
from pricemaker.market.base import Market
from pricemaker.market.curves import PriceCurves
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.results import Verified
from pricemaker.storage.fleet import Fleet
from pricemaker.workspace import Workspace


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

    def verify(self, decision: Array) -> Verified | None:
        """Repair a schedule and price it on the real market."""
        return self.oracle().verify(self.fleet.repair(decision[None]), "Pricing")[0].best()


@dataclass(frozen=True)
class Proposal:
    """``expected`` is the profit in the baseline's own model. ``details`` go into result.json."""

    decision: Array
    expected: float | None
    details: dict[str, Any] = field(default_factory=dict)


class NoSolution(PricemakerError):
    """The baseline ran and found nothing."""


class NotApplicable(PricemakerError):
    """The baseline cannot express this study."""
