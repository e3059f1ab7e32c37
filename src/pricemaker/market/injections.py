"""What enters a bus beside generation: DC lines, and the slack that caps and floors its price."""

from dataclasses import dataclass
from math import isfinite
from typing import Any

import pyomo.environ as pyo

from pricemaker.grid.network import DcLine, Network
from pricemaker.market.generators import add_output, cost_of

Terms = list[list[Any]]  # for each bus, per-unit expressions that enter it


@dataclass(frozen=True)
class PriceLimits:
    """Any bus may go short at the ``cap`` or dump power at the ``floor``, both in $/MWh."""

    cap: float | None = None
    floor: float | None = None


def add_dc_lines(block: Any, network: Network, p: Terms, q: Terms | None) -> Any:
    """The receiving end gets the flow less a linear loss. Returns the lines' cost.

    That is MATPOWER's model for a forward flow. Its formula would make a backward flow gain.
    """
    base, lines = network.base_mva, network.dc_lines
    block.dc = dc = pyo.Block()
    always = [1] * len(lines)
    add_output(dc, "p_fr", [(line.pmin_mw / base, line.pmax_mw / base) for line in lines], always)
    dc.backward, dc.direction = pyo.VarList(initialize=0.0), pyo.ConstraintList()
    for k, line in enumerate(lines):
        kept, flow = 1 - line.loss_share, dc.p_fr[k]
        arriving = kept * flow - line.loss_mw / base
        if line.loss_share > 0 and line.pmin_mw < 0:
            arriving -= (1 / kept - kept) * _backward_flow(dc, line, flow, base)
        p[network.position[line.bus_fr]].append(-flow)
        p[network.position[line.bus_to]].append(arriving)
    if q is not None:
        ends = [(line.bus_fr, line.q_fr_mvar) for line in lines]
        ends += [(line.bus_to, line.q_to_mvar) for line in lines]
        add_output(dc, "q", [(low / base, high / base) for _, (low, high) in ends], 2 * always)
        for k, (bus, _) in enumerate(ends):
            q[network.position[bus]].append(dc.q[k])
    return cost_of(dc, [line.cost for line in lines], dc.p_fr, base, always)


def _backward_flow(dc: Any, line: DcLine, flow: Any, base: float) -> Any:
    """The per-unit power that arrives at the from end, which is max(−flow, 0).

    On a line that can flow both ways it is only held within the convex hull of that function. The
    market keeps it at its least wherever the price at the to end is positive.
    """
    if line.pmax_mw <= 0:
        return -flow
    backward, least, most = dc.backward.add(), line.pmin_mw / base, line.pmax_mw / base
    backward.bounds = 0, -least if isfinite(least) else None
    dc.direction.add(backward + flow >= 0)
    if isfinite(most):
        dc.direction.add(backward <= (most - flow) / (1 - most / least))
    return backward


def add_slack(block: Any, network: Network, limits: PriceLimits, p: Terms, q: Terms | None) -> Any:
    """Returns its cost. Reactive power that a bus lacks, or has too much of, costs the cap too."""
    size_mw = sum(abs(bus.pd_mw) for bus in network.buses)
    size_mw += sum(abs(unit.pmax_mw) for unit in network.generators if isfinite(unit.pmax_mw))
    cost = 0.0
    for name, terms, sign, price in (
        ("unserved", p, 1, limits.cap),
        ("surplus", p, -1, None if limits.floor is None else -limits.floor),
        ("q_lacking", q, 1, limits.cap),
        ("q_spare", q, -1, limits.cap),
    ):
        buses = range(0 if terms is None or price is None else len(terms))
        slack = pyo.Var(buses, bounds=(0, 10 * size_mw / network.base_mva), initialize=0.0)
        block.add_component(name, slack)
        if terms is not None and price is not None:
            for i in buses:
                terms[i].append(sign * slack[i])
            cost += price * sum(slack.values())
    return cost
