"""An optimal power flow over one or more steps: built once, solved for any load and storage."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pricemaker.arrays import Array
from pricemaker.grid.network import Network
from pricemaker.market.formulation import Formulation, demand_of
from pricemaker.market.generators import add_active_output, cost_of
from pricemaker.parallel.pool import PerProcess
from pricemaker.solvers.base import Program, Session, Solver, Start


@dataclass(frozen=True)
class Clearing:
    cost: float  # $/h, summed over the steps
    prices: Array  # $/MWh, of shape (storage buses, steps)
    start: Start | None


@dataclass(frozen=True)
class DispatchModel:
    """``ramp_mw`` is each generator's largest move between steps; the first step is free."""

    network: Network
    formulation: Formulation
    storage_buses: Sequence[int]
    steps: int = 1
    ramp_mw: Sequence[float] = ()
    switchable: bool = False

    def build(self) -> Program:
        """The inputs are, step by step: load factors, storage MW and, if switchable, on/off."""
        model = pyo.ConcreteModel()
        model.step = pyo.Block(range(self.steps))
        blocks = list(model.step.values())
        inputs = [parameter for block in blocks for parameter in self._add_step(block)]
        model.ramp_limit = pyo.Constraint(pyo.Any)
        for k, ramp_mw in enumerate(self.ramp_mw):
            ramp = ramp_mw / self.network.base_mva
            for t in range(1, self.steps if isfinite(ramp) else 0):
                model.ramp_limit[k, t] = -ramp, blocks[t].pg[k] - blocks[t - 1].pg[k], ramp
        model.cost = pyo.Objective(expr=sum(block.cost for block in blocks))
        rows = [self.network.position[number] for number in self.storage_buses]
        balances = [block.p_balance[i] for i in rows for block in blocks]
        return Program(model, inputs, balances, distant_starts=self.steps > 1)

    def _add_step(self, block: Any) -> list[Any]:
        network, units = self.network, len(self.network.generators)
        block.load_factor = pyo.Param(range(len(network.buses)), mutable=True, initialize=1.0)
        block.storage_mw = pyo.Param(range(len(self.storage_buses)), mutable=True, initialize=0.0)
        block.on = pyo.Param(range(units if self.switchable else 0), mutable=True, initialize=1.0)
        on = block.on if self.switchable else [1] * units
        add_active_output(block, network, on)
        demand = demand_of(network, block.load_factor, self.storage_buses, block.storage_mw)
        network_cost = self.formulation.add_network(block, network, demand, on)
        costs = [generator.cost for generator in network.generators]
        active_cost = cost_of(block, costs, block.pg, network.base_mva, on)
        block.cost = pyo.Expression(expr=active_cost + network_cost)
        return [*block.load_factor.values(), *block.storage_mw.values(), *block.on.values()]


def inputs_of(factors: Array, storage_mw: Array, on: Array | None = None) -> Array:
    """The shapes are (steps, buses), (batteries, steps) and, for ``on``, (steps, units)."""
    return np.hstack([factors, storage_mw.T, *([] if on is None else [on])]).ravel()


class Dispatch:
    """A ``DispatchModel`` with its solver. It can be sent to workers; each compiles it once."""

    def __init__(self, model: DispatchModel, solver: Solver) -> None:
        self.model = model
        self._session: PerProcess[Session] = PerProcess(lambda: solver.open(model.build()))

    def clear(
        self, factors: Array, storage_mw: Array, start: Start | None = None, on: Array | None = None
    ) -> Clearing | None:
        solution = self._session.get().solve(inputs_of(factors, storage_mw, on), start)
        if solution is None:
            return None
        cost = solution.objective * self.model.network.base_mva
        return Clearing(cost, solution.duals.reshape(storage_mw.shape), solution.start)
