"""What enters a bus beside generation: DC lines, and the slack that caps and floors its price."""

from dataclasses import dataclass
from math import isfinite
from typing import Any

import pyomo.environ as pyo

from pricemaker.grid.network import Network
from pricemaker.market.generators import add_output, cost_of

Terms = list[list[Any]]  # for each bus, per-unit expressions that enter it


@dataclass(frozen=True)
class PriceLimits:
    """Any bus may go short at the ``cap`` or dump power at the ``floor``, both in $/MWh."""

    cap: float | None = None
    floor: float | None = None


def add_dc_lines(block: Any, network: Network, p: Terms, q: Terms | None) -> Any:
    """MATPOWER's model: the to end gets the flow less a linear loss. Returns the lines' cost."""
    base, lines = network.base_mva, network.dc_lines
    block.dc = dc = pyo.Block()
    always = [1] * len(lines)
    add_output(dc, "p_fr", [(line.pmin_mw / base, line.pmax_mw / base) for line in lines], always)
    for k, line in enumerate(lines):
        p[network.position[line.bus_fr]].append(-dc.p_fr[k])
        p[network.position[line.bus_to]].append(
            (1 - line.loss_share) * dc.p_fr[k] - line.loss_mw / base
        )
    if q is not None:
        ends = [(line.bus_fr, line.q_fr_mvar) for line in lines]
        ends += [(line.bus_to, line.q_to_mvar) for line in lines]
        add_output(dc, "q", [(low / base, high / base) for _, (low, high) in ends], 2 * always)
        for k, (bus, _) in enumerate(ends):
            q[network.position[bus]].append(dc.q[k])
    return cost_of(dc, [line.cost for line in lines], dc.p_fr, base, always)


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
