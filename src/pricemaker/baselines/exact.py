"""The best schedule on the price curves, with a bound on what any schedule can earn on them."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from pricemaker.arrays import Array, Box
from pricemaker.baselines.base import NoSolution, NotApplicable, Proposal, Study
from pricemaker.baselines.settings import BaselineSettings
from pricemaker.market.curve import Curve, Resolution, trace
from pricemaker.market.curves import PriceCurves
from pricemaker.market.hourly import HourlyMarket
from pricemaker.parallel.pool import PerProcess, share
from pricemaker.problem import profit
from pricemaker.solvers.separable import Gain, maximise_separable
from pricemaker.storage.fleet import Fleet

_WINDOWS = (0.05, 0.005)  # of the power rating, around the schedule being refined
_GAP = 1e-6


def exact(study: Study, settings: BaselineSettings) -> Proposal:
    """Optimise on the curves, then trace them more finely around the answer and optimise again."""
    market, fleet, curves = study.market, study.fleet, study.curves
    if not (study.separable and isinstance(market, HourlyMarket)):
        raise NotApplicable("It needs independent steps and one battery; see `uncoupled`.")
    (resolution,), seconds = curves.resolutions, 60 * settings.max_minutes
    decision, bound = best_on_curves(fleet, curves, fleet.bounds, seconds)
    found = [(decision, float(profit(fleet, decision, curves.outcomes(decision))))]
    shared, rating = share(market, study.workspace.pool), np.abs(fleet.bounds.half_width).max()
    for window in _WINDOWS:
        reach = window * rating
        box = Box(decision - reach, decision + reach).within(fleet.bounds)
        resolution = replace(
            resolution, revenue=resolution.revenue / 25, step_mw=resolution.step_mw / 8
        )
        tasks = [
            (
                shared,
                level,
                curve,
                decision[0, np.equal(curves.level_of_step, level)],
                reach,
                resolution,
            )
            for level, curve in enumerate(curves.curves[0])
        ]
        finer = list(study.workspace.pool.map(_refine, tasks))
        curves = replace(curves, curves=[finer], resolutions=[resolution])
        decision, _ = best_on_curves(fleet, curves, box, seconds / 4)
        found.append((decision, float(profit(fleet, decision, curves.outcomes(decision)))))
    priced = [study.verify(decision) for decision, _ in found]
    best = int(np.argmax([verified.profit if verified else -np.inf for verified in priced]))
    curve_error = fleet.steps * fleet.step_hours * study.curves.resolutions[0].revenue
    return Proposal(*found[best], {"upper_bound": bound + curve_error})


def uncoupled(study: Study, settings: BaselineSettings) -> Proposal:
    """The optimum if the steps, and the batteries, had no effect on each other's prices."""
    fleet, curves = study.fleet, study.curves
    decision, _ = best_on_curves(fleet, curves, fleet.bounds, 60 * settings.max_minutes)
    return Proposal(decision, float(profit(fleet, decision, curves.outcomes(decision))))


def best_on_curves(
    fleet: Fleet, curves: PriceCurves, box: Box, seconds: float | None = None
) -> tuple[Array, float]:
    """A feasible schedule, and a profit that none in the box exceeds on these curves.

    Unless time runs out, the two differ by at most half the curves' tolerance a step.
    """
    tolerance = min(resolution.revenue for resolution in curves.resolutions) / 4
    gains = [
        revenue_of(row[level], box.lower[b, t], box.upper[b, t], tolerance, fleet.step_hours)
        for b, row in enumerate(curves.curves)
        for t, level in enumerate(curves.level_of_step)
    ]
    tolerance *= fleet.step_hours
    best = maximise_separable(fleet.constrain, box, gains, tolerance / 4, gap=_GAP, seconds=seconds)
    if best is None:
        raise NoSolution("HiGHS found no schedule in time. Raise baseline.max_minutes.")
    return fleet.repair(best.decision[None])[0], best.bound + len(gains) * tolerance / 2


def revenue_of(curve: Curve, lower: float, upper: float, tolerance: float, hours: float) -> Gain:
    """−p·λ(p) is a parabola between two points; it is cut until chords err by tolerance / 2."""
    inside = curve.power_mw[(lower < curve.power_mw) & (curve.power_mw < upper)]
    knots = np.unique([lower, *inside, upper])
    points = [knots[:1]]
    for (left, right), rise in zip(pairwise(knots), np.diff(curve(knots)), strict=True):
        sag = np.nan_to_num(abs(rise) * (right - left) / 4)
        points.append(np.linspace(left, right, 2 + int(np.sqrt(2 * sag / tolerance)))[1:])
    power_mw = np.concatenate(points)
    return Gain(power_mw, -power_mw * curve(power_mw) * hours)


def _refine(
    market: PerProcess[HourlyMarket],
    level: int,
    curve: Curve,
    powers_mw: Array,
    reach: float,
    resolution: Resolution,
) -> Curve:
    """Test again the intervals near each power, now against a finer resolution."""
    near = np.array(list(pairwise(curve.power_mw)))
    distance = np.maximum(near[:, :1] - powers_mw, powers_mw - near[:, 1:]).min(axis=1)
    return trace(market.get(), 0, level, near[distance <= reach].tolist(), resolution, known=curve)
