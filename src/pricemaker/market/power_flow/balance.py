"""The nodal power balance of one step, and the interface of the AC and DC formulations.

Beside generation and load, the balance has DC lines, and the slack that caps and floors a price.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite
from typing import Any, ClassVar, Protocol

import pyomo.environ as pyo

from pricemaker.grid.model import DcLine, Grid
from pricemaker.market.power_flow.generators import add_output, cost_of

Terms = list[list[Any]]  # for each bus, per-unit expressions that enter it


@dataclass(frozen=True)
class PriceLimits:
    """The market's price cap and floor in $/MWh, or None for no limit.

    Any bus may leave load unserved at the ``cap``, or dump a surplus at the ``floor``.
    """

    cap: float | None = None
    floor: float | None = None


def add_dc_lines(block: Any, grid: Grid, p: Terms, q: Terms | None) -> Any:
    """Add the DC lines' flows to the buses' injections ``p`` and ``q``, and return their cost.

    The receiving end gets the flow less a linear loss. That is MATPOWER's model for a forward flow;
    its formula would make a backward flow gain power.
    """
    base, lines = grid.base_mva, grid.dc_lines
    block.dc = dc = pyo.Block()
    always = [1] * len(lines)
    add_output(dc, "p_fr", [(line.pmin_mw / base, line.pmax_mw / base) for line in lines], always)
    dc.backward, dc.direction = pyo.VarList(initialize=0.0), pyo.ConstraintList()
    for k, line in enumerate(lines):
        kept, flow = 1 - line.loss_share, dc.p_fr[k]
        arriving = kept * flow - line.loss_mw / base
        if line.loss_share > 0 and line.pmin_mw < 0:
            arriving -= (1 / kept - kept) * _backward_flow(dc, line, flow, base)
        p[grid.position[line.bus_fr]].append(-flow)
        p[grid.position[line.bus_to]].append(arriving)
    if q is not None:
        ends = [(line.bus_fr, line.q_fr_mvar) for line in lines]
        ends += [(line.bus_to, line.q_to_mvar) for line in lines]
        add_output(dc, "q", [(low / base, high / base) for _, (low, high) in ends], 2 * always)
        for k, (bus, _) in enumerate(ends):
            q[grid.position[bus]].append(dc.q[k])
    return cost_of(dc, [line.cost for line in lines], dc.p_fr, base, always)


def _backward_flow(dc: Any, line: DcLine, flow: Any, base: float) -> Any:
    """Return the per-unit power that arrives at the from end, which is max(−flow, 0).

    On a line that can flow both ways, it is relaxed to the convex hull of that function. The
    relaxation is exact wherever the price at the to end is positive.
    """
    if line.pmax_mw <= 0:
        return -flow
    backward, least, most = dc.backward.add(), line.pmin_mw / base, line.pmax_mw / base
    backward.bounds = 0, -least if isfinite(least) else None
    dc.direction.add(backward + flow >= 0)
    if isfinite(most):
        dc.direction.add(backward <= (most - flow) / (1 - most / least))
    return backward


def add_slack(block: Any, grid: Grid, limits: PriceLimits, p: Terms, q: Terms | None) -> Any:
    """Add unserved load and dumped surplus to the injections, and return their penalty cost.

    Reactive power that a bus lacks, or has too much of, costs the cap too.
    """
    size_mw = sum(abs(bus.pd_mw) for bus in grid.buses)
    size_mw += sum(abs(unit.pmax_mw) for unit in grid.generators if isfinite(unit.pmax_mw))
    cost = 0.0
    for name, terms, sign, price in (
        ("unserved", p, 1, limits.cap),
        ("surplus", p, -1, None if limits.floor is None else -limits.floor),
        ("q_lacking", q, 1, limits.cap),
        ("q_spare", q, -1, limits.cap),
    ):
        buses = range(0 if terms is None or price is None else len(terms))
        slack = pyo.Var(buses, bounds=(0, 10 * size_mw / grid.base_mva), initialize=0.0)
        block.add_component(name, slack)
        if terms is not None and price is not None:
            for i in buses:
                terms[i].append(sign * slack[i])
            cost += price * sum(slack.values())
    return cost


@dataclass(frozen=True)
class Nodes:
    """The two sides of each bus's balance, per unit: injections, and demand including storage."""

    p_in: Terms
    q_in: Terms
    p_demand: list[Any]
    q_demand: list[Any]


class Formulation(Protocol):
    """A model of the power flow in one step: ``AcFlow`` or ``DcFlow``."""

    has_reactive_power: ClassVar[bool]

    def add_flows(self, block: Any, grid: Grid, nodes: Nodes, on: Any) -> Any:
        """Add the power flow and ``p_balance`` to a block that has ``pg``; return any cost."""


def add_grid(
    block: Any,
    grid: Grid,
    formulation: Formulation,
    limits: PriceLimits,
    factors: Any,
    storage: Sequence[tuple[int, Any]],
    on: Any,
) -> Any:
    """Add one step's load, storage, DC lines, slack and power flow to a block that has ``pg``.

    ``factors`` scale each bus's load, both P and Q. ``storage`` has pairs of a bus number and the
    MW drawn there; storage draws no reactive power. Returns the cost of all but the units' active
    power, in $/h divided by the base power.
    """
    base, buses = grid.base_mva, list(enumerate(grid.buses))
    nodes = Nodes(
        generation_by_bus(grid, block.pg),
        [[] for _ in buses],
        [bus.pd_mw / base * factors[i] if bus.pd_mw else 0.0 for i, bus in buses],
        [bus.qd_mvar / base * factors[i] if bus.qd_mvar else 0.0 for i, bus in buses],
    )
    for number, power_mw in storage:
        nodes.p_demand[grid.position[number]] += power_mw / base
    q_in = nodes.q_in if formulation.has_reactive_power else None
    cost = add_dc_lines(block, grid, nodes.p_in, q_in)
    block.penalty = pyo.Expression(expr=add_slack(block, grid, limits, nodes.p_in, q_in))
    return formulation.add_flows(block, grid, nodes, on) + cost + block.penalty


def generation_by_bus(grid: Grid, output: Any) -> Terms:
    terms: Terms = [[] for _ in grid.buses]
    for k, generator in enumerate(grid.generators):
        terms[grid.position[generator.bus]].append(output[k])
    return terms


def add_balance(block: Any, name: str, injections: Terms, demand: list[Any]) -> None:
    """Add the constraint injections = demand at each bus, as the component ``name``.

    Demand is on the right, so the dual is the cost of one more unit of it.
    """
    block.add_component(
        name, pyo.Constraint(range(len(demand)), rule=lambda _, i: sum(injections[i]) == demand[i])
    )
