"""Best responses to competitive rivals: hold their schedule, optimise on the curves, and repeat.

The rivals answer each new schedule with another, so the responses need not settle, and only the
best of them counts. Each costs one clearing of each scenario.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice

import numpy as np

from pricemaker.bidding.dynamic_programming import best_schedule
from pricemaker.bidding.request import FittedSchedule
from pricemaker.bidding.scenario_curves import ScenarioCurves
from pricemaker.market.base import Market
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.risk import Risk
from pricemaker.scenarios.sampling import sample_of
from pricemaker.scenarios.scenario import Scenario, weights_of
from pricemaker.scheme.oracle import Oracle
from pricemaker.storage.fleet import Fleet

_ROUNDS = 12
_SETTLED = 2e-4  # of the profit: three responses in a row within this end them
_SCENARIOS, _ROUNDS_IN_SCENARIOS = 10, 2


def _responses(
    fleet: Fleet, markets: Sequence[Market], weights: Array, risk: Risk, last: Array | None = None
) -> Iterator[Array]:
    """Yield schedules, each the best while the rivals in all ``markets`` keep their last answer.

    Without a ``last`` schedule, the first one ignores the rivals. A grid gives no curves, and so no
    responses.
    """
    ends_mw = np.array([fleet.bounds.lower.min(), fleet.bounds.upper.max()])
    while True:
        rows = []
        for market in markets:
            held = market.uncoupled() if last is None else market.with_rivals_held(last)
            if not (held and (curves := held.given_curves(ends_mw))):
                return
            rows.append(curves)
        yield (last := best_schedule(fleet, ScenarioCurves(rows, weights), risk)[0])


def follow_responses(oracle: Oracle, left: Callable[[], float]) -> bool:
    """Guide a search by verifying the schedule that ignores the rivals, and then each response."""
    fleet, market, profits = oracle.leader, oracle.follower, list[float]()
    assert isinstance(fleet, Fleet) and isinstance(market, Market)
    responses = _responses(fleet, [market], np.ones(1), Risk())
    for decision in islice(responses, int(np.clip(left(), 0, 1 + _ROUNDS))):
        profits.append(oracle.profits_of(decision[None])[1].item())
        if len(profits) > 2 and np.ptp(profits[-3:]) <= _SETTLED * abs(profits[-1]):
            break
    return True


def best_response(fleet: Fleet, market: Market) -> FittedSchedule | None:
    """Return the best of the responses on this market, or None if there is none that clears."""
    follow_responses(oracle := Oracle(fleet, market, Workspace()), lambda: np.inf)
    return FittedSchedule(oracle.best.decision, oracle.best.profit) if oracle.best else None


def best_response_in_scenarios(
    fleet: Fleet, market: Market, scenarios: Sequence[Scenario], risk: Risk, start: Array
) -> FittedSchedule | None:
    """Return the best of ``start`` and the responses after it, in a sample of the scenarios.

    The rivals know the day, so they answer in each scenario apart. A response to their answer on
    the mean curves alone would chase differences in price that no real day has. The result is None
    if no schedule clears in the whole sample.
    """
    sample = sample_of(scenarios, _SCENARIOS, np.random.default_rng(0))
    markets, weights = [market.in_scenario(one) for one in sample], weights_of(sample)
    oracles = [Oracle(fleet, own, Workspace()) for own in markets]
    responses = islice(_responses(fleet, markets, weights, risk, start), _ROUNDS_IN_SCENARIOS)
    found = []
    for decision in chain([start], responses):
        profits = np.concatenate([own.profits_of(decision[None])[1] for own in oracles])
        if np.isfinite(profits).all():
            found.append(FittedSchedule(decision, float(risk.value(profits, weights))))
    return max(found, key=lambda one: one.value, default=None)
