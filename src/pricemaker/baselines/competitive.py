"""A battery without market power: the operator dispatches it for the least cost of the market."""

from itertools import pairwise

import numpy as np

from pricemaker.arrays import Array
from pricemaker.baselines.base import TIME_RAN_OUT, NoSolution, NotApplicable, Proposal
from pricemaker.baselines.settings import BaselineSettings
from pricemaker.bidding.problem import StorageProblem
from pricemaker.formulations.separable import Gain, maximise_separable
from pricemaker.market.base import NetworkMarket
from pricemaker.market.price_curves import Curve

_POINTS_A_CURVE = 100


def competitive(problem: StorageProblem, settings: BaselineSettings) -> Proposal:
    fleet, curves, seconds = problem.fleet, problem.curves, 60 * settings.max_minutes
    if curves and problem.separable:
        box, tolerance = fleet.bounds, curves.resolutions[0].revenue * fleet.step_hours / 16
        gains = [
            _saving(curves.curves[0][level], box.lower[0, t], box.upper[0, t], fleet.step_hours)
            for t, level in enumerate(curves.level_of_step)
        ]
        if best := maximise_separable(fleet.constrain, box, gains, tolerance, seconds=seconds):
            return Proposal(best.decision, None, caveat=None if best.complete else TIME_RAN_OUT)
    elif not isinstance(problem.market, NetworkMarket):
        raise NotApplicable("It needs the market's costs, which this market does not show.")
    elif (decision := problem.market.least_cost(fleet, seconds)) is not None:
        return Proposal(decision, None)
    raise NoSolution("No dispatch meets the storage settings.")


def _saving(curve: Curve, lower: float, upper: float, hours: float) -> Gain:
    """A price is the slope of the market's cost, so the area under the curve is that cost."""
    inside = curve.power_mw[(lower < curve.power_mw) & (curve.power_mw < upper)]
    power_mw: Array = np.union1d(
        inside, [*np.linspace(lower, upper, _POINTS_A_CURVE), np.clip(0, lower, upper)]
    )
    prices = [(left + right) / 2 for left, right in pairwise(curve(power_mw))]
    return Gain(power_mw, -np.r_[0.0, np.cumsum(np.diff(power_mw) * prices)] * hours)
