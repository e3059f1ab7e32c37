"""The best schedule on given price curves, by a MILP with piecewise linear revenues.

It maximises (1.1) under the battery's constraints (1.2) to (1.6), with prices from the curves.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from pricemaker.market.curves.price_curves import Curve, PriceCurves
from pricemaker.optim.formulations.separable import Gain, SeparableOptimum, maximise_separable
from pricemaker.problem import profit
from pricemaker.runtime.arrays import Box
from pricemaker.storage.fleet import Fleet

_GAP = 1e-6


def best_on_curves(
    fleet: Fleet, curves: PriceCurves, box: Box, **limits: Any
) -> SeparableOptimum | None:
    """Return a feasible schedule, its profit on the curves, and an upper bound for the box.

    Unless ``limits`` stop the MILP, profit and bound differ by at most half the curves' tolerance
    for each step. The result is None if the MILP finds no schedule.
    """
    tolerance = min(resolution.revenue for resolution in curves.resolutions) / 4
    gains = [
        revenue_of(row[level], box.lower[b, t], box.upper[b, t], tolerance, fleet.step_hours)
        for b, row in enumerate(curves.curves)
        for t, level in enumerate(curves.level_of_step)
    ]
    tolerance *= fleet.step_hours
    best = maximise_separable(fleet.constrain, box, gains, tolerance / 4, gap=_GAP, **limits)
    if best is None:
        return None
    decision = fleet.repair(best.decision[None])[0]
    earned = float(profit(fleet, decision, curves.outcomes(decision)))
    earned = earned if np.isfinite(earned) else best.objective  # rounding can leave a curve's end
    return SeparableOptimum(
        decision, earned, best.bound + len(gains) * tolerance / 2, best.complete
    )


def revenue_of(curve: Curve, lower: float, upper: float, tolerance: float, hours: float) -> Gain:
    """Return a step's revenue in $, piecewise linear in the power from ``lower`` to ``upper`` MW.

    Between two breakpoints of the curve, −p·λ(p) is a parabola. It is divided until the chords err
    by at most ``tolerance`` / 2, in $/h.
    """
    inside = curve.power_mw[(lower < curve.power_mw) & (curve.power_mw < upper)]
    knots = np.unique([lower, *inside, upper])
    points = [knots[:1]]
    for (left, right), rise in zip(pairwise(knots), np.diff(curve(knots)), strict=True):
        sag = np.nan_to_num(abs(rise) * (right - left) / 4)
        points.append(np.linspace(left, right, 2 + int(np.sqrt(2 * sag / tolerance)))[1:])
    power_mw = np.concatenate(points)
    return Gain(power_mw, -power_mw * curve(power_mw) * hours)
