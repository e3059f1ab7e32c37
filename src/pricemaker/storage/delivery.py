"""Limits on the power that a battery can be awarded, and the penalty for a missed final state."""

import numpy as np

from pricemaker.runtime.arrays import Array
from pricemaker.storage.battery import Battery, days_of

_NOISE_MWH = 1e-4


def reach_mw(
    battery: Battery, soe_mwh: Array, step_hours: float, lowest_mwh: float | None = None
) -> tuple[Array, Array]:
    """Return the lowest and highest net power in MW for a step that starts at ``soe_mwh``.

    Charging is positive. The step must end at ``lowest_mwh`` or above. By default that is
    ``min_soe``, or the state before the step if that is less. The lowest power is positive where
    the battery must buy to get there.
    """
    kept, (discharge, charge) = soe_mwh * battery.retention(step_hours), battery.ratings_mw
    floor = (
        np.minimum(battery.min_soe * battery.energy_mwh, soe_mwh)
        if lowest_mwh is None
        else lowest_mwh
    )
    most = np.clip((battery.energy_mwh - kept) / battery.charge_efficiency / step_hours, 0, charge)
    return np.maximum(battery.grid_mw((floor - kept) / step_hours), -discharge), most


def room_mw(
    battery: Battery, before_mw: Array, buyable_mw: Array, step_hours: float
) -> list[float]:
    """Return the lowest and highest net MW that can be awarded in the step after ``before_mw``.

    ``before_mw`` is the net power of the earlier steps, and ``buyable_mw`` is what the battery
    offers to buy in each step of the horizon. The limits reserve enough energy for self-discharge
    not to take the battery below ``min_soe`` later, less what those offers can make up.
    """
    step, minimum = len(before_mw), battery.min_soe * battery.energy_mwh
    lowest, kept = minimum, battery.retention(step_hours)
    for stored_mw in battery.stored_mw(buyable_mw[:step:-1]).tolist() if kept < 1 else ():
        lowest = max(minimum, (lowest - stored_mw * step_hours) / kept)
    states = [battery.initial_soe * battery.energy_mwh, *battery.soe_mwh(before_mw, step_hours)]
    least, most = reach_mw(battery, np.array(states[-1]), step_hours, lowest)
    if battery.max_cycles_per_day is not None:
        today = next(day for day in days_of(len(buyable_mw), step_hours) if step in day)
        drawn = np.maximum(-battery.stored_mw(before_mw[today.start :]), 0).sum() * step_hours
        left = max(battery.max_cycles_per_day * battery.energy_mwh - drawn, 0)
        least = np.maximum(least, -left * battery.discharge_efficiency / step_hours)
    return [float(least), float(most)]


def miss_charge(battery: Battery, soe_mwh: Array, lowest: Array, highest: Array) -> Array:
    """Return the penalty in $ for ending at ``soe_mwh`` and not at the battery's ``final_soe``.

    The difference is traded at the horizon's worst price in $/MWh: missing energy is bought at the
    ``highest``, and spare energy is sold at the ``lowest``. The penalty is never negative.
    """
    miss = 0 * soe_mwh if battery.final_mwh is None else battery.final_mwh - soe_mwh
    energy = battery.grid_mw(np.where(np.abs(miss) > _NOISE_MWH, miss, 0.0))
    return np.maximum(energy * np.where(energy > 0, highest, lowest), 0)
