"""A search without derivatives on the real market, from the uncoupled optimum."""

from collections.abc import Callable
from dataclasses import replace

from pricemaker.baselines.base import NoSolution, Proposal
from pricemaker.baselines.exact import uncoupled
from pricemaker.baselines.settings import BaselineSettings
from pricemaker.bidding.problem import StorageProblem
from pricemaker.scheme.evolution import cobyqa, evolve, evolve_with_model
from pricemaker.scheme.region import Region
from pricemaker.scheme.start import clear_start, resting_decision

_FIRST_STEP = 0.1  # of the power rating
_SEARCHES: dict[str, Callable[..., None]] = {
    "cma": evolve,
    "lq_cma": evolve_with_model,
    "cobyqa": cobyqa,
}


def direct_search(problem: StorageProblem, settings: BaselineSettings) -> Proposal:
    oracle = problem.oracle()
    # Where the curves hold the answer already, starting from it would measure nothing.
    helped = problem.curves and not problem.separable
    clear_start(oracle, uncoupled(problem, settings).decision if helped else None)
    if oracle.best is None:
        raise NoSolution("Its starting schedule does not clear.")
    whole = Region.whole(problem.fleet.bounds, resting_decision(problem.fleet))
    region = replace(whole, centre=oracle.best.decision, radius=_FIRST_STEP)
    _SEARCHES[settings.search](
        oracle, region, lambda: settings.clearings - oracle.clearings, problem.seed, "Direct search"
    )
    oracle.report_failures()
    details = {"search": settings.search, "clearings": oracle.clearings, "trace": oracle.trace}
    return Proposal(oracle.best.decision, None, details)
