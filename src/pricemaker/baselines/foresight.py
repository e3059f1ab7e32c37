"""The perfect-foresight baseline: the best schedule for each scenario, were it known in advance."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from pricemaker.bidding.commitment_guide import follow_commitments
from pricemaker.bidding.dynamic_programming import best_on_own_curves
from pricemaker.bidding.problem import is_separable
from pricemaker.bidding.scenario_curves import ScenarioCurves
from pricemaker.bidding.scenario_markets import ScenarioMarkets, ScenarioResults, market_in
from pricemaker.market.base import Market
from pricemaker.market.commitment.market import CommitmentMarket
from pricemaker.market.curves.price_curves import Curve
from pricemaker.problem import is_smoothable
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.pool import PerProcess
from pricemaker.runtime.store import Bundle
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.risk import Risk
from pricemaker.scenarios.scenario import Scenario
from pricemaker.scheme.direct_search import evolve
from pricemaker.scheme.guides.continuation import follow_smoothed
from pricemaker.scheme.oracle import Oracle, resting_decision
from pricemaker.scheme.region import Region
from pricemaker.storage.fleet import Fleet

_STAGE = "Perfect foresight"
_FIRST_STEP = 0.1  # of the power rating


def perfect_foresight(
    markets: ScenarioMarkets,
    fleet: Fleet,
    scenarios: Sequence[Scenario],
    tolerance: float,
    clearings: int,
    known: Sequence[ScenarioResults],
) -> ScenarioResults:
    """Find and clear the best schedule for each scenario, starting from its price curves.

    For several channels or a coupled market the curves only approximate the prices. A search of
    ``clearings`` then continues from their optimum, or from the awards of the best ``known`` bid
    if those earn more. No scenario's profit is less than that of a ``known`` bid. ``tolerance`` is
    that of the curves.
    """
    rows = [markets.rows(fleet, scenarios, tolerance, c) for c in range(len(fleet.channels))]
    tasks = [(fleet, own) for own in zip(*rows, strict=True)]
    decisions = np.array(list(markets.workspace.pool.map(on_known_curves, tasks)))
    best_known = reduce(ScenarioResults.or_better, known)
    starts = np.stack([decisions, fleet.repair(best_known.decisions)], axis=1)
    return searched(markets, fleet, scenarios, starts, clearings).or_better(best_known)


def searched(
    markets: ScenarioMarkets,
    fleet: Fleet,
    scenarios: Sequence[Scenario],
    starts: Array,
    clearings: int,
) -> ScenarioResults:
    """Search each scenario with a budget of ``clearings``, and clear the best schedule found.

    ``starts`` are feasible schedules in MW, of shape (scenarios, starts, channels, steps). Where
    price curves describe the market there is no search, since the first start is their optimum.
    """
    decisions = list(starts[:, 0])
    if not is_separable(fleet, markets.market):
        searches = [(s, fleet, own, clearings) for s, own in zip(scenarios, starts, strict=True)]
        decisions = [one["decision"] for one in markets.map_journalled(_search, searches, _STAGE)]
    pairs = zip(scenarios, decisions, strict=True)
    decisions = [markets.market.in_scenario(s).submitted(fleet, own) for s, own in pairs]
    return markets.clear_each(fleet, decisions, scenarios, _STAGE)


def on_known_curves(fleet: Fleet, rows: Sequence[list[Curve] | None]) -> Array:
    """Return the best schedule on given price curves, in MW of shape (channels, steps).

    ``rows`` has a list for each channel, with a curve for each step. If a channel has None, or no
    schedule is feasible on the curves, the result is the fleet's ``resting_decision``.
    """
    curves = [ScenarioCurves([row], np.ones(1)) for row in rows if row]
    try:
        if len(curves) == len(rows):
            return best_on_own_curves(fleet, curves, Risk()).decision
    except InputError:  # the power that clears cannot reach the final state of energy
        pass
    return resting_decision(fleet)


def _search(
    shared: PerProcess[Market], scenario: Scenario, fleet: Fleet, starts: Array, most: int
) -> Bundle:
    """Search one scenario's real market from ``starts``, with a budget of ``most`` clearings."""
    oracle = Oracle(fleet, market := market_in(shared, scenario), Workspace())
    oracle.verify(starts, _STAGE)
    if oracle.best is None:
        oracle.verify(resting_decision(fleet)[None], _STAGE)

    def left() -> float:
        return most - oracle.clearings

    if oracle.best and isinstance(market, CommitmentMarket):
        follow_commitments(oracle, left)
    elif oracle.best and is_smoothable(market):
        follow_smoothed(oracle, left)
    elif oracle.best:
        whole = Region.whole(fleet.bounds, resting_decision(fleet))
        around = replace(whole, centre=oracle.best.decision, radius=_FIRST_STEP)
        evolve(oracle, around, left, 0, _STAGE)
    found = {"decision": oracle.best.decision if oracle.best else starts[0]}
    return found | ({"failure": np.array(oracle.failures[0])} if oracle.failures else {})
