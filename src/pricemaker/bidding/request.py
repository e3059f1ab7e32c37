"""The settings that a ``Bidder`` is given, and the schedule that it returns."""

from dataclasses import dataclass

from pricemaker.bidding.offers.fit import FULL, Effort
from pricemaker.optim.solvers.base import Solver
from pricemaker.runtime.arrays import Array
from pricemaker.scenarios.risk import Risk
from pricemaker.scheme.results import Iteration, SearchResult
from pricemaker.scheme.settings import Method

_LOOSER = 40  # a factor on the tolerance, since the errors of many scenarios' curves average out


@dataclass(frozen=True)
class BidRequest:
    """The settings of a bid. Without a ``method``, the bid is the optimum on the price curves."""

    risk: Risk
    method: Method | None
    labels: str  # auto, curves or market
    solver: Solver | None  # for the meta-models
    tolerance: float  # of the forecast's curves
    segments: int  # the most on each side of a step's offers
    seed: int = 0
    effort: Effort = FULL  # of the fit of offers

    @property
    def impact(self) -> float | None:
        """How the schedule is put on a tick, as the ``impact`` of ``Market.submitted``.

        One that is averse to risk gets the nearest powers, since the best would undo its caution.
        """
        return None if self.risk.weight else 1.0

    def tolerance_for(self, scenarios: int) -> float:
        """Return the relative tolerance of each scenario's curves, for this many ``scenarios``."""
        return self.tolerance if scenarios == 1 else min(_LOOSER * self.tolerance, 0.1)


@dataclass(frozen=True)
class FittedSchedule:
    """A feasible schedule of shape (channels, steps), and its in-sample ``value`` in $.

    ``search`` is the run of the scheme that found it, if there was one.
    """

    decision: Array
    value: float
    search: SearchResult | None = None

    @staticmethod
    def of(search: SearchResult) -> "FittedSchedule":
        return FittedSchedule(search.decision, search.profit, search)

    @property
    def iterations(self) -> tuple[Iteration, ...]:
        return self.search.iterations if self.search else ()
