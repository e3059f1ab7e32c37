"""Trust-region steps on the smoothed market, with prices taken as linear in the power."""

from pricemaker.baselines.base import NoSolution, NotApplicable, Proposal
from pricemaker.baselines.settings import BaselineSettings
from pricemaker.bidding.problem import StorageProblem
from pricemaker.problem import is_smoothable
from pricemaker.scheme.sharpening import Path, Sharpener
from pricemaker.scheme.start import clear_start

_PLAIN = Path(first=5e-2, reach=1 / 3, stages=9, unverified=0, extrapolates=False)


def gradient(problem: StorageProblem, settings: BaselineSettings) -> Proposal:
    if not is_smoothable(problem.market):
        raise NotApplicable("It needs a market that can be smoothed, such as market=ac_ramping.")
    oracle = problem.oracle()
    clear_start(oracle, None)
    if oracle.best is None:
        raise NoSolution("Its starting schedule does not clear.")
    sharpener = Sharpener(
        oracle, lambda: settings.clearings - oracle.clearings, "Gradient", bends=False
    )
    sharpener.follow(oracle.best.decision, _PLAIN)
    oracle.report_failures()
    details = {"clearings": oracle.clearings, "trace": oracle.trace}
    return Proposal(oracle.best.decision, None, details)
