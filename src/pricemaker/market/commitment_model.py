"""Unit commitment on the DC network, as a mixed-integer linear Pyomo model."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, isfinite
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.polynomial import Polynomial

from pricemaker.errors import InputError
from pricemaker.grid.network import Generator, PiecewiseCost, PolynomialCost
from pricemaker.market.case import Case
from pricemaker.market.dc import DcFlow
from pricemaker.market.formulation import demand_of
from pricemaker.market.generators import cost_of

_SEGMENTS = 6


@dataclass(frozen=True)
class CommitmentRules:
    """Minimum times hold for all units, or are listed for each unit in service."""

    min_up_hours: float | Sequence[float] = 1.0
    min_down_hours: float | Sequence[float] = 1.0
    reserve_fraction: float = 0.0  # committed capacity beyond the load, to cover AC losses


def can_stop(generator: Generator) -> bool:
    """Loads, condensers and units that cost nothing at zero output have no reason to."""
    cost = generator.cost
    at_zero = (
        max(cost.intercepts) if isinstance(cost, PiecewiseCost) else sum(cost.coefficients[:1])
    )
    sized = 0 <= generator.pmin_mw <= generator.pmax_mw and 0 < generator.pmax_mw < np.inf
    return sized and (generator.pmin_mw > 0 or at_zero > 0)


def linear_cost(generator: Generator) -> PolynomialCost | PiecewiseCost:
    """HiGHS takes no quadratic terms beside integers, so a curved cost becomes chords."""
    cost = generator.cost
    if isinstance(cost, PiecewiseCost) or not any(cost.coefficients[2:]):
        return cost
    if not isfinite(generator.pmax_mw - generator.pmin_mw):
        raise InputError(
            f"The unit at bus {generator.bus} has a curved cost and no output limit, which "
            "market=unit_commitment cannot express. Give it a finite Pmin and Pmax."
        )
    mw = np.linspace(
        generator.pmin_mw, max(generator.pmax_mw, generator.pmin_mw + 1e-3), _SEGMENTS + 1
    )
    dollars = Polynomial(cost.coefficients)(mw)
    slopes = np.diff(dollars) / np.diff(mw)
    return PiecewiseCost(tuple(slopes.tolist()), tuple((dollars[1:] - slopes * mw[1:]).tolist()))


def commitment_model(case: Case, rules: CommitmentRules, flow: DcFlow) -> Any:
    """Set ``storage_mw[battery, step]`` and read ``on[step, unit]``. The first state is free."""
    network, steps = case.network, range(case.load.steps)
    model = pyo.ConcreteModel()
    model.storage_mw = pyo.Param(range(len(case.storage_buses)), steps, mutable=True, initialize=0)
    stopping = [k for k, generator in enumerate(network.generators) if can_stop(generator)]
    model.on = pyo.Var(steps, stopping, domain=pyo.Binary)
    model.step = pyo.Block(steps)
    running = sum(_add_step(model, case, t, rules, flow) for t in steps)
    switching = _add_switching(model, case, stopping, rules)
    model.cost = pyo.Objective(expr=running * case.load.step_hours + switching / network.base_mva)
    return model


def _add_step(model: Any, case: Case, t: int, rules: CommitmentRules, flow: DcFlow) -> Any:
    network, block = case.network, model.step[t]
    generators, base = network.generators, network.base_mva
    on = [model.on[t, k] if can_stop(generator) else 1 for k, generator in enumerate(generators)]
    block.pg = pyo.Var(range(len(generators)))
    block.output_limit = pyo.ConstraintList()
    for k, generator in enumerate(generators):
        lower, upper = generator.pmin_mw / base, generator.pmax_mw / base
        block.pg[k].bounds = (0 if can_stop(generator) else lower), upper
        if can_stop(generator):
            block.output_limit.add(block.pg[k] >= lower * on[k])
            block.output_limit.add(block.pg[k] <= upper * on[k])
    storage_mw = [model.storage_mw[b, t] for b in range(len(case.storage_buses))]
    factors = case.load.factors[t].tolist()
    flow.add_network(
        block, network, demand_of(network, factors, case.storage_buses, storage_mw), on
    )
    capacity = sum(generator.pmax_mw for generator in generators)
    if rules.reserve_fraction and isfinite(capacity) and any(map(can_stop, generators)):
        committed = sum(generator.pmax_mw * on[k] for k, generator in enumerate(generators))
        needed = (1 + rules.reserve_fraction) * float(case.total_load_mw[t]) + sum(storage_mw)
        block.reserve = pyo.Constraint(expr=committed >= needed)
    return cost_of(block, [linear_cost(generator) for generator in generators], block.pg, base, on)


def _add_switching(model: Any, case: Case, units: list[int], rules: CommitmentRules) -> Any:
    """Start-ups, shut-downs and minimum times; returns their cost in $."""
    later, generators = range(1, case.load.steps), case.network.generators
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


def _in_steps(case: Case, hours: float | Sequence[float], key: str) -> list[int]:
    units = len(case.network.generators)
    listed = list(hours) if isinstance(hours, Sequence) else [hours] * units
    if len(listed) != units:
        raise InputError(
            f"market.{key} lists {len(listed)} values for {units} units in service. "
            "Give one for each unit, or a single number."
        )
    return [max(1, ceil(value / case.load.step_hours - 1e-9)) for value in listed]
