"""Best responses to competitive rivals: hold their schedule, optimise on the curves, and repeat.

The rivals answer each new schedule with another, so the responses need not settle, and only the
best of them counts. Each costs one clearing of each scenario.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import numpy as np

from pricemaker.bidding.dynamic_programming import best_schedule
from pricemaker.bidding.request import FittedSchedule
from pricemaker.bidding.scenario_curves import ScenarioCurves
from pricemaker.bidding.stochastic_search import LARGEST_SAMPLE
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


def _responses(
    fleet: Fleet, markets: Sequence[Market], weights: Array, risk: Risk, last: Array | None = None
) -> Iterator[FittedSchedule]:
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
        last, value = best_schedule(fleet, ScenarioCurves(rows, weights), risk)
        yield FittedSchedule(last, value)


def follow_responses(oracle: Oracle, left: Callable[[], float]) -> bool:
    """Guide a search by verifying the schedule that ignores the rivals, and then each response."""
    fleet, market, profits = oracle.leader, oracle.follower, list[float]()
    assert isinstance(fleet, Fleet) and isinstance(market, Market)
    responses = _responses(fleet, [market], np.ones(1), Risk())
    for response in islice(responses, int(np.clip(left(), 0, 1 + _ROUNDS))):
        profits.append(oracle.profits_of(response.decision[None])[1].item())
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
    """Return the response to the rivals' answers to ``start``, or None if there are no curves.

    The rivals know the day, so they answer in each scenario apart. A response to their answer on
    the mean curves, or in a few scenarios, would chase differences in price that the real day does
    not have. A second response gained nothing on real days. The value is that with the rivals held.
    """
    sample = sample_of(scenarios, LARGEST_SAMPLE, np.random.default_rng(0))
    markets = [market.in_scenario(one) for one in sample]
    return next(_responses(fleet, markets, weights_of(sample), risk, start), None)
