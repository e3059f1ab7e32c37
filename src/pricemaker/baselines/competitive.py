"""Two baselines that use no market power: ``price_taker`` and ``competitive``.

A price taker plans as if it moved no price. A competitive battery is dispatched by the operator for
the least cost of the market.
"""

from itertools import pairwise
from math import isfinite

import numpy as np
import pyomo.environ as pyo

from pricemaker.baselines.base import TIME_RAN_OUT, NoSolution, NotApplicable, Proposal
from pricemaker.baselines.settings import BaselineSettings
from pricemaker.bidding.problem import StorageProblem
from pricemaker.market.base import CostNotShown
from pricemaker.market.curves.price_curves import Curve, PriceCurves
from pricemaker.market.settlement import LeastCost
from pricemaker.optim.formulations.decision import decision_model
from pricemaker.optim.formulations.separable import Gain, maximise_separable
from pricemaker.optim.solvers.milp import solve_milp
from pricemaker.runtime.arrays import Array
from pricemaker.storage.fleet import Fleet


def price_taker(problem: StorageProblem, settings: BaselineSettings) -> Proposal:
    """Maximise the profit (1.1) subject to (1.2)-(1.6), at the prices with the battery idle."""
    fleet = problem.fleet
    upper = decision_model(fleet.constrain, fleet.bounds)
    revenue = fleet.revenue(upper.decision, problem.idle_prices())
    upper.model.profit = pyo.Objective(expr=revenue - upper.cost, sense=pyo.maximize)
    result = solve_milp(upper.model, seconds=60 * settings.max_minutes)
    if result is None:
        raise NoSolution("No schedule meets the storage settings.")
    caveat = None if result.complete else TIME_RAN_OUT
    return Proposal(upper.values(), result.objective, caveat=caveat, impact=0.0)


_POINTS_A_CURVE = 100


def competitive(problem: StorageProblem, settings: BaselineSettings) -> Proposal:
    """Return the schedule that minimises the market's total cost.

    On a convex market no schedule earns more than it saves the market, so the saving in $ is
    reported as an upper bound on the profit.
    """
    seconds = 60 * settings.max_minutes
    try:
        if problem.curves and problem.separable:
            found = _on_curves(problem.fleet, problem.curves, seconds)
        else:
            found = problem.market.least_cost(problem.fleet, seconds)
    except CostNotShown:
        raise NotApplicable(
            "It needs the market's costs, which this market does not show."
        ) from None
    if found is None:
        raise NoSolution("No dispatch meets the storage settings.")
    proven = problem.market.convex and found.saving is not None and isfinite(found.saving)
    details = {"upper_bound": found.saving} if proven else {}
    return Proposal(found.decision, None, details, None if found.complete else TIME_RAN_OUT)


def _on_curves(fleet: Fleet, curves: PriceCurves, seconds: float) -> LeastCost | None:
    """Find one battery's least-cost schedule from its price curves, or None if there is none."""
    box, error = fleet.bounds, curves.resolutions[0].revenue * fleet.step_hours
    gains = [
        _saving(curves.curves[0][level], box.lower[0, t], box.upper[0, t], fleet.step_hours)
        for t, level in enumerate(curves.level_of_step)
    ]
    best = maximise_separable(fleet.constrain, box, gains, error / 16, seconds=seconds)
    if best is None:
        return None
    idle = sum(float(np.interp(0, gain.x, gain.y)) for gain in gains)
    return LeastCost(best.decision, best.bound - idle + error * fleet.steps, best.complete)


def _saving(curve: Curve, lower: float, upper: float, hours: float) -> Gain:
    """Return the market's saving in $ in one step, against the power from ``lower`` to ``upper``.

    The powers are in MW. A price is the slope of the market's cost, so the area under the price
    curve is that cost, up to a constant.
    """
    inside = curve.power_mw[(lower < curve.power_mw) & (curve.power_mw < upper)]
    power_mw: Array = np.union1d(
        inside, [*np.linspace(lower, upper, _POINTS_A_CURVE), np.clip(0, lower, upper)]
    )
    prices = [(left + right) / 2 for left, right in pairwise(curve(power_mw))]
    return Gain(power_mw, -np.r_[0.0, np.cumsum(np.diff(power_mw) * prices)] * hours)
