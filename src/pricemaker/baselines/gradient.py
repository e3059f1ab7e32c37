"""Trust-region steps on the smoothed market, with prices taken as linear in the power."""

from pricemaker.baselines.base import NotApplicable, Proposal
from pricemaker.baselines.searching import begin, conclude
from pricemaker.baselines.settings import BaselineSettings
from pricemaker.bidding.problem import StorageProblem
from pricemaker.problem import is_smoothable
from pricemaker.scheme.sharpening import Path, Sharpener

_PLAIN = Path(first=5e-2, reach=1 / 3, stages=9, unverified=0, frugal=False)


def gradient(problem: StorageProblem, settings: BaselineSettings) -> Proposal:
    if not is_smoothable(problem.market):
        raise NotApplicable("It needs a market that can be smoothed, such as market=ac_ramping.")
    oracle, start = begin(problem, settings)
    sharpener = Sharpener(
        oracle, lambda: settings.clearings - oracle.clearings, "Gradient", bends=False
    )
    sharpener.follow(start.decision, _PLAIN)
    return conclude(oracle)
