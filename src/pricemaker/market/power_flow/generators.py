"""The generators of a dispatch: their output limits, ramp limits and costs, all per unit."""

from collections.abc import Sequence
from math import inf, isfinite
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_potentially_variable

from pricemaker.grid.model import Cost, Grid, PolynomialCost
from pricemaker.grid.system import System

_NO_LIMIT = 1e4  # per unit; lets an unlimited reactive output be switched off


def add_output(block: Any, name: str, limits: Sequence[tuple[Any, Any]], on: Any) -> None:
    """Add variables ``name``, within ``limits`` while a unit is on and else zero (A.8, A.9).

    The per-unit limits may be Pyomo parameters, and the states ``on`` parameters or variables.
    """
    output, switched = pyo.Var(range(len(limits))), pyo.Constraint(pyo.Any)
    block.add_component(name, output)
    block.add_component(f"{name}_switched", switched)
    for k, (lower, upper) in enumerate(limits):
        low, high = pyo.value(lower), pyo.value(upper)
        output[k].set_value((low + high) / 2 if isfinite(low + high) else min(max(0.0, low), high))
        least, most = (x * on[k] if isfinite(pyo.value(x)) else None for x in (lower, upper))
        if not is_potentially_variable(on[k]):
            output[k].bounds = least, most
            continue
        output[k].bounds = min(low, 0), max(high, 0)
        if low and least is not None:
            switched[k, "least"] = output[k] >= least
        if high and most is not None:
            switched[k, "most"] = output[k] <= most


def has_convex_costs(system: System) -> bool:
    """Tell whether all units and DC lines have convex costs of at most second degree.

    A piecewise-linear cost is the maximum of its lines, and so always counts.
    """
    costs = [unit.cost for unit in system.grid.generators]
    lines = [line.cost for line in system.grid.dc_lines]
    curved = [c.coefficients[2:] for c in (*costs, *lines) if isinstance(c, PolynomialCost)]
    return all(min(terms, default=0) >= 0 and not any(terms[1:]) for terms in curved)


def ramps_mw(system: System, fraction: float | None) -> list[float]:
    """Return each unit's largest move in one step, in MW.

    The hourly rate is ``fraction`` of Pmax, or with None the unit's own. The limit is infinite for
    a unit that follows a series, and for one that can cross its whole range in a step.
    """
    ramps = []
    for k, unit in enumerate(system.grid.generators):
        rate = unit.ramp_mw_per_hour if fraction is None else fraction * unit.pmax_mw
        ramp = rate * system.load.step_hours
        limited = k not in system.output and 0 < ramp < unit.pmax_mw - min(unit.pmin_mw, 0)
        ramps.append(ramp if limited else inf)
    return ramps


def ramp_limits(grid: Grid, k: int, ramp_mw: float, before: Any, after: Any) -> tuple[Any, Any]:
    """Return the largest fall and rise of unit ``k`` between two steps, per unit.

    ``before`` and ``after`` are its on/off states. A unit that starts or stops may jump to or from
    its minimum output.
    """
    ramp, jump = (
        ramp_mw / grid.base_mva,
        max(ramp_mw, grid.generators[k].pmin_mw) / grid.base_mva,
    )
    return ramp * before + (jump - ramp) * (1 - after), ramp * after + (jump - ramp) * (1 - before)


def add_reactive_output(block: Any, grid: Grid, on: Any) -> None:
    """Add the units' reactive output ``qg``, its limits (A.9) and their capability curves."""
    base, generators = grid.base_mva, grid.generators
    add_output(block, "qg", [(g.qmin_mvar / base, g.qmax_mvar / base) for g in generators], on)
    block.capability = pyo.Constraint(pyo.Any)
    block.power_factor = pyo.ConstraintList()
    for k, generator in enumerate(generators):
        pg, qg = block.pg[k], block.qg[k]
        for side, edge in enumerate(generator.capability):
            limit = edge.limit / base * on[k] + (1 - on[k])  # slack while the unit is off
            block.capability[k, side] = edge.p_weight * pg + edge.q_weight * qg <= limit
        if generator.q_per_p is not None:
            block.power_factor.add(qg - generator.q_per_p * pg == 0)
        if not isfinite(generator.qmin_mvar + generator.qmax_mvar) and not isinstance(on[k], int):
            block.capability[k, "off, up"] = qg <= _NO_LIMIT * on[k]
            block.capability[k, "off, down"] = qg >= -_NO_LIMIT * on[k]


def cost_of(block: Any, costs: Sequence[Cost | None], output: Any, base_mva: float, on: Any) -> Any:
    """Return the total cost of the per-unit ``output``, in $/h divided by the base power (A.1).

    With that scale, the dual of a power balance is a price in $/MWh.
    """
    block.piecewise = pyo.VarList(initialize=0.0)
    block.above_segment = pyo.ConstraintList()
    terms = []
    for k, cost in enumerate(costs):
        if isinstance(cost, PolynomialCost):
            for power, coefficient in enumerate(cost.coefficients):
                if coefficient:
                    term = output[k] ** power if power else on[k]
                    terms.append(coefficient * base_mva ** (power - 1) * term)
        elif cost is not None:
            terms.append(level := block.piecewise.add())
            for slope, intercept in zip(cost.slopes, cost.intercepts, strict=True):
                block.above_segment.add(level - slope * output[k] >= intercept / base_mva * on[k])
    return sum(terms)
