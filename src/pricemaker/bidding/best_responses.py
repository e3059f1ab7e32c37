"""Best responses to competitive rivals: hold their schedule, optimise on the curves, and repeat.

The rivals answer each new schedule with another, so the responses need not settle, and on a known
day only the best of them counts. A bid in scenarios is one response, for a clearing of each.
"""

from collections.abc import Callable, Sequence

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


def _response(
    fleet: Fleet, markets: Sequence[Market], weights: Array, risk: Risk, last: Array | None
) -> FittedSchedule | None:
    """Return the best schedule while the rivals in all ``markets`` keep their answer to ``last``.

    Without a ``last`` schedule it ignores the rivals. A grid gives no curves, and so no response.
    """
    ends_mw, rows = np.array([fleet.bounds.lower.min(), fleet.bounds.upper.max()]), []
    for market in markets:
        held = market.uncoupled() if last is None else market.with_rivals_held(last)
        if not (held and (curves := held.given_curves(ends_mw))):
            return None
        rows.append(curves)
    return FittedSchedule(*best_schedule(fleet, ScenarioCurves(rows, weights), risk))


def follow_responses(oracle: Oracle, left: Callable[[], float]) -> bool:
    """Guide a search by verifying the schedule that ignores the rivals, and then each response."""
    fleet, market, profits, last = oracle.leader, oracle.follower, list[float](), None
    assert isinstance(fleet, Fleet) and isinstance(market, Market)
    for _ in range(int(np.clip(left(), 0, 1 + _ROUNDS))):
        if (response := _response(fleet, [market], np.ones(1), Risk(), last)) is None:
            break
        last = response.decision
        profits.append(oracle.profits_of(last[None])[1].item())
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
    return _response(fleet, markets, weights_of(sample), risk, start)
