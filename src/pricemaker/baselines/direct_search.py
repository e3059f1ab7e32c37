"""The evolutionary alternative: CMA-ES on the real market, from the uncoupled optimum."""

from dataclasses import replace

from pricemaker.baselines.base import NoSolution, Proposal, Study
from pricemaker.baselines.exact import uncoupled
from pricemaker.baselines.settings import BaselineSettings
from pricemaker.scheme.evolution import evolve
from pricemaker.scheme.region import Region
from pricemaker.scheme.start import clear_start, resting_decision

_FIRST_STEP = 0.1  # of the power rating


def direct_search(study: Study, settings: BaselineSettings) -> Proposal:
    oracle = study.oracle()
    # Where the curves hold the answer already, starting from it would measure nothing.
    clear_start(oracle, None if study.separable else uncoupled(study, settings).decision)
    if oracle.best is None:
        raise NoSolution("Its starting schedule does not clear.")
    whole = Region.whole(study.fleet.bounds, resting_decision(study.fleet))
    region = replace(whole, centre=oracle.best.decision, radius=_FIRST_STEP)
    evolve(
        oracle, region, lambda: settings.clearings - oracle.clearings, study.seed, "Direct search"
    )
    oracle.report_failures()
    details = {"clearings": oracle.clearings, "trace": oracle.trace}
    return Proposal(oracle.best.decision, None, details)
