"""An early estimate of how long a run with many scenarios takes."""

import time

import numpy as np

from pricemaker.baselines.foresight import on_known_curves
from pricemaker.bidding.problem import is_separable
from pricemaker.bidding.scenario_markets import ScenarioMarkets
from pricemaker.market.curves.price_curves import Curve
from pricemaker.runtime.events import Note
from pricemaker.scenarios.scenario import ScenarioSets
from pricemaker.storage.fleet import Fleet
from pricemaker.study.scenario_sets import foresight_clearings, request_of
from pricemaker.study.settings import RunSettings

_MANY = 500  # scenarios over all days; with fewer, timing some would be a waste


def tell_duration(
    settings: RunSettings, markets: ScenarioMarkets, fleet: Fleet, sets: ScenarioSets, days: int = 1
) -> None:
    """Time the work on one scenario, and tell the user what all of them will take.

    ``days`` is that of a backtest, each of which has sets of this size.
    """
    count = len(sets.fit) + len(sets.blends) + len(sets.validation) + len(sets.test)
    if count * days < _MANY:
        return
    tolerance = request_of(settings).tolerance_for(count)
    tracing, clearing = markets.seconds_for_one(fleet, [*sets.fit, *sets.test][-2:], tolerance)
    foresight = foresight_clearings(settings, max(len(sets.test), 1))
    baselines = 2 if settings.baselines is None else len(settings.baselines)
    bids = 3 + baselines + bool(sets.validation) + bool(foresight)  # with the idle battery
    searches = 0 if is_separable(fleet, markets.market) else foresight
    each_test = (bids + searches) * clearing + (tracing + _planning(fleet)) * bool(foresight)
    seconds = (len(sets.fit) + len(sets.blends)) * tracing + 2 * len(sets.validation) * clearing
    seconds = days * (seconds + len(sets.test) * each_test) / markets.workspace.pool.size
    markets.workspace.listen(
        Note(
            f"Tracing and clearing the {count * days:,} scenarios is expected to take about "
            f"{_in_words(seconds)}, judging by one of them. Making the bids comes on top."
        )
    )


def _planning(fleet: Fleet) -> float:
    """The seconds that one scenario's own best schedule takes, whatever its curves."""
    ends = np.array([fleet.bounds.lower.min(), fleet.bounds.upper.max()])
    row = [Curve(ends, np.full(2, 10.0 + step % 12)) for step in range(fleet.steps)]
    started = time.perf_counter()
    on_known_curves(fleet, [row] * len(fleet.batteries))
    return time.perf_counter() - started


def _in_words(seconds: float) -> str:
    if seconds < 100:
        return f"{max(round(seconds, -1), 10):.0f} seconds"
    return f"{seconds / 60:.0f} minutes" if seconds < 6000 else f"{seconds / 3600:.1f} hours"
