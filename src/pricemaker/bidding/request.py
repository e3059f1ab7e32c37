"""What a bidder is asked to do, and what it hands back."""

from dataclasses import dataclass

from pricemaker.optim.solvers.base import Solver
from pricemaker.runtime.arrays import Array
from pricemaker.scenarios.risk import Risk
from pricemaker.scheme.results import Iteration
from pricemaker.scheme.settings import Method

_LOOSER = 40  # a mean over scenarios hides the errors of each one's curves


@dataclass(frozen=True)
class BidRequest:
    """Without a ``method``, a schedule is the best on the price curves."""

    risk: Risk
    method: Method | None
    labels: str
    solver: Solver | None  # for the meta-models
    tolerance: float  # of the forecast's curves
    segments: int

    def tolerance_for(self, scenarios: int) -> float:
        return self.tolerance if scenarios == 1 else min(_LOOSER * self.tolerance, 0.1)


@dataclass(frozen=True)
class FittedSchedule:
    """A feasible schedule. ``value`` is what it promises on the scenarios it was made for."""

    decision: Array
    value: float
    iterations: tuple[Iteration, ...] = ()
