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
    settings: RunSettings,
    markets: ScenarioMarkets,
    fleet: Fleet,
    sets: ScenarioSets,
    *,
    days: int = 1,
    is_bidding: bool = True,
) -> None:
    """Time the work on one scenario, and tell the user how long all of them will take.

    ``days`` is the length of a backtest, each day of which has scenario sets of this size. Unless
    ``is_bidding``, the run only clears a given bid, and the idle battery, in the test scenarios.
    Nothing is timed or said if there are few scenarios.
    """
    fitting, validation = (
        (len(sets.fit) + len(sets.blends), len(sets.validation)) if is_bidding else (0, 0)
    )
    if (count := fitting + validation + len(sets.test)) * days < _MANY:
        return
    tolerance = request_of(settings).tolerance_for(count)
    tracing, clearing = markets.seconds_for_one(fleet, [*sets.fit, *sets.test][-2:], tolerance)
    each_test = 2 * clearing
    if is_bidding:
        baselines = 2 if settings.baselines is None else len(settings.baselines)
        each_test += (1 + baselines + bool(validation)) * clearing
    if is_bidding and sets.test and (foresight := foresight_clearings(settings, len(sets.test))):
        clearings = 1 if is_separable(fleet, markets.market) else foresight
        each_test += tracing + _planning(fleet) + clearings * clearing
    seconds = fitting * tracing + 2 * validation * clearing + len(sets.test) * each_test
    seconds *= days / markets.workspace.pool.size
    markets.workspace.listen(
        Note(
            f"Tracing and clearing the {count * days:,} scenarios is expected to take about "
            f"{_in_words(seconds)}, judging by one of them."
            + " Making the bids comes on top."
            * is_bidding
        )
    )


def _planning(fleet: Fleet) -> float:
    """Return the seconds that perfect foresight takes to plan a scenario, timed on dummy curves."""
    ends = np.array([fleet.bounds.lower.min(), fleet.bounds.upper.max()])
    row = [Curve(ends, np.full(2, 10.0 + step % 12)) for step in range(fleet.steps)]
    started = time.perf_counter()
    on_known_curves(fleet, [row] * len(fleet.channels))
    return time.perf_counter() - started


def _in_words(seconds: float) -> str:
    if seconds < 100:
        return f"{max(round(seconds, -1), 10):.0f} seconds"
    return f"{seconds / 60:.0f} minutes" if seconds < 6000 else f"{seconds / 3600:.1f} hours"
