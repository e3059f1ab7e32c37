"""What the AC and DC power flows have in common."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import pyomo.environ as pyo

from pricemaker.grid.network import Network
from pricemaker.market.injections import PriceLimits, Terms, add_dc_lines, add_slack


@dataclass(frozen=True)
class Nodes:
    """Per unit at each bus: the terms that enter it, and the demand there, storage included."""

    p_in: Terms
    q_in: Terms
    p_demand: list[Any]
    q_demand: list[Any]


class Formulation(Protocol):
    has_reactive_power: ClassVar[bool]

    def add_flows(self, block: Any, network: Network, nodes: Nodes, on: Any) -> Any:
        """Add the power flow and ``p_balance`` to a block that has ``pg``; return any cost."""


def add_network(
    block: Any,
    network: Network,
    formulation: Formulation,
    limits: PriceLimits,
    factors: Any,
    storage: Sequence[tuple[int, Any]],
    on: Any,
) -> Any:
    """All of one step but the units' active power, and its cost. ``storage`` pairs bus and MW.

    The load factors scale both P and Q. Storage draws active power alone.
    """
    base, buses = network.base_mva, list(enumerate(network.buses))
    nodes = Nodes(
        generation_by_bus(network, block.pg),
        [[] for _ in buses],
        [bus.pd_mw / base * factors[i] if bus.pd_mw else 0.0 for i, bus in buses],
        [bus.qd_mvar / base * factors[i] if bus.qd_mvar else 0.0 for i, bus in buses],
    )
    for number, power_mw in storage:
        nodes.p_demand[network.position[number]] += power_mw / base
    q_in = nodes.q_in if formulation.has_reactive_power else None
    cost = add_dc_lines(block, network, nodes.p_in, q_in)
    block.penalty = pyo.Expression(expr=add_slack(block, network, limits, nodes.p_in, q_in))
    return formulation.add_flows(block, network, nodes, on) + cost + block.penalty


def generation_by_bus(network: Network, output: Any) -> Terms:
    terms: Terms = [[] for _ in network.buses]
    for k, generator in enumerate(network.generators):
        terms[network.position[generator.bus]].append(output[k])
    return terms


def add_balance(block: Any, name: str, injections: Terms, demand: list[Any]) -> None:
    """Demand stands on the right, so the dual is the cost of one more unit of it."""
    block.add_component(
        name, pyo.Constraint(range(len(demand)), rule=lambda _, i: sum(injections[i]) == demand[i])
    )
