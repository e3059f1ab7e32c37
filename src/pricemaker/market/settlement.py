"""The whole market's costs and dispatch under a schedule, and the schedule of least cost."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from pricemaker.market.case import Case
from pricemaker.market.power_flow.dispatch import Clearing, DispatchModel, inputs_of
from pricemaker.optim.formulations.decision import decision_model
from pricemaker.optim.solvers.base import Program, Solution
from pricemaker.optim.solvers.ipopt import InProcessIpopt
from pricemaker.problem import Leader
from pricemaker.runtime.arrays import Array

_NOISE_MW = 1e-3


class RivalDispatch(NamedTuple):
    """Competitive rivals' net MW with charging positive, their MWh after each step, and prices.

    Each has the shape (places, steps), with a row for each bus at which they stand.
    """

    power_mw: Array
    soe_mwh: Array
    prices: Array


@dataclass(frozen=True)
class Settlement:
    """The whole market's costs, payments and dispatch under one schedule.

    Money is in $ over the horizon. Arrays have the MW, or MVAr, of each step. The
    ``reserve_cost`` is that of the units' offers of reserve, and no part of ``generation_cost``.
    """

    generation_cost: float
    load_payments: float
    output_mw: Array  # of shape (units, steps)
    curtailed_mw: Array
    unserved_mw: Array
    surplus_mw: Array
    reactive_slack_mvar: Array
    reserve_cost: float
    shortfall_mw: Array  # of reserve, summed over the requirements
    rivals: RivalDispatch
    mip_gap: float | None = None
    cut_short: bool = False  # whether a time limit ended the search for the commitment


def settle(case: Case, parts: Sequence[Clearing], switching_cost: float = 0.0) -> Settlement:
    """Sum clearings that cover the horizon in order. Load pays the LMP at its own bus.

    ``switching_cost`` is the units' start-up and shut-down cost in $.
    """
    prices, output, slack, reserve, short = (
        np.hstack([getattr(part, name) for part in parts])
        for name in ("bus_prices", "output_mw", "slack", "reserve_mw", "shortfall_mw")
    )
    hours, varying = case.load.step_hours, list(case.output)
    curtailed = (case.limits_mw()[1].T[varying] - output[varying]).sum(axis=0)
    curtailed, unserved, surplus, reactive, short = (
        np.where(x > _NOISE_MW, x, 0.0) for x in (curtailed, *slack, short.sum(axis=0))
    )
    held = float(reserve.sum(axis=1) @ [offer.cost for offer in case.reserves.offers]) * hours
    cost = sum(part.cost for part in parts) * hours + switching_cost - held
    payments = float((prices.T * case.load_mw).sum() * hours)
    places = [case.grid.position[rival.bus] for rival in case.rivals]
    rivals_mw, rivals_mwh = np.concatenate([part.rivals for part in parts], axis=-1)
    totals = curtailed, unserved, surplus, reactive, held, short
    return Settlement(
        cost, payments, output, *totals, RivalDispatch(rivals_mw, rivals_mwh, prices[places])
    )


@dataclass(frozen=True)
class LeastCost:
    """The schedule, in MW of shape (channels, steps), that minimises the system's cost.

    ``saving`` is in $, against idle batteries and net of their wear. No schedule saves more. It is
    not ``complete`` if a time limit ended the search.
    """

    decision: Array
    saving: float | None = None
    complete: bool = True


def least_cost_dispatch(
    case: Case, dispatch: DispatchModel, owner: Leader, idle: Sequence[Clearing]
) -> LeastCost | None:
    """Optimise the batteries together with the units, or return None if that is infeasible.

    The batteries' binaries are relaxed first. If the batteries cannot follow that solution, the
    binaries are fixed and the dispatch is solved again. ``idle`` are the clearings with the
    batteries idle, against which the saving is measured.
    """
    upper = decision_model(owner.constrain, owner.bounds)
    binaries = [v for v in upper.model.component_data_objects(pyo.Var) if v.is_integer()]
    program = dispatch.build(upper.model, upper.decision)
    wear = upper.cost / (case.load.step_hours * case.grid.base_mva)
    upper.model.cost.set_value(upper.model.cost.expr + wear)

    def solve() -> Solution | None:
        session = InProcessIpopt().open(
            Program(upper.model, program.inputs, values=list(upper.decision.flat))
        )
        return session.solve(inputs_of(case.conditions, case.idle))

    if (relaxed := solve()) is None:
        return None
    before = sum(clearing.cost + clearing.penalty for clearing in idle)
    saving = (before - relaxed.objective * case.grid.base_mva) * case.load.step_hours
    wanted = relaxed.values.reshape(case.idle.shape)
    feasible = owner.repair(wanted[None])[0]
    fresh = decision_model(owner.constrain, owner.bounds)
    close = abs(feasible - wanted).max() <= 1e-4 * owner.bounds.half_width.max()
    if close or not fresh.choose_integers(feasible):
        return LeastCost(feasible, saving)
    for binary in binaries:
        binary.fix(round(fresh.model.find_component(binary).value))
    fixed = solve()
    return LeastCost(fixed.values.reshape(wanted.shape) if fixed else feasible, saving)
