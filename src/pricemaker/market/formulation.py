"""What the AC and DC power flows have in common."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import pyomo.environ as pyo

from pricemaker.grid.network import Network


@dataclass(frozen=True)
class Demand:
    """Per-unit withdrawal at each bus, storage included, as numbers or Pyomo expressions."""

    p: list[Any]
    q: list[Any]


class Formulation(Protocol):
    def add_network(self, block: Any, network: Network, demand: Demand, on: Any) -> Any:
        """Add the power flow and ``p_balance`` to a block that has ``pg``; return any cost."""


def demand_of(
    network: Network, factors: Any, storage_buses: Sequence[int], storage_mw: Any
) -> Demand:
    """The load factors scale both P and Q. Storage draws active power alone."""
    base, buses = network.base_mva, list(enumerate(network.buses))
    p = [bus.pd_mw / base * factors[i] if bus.pd_mw else 0.0 for i, bus in buses]
    q = [bus.qd_mvar / base * factors[i] if bus.qd_mvar else 0.0 for i, bus in buses]
    for k, number in enumerate(storage_buses):
        p[network.position[number]] += storage_mw[k] / base
    return Demand(p, q)


def generation_by_bus(network: Network, output: Any) -> list[list[Any]]:
    terms: list[list[Any]] = [[] for _ in network.buses]
    for k, generator in enumerate(network.generators):
        terms[network.position[generator.bus]].append(output[k])
    return terms


def add_balance(block: Any, name: str, injections: list[list[Any]], demand: list[Any]) -> None:
    """Demand stands on the right, so the dual is the cost of one more unit of it."""
    block.add_component(
        name, pyo.Constraint(range(len(demand)), rule=lambda _, i: sum(injections[i]) == demand[i])
    )
