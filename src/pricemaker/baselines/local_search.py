"""The ``direct_search`` and ``gradient`` baselines, which search the market without a surrogate."""

from collections.abc import Callable
from dataclasses import replace

from pricemaker.baselines.base import NoSolution, NotApplicable, Proposal
from pricemaker.baselines.exact import uncoupled
from pricemaker.baselines.settings import BaselineSettings
from pricemaker.bidding.problem import StorageProblem
from pricemaker.problem import is_smoothable
from pricemaker.scheme.direct_search import cobyqa, evolve, evolve_with_model
from pricemaker.scheme.guides.continuation import Continuation, Path
from pricemaker.scheme.oracle import Oracle, clear_start, resting_decision
from pricemaker.scheme.region import Region
from pricemaker.scheme.results import Verified


def begin(problem: StorageProblem, settings: BaselineSettings) -> tuple[Oracle, Verified]:
    """Return a new oracle for the market, and the verified schedule at which a search starts.

    That is the best of several points between an idle battery and the ``uncoupled`` optimum.
    """
    oracle = problem.oracle()
    # If the curves' optimum is already the true one, start idle, or the search has nothing to find.
    helped = problem.curves and not problem.separable
    clear_start(oracle, uncoupled(problem, settings).decision if helped else None)
    if oracle.best is None:
        raise NoSolution("Its starting schedule does not clear.")
    return oracle, oracle.best


def conclude(oracle: Oracle, **details: str) -> Proposal:
    """Report any solver failures, and return the best schedule that the search has cleared."""
    assert oracle.best is not None
    oracle.report_failures()
    return Proposal(
        oracle.best.decision,
        None,
        {**details, "clearings": oracle.clearings, "trace": oracle.trace},
    )


_FIRST_STEP = 0.1  # of the power rating
_SEARCHES: dict[str, Callable[..., None]] = {
    "cma": evolve,
    "lq_cma": evolve_with_model,
    "cobyqa": cobyqa,
}


def direct_search(problem: StorageProblem, settings: BaselineSettings) -> Proposal:
    """Search without derivatives, by CMA-ES or COBYQA, within ``settings.clearings``."""
    oracle, start = begin(problem, settings)
    whole = Region.whole(problem.fleet.bounds, resting_decision(problem.fleet))
    region = replace(whole, centre=start.decision, radius=_FIRST_STEP)
    _SEARCHES[settings.search](
        oracle, region, lambda: settings.clearings - oracle.clearings, problem.seed, "Direct search"
    )
    return conclude(oracle, search=settings.search)


_PLAIN = Path(first=5e-2, reach=1 / 3, stages=9, unverified=0, frugal=False)


def gradient(problem: StorageProblem, settings: BaselineSettings) -> Proposal:
    """Take first-order trust-region steps on a smoothed market, within ``settings.clearings``."""
    if not is_smoothable(problem.market):
        raise NotApplicable("It needs a market that can be smoothed, such as market=ac_ramping.")
    oracle, start = begin(problem, settings)
    continuation = Continuation(
        oracle, lambda: settings.clearings - oracle.clearings, "Gradient", second_order=False
    )
    continuation.follow(start.decision, _PLAIN)
    return conclude(oracle)
