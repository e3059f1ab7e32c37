"""An optimal power flow over one or more steps: built once, solved for any load and storage."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import isfinite
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pricemaker.grid.model import Grid
from pricemaker.grid.reserves import Reserves
from pricemaker.market.case import Case
from pricemaker.market.power_flow.balance import Formulation, PriceLimits, add_grid
from pricemaker.market.power_flow.generators import add_output, cost_of, ramp_limits
from pricemaker.market.power_flow.reserves import add_reserves
from pricemaker.market.power_flow.rivals import Rival, add_rivals, link_rivals
from pricemaker.optim.solvers.base import Program, Session, Solver, Start
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.pool import PerProcess
from pricemaker.storage.plant import Channel

_FAR_LOADING = 0.6  # of a line's rating; the AC limit is on its square
_FAR_ANGLE = 0.15  # radians from the limit
_FAR_MOVE = 0.02  # of a ramp limit
_WORTH_SCREENING = 300  # buses × steps


@dataclass(frozen=True)
class Clearing:
    """The solution of a dispatch: its cost, prices, unit outputs and reserves.

    Arrays have the steps along their last axis. ``cost`` includes the units' offers of reserve.
    ``penalty`` is the cost of the slack and of any shortfall of reserve, in the same unit.
    ``start`` can warm-start another clearing.
    """

    cost: float  # $/h, summed over the steps, without the penalty on slack
    penalty: float
    prices: Array  # $/MWh for each row of the decision
    bus_prices: Array
    output_mw: Array  # of each unit
    slack: Array  # unserved MW, surplus MW, and MVAr that were lacking or spare
    reserve_mw: Array  # accepted of each of ``Reserves.offers``
    shortfall_mw: Array  # of each of ``Reserves.requirements``
    requirement_prices: Array  # $ for each MW and hour
    rivals: Array  # their net MW and their MWh, of shape (2, rivals, steps)
    start: Start | None


@dataclass(frozen=True)
class DispatchModel:
    """The description of an optimal power flow over ``steps`` steps, which ``build`` writes out.

    ``ramp_mw`` is each generator's largest move between steps; the first step is free. If the model
    is ``switchable``, each unit's on/off state is an input. Of the ``reserves`` it reads all but
    the required MW, which are inputs.
    """

    grid: Grid
    formulation: Formulation
    storage_buses: Sequence[int]
    steps: int = 1
    ramp_mw: Sequence[float] = ()
    switchable: bool = False
    varying: Sequence[int] = ()  # the units whose limits change with time
    price_limits: PriceLimits = PriceLimits()  # noqa: RUF009 (it is frozen)
    reserves: Reserves = field(default_factory=Reserves)
    reserve_channels: Sequence[Channel] = ()
    rivals: Sequence[Rival] = ()
    step_hours: float = 1.0

    @staticmethod
    def of(
        case: Case, flow: Formulation, steps: int = 1, ramp_mw: Sequence[float] = ()
    ) -> "DispatchModel":
        """Describe a case's dispatch, whose inputs are rows of ``case.conditions``."""
        return DispatchModel(
            case.grid,
            flow,
            case.storage_buses,
            steps,
            ramp_mw,
            case.on is not None,
            tuple(case.output),
            case.price_limits,
            case.reserves,
            case.reserve_channels,
            case.rivals,
            case.load.step_hours,
        )

    def build(
        self,
        model: Any = None,
        storage_mw: Array | None = None,
        on: Any = None,
        *,
        on_top: bool = False,
    ) -> Program:
        """Build the Pyomo model, whose objective is in $/h divided by the base power (A.1).

        The program's inputs are, step by step, the conditions and then the decision's MW. Its duals
        are the prices of the decision's rows, of all buses and of the reserve requirements, each
        over all steps.

        To optimise over ``storage_mw[channel, step]`` or ``on[step][unit]`` as well, give them as
        variables of ``model``. With ``on_top`` those powers are added to the inputs' storage MW.
        """
        model = pyo.ConcreteModel() if model is None else model
        model.step = pyo.Block(range(self.steps))
        blocks, inputs, states = list(model.step.values()), [], []
        for t, block in enumerate(blocks):
            inputs += self._add_inputs(block)
            given = block.on if self.switchable else [1] * len(self.grid.generators)
            states.append(given if on is None else on[t])
            power_mw = block.storage_mw if storage_mw is None else storage_mw[:, t]
            if on_top:
                power_mw = [own + block.storage_mw[b] for b, own in enumerate(power_mw)]
            self._add_step(block, power_mw, states[t])
        link_rivals(model, self.rivals, self.grid.base_mva, self.step_hours)
        model.ramp_limit = pyo.Constraint(pyo.Any)
        for k, ramp_mw in enumerate(self.ramp_mw):
            for t in range(1, self.steps if isfinite(ramp_mw) else 0):
                down, up = ramp_limits(self.grid, k, ramp_mw, states[t - 1][k], states[t][k])
                move = blocks[t].pg[k] - blocks[t - 1].pg[k]
                if on is None:
                    model.ramp_limit[k, t] = -down, move, up
                else:  # a range takes no variables as its ends
                    model.ramp_limit[k, t, "up"], model.ramp_limit[k, t, "down"] = (
                        move <= up,
                        -move <= down,
                    )
        model.cost = pyo.Objective(expr=sum(block.cost for block in blocks))
        balances = [x for step in zip(*map(self._priced, blocks), strict=True) for x in step]
        values = [x for step in zip(*map(_results, blocks), strict=True) for x in step]
        large = self.steps > 1 and self.steps * len(self.grid.buses) >= _WORTH_SCREENING
        margins = list(self._margins(model)) if large and on is None and not self.switchable else []
        return Program(model, inputs, balances, values, self.steps > 1, margins)

    def _priced(self, block: Any) -> list[Any]:
        """List one step's constraints whose duals are prices, in the order of ``build``."""
        own = [block.p_balance[self.grid.position[bus]] for bus in self.storage_buses]
        sales, needs = block.reserve.sale.values(), block.reserve.requirement.values()
        return [*own, *sales, *block.p_balance.values(), *needs]

    def _margins(self, model: Any) -> Iterator[tuple[Any, float]]:
        """Yield each line, angle and ramp limit with the slack above which it is screened out."""
        spare = 1 - _FAR_LOADING ** (2 if self.formulation.has_reactive_power else 1)
        for block in model.step.values():
            yield from ((limit, spare * limit.ub) for limit in block.thermal_limit.values())
            yield from ((limit, _FAR_ANGLE) for limit in block.angle_limit.values())
        yield from ((limit, (1 - _FAR_MOVE) * limit.ub) for limit in model.ramp_limit.values())

    def _add_inputs(self, block: Any) -> list[Any]:
        needs = len(self.reserves.requirements)
        sizes = {
            "load_factor": len(self.grid.buses),
            "limit_mw": 2 * len(self.varying),
            "required_mw": needs,
            "movable": len(self.varying) * bool(needs),
            "on": len(self.grid.generators) * self.switchable,
            "storage_mw": len(self.storage_buses) + len(self.reserve_channels),
        }
        for name, size in sizes.items():
            block.add_component(name, pyo.Param(range(size), mutable=True, initialize=1.0))
        return [parameter for name in sizes for parameter in block.component(name).values()]

    def _add_step(self, block: Any, storage_mw: Any, on: Any) -> None:
        grid, base = self.grid, self.grid.base_mva
        limits: list[Any] = [(unit.pmin_mw / base, unit.pmax_mw / base) for unit in grid.generators]
        for i, k in enumerate(self.varying):
            limits[k] = block.limit_mw[2 * i] / base, block.limit_mw[2 * i + 1] / base
        add_output(block, "pg", limits, on)
        storage = [(bus, storage_mw[b]) for b, bus in enumerate(self.storage_buses)]
        drawn = storage + add_rivals(block, self.rivals, base)
        cost = add_grid(
            block, grid, self.formulation, self.price_limits, block.load_factor, drawn, on
        )
        movable: list[Any] = [int(unit.pmax_mw > unit.pmin_mw) for unit in grid.generators]
        for i, can_move in block.movable.items():
            movable[self.varying[i]] = can_move
        purchases = [
            (self.storage_buses[plant], product, storage_mw[row])
            for row, (plant, product) in enumerate(self.reserve_channels, len(storage))
        ]
        held, short = add_reserves(block, self.reserves, base, limits, on, movable, purchases)
        block.penalty.set_value(block.penalty.expr + short)  # which is a part of ``cost``
        costs = [generator.cost for generator in grid.generators]
        block.cost = pyo.Expression(expr=cost_of(block, costs, block.pg, base, on) + cost + held)


def _results(block: Any) -> list[Any]:
    """List one step's penalty, three totals of slack, outputs, reserves, shortfalls and rivals."""
    reactive = sum(block.q_lacking.values()) + sum(block.q_spare.values())
    slack = sum(block.unserved.values()), sum(block.surplus.values()), reactive
    reserve = *block.reserve.held.values(), *block.reserve.shortfall.values()
    rivals = *block.rivals.net.values(), *block.rivals.soe.values()
    return [block.penalty, *slack, *block.pg.values(), *reserve, *rivals]


def inputs_of(conditions: Array, storage_mw: Array) -> Array:
    """Flatten conditions (steps, columns) and MW (channels, steps) into a dispatch's inputs."""
    return np.hstack([conditions, storage_mw.T]).ravel()


class Dispatch:
    """A ``DispatchModel`` with its solver. It can be sent to workers; each compiles it once."""

    def __init__(self, model: DispatchModel, solver: Solver) -> None:
        self.model = model
        self._session: PerProcess[Session] = PerProcess(lambda: solver.open(model.build()))

    def clear(
        self, conditions: Array, storage_mw: Array, start: Start | None = None
    ) -> Clearing | None:
        """Solve for the conditions (steps, columns) and the storage MW (channels, steps).

        Returns None if the dispatch is infeasible.
        """
        solution = self._session.get().solve(inputs_of(conditions, storage_mw), start)
        if solution is None:
            return None
        grid, steps, reserves = self.model.grid, self.model.steps, self.model.reserves
        penalty, slack, output_mw, reserve_mw, shortfall_mw, rivals = np.split(
            solution.values.reshape(-1, steps) * grid.base_mva,
            np.cumsum(
                [1, 3, len(grid.generators), len(reserves.offers), len(reserves.requirements)]
            ),
        )
        prices, bus_prices, requirement_prices = np.split(
            solution.duals.reshape(-1, steps), np.cumsum([len(storage_mw), len(grid.buses)])
        )
        return Clearing(
            solution.objective * grid.base_mva - float(penalty.sum()),
            float(penalty.sum()),
            prices,
            bus_prices,
            output_mw,
            slack,
            reserve_mw,
            shortfall_mw,
            requirement_prices,
            rivals.reshape(2, -1, steps),
            solution.start,
        )
