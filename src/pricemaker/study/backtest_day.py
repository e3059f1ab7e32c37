"""One day of a backtest: every strategy bids from its own state of energy, and is cleared."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from pricemaker.baselines.foresight import perfect_foresight
from pricemaker.baselines.price_taker import price_taker
from pricemaker.bidding.problem import StorageProblem, labels_from_curves
from pricemaker.errors import NotConverged
from pricemaker.hedging.bidder import Bidder
from pricemaker.hedging.brief import Brief
from pricemaker.hedging.outlook import Trial
from pricemaker.runs.content import FORESIGHT, STRATEGIES
from pricemaker.scenarios.scenario import Scenario, Sets
from pricemaker.scheme.clock import Clock
from pricemaker.storage.fleet import Fleet
from pricemaker.store import Bundle, digest
from pricemaker.study.inputs import Inputs
from pricemaker.study.prospects import brief_of, foresight_clearings, outlook_of
from pricemaker.study.settings import RunSettings
from pricemaker.workspace import Workspace

_STAGE = "The real day"


@dataclass(frozen=True)
class KnownDay:
    """``sets`` are made of earlier days alone. The ``actual`` is what then happened."""

    inputs: Inputs
    sets: Sets
    actual: Scenario


def brief_for_days(settings: RunSettings, inputs: Inputs) -> Brief:
    """Where curves describe the market, their optimum takes the place of the networks."""
    exact = labels_from_curves(inputs.fleet, inputs.market, settings.labels)
    return replace(brief_of(settings), method=None) if exact else brief_of(settings)


def play_day(
    settings: RunSettings, day: KnownDay, fleets: Mapping[str, Fleet], workspace: Workspace
) -> Bundle:
    """Its arrays have a row for each of the ``STRATEGIES``, apart from those of the offers."""
    outlook, brief = (
        outlook_of(settings, day.inputs, workspace),
        brief_for_days(settings, day.inputs),
    )
    bidders: dict[str, Bidder] = {}

    def bidder(name: str) -> Bidder:
        if (key := digest(fleets[name])) not in bidders:
            place = workspace / key
            bidders[key] = Bidder(
                outlook, fleets[name], day.sets, brief, place, Clock(place.journal)
            )
        return bidders[key]

    taker = StorageProblem(fleets["price_taker"], outlook.market, None, workspace)
    choice = bidder("offers").offers
    bids = {
        "price_taker": taker.fleet.repair(price_taker(taker, settings.baseline).decision[None])[0],
        "deterministic": bidder("deterministic").deterministic.decision,
        "scenario_schedule": bidder("scenario_schedule").schedule.decision,
    }
    trials: dict[str, Trial] = {
        name: outlook.trial(fleets[name], bid, [day.actual], _STAGE) for name, bid in bids.items()
    }
    trials["offers"] = outlook.trial(fleets["offers"], choice.offers, [day.actual], _STAGE)
    trials[FORESIGHT] = perfect_foresight(
        outlook, fleets[FORESIGHT], [day.actual], brief.tolerance, foresight_clearings(settings, 1)
    )
    if all(trial.failure for trial in trials.values()):
        raise NotConverged(f"{day.actual.name}: {trials['offers'].failure}")
    found = {
        key: np.concatenate([getattr(trials[name], key) for name in STRATEGIES])
        for key in ("statuses", "decisions", "prices", "profits", "charges")
    }
    failures = [trial.failure for trial in trials.values() if trial.failure]
    return found | {
        "offers": np.stack([choice.offers.prices, choice.offers.quantities_mw]),
        "fell_back": np.array(choice.fell_back),
        "solves": np.array(outlook.solves),
        **({"failure": np.array(failures[0])} if failures else {}),
    }
