"""Perfect foresight: a schedule of its own for each scenario."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from pricemaker.arrays import Array
from pricemaker.bidding.commitments import follow_commitments
from pricemaker.bidding.problem import is_separable
from pricemaker.errors import InputError
from pricemaker.hedging.curve_search import best_on_own_curves
from pricemaker.hedging.curves import ScenarioCurves
from pricemaker.hedging.outlook import Outlook, Trial, market_in
from pricemaker.hedging.risk import Risk
from pricemaker.market.base import NetworkMarket
from pricemaker.market.commitment import CommitmentMarket
from pricemaker.market.price_curves import Curve
from pricemaker.parallel.pool import PerProcess
from pricemaker.problem import is_smoothable
from pricemaker.scenarios.scenario import Scenario
from pricemaker.scheme.evolution import evolve
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.region import Region
from pricemaker.scheme.sharpening import follow_smoothed
from pricemaker.scheme.start import resting_decision
from pricemaker.storage.fleet import Fleet
from pricemaker.store import Bundle
from pricemaker.workspace import Workspace

_STAGE = "Perfect foresight"
_FIRST_STEP = 0.1  # of the power rating


def perfect_foresight(
    outlook: Outlook,
    fleet: Fleet,
    scenarios: Sequence[Scenario],
    tolerance: float,
    clearings: int,
    known: Sequence[Trial],
) -> Trial:
    """The best on each scenario's curves, and never less than one of the ``known`` bids earned.

    Where those curves are not the market's, a search of so many ``clearings`` goes on from there,
    or from the awards of the best known bid if they earn more.
    """
    rows = [outlook.rows(fleet, scenarios, tolerance, b) for b in range(len(fleet.batteries))]
    tasks = [(fleet, own) for own in zip(*rows, strict=True)]
    decisions = np.array(list(outlook.workspace.pool.map(on_known_curves, tasks)))
    best_known = reduce(Trial.or_better, known)
    starts = np.stack([decisions, fleet.repair(best_known.decisions)], axis=1)
    return searched(outlook, fleet, scenarios, starts, clearings).or_better(best_known)


def searched(
    outlook: Outlook, fleet: Fleet, scenarios: Sequence[Scenario], starts: Array, clearings: int
) -> Trial:
    """The best that a search of so many ``clearings`` finds in each scenario.

    ``starts[scenario]`` are feasible schedules. Where price curves describe the market there is no
    search, since the first start is their optimum.
    """
    decisions = list(starts[:, 0])
    if not is_separable(fleet, outlook.market):
        searches = [(s, fleet, own, clearings) for s, own in zip(scenarios, starts, strict=True)]
        decisions = [one["decision"] for one in outlook.each(_search, searches, _STAGE)]
    return outlook.trials(fleet, decisions, scenarios, _STAGE)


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
    shared: PerProcess[NetworkMarket], scenario: Scenario, fleet: Fleet, starts: Array, most: int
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
