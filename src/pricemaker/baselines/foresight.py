"""Perfect foresight: a schedule of its own for each scenario."""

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
    """The best on each scenario's curves, and never less than one of the ``known`` bids earned.

    Where those curves are not the market's, a search of so many ``clearings`` goes on from there,
    or from the awards of the best known bid if they earn more.
    """
    rows = [markets.rows(fleet, scenarios, tolerance, b) for b in range(len(fleet.batteries))]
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
    """The best that a search of so many ``clearings`` finds in each scenario.

    ``starts[scenario]`` are feasible schedules. Where price curves describe the market there is no
    search, since the first start is their optimum.
    """
    decisions = list(starts[:, 0])
    if not is_separable(fleet, markets.market):
        searches = [(s, fleet, own, clearings) for s, own in zip(scenarios, starts, strict=True)]
        decisions = [one["decision"] for one in markets.map_journalled(_search, searches, _STAGE)]
    return markets.clear_each(fleet, decisions, scenarios, _STAGE)


def on_known_curves(fleet: Fleet, rows: Sequence[list[Curve] | None]) -> Array:
    """The best schedule on each battery's row of curves, or a resting one if there is none."""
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
