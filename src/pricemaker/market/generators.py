"""Generators in one step of a market: output limits and costs, per unit on the network's base."""

from collections.abc import Sequence
from math import isfinite
from typing import Any

import pyomo.environ as pyo

from pricemaker.grid.network import Cost, Network, PolynomialCost

_NO_LIMIT = 1e4  # per unit; lets an unlimited reactive output be switched off


def add_output(block: Any, name: str, limits: Sequence[tuple[float, float]], on: Any) -> None:
    """A variable within ``limits`` while its unit is on, and zero otherwise (A.8, A.9)."""

    def bounds(_: Any, k: int) -> tuple[Any, ...]:
        return tuple(limit * on[k] if isfinite(limit) else None for limit in limits[k])

    def middle(_: Any, k: int) -> float:
        lower, upper = limits[k]
        return (lower + upper) / 2 if isfinite(lower + upper) else min(max(0.0, lower), upper)

    block.add_component(name, pyo.Var(range(len(limits)), bounds=bounds, initialize=middle))


def add_active_output(block: Any, network: Network, on: Any) -> None:
    base = network.base_mva
    add_output(block, "pg", [(g.pmin_mw / base, g.pmax_mw / base) for g in network.generators], on)


def add_reactive_output(block: Any, network: Network, on: Any) -> None:
    base, generators = network.base_mva, network.generators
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
            block.capability[k, "off"] = -_NO_LIMIT * on[k], qg, _NO_LIMIT * on[k]


def cost_of(block: Any, costs: Sequence[Cost | None], output: Any, base_mva: float, on: Any) -> Any:
    """$/h divided by the base (A.1). With that scale a balance dual is a price in $/MWh."""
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
