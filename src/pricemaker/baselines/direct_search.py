"""A search without derivatives on the real market, from the uncoupled optimum."""

from collections.abc import Callable
from dataclasses import replace

from pricemaker.baselines.base import Proposal
from pricemaker.baselines.searching import begin, conclude
from pricemaker.baselines.settings import BaselineSettings
from pricemaker.bidding.problem import StorageProblem
from pricemaker.scheme.evolution import cobyqa, evolve, evolve_with_model
from pricemaker.scheme.region import Region
from pricemaker.scheme.start import resting_decision

_FIRST_STEP = 0.1  # of the power rating
_SEARCHES: dict[str, Callable[..., None]] = {
    "cma": evolve,
    "lq_cma": evolve_with_model,
    "cobyqa": cobyqa,
}


def direct_search(problem: StorageProblem, settings: BaselineSettings) -> Proposal:
    oracle, start = begin(problem, settings)
    whole = Region.whole(problem.fleet.bounds, resting_decision(problem.fleet))
    region = replace(whole, centre=start.decision, radius=_FIRST_STEP)
    _SEARCHES[settings.search](
        oracle, region, lambda: settings.clearings - oracle.clearings, problem.seed, "Direct search"
    )
    return conclude(oracle, search=settings.search)
