"""What a battery can still deliver, and what it pays for ending away from its target."""

import numpy as np

from pricemaker.arrays import Array
from pricemaker.storage.battery import Battery, days_of

_NOISE_MWH = 1e-4


def reach_mw(battery: Battery, soe_mwh: Array, step_hours: float) -> tuple[Array, Array]:
    """The least and the most net power in a step that starts from these states of energy."""
    kept, (discharge, charge) = soe_mwh * battery.retention(step_hours), battery.ratings_mw
    spare, free = kept - battery.min_soe * battery.energy_mwh, battery.energy_mwh - kept
    return (
        -np.clip(spare * battery.discharge_efficiency / step_hours, 0, discharge),
        np.clip(free / battery.charge_efficiency / step_hours, 0, charge),
    )


def room_mw(battery: Battery, before_mw: Array, steps: int, step_hours: float) -> list[float]:
    """The most to buy and to sell in the step after ``before_mw``, of a horizon of ``steps``."""
    states = [battery.initial_soe * battery.energy_mwh, *battery.soe_mwh(before_mw, step_hours)]
    least, most = reach_mw(battery, np.array(states[-1]), step_hours)
    if battery.max_cycles_per_day is not None:
        today = next(day for day in days_of(steps, step_hours) if len(before_mw) in day)
        drawn = np.maximum(-battery.stored_mw(before_mw[today.start :]), 0).sum() * step_hours
        left = max(battery.max_cycles_per_day * battery.energy_mwh - drawn, 0)
        least = np.maximum(least, -left * battery.discharge_efficiency / step_hours)
    return [float(most), float(-least)]


def miss_charge(battery: Battery, soe_mwh: Array, lowest: Array, highest: Array) -> Array:
    """The miss is traded at the horizon's worst price, and never at a gain.

    Missing energy is bought at the ``highest`` price, and spare energy sold at the ``lowest``.
    """
    miss = 0 * soe_mwh if battery.final_mwh is None else battery.final_mwh - soe_mwh
    energy = battery.grid_mw(np.where(np.abs(miss) > _NOISE_MWH, miss, 0.0))
    return np.maximum(energy * np.where(energy > 0, highest, lowest), 0)
