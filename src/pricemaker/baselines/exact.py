"""The ``exact`` and ``uncoupled`` baselines: the best schedule on the price curves, by MILP.

Both maximise the profit (1.1) subject to (1.2)-(1.6), with each step's price read from its curve.
``exact`` also gives an upper bound on what any schedule can earn.
"""

from dataclasses import replace

import numpy as np

from pricemaker.baselines.base import TIME_RAN_OUT, NoSolution, NotApplicable, Proposal
from pricemaker.baselines.lattice import best_on_lattices
from pricemaker.baselines.settings import BaselineSettings
from pricemaker.bidding.curve_milp import best_on_curves
from pricemaker.bidding.problem import StorageProblem
from pricemaker.market.curves.price_curves import PriceCurves
from pricemaker.market.curves.tracing import refine_curves
from pricemaker.optim.formulations.separable import SeparableOptimum
from pricemaker.optim.solvers.milp import OutOfTime
from pricemaker.runtime.arrays import Box
from pricemaker.storage.fleet import Fleet

_WINDOWS = (0.05, 0.005)  # of the usable power, around the schedule being refined
_PROVEN = 0.01  # of the profit; a bound further away than this is pointed out


def exact(problem: StorageProblem, settings: BaselineSettings) -> Proposal:
    """Optimise on the curves, then trace them more finely around the answer and optimise again.

    No curve describes a step with reserve, so there a lattice of real clearings takes their place.
    """
    if problem.fleet.reserves:
        return best_on_lattices(problem, settings)
    market, fleet, coarse = problem.market.uncoupled(), problem.fleet, problem.curves
    if not (problem.separable and market and coarse):
        raise NotApplicable("It needs independent steps and one battery; see `uncoupled`.")
    curves, seconds = coarse, 60 * settings.max_minutes
    first = _best(fleet, curves, fleet.bounds, seconds)
    decision, found = first.decision, [(first.decision, first.objective)]
    in_time = True
    for reach in np.multiply(_WINDOWS, fleet.bounds.half_width.max()):
        curves = refine_curves(market, curves, decision[0], reach, problem.workspace.pool)
        fleet = replace(fleet, clearing=curves.domain)
        box = Box(decision - reach, decision + reach).within(fleet.bounds)
        try:
            better = _best(fleet, curves, box, seconds / 4)
            found.append((decision := better.decision, better.objective))
            in_time &= better.complete
        except (NoSolution, OutOfTime) as error:  # the schedules found so far still stand
            in_time &= isinstance(error, NoSolution)
    if (problem.fleet.bounds.clip(decision) != decision).any():  # the edge of what clears has moved
        curves = replace(curves, resolutions=coarse.resolutions)
        first = _best(fleet, curves, fleet.bounds, seconds)
    profits = [v.profit if (v := problem.verify(decision)) else -np.inf for decision, _ in found]
    if max(profits) < 0 and (resting := problem.verify(0 * decision)):  # a price step at 0 MW
        found.append((resting.decision, resting.profit))
        profits.append(resting.profit)
    best = int(np.argmax(profits))
    if not coarse.complete:
        return Proposal(*found[best], caveat="It is not proven optimal, as its curves are coarse.")
    curve_error = fleet.steps * fleet.step_hours * coarse.resolutions[0].revenue
    bound = first.bound + curve_error
    caveat = _caveat(profits[best], bound, first, problem.market.money) or (
        None if in_time and first.complete else TIME_RAN_OUT
    )
    return Proposal(*found[best], {"upper_bound": bound}, caveat, impact=1.0)


def _caveat(earned: float, bound: float, first: SeparableOptimum, money: str) -> str | None:
    """Return a warning unless the ``bound`` proves the verified profit optimal. Both are in $."""
    if not np.isfinite(earned):
        return None
    if earned > bound:
        return "It is not proven optimal: the price curves err. Lower curve_tolerance."
    if first.complete and bound - earned <= max(_PROVEN * abs(earned), 0.005):
        return None
    advice = "Lower curve_tolerance" if first.complete else "Raise baseline.max_minutes"
    more = f"{bound - earned:.3g} {money}"
    return f"It is not proven optimal: up to {more} more may be possible. {advice}."


def uncoupled(problem: StorageProblem, settings: BaselineSettings) -> Proposal:
    """Return the optimum as if no step or channel had an effect on another's prices."""
    if problem.curves is None:
        raise NotApplicable("This market has no version with independent steps.")
    best = _best(problem.fleet, problem.curves, problem.fleet.bounds, 60 * settings.max_minutes)
    caveat = None if best.complete else TIME_RAN_OUT
    return Proposal(best.decision, best.objective, caveat=caveat, impact=1.0)


def _best(fleet: Fleet, curves: PriceCurves, box: Box, seconds: float) -> SeparableOptimum:
    if (best := best_on_curves(fleet, curves, box, seconds=seconds)) is None:
        raise NoSolution("No schedule meets the storage settings within the power that clears.")
    return best
