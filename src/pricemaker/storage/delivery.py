"""Limits on the power that a battery can be awarded, and the penalty for a missed final state."""

import numpy as np

from pricemaker.runtime.arrays import Array, Box
from pricemaker.storage.battery import days_of
from pricemaker.storage.constraints import States
from pricemaker.storage.plant import Plant

_NOISE_MWH = 1e-4


def reach_mw(plant: Plant, step: int, soe_mwh: Array, viable: Box) -> tuple[Array, Array]:
    """Return the lowest and highest net power in MW for a step that starts at ``soe_mwh``.

    Purchases are positive. The step ends as near to its ``viable`` states as the ratings allow, so
    the lowest power is positive where the plant must buy to get there.
    """
    rated = plant.usable
    room = States(plant, soe_mwh).room_mw(step, viable, np.array(np.inf))
    least, most = (np.clip(mw, rated.lower[step], rated.upper[step]) for mw in room)
    return least, most


def room_mw(plant: Plant, before_mw: Array, offered: Box) -> list[float]:
    """Return the lowest and highest net MW that can be awarded in the step after ``before_mw``.

    ``before_mw`` is the net power of the earlier steps, and ``offered`` has the net powers that the
    offers span in each step of the horizon. The limits keep back enough energy, and enough room,
    for the later limits on the state, less what those offers can make up.
    """
    battery, step, viable = plant.battery, len(before_mw), plant.viable_mwh(offered)
    today = next(day for day in days_of(len(offered.lower), plant.step_hours) if step in day)
    states = States(plant, np.array([battery.start_mwh]))
    left = (battery.max_cycles_per_day or np.inf) * battery.energy_mwh
    for t, net_mw in enumerate(before_mw[:, None]):
        left -= states.advance(t, net_mw, viable).item() * (t in today)
    least, most = (mw.item() for mw in states.room_mw(step, viable, np.array(max(left, 0))))
    return [max(least, plant.rated.lower[step]), min(most, plant.rated.upper[step])]


def miss_charge(plant: Plant, soe_mwh: Array, lowest: Array, highest: Array) -> Array:
    """Return the penalty in $ for ending at ``soe_mwh`` and not in the plant's final state.

    The difference is traded at the horizon's worst price in $/MWh: missing energy is bought at the
    ``highest``, and spare energy is sold at the ``lowest``. The penalty is never negative.
    """
    miss = 0 * soe_mwh if plant.final_mwh is None else plant.final_mwh - soe_mwh
    energy = plant.battery.grid_mw(np.where(np.abs(miss) > _NOISE_MWH, miss, 0.0))
    return np.maximum(energy * np.where(energy > 0, highest, lowest), 0)
