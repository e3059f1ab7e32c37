"""Turn any power profile into one a battery can follow, rounded as it will be written."""

import numpy as np

from pricemaker.arrays import Array, Box
from pricemaker.storage.battery import Battery, days_of

DECIMALS = 6
_NEGLIGIBLE = 1e-6  # of the rating; such solver noise becomes exactly zero


def follow(battery: Battery, wanted_mw: Array, limits: Box, step_hours: float) -> Array:
    """Step by step, the power nearest to ``wanted_mw`` that keeps the later steps feasible.

    ``wanted_mw`` is (samples, steps). A cycle limit can conflict with a final state of energy in
    ways that one pass cannot see, so check the result.
    """
    lowest, highest = _viable_soe(battery, limits, step_hours)
    noise = _NEGLIGIBLE * max(battery.ratings_mw)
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


def _viable_soe(battery: Battery, limits: Box, step_hours: float) -> tuple[Array, Array]:
    """The states after each step from which the rest of the horizon can be completed."""
    steps, energy = len(limits.lower), battery.energy_mwh
    lowest, highest = np.full(steps, battery.min_soe * energy), np.full(steps, float(energy))
    if battery.final_mwh is not None:
        lowest[-1] = highest[-1] = battery.final_mwh
    gain, loss = (battery.stored_mw(mw) * step_hours for mw in (limits.upper, limits.lower))
    kept = battery.retention(step_hours)
    for t in range(steps - 1, 0, -1):
        lowest[t - 1] = max(lowest[t - 1], (lowest[t] - gain[t]) / kept)
        highest[t - 1] = min(highest[t - 1], (highest[t] - loss[t]) / kept)
    return lowest, highest
