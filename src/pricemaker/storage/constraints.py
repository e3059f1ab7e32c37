"""A battery's constraints in three forms: a Pyomo model, numeric checks and a schedule repair."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pricemaker.runtime.arrays import Array, Box
from pricemaker.storage.battery import days_of
from pricemaker.storage.plant import Plant


def add_battery(block: Any, plant: Plant, power_mw: Array) -> Any:
    """Add equations 1.2–1.6 to a Pyomo block, and return ``Fleet.cost`` in $ as an expression.

    ``power_mw`` holds the variable of each step's net power at the meter, with purchases positive.
    """
    battery, step_hours = plant.battery, plant.step_hours
    steps, energy = range(len(power_mw)), battery.energy_mwh
    discharge_mw, charge_mw = plant.discharge_mw.tolist(), plant.charge_mw.tolist()
    states = dict(
        enumerate(zip(plant.lowest_mwh.tolist(), plant.highest_mwh.tolist(), strict=True))
    )
    block.charge = pyo.Var(steps, bounds=lambda _, t: (0, charge_mw[t]), initialize=0.0)
    block.discharge = pyo.Var(steps, bounds=lambda _, t: (0, discharge_mw[t]), initialize=0.0)
    block.charging = pyo.Var(steps, domain=pyo.Binary, initialize=0)
    initial, sunny = battery.start_mwh, np.flatnonzero(plant.generation_mw).tolist()
    block.soe = pyo.Var(  # 1.3
        steps,
        bounds=lambda _, t: states[t],
        initialize=lambda _, t: min(max(initial, states[t][0]), states[t][1]),
    )
    block.generation = pyo.Var(
        sunny, bounds=lambda _, t: (0, float(plant.generation_mw[t])), initialize=0.0
    )
    used = [block.generation[t] if plant.generation_mw[t] else 0.0 for t in steps]
    drawn = [block.discharge[t] / battery.discharge_efficiency * step_hours for t in steps]

    @block.Constraint(steps)
    def energy_balance(b: Any, t: int) -> Any:  # 1.2
        kept = (b.soe[t - 1] if t else initial) * battery.retention(step_hours)
        return b.soe[t] == kept + b.charge[t] * battery.charge_efficiency * step_hours - drawn[t]

    @block.Constraint(steps)
    def charge_limit(b: Any, t: int) -> Any:  # 1.4
        return b.charge[t] <= charge_mw[t] * b.charging[t]

    @block.Constraint(steps)
    def discharge_limit(b: Any, t: int) -> Any:  # 1.5
        return b.discharge[t] <= discharge_mw[t] * (1 - b.charging[t])

    @block.Constraint(steps)
    def net_power(b: Any, t: int) -> Any:  # 1.6
        return power_mw[t] == b.charge[t] - b.discharge[t] - used[t]

    if np.isfinite([plant.export_mw, plant.import_mw]).any():
        lower, upper = plant.rated.lower.tolist(), plant.rated.upper.tolist()
        block.connection = pyo.Constraint(
            steps, rule=lambda _, t: (lower[t], power_mw[t], upper[t])
        )
    if plant.final_mwh is not None:
        block.final_soe = pyo.Constraint(expr=block.soe[steps[-1]] == plant.final_mwh)
    if battery.max_cycles_per_day is not None:
        block.cycle_limit = pyo.ConstraintList()
        for day in days_of(len(steps), step_hours):
            block.cycle_limit.add(sum(drawn[t] for t in day) <= battery.max_cycles_per_day * energy)
    cost = battery.wear_cost_per_mwh * step_hours * sum(block.discharge.values())
    if battery.purchase_fee_per_mwh or battery.sale_fee_per_mwh:
        block.bought = pyo.Var(steps, bounds=lambda _, t: (0, charge_mw[t]), initialize=0.0)
        block.meter = pyo.Constraint(steps, rule=lambda b, t: b.bought[t] >= power_mw[t])
        bought = sum(block.bought.values())
        fees = battery.purchase_fee_per_mwh * bought + battery.sale_fee_per_mwh * (
            bought - sum(power_mw)
        )
        cost += fees * step_hours
    return cost - battery.final_value_per_mwh * block.soe[steps[-1]]


def excesses(plant: Plant, power_mw: Array, tick_mw: float = 0.0) -> dict[str, Array]:
    """Return by how much a schedule violates each limit, less a tolerance for rounding.

    ``power_mw`` is the net power with charging positive, of shape (..., steps). Each key describes
    a violation for messages. Its array has the same shape, is in MW or MWh, and is positive where
    the limit is violated. Where powers come in ticks, a target may be missed by one.
    """
    battery, step_hours, energy = plant.battery, plant.step_hours, plant.battery.energy_mwh
    plant = plant.allowing_for(tick_mw) if tick_mw else plant
    soe = battery.soe_mwh(battery_mw := plant.battery_mw(power_mw), step_hours)
    power_tol, energy_tol = tolerance(plant.largest_mw), tolerance(energy)
    found = {}
    for what, limit, excess in (
        ("charges at more than {:g} MW", plant.charge_mw, power_mw - plant.charge_mw - power_tol),
        (
            "discharges at more than {:g} MW",
            plant.discharge_mw,
            -battery_mw - plant.discharge_mw - power_tol,
        ),
        ("imports more than {:g} MW", plant.import_mw, power_mw - plant.import_mw - power_tol),
        ("exports more than {:g} MW", plant.export_mw, -power_mw - plant.export_mw - power_tol),
        (
            "fills the battery beyond {:g} MWh",
            plant.highest_mwh,
            soe - plant.highest_mwh - energy_tol,
        ),
        (
            "drains the battery below {:g} MWh",
            plant.lowest_mwh,
            plant.lowest_mwh - soe - energy_tol,
        ),
    ):
        first = int(np.argmax(excess > 0)) % len(limit) if excess.size else 0
        found[what.format(limit[first])] = excess
    if (final := plant.final_mwh) is not None:
        miss = np.zeros_like(soe)
        miss[..., -1] = np.abs(soe[..., -1] - final) - battery.tick_mwh(tick_mw, step_hours)
        found[f"misses the final state of energy of {final:g} MWh"] = miss - energy_tol
    if (cycles := battery.max_cycles_per_day) is not None:
        drawn = np.maximum(-battery.stored_mw(battery_mw), 0) * step_hours
        days = days_of(power_mw.shape[-1], step_hours)
        so_far = np.concatenate([drawn[..., day].cumsum(axis=-1) for day in days], axis=-1)
        found[f"passes the limit of {cycles:g} cycles a day"] = (
            so_far - cycles * energy - energy_tol
        )
    return found


def tolerance(size: float) -> float:
    """Return the tolerance on a limit of this size, in MW or MWh.

    It is enough for a schedule written with four decimals, and always for one in whole watts.
    """
    return min(max(1e-5 * size, 2e-6), 0.01)


DECIMALS = 6
_NEGLIGIBLE = 1e-6  # of the rating; such solver noise becomes exactly zero


def follow(plant: Plant, wanted_mw: Array, limits: Box) -> Array:
    """Repair schedules: in each step, take the nearest power that keeps later steps feasible.

    ``wanted_mw`` and the result are net powers of shape (samples, steps), and ``limits`` bounds the
    MW of each step. A cycle limit can conflict with a final state of energy in ways that one pass
    cannot see, so check the result.
    """
    battery, step_hours = plant.battery, plant.step_hours
    viable, noise = plant.viable_mwh(limits, plant.final_mwh), _NEGLIGIBLE * plant.largest_mw
    wanted_mw = np.where(np.abs(wanted_mw) < noise, 0.0, wanted_mw)
    power = np.empty(wanted_mw.shape)
    states = States(plant, np.full(len(power), battery.start_mwh))
    cycles = np.inf if battery.max_cycles_per_day is None else battery.max_cycles_per_day
    for day in days_of(len(limits.lower), step_hours):
        allowance = np.full(len(power), cycles * battery.energy_mwh)
        for t in day:
            least, most = states.room_mw(t, viable, allowance)
            step = np.clip(np.clip(wanted_mw[:, t], least, most), limits.lower[t], limits.upper[t])
            step = np.round(np.where(np.abs(step) < noise / 10, 0.0, step), DECIMALS)
            outside = (step > limits.upper[t]).astype(float) - (step < limits.lower[t])
            power[:, t] = np.round(step - outside * 10.0**-DECIMALS, DECIMALS)
            allowance = np.maximum(allowance - states.advance(t, power[:, t], viable), 0)
    return power + 0.0  # no negative zeros


class States:
    """The states of energy in MWh in which some schedules can have left a plant, step by step.

    Curtailment leaves a choice from the ``least`` to the ``most``, each of shape (schedules,).
    Without generation they are one array.
    """

    def __init__(self, plant: Plant, first_mwh: Array) -> None:
        self._plant, self._kept = plant, plant.battery.retention(plant.step_hours)
        self.least = self.most = first_mwh

    def room_mw(self, step: int, viable: Box, allowance: Array) -> tuple[Array, Array]:
        """Return the net powers between which the step can end in a ``viable`` state.

        ``allowance`` is the MWh that may still be drawn from the cells on that day.
        """
        plant, battery, hours = self._plant, self._plant.battery, self._plant.step_hours
        lack = np.maximum(viable.lower[step] - self.most * self._kept, -allowance)
        least = np.maximum(battery.grid_mw(lack / hours), -plant.discharge_mw[step])
        most = battery.grid_mw((viable.upper[step] - self.least * self._kept) / hours)
        return least - plant.generation_mw[step], most

    def advance(self, step: int, net_mw: Array, viable: Box) -> Array:
        """Move past a step with these net powers, and return the MWh that it must have drawn."""
        plant, battery, hours = self._plant, self._plant.battery, self._plant.step_hours
        if not plant.has_generation:
            change = battery.stored_mw(net_mw) * hours
            self.least = self.most = self.most * self._kept + change
            return np.maximum(-change, 0)
        loss, gain = (battery.stored_mw(mw) * hours for mw in plant.battery_range(step, net_mw))
        least, most = self.least * self._kept + loss, self.most * self._kept + gain
        self.least, self.most = (
            np.clip(end[step], least, most) for end in (viable.lower, viable.upper)
        )
        return np.maximum(-gain, 0)
