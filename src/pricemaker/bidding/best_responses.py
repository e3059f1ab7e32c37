"""Best responses to competitive rivals: hold their schedule, optimise on the curves, and repeat.

The rivals answer each new schedule with another, so the responses need not settle, and only the
best of them counts. They cost one clearing each, and give the networks a good place to start.
"""

from collections.abc import Callable

import numpy as np

from pricemaker.bidding.dynamic_programming import best_schedule
from pricemaker.bidding.request import FittedSchedule
from pricemaker.bidding.scenario_curves import ScenarioCurves
from pricemaker.market.base import Market
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.risk import Risk
from pricemaker.scheme.oracle import Oracle
from pricemaker.storage.fleet import Fleet

_ROUNDS = 12
_SETTLED = 2e-4  # of the profit: three responses in a row within this end them


def follow_responses(oracle: Oracle, left: Callable[[], float]) -> bool:
    """Guide a search by verifying the schedule that ignores the rivals, and then each response."""
    fleet, market, profits = oracle.leader, oracle.follower, list[float]()
    assert isinstance(fleet, Fleet) and isinstance(market, Market)
    stepwise, usable = market.uncoupled(), fleet.bounds
    ends_mw = np.array([usable.lower.min(), usable.upper.max()])
    for _ in range(int(min(1 + _ROUNDS, left()))):
        if not (stepwise and (curves := stepwise.given_curves(ends_mw))):  # as on a grid
            break
        decision, _ = best_schedule(fleet, ScenarioCurves([curves], np.ones(1)), Risk())
        profits.append(oracle.profits_of(decision[None])[1].item())
        if len(profits) > 2 and np.ptp(profits[-3:]) <= _SETTLED * abs(profits[-1]):
            break
        stepwise = market.with_rivals_held(decision)
    return True


def best_response(fleet: Fleet, market: Market) -> FittedSchedule | None:
    """Return the best of the responses on this market, or None if there is none that clears."""
    follow_responses(oracle := Oracle(fleet, market, Workspace()), lambda: np.inf)
    return FittedSchedule(oracle.best.decision, oracle.best.profit) if oracle.best else None
