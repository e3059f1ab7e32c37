"""Limits on the power that a battery can be awarded, and the penalty for a missed final state."""

import numpy as np

from pricemaker.runtime.arrays import Array
from pricemaker.storage.battery import Battery, days_of
from pricemaker.storage.plant import Plant

_NOISE_MWH = 1e-4


def reach_mw(
    plant: Plant, step: int, soe_mwh: Array, lowest_mwh: float | None = None
) -> tuple[Array, Array]:
    """Return the lowest and highest net power in MW for a step that starts at ``soe_mwh``.

    Charging is positive. The step must end at ``lowest_mwh`` or above. By default that is
    its own limit, or the state before the step if that is less. The lowest power is positive where
    the battery must buy to get there.
    """
    battery, hours = plant.battery, plant.step_hours
    kept = soe_mwh * battery.retention(hours)
    floor = np.minimum(plant.lowest_mwh[step], soe_mwh) if lowest_mwh is None else lowest_mwh
    room_mw = (plant.highest_mwh[step] - kept) / battery.charge_efficiency / hours
    least = np.maximum(battery.grid_mw((floor - kept) / hours), -plant.discharge_mw[step])
    return least, np.clip(room_mw, 0, plant.charge_mw[step])


def room_mw(plant: Plant, before_mw: Array, buyable_mw: Array) -> list[float]:
    """Return the lowest and highest net MW that can be awarded in the step after ``before_mw``.

    ``before_mw`` is the net power of the earlier steps, and ``buyable_mw`` is what the battery
    offers to buy in each step of the horizon. The limits reserve enough energy for self-discharge
    not to take the battery below ``min_soe`` later, less what those offers can make up.
    """
    battery, step_hours, step = plant.battery, plant.step_hours, len(before_mw)
    kept, lowest = battery.retention(step_hours), float(plant.lowest_mwh[-1])
    stored_mwh = (battery.stored_mw(buyable_mw[:step:-1]) * step_hours).tolist()
    for minimum, stored in zip(plant.lowest_mwh[step:-1][::-1].tolist(), stored_mwh, strict=True):
        lowest = max(minimum, (lowest - stored) / kept)
    states = [battery.initial_soe * battery.energy_mwh, *battery.soe_mwh(before_mw, step_hours)]
    least, most = reach_mw(plant, step, np.array(states[-1]), lowest)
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
