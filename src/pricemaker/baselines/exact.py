"""The best schedule on the price curves, with a bound on what any schedule can earn on them."""

from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from pricemaker.arrays import Box
from pricemaker.baselines.base import (
    TIME_RAN_OUT,
    NoSolution,
    NotApplicable,
    Proposal,
)
from pricemaker.baselines.settings import BaselineSettings
from pricemaker.bidding.problem import StorageProblem
from pricemaker.formulations.separable import Gain, SeparableOptimum, maximise_separable
from pricemaker.market.price_curves import Curve, PriceCurves
from pricemaker.market.tracing import refine_curves
from pricemaker.problem import profit
from pricemaker.solvers.milp import OutOfTime
from pricemaker.storage.fleet import Fleet

_WINDOWS = (0.05, 0.005)  # of the usable power, around the schedule being refined
_GAP = 1e-6
_PROVEN = 0.01  # of the profit; a bound further away than this is pointed out


def exact(problem: StorageProblem, settings: BaselineSettings) -> Proposal:
    """Optimise on the curves, then trace them more finely around the answer and optimise again."""
    market, fleet, coarse = problem.market.uncoupled(), problem.fleet, problem.curves
    if not (problem.separable and market and coarse):
        raise NotApplicable("It needs independent steps and one battery; see `uncoupled`.")
    curves, seconds = coarse, 60 * settings.max_minutes
    first = best_on_curves(fleet, curves, fleet.bounds, seconds)
    decision, found = first.decision, [(first.decision, first.objective)]
    for reach in np.multiply(_WINDOWS, fleet.bounds.half_width.max()):
        curves = refine_curves(market, curves, decision[0], reach, problem.workspace.pool)
        fleet = replace(fleet, clearing=curves.domain)
        box = Box(decision - reach, decision + reach).within(fleet.bounds)
        with suppress(NoSolution, OutOfTime):  # the schedules found so far still stand
            better = best_on_curves(fleet, curves, box, seconds / 4)
            found.append((decision := better.decision, better.objective))
    if (problem.fleet.bounds.clip(decision) != decision).any():  # the edge of what clears has moved
        curves = replace(curves, resolutions=coarse.resolutions)
        first = best_on_curves(fleet, curves, fleet.bounds, seconds)
    profits = [v.profit if (v := problem.verify(decision)) else -np.inf for decision, _ in found]
    best = int(np.argmax(profits))
    curve_error = fleet.steps * fleet.step_hours * coarse.resolutions[0].revenue
    bound = first.bound + curve_error
    return Proposal(*found[best], {"upper_bound": bound}, _caveat(profits[best], bound, first))


def _caveat(earned: float, bound: float, first: SeparableOptimum) -> str | None:
    if not np.isfinite(earned):
        return None
    if earned > bound:
        return "It is not proven optimal: the price curves err. Lower curve_tolerance."
    if first.complete and bound - earned <= max(_PROVEN * abs(earned), 0.005):
        return None
    advice = "Lower curve_tolerance" if first.complete else "Raise baseline.max_minutes"
    return f"It is not proven optimal: up to {bound - earned:.3g} $ more may be possible. {advice}."


def uncoupled(problem: StorageProblem, settings: BaselineSettings) -> Proposal:
    """The optimum if the steps, and the batteries, had no effect on each other's prices."""
    if problem.curves is None:
        raise NotApplicable("This market has no version with independent steps.")
    best = best_on_curves(
        problem.fleet, problem.curves, problem.fleet.bounds, 60 * settings.max_minutes
    )
    return Proposal(best.decision, best.objective, caveat=None if best.complete else TIME_RAN_OUT)


def best_on_curves(
    fleet: Fleet, curves: PriceCurves, box: Box, seconds: float | None = None
) -> SeparableOptimum:
    """A feasible schedule, its profit on these curves, and one that none in the box exceeds.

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
        raise NoSolution("No schedule meets the storage settings within the power that clears.")
    decision = fleet.repair(best.decision[None])[0]
    earned = float(profit(fleet, decision, curves.outcomes(decision)))
    earned = earned if np.isfinite(earned) else best.objective  # rounding can leave a curve's end
    return SeparableOptimum(
        decision, earned, best.bound + len(gains) * tolerance / 2, best.complete
    )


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
