"""A battery's constraints in Pyomo, and the same constraints as checks on numbers."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pricemaker.arrays import Array
from pricemaker.storage.battery import Battery, days_of


def add_battery(block: Any, battery: Battery, power_mw: Array, step_hours: float) -> Any:
    """Equations 1.2–1.6 on the variables ``power_mw``; returns the wear cost."""
    steps, energy = range(len(power_mw)), battery.energy_mwh
    block.charge = pyo.Var(steps, bounds=(0, battery.charge_mw), initialize=0.0)
    block.discharge = pyo.Var(steps, bounds=(0, battery.discharge_mw), initialize=0.0)
    block.charging = pyo.Var(steps, domain=pyo.Binary, initialize=0)
    initial = battery.initial_soe * energy
    block.soe = pyo.Var(steps, bounds=(battery.min_soe * energy, energy), initialize=initial)  # 1.3
    drawn = [block.discharge[t] / battery.discharge_efficiency * step_hours for t in steps]

    @block.Constraint(steps)
    def energy_balance(b: Any, t: int) -> Any:  # 1.2
        kept = (b.soe[t - 1] if t else initial) * battery.retention(step_hours)
        return b.soe[t] == kept + b.charge[t] * battery.charge_efficiency * step_hours - drawn[t]

    @block.Constraint(steps)
    def charge_limit(b: Any, t: int) -> Any:  # 1.4
        return b.charge[t] <= battery.charge_mw * b.charging[t]

    @block.Constraint(steps)
    def discharge_limit(b: Any, t: int) -> Any:  # 1.5
        return b.discharge[t] <= battery.discharge_mw * (1 - b.charging[t])

    @block.Constraint(steps)
    def net_power(b: Any, t: int) -> Any:  # 1.6
        return power_mw[t] == b.charge[t] - b.discharge[t]

    if battery.final_soe is not None:
        block.final_soe = pyo.Constraint(expr=block.soe[steps[-1]] == battery.final_soe * energy)
    if battery.max_cycles_per_day is not None:
        block.cycle_limit = pyo.ConstraintList()
        for day in days_of(len(steps), step_hours):
            block.cycle_limit.add(sum(drawn[t] for t in day) <= battery.max_cycles_per_day * energy)
    return battery.wear_cost_per_mwh * step_hours * sum(block.discharge.values())


def excesses(battery: Battery, power_mw: Array, step_hours: float) -> dict[str, Array]:
    """By how much each step breaks each limit, as a fraction of the battery's size.

    The keys say what is broken. Steps lie along the last axis.
    """
    energy, rating = battery.energy_mwh, max(battery.charge_mw, battery.discharge_mw)
    soe = battery.soe_mwh(power_mw, step_hours) / energy
    found = {
        f"charges at more than {battery.charge_mw:g} MW": (power_mw - battery.charge_mw) / rating,
        f"discharges at more than {battery.discharge_mw:g} MW": (
            (-power_mw - battery.discharge_mw) / rating
        ),
        f"fills the battery beyond {energy:g} MWh": soe - 1,
        f"drains the battery below {battery.min_soe * energy:g} MWh": battery.min_soe - soe,
    }
    if battery.final_soe is not None:
        miss = np.zeros_like(soe)
        miss[..., -1] = np.abs(soe[..., -1] - battery.final_soe)
        found[f"misses the final state of energy of {battery.final_soe * energy:g} MWh"] = miss
    if battery.max_cycles_per_day is not None:
        drawn = np.maximum(-battery.stored_mw(power_mw), 0) * step_hours / energy
        days = days_of(power_mw.shape[-1], step_hours)
        cycles = np.concatenate([drawn[..., day].cumsum(axis=-1) for day in days], axis=-1)
        limit = battery.max_cycles_per_day
        found[f"passes the limit of {limit:g} cycles a day"] = cycles - limit
    return found
