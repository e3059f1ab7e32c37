"""The Pyomo models of unit commitment: the MILP on DC flows, and the AC check of its answer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import ceil, isfinite
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.polynomial import Polynomial

from pricemaker.grid.model import Cost, Generator, PiecewiseCost
from pricemaker.market.case import Case
from pricemaker.market.power_flow.balance import Formulation
from pricemaker.market.power_flow.dc import DcFlow
from pricemaker.market.power_flow.dispatch import DispatchModel, inputs_of
from pricemaker.market.power_flow.generators import ramps_mw
from pricemaker.optim.solvers.base import Solver
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError

_SEGMENTS = 6


@dataclass(frozen=True)
class CommitmentRules:
    """The constraints on a commitment: minimum up and down times, reserve and ramp limits.

    A minimum time is one number for all units, a list with one for each, or None for their own.
    """

    min_up_hours: float | Sequence[float] | None = 1.0
    min_down_hours: float | Sequence[float] | None = 1.0
    reserve_fraction: float = 0.0  # committed capacity beyond the load, to cover AC losses
    ramps: bool = True

    def ramp_mw(self, case: Case) -> list[float]:
        return ramps_mw(case, None) if self.ramps else []


def commitment_model(
    case: Case,
    rules: CommitmentRules,
    flow: DcFlow,
    model: Any = None,
    storage_mw: Array | None = None,
) -> Any:
    """Build the commitment MILP, whose objective is in $ divided by the base power.

    Set the parameters ``step[t].storage_mw``, solve it, and read ``on[t, unit]``. The first step's
    state is free. To optimise the storage too, give ``storage_mw`` (channels, steps) as variables
    of ``model``.
    """
    grid, steps, stopping = case.grid, case.load.steps, case.stoppable()
    model = pyo.ConcreteModel() if model is None else model
    on = add_states(model, case, pyo.Binary)
    units = tuple(replace(unit, cost=_linear(unit.cost, unit)) for unit in grid.generators)
    if any(_is_curved(line.cost) for line in grid.dc_lines):
        raise InputError(
            "market=unit_commitment needs linear dclinecost. Make it piecewise linear."
        )
    linear = replace(case, grid=replace(grid, generators=units))
    program = DispatchModel.of(linear, flow, steps, rules.ramp_mw(case)).build(
        model, storage_mw, on
    )
    for parameter, value in zip(program.inputs, inputs_of(case.conditions, case.idle), strict=True):
        parameter.set_value(float(value))
    most = case.limits_mw()[1]
    if rules.reserve_fraction and stopping and np.isfinite(most).all():
        model.reserve = pyo.ConstraintList()
        for t, block in model.step.items():
            power_mw = block.storage_mw if storage_mw is None else storage_mw[:, t]
            storage = sum(power_mw[b] for b in range(len(case.storage_buses)))
            storage += sum(block.rivals.net.values()) * grid.base_mva
            needed = (1 + rules.reserve_fraction) * float(case.load_mw[t].sum()) + storage
            for offer, held in zip(case.reserves.offers, block.reserve.held.values(), strict=True):
                if offer.product.is_up:  # capacity that is held as reserve covers no losses
                    needed += held * grid.base_mva
            unserved = sum(block.unserved.values()) * grid.base_mva
            model.reserve.add(np.dot(most[t].tolist(), on[t]) + unserved >= needed)
    switching = _add_switching(model, case, stopping, rules)
    model.cost.set_value(model.cost.expr * case.load.step_hours + switching / grid.base_mva)
    return model


def add_states(model: Any, case: Case, domain: Any) -> list[list[Any]]:
    """Add the variables ``model.on`` for the units that can stop.

    Returns the states of all units as [step][unit], with 1 for those that cannot stop.
    """
    steps, units = range(case.load.steps), range(len(case.grid.generators))
    stopping = case.stoppable()
    model.on = pyo.Var(steps, stopping, domain=domain)
    return [[model.on[t, k] if k in stopping else 1 for k in units] for t in steps]


def switching_cost(case: Case, on: Array) -> float:
    """Return the start-up and shut-down cost in $ of the commitment ``on`` (steps, units)."""
    change, units = np.diff(on, axis=0), case.grid.generators
    starts, stops = np.maximum(change, 0).sum(axis=0), np.maximum(-change, 0).sum(axis=0)
    return float(
        starts @ [u.startup_cost for u in units] + stops @ [u.shutdown_cost for u in units]
    )


def _is_curved(cost: Cost | None) -> bool:
    return any(getattr(cost, "coefficients", ())[2:])


def _linear(cost: Cost, unit: Generator) -> Cost:
    """Replace a curved cost by chords, since HiGHS takes no quadratic terms beside integers."""
    if isinstance(cost, PiecewiseCost) or not _is_curved(cost):
        return cost
    if not isfinite(unit.pmax_mw - unit.pmin_mw):
        raise InputError(
            f"The unit at bus {unit.bus} has a curved cost and no output limit, which "
            "market=unit_commitment cannot express. Give it a finite Pmin and Pmax."
        )
    mw = np.linspace(unit.pmin_mw, max(unit.pmax_mw, unit.pmin_mw + 1e-3), _SEGMENTS + 1)
    dollars = Polynomial(cost.coefficients)(mw)
    slopes = np.diff(dollars) / np.diff(mw)
    return PiecewiseCost(tuple(slopes.tolist()), tuple((dollars[1:] - slopes * mw[1:]).tolist()))


def _add_switching(model: Any, case: Case, units: list[int], rules: CommitmentRules) -> Any:
    """Add start-ups, shut-downs and minimum up and down times, and return their cost in $."""
    later, generators = range(1, case.load.steps), case.grid.generators
    up = _in_steps(case, rules.min_up_hours, "min_up_hours")
    down = _in_steps(case, rules.min_down_hours, "min_down_hours")
    model.start = pyo.Var(later, units, bounds=(0, 1))
    model.stop = pyo.Var(later, units, bounds=(0, 1))

    def recent(switch: Any, t: int, k: int, span: int) -> Any:
        return sum(switch[s, k] for s in range(max(1, t - span + 1), t + 1))

    model.transition = pyo.Constraint(
        later,
        units,
        rule=lambda m, t, k: m.on[t, k] - m.on[t - 1, k] == m.start[t, k] - m.stop[t, k],
    )
    model.min_up = pyo.Constraint(
        later, units, rule=lambda m, t, k: recent(m.start, t, k, up[k]) <= m.on[t, k]
    )
    model.min_down = pyo.Constraint(
        later, units, rule=lambda m, t, k: recent(m.stop, t, k, down[k]) <= 1 - m.on[t, k]
    )
    return sum(
        generators[k].startup_cost * model.start[t, k]
        + generators[k].shutdown_cost * model.stop[t, k]
        for t, k in model.start
    )


def _in_steps(case: Case, hours: float | Sequence[float] | None, key: str) -> list[int]:
    """Return each unit's minimum time ``key``, rounded up to whole steps."""
    units = len(case.grid.generators)
    hours = [getattr(unit, key) for unit in case.grid.generators] if hours is None else hours
    listed = list(hours) if isinstance(hours, Sequence) else [hours] * units
    if len(listed) != units:
        raise InputError(
            f"market.{key} lists {len(listed)} values for {units} units in service. "
            "Give one for each unit, or a single number."
        )
    return [max(1, ceil(value / case.load.step_hours - 1e-9)) for value in listed]


_PRICE_OF_ADDING = 30.0  # $/h for each MW of capacity, so that none is added merely to save fuel
_NEEDED = 1e-3


class VoltageSupport:
    """An AC dispatch that finds the units which a commitment on DC flows lacks.

    The MILP sees neither voltages nor reactive power. Here each unit that it left off may be partly
    on, at a price.
    """

    def __init__(
        self, case: Case, rules: CommitmentRules, flow: Formulation, solver: Solver
    ) -> None:
        self._case, self._units, grid = case, case.stoppable(), case.grid
        model = pyo.ConcreteModel()
        on = add_states(model, case, pyo.UnitInterval)
        model.given = pyo.Param(model.on.index_set(), mutable=True, initialize=0.0)
        for at, state in model.on.items():
            state.setlb(model.given[at])
            state.set_value(1.0)
        program = DispatchModel.of(case, flow, case.load.steps, rules.ramp_mw(case)).build(
            model, on=on
        )
        added = sum(grid.generators[k].pmax_mw * state for (_, k), state in model.on.items())
        model.cost.set_value(model.cost.expr + _PRICE_OF_ADDING * added / grid.base_mva)
        inputs = [*program.inputs, *model.given.values()]
        self._session = solver.open(
            replace(program, inputs=inputs, duals=(), values=list(model.on.values()))
        )

    def widened(self, on: Array, decision: Array) -> Array | None:
        """Return the commitment ``on`` (steps, units) plus each unit that is needed even partly.

        Returns None if even all units together cannot serve the grid.
        """
        inputs = np.r_[inputs_of(self._case.conditions, decision), on[:, self._units].ravel()]
        if (solution := self._session.solve(inputs)) is None:
            return None
        wider = on.copy()
        wider[:, self._units] = solution.values.reshape(len(on), -1) > _NEEDED
        return wider
