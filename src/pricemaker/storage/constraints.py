"""A battery's constraints in three forms: a Pyomo model, numeric checks and a schedule repair."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pricemaker.runtime.arrays import Array, Box
from pricemaker.storage.battery import days_of
from pricemaker.storage.plant import Plant


def add_battery(block: Any, plant: Plant, power_mw: Array) -> Any:
    """Add equations 1.2–1.6 to a Pyomo block, and return the wear cost in $ as an expression.

    ``power_mw`` holds the net power variable of each step, with charging positive.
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
    initial = battery.initial_soe * energy
    block.soe = pyo.Var(steps, bounds=lambda _, t: states[t], initialize=initial)  # 1.3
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
        return power_mw[t] == b.charge[t] - b.discharge[t]

    if battery.final_mwh is not None:
        block.final_soe = pyo.Constraint(expr=block.soe[steps[-1]] == battery.final_mwh)
    if battery.max_cycles_per_day is not None:
        block.cycle_limit = pyo.ConstraintList()
        for day in days_of(len(steps), step_hours):
            block.cycle_limit.add(sum(drawn[t] for t in day) <= battery.max_cycles_per_day * energy)
    return battery.wear_cost_per_mwh * step_hours * sum(block.discharge.values())


def excesses(plant: Plant, power_mw: Array, tick_mw: float = 0.0) -> dict[str, Array]:
    """Return by how much a schedule violates each limit, less a tolerance for rounding.

    ``power_mw`` is the net power with charging positive, of shape (..., steps). Each key describes
    a violation for messages. Its array has the same shape, is in MW or MWh, and is positive where
    the limit is violated. Where powers come in ticks, the final state may be missed by one.
    """
    battery, step_hours, energy = plant.battery, plant.step_hours, plant.battery.energy_mwh
    soe = battery.soe_mwh(power_mw, step_hours)
    power_tol, energy_tol = _tolerance(plant.largest_mw), _tolerance(energy)
    found = {}
    for what, limit, excess in (
        ("charges at more than {:g} MW", plant.charge_mw, power_mw - plant.charge_mw - power_tol),
        (
            "discharges at more than {:g} MW",
            plant.discharge_mw,
            -power_mw - plant.discharge_mw - power_tol,
        ),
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
    if (final := battery.final_mwh) is not None:
        miss = np.zeros_like(soe)
        miss[..., -1] = np.abs(soe[..., -1] - final) - battery.tick_mwh(tick_mw, step_hours)
        found[f"misses the final state of energy of {final:g} MWh"] = miss - energy_tol
    if (cycles := battery.max_cycles_per_day) is not None:
        drawn = np.maximum(-battery.stored_mw(power_mw), 0) * step_hours
        days = days_of(power_mw.shape[-1], step_hours)
        so_far = np.concatenate([drawn[..., day].cumsum(axis=-1) for day in days], axis=-1)
        found[f"passes the limit of {cycles:g} cycles a day"] = (
            so_far - cycles * energy - energy_tol
        )
    return found


def _tolerance(size: float) -> float:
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
    (lowest, highest), noise = _viable_soe(plant, limits), _NEGLIGIBLE * plant.largest_mw
    wanted_mw = np.where(np.abs(wanted_mw) < noise, 0.0, wanted_mw)
    power = np.empty(wanted_mw.shape)
    soe = np.full(len(power), battery.initial_soe * battery.energy_mwh)
    cycles = np.inf if battery.max_cycles_per_day is None else battery.max_cycles_per_day
    for day in days_of(len(limits.lower), step_hours):
        allowance = np.full(len(power), cycles * battery.energy_mwh)
        for t in day:
            soe = soe * battery.retention(step_hours)
            least = battery.grid_mw(np.maximum(lowest[t] - soe, -allowance) / step_hours)
            most = battery.grid_mw((highest[t] - soe) / step_hours)
            step = np.clip(np.clip(wanted_mw[:, t], least, most), limits.lower[t], limits.upper[t])
            step = np.round(np.where(np.abs(step) < noise / 10, 0.0, step), DECIMALS)
            outside = (step > limits.upper[t]).astype(float) - (step < limits.lower[t])
            power[:, t] = np.round(step - outside * 10.0**-DECIMALS, DECIMALS)
            change = battery.stored_mw(power[:, t]) * step_hours
            soe, allowance = soe + change, np.maximum(allowance + np.minimum(change, 0), 0)
    return power + 0.0  # no negative zeros


def _viable_soe(plant: Plant, limits: Box) -> tuple[Array, Array]:
    """Return the lowest and highest MWh after each step that keep the later steps feasible."""
    battery, step_hours, steps = plant.battery, plant.step_hours, len(limits.lower)
    lowest, highest = plant.lowest_mwh.copy(), plant.highest_mwh.copy()
    if battery.final_mwh is not None:
        lowest[-1] = highest[-1] = battery.final_mwh
    gain, loss = (battery.stored_mw(mw) * step_hours for mw in (limits.upper, limits.lower))
    kept = battery.retention(step_hours)
    for t in range(steps - 1, 0, -1):
        lowest[t - 1] = max(lowest[t - 1], (lowest[t] - gain[t]) / kept)
        highest[t - 1] = min(highest[t - 1], (highest[t] - loss[t]) / kept)
    return lowest, highest
