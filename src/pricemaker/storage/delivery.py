"""What a battery can still deliver, and what it pays for ending away from its target."""

import numpy as np

from pricemaker.runtime.arrays import Array
from pricemaker.storage.battery import Battery, days_of

_NOISE_MWH = 1e-4


def reach_mw(
    battery: Battery, soe_mwh: Array, step_hours: float, lowest_mwh: float | None = None
) -> tuple[Array, Array]:
    """The least and the most net power in a step that starts from these states of energy.

    The step must end at ``lowest_mwh`` or above. By default that is ``min_soe``, or the state
    before the step if that is less. The least power is positive where it takes a purchase.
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
    """The least and the most net power that can be awarded in the step after ``before_mw``.

    ``buyable_mw`` is what the battery offers to buy in each step of the horizon. It keeps the
    energy that self-discharge will take from ``min_soe``, less what those offers can make up.
    """
    step, minimum = len(before_mw), battery.min_soe * battery.energy_mwh
    lowest, kept = minimum, battery.retention(step_hours)
    for stored_mw in battery.stored_mw(buyable_mw[:step:-1]).tolist():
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
    """The miss is traded at the horizon's worst price, and never at a gain.

    Missing energy is bought at the ``highest`` price, and spare energy sold at the ``lowest``.
    """
    miss = 0 * soe_mwh if battery.final_mwh is None else battery.final_mwh - soe_mwh
    energy = battery.grid_mw(np.where(np.abs(miss) > _NOISE_MWH, miss, 0.0))
    return np.maximum(energy * np.where(energy > 0, highest, lowest), 0)
