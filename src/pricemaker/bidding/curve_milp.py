"""The best schedule on given price curves, by a MILP with piecewise linear revenues.

It maximises (1.1) under the battery's constraints (1.2) to (1.6), with prices from the curves.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from pricemaker.bidding.request import FittedSchedule
from pricemaker.bidding.scenario_curves import ScenarioCurves
from pricemaker.market.curves.price_curves import Curve, PriceCurves, Resolution
from pricemaker.optim.formulations.separable import Gain, SeparableOptimum, maximise_separable
from pricemaker.problem import profit
from pricemaker.runtime.arrays import Box
from pricemaker.scenarios.risk import Risk
from pricemaker.storage.fleet import Fleet

_GAP = 1e-6
_ROUGH, _NODES = 2e-3, 200  # the tolerance as a share of a step's revenue, and the MILP's limit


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


def best_on_mean_curves(
    fleet: Fleet, curves: Sequence[ScenarioCurves], risk: Risk
) -> FittedSchedule:
    """Return a schedule that is about the best on each channel's mean curves over the scenarios.

    Only its value heeds the ``risk``, and that only if all channels have the same scenarios.
    """
    lower, upper = np.hstack([[own.domain.lower, own.domain.upper] for own in curves])
    fleet = replace(fleet, clearing=Box(lower, upper))
    fleet.check_reachable()
    box, rows = fleet.bounds, [own.mixed(own.weights).curves[0] for own in curves]
    price = max(float(np.median([abs(curve(np.zeros(1))) for curve in rows[0]])), 1.0)
    rough = Resolution(_ROUGH * price * max(float(box.half_width.max()), 1e-6), 0, 0, np.inf)
    mean = PriceCurves(rows, range(fleet.steps), [rough], np.empty(0))
    best = best_on_curves(fleet, mean, box, nodes=_NODES)
    decision = best.decision if best else fleet.repair(0 * box.lower[None])[0]
    revenues = [-own.prices(mw) @ mw for own, mw in zip(curves, decision, strict=True)]
    if len({len(own) for own in revenues}) > 1:
        revenues = [own.weights @ one for own, one in zip(curves, revenues, strict=True)]
    profits = sum(revenues) * fleet.step_hours - fleet.cost(decision) + 0 * curves[0].weights
    return FittedSchedule(decision, float(risk.value(profits, curves[0].weights)))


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
