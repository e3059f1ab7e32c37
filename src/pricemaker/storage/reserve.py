"""What backs the reserve that a plant sells, in any market.

Reserve is at most the rating. Up reserve plus the net discharge is within the rating and the
connection, and so is down reserve plus the net charge. At the start and the end of every step, the
battery holds the energy to deliver its up reserve for the backing ``hours``, and has the room to
absorb its down reserve for as long, both after losses. Activation is left out.

The rule has three forms. ``add_backing`` states it in Pyomo, ``backed_mw`` gives the reserve that a
schedule leaves, and ``holding`` gives the limits that reserve leaves for a schedule. Reserve is in
positive MW here, with up before down along an axis of length 2.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pricemaker.grid.reserves import Product
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.store import digest
from pricemaker.storage.plant import Plant

WAYS = "up", "down"


def by_way(products: Sequence[Product], mw: Array) -> Array:
    """Sum MW of shape (..., products, steps) into up and down, as (..., 2, steps)."""
    is_up = np.array([product.is_up for product in products], dtype=bool)
    return np.stack([mw[..., own, :].sum(axis=-2) for own in (is_up, ~is_up)], axis=-2)


@dataclass(frozen=True, eq=False, repr=False)
class ReserveAward:
    """Reserve that a plant has sold before it bids for energy.

    ``mw``, and the ``price`` that is paid for a MW and an hour, have the shape (products, steps).
    """

    products: Sequence[Product]
    mw: Array
    price: Array

    def __repr__(self) -> str:
        return digest(self.products, self.mw, self.price)


def rated_mw(plant: Plant) -> Array:
    """Return the most reserve that the ratings and the connection allow, of shape (2, steps)."""
    return np.minimum([plant.discharge_mw, plant.charge_mw], [plant.export_mw, plant.import_mw])


def most_reserve_mw(plant: Plant, hours: float) -> Array:
    """Return ``rated_mw``, limited to what a full or an empty battery can back."""
    return np.minimum(
        rated_mw(plant), _backed_by(plant, hours, plant.highest_mwh - plant.lowest_mwh)
    )


def _mwh_a_mw(plant: Plant, hours: float) -> Array:
    """Return the MWh of energy for a MW of up reserve, and of room for one of down, as (2, 1)."""
    return hours * np.abs(plant.battery.stored_mw(np.array([[-1.0], [1.0]])))


def _state_limits(plant: Plant) -> Array:
    """Return the lowest and highest MWh at the start and after each step, as (2, steps + 1)."""
    battery = plant.battery
    first = np.array([[battery.min_soe], [battery.max_soe]]) * battery.energy_mwh
    return np.hstack([first, [plant.lowest_mwh, plant.highest_mwh]])


def opening_mw(plant: Plant, hours: float) -> Array:
    """Return the up and down reserve that the battery's first state backs, of shape (2,)."""
    spare_mwh = (plant.battery.start_mwh - _state_limits(plant)[:, 0]) * [1, -1]
    return _backed_by(plant, hours, spare_mwh[:, None])[:, 0]


def _backed_by(plant: Plant, hours: float, spare_mwh: Array) -> Array:
    return np.maximum(spare_mwh, 0) / _mwh_a_mw(plant, hours) if hours else spare_mwh + np.inf


def backed_mw(plant: Plant, net_mw: Array, hours: float) -> Array:
    """Return the most reserve (..., 2, steps) that net powers of shape (..., steps) leave."""
    battery, signs = plant.battery, np.array([[1.0], [-1.0]])
    own_mw = plant.battery_mw(net_mw)
    soe = np.insert(battery.soe_mwh(own_mw, plant.step_hours), 0, battery.start_mwh, axis=-1)
    by_state = _backed_by(plant, hours, signs * (soe[..., None, :] - _state_limits(plant)))
    limits = (
        by_state[..., :-1],
        by_state[..., 1:],
        np.array([plant.discharge_mw, plant.charge_mw]) + signs * own_mw[..., None, :],
        np.array([plant.export_mw, plant.import_mw]) + signs * net_mw[..., None, :],
    )
    return np.clip(np.min(limits, axis=0), 0, rated_mw(plant))


def holding(plant: Plant, reserve_mw: Array, hours: float) -> Plant:
    """Return the plant with the limits that are left beside reserve of shape (2, steps).

    The reserve must be within ``rated_mw`` and ``opening_mw``.
    """
    (up, down), next_mw = reserve_mw, np.pad(reserve_mw[:, 1:], [(0, 0), (0, 1)])
    energy, room = np.maximum(reserve_mw, next_mw) * _mwh_a_mw(plant, hours)
    lowest, highest = plant.lowest_mwh + energy, plant.highest_mwh - room
    return replace(
        plant,
        discharge_mw=plant.discharge_mw - up,
        charge_mw=plant.charge_mw - down,
        export_mw=plant.export_mw - up,
        import_mw=plant.import_mw - down,
        lowest_mwh=lowest,
        highest_mwh=highest,
        floor_mwh=np.where(energy > 0, lowest, plant.floor_mwh),
        ceiling_mwh=np.where(room > 0, highest, plant.ceiling_mwh),
    )


def add_backing(block: Any, plant: Plant, net_mw: Array, reserve_mw: Array, hours: float) -> None:
    """Add the rule to the Pyomo block of ``add_battery``, for reserve of shape (2, steps)."""
    block.backing = pyo.ConstraintList()
    rated, states = rated_mw(plant).tolist(), _state_limits(plant).tolist()
    ratings, connection = (plant.discharge_mw, plant.charge_mw), (plant.export_mw, plant.import_mw)
    mwh, opening = _mwh_a_mw(plant, hours)[:, 0].tolist(), opening_mw(plant, hours).tolist()
    for (way, t), mw in np.ndenumerate(reserve_mw):
        if isinstance(mw, int | float):  # no product goes this way
            continue
        sign = 1 - 2 * way
        block.backing.add(mw <= min(rated[way][t], np.inf if t else opening[way]))
        block.backing.add(mw - sign * (block.charge[t] - block.discharge[t]) <= ratings[way][t])
        if np.isfinite(connection[way][t]):
            block.backing.add(mw - sign * net_mw[t] <= connection[way][t])
        for end in range(max(t - 1, 0), t + 1):
            block.backing.add(mwh[way] * mw <= sign * (block.soe[end] - states[way][end + 1]))


def add_leeway(block: Any, plant: Plant, reserve_mw: Array, hours: float, mwh: float) -> None:
    """Add to a Pyomo block that reserve (2, steps) leaves the state a range of ``mwh``."""
    block.leeway = pyo.ConstraintList()
    tied = reserve_mw * _mwh_a_mw(plant, hours)
    for t, most in enumerate(np.maximum(plant.highest_mwh - plant.lowest_mwh - mwh, 0).tolist()):
        for total in np.add.outer(*tied[:, t : t + 2]).flat:
            if mwh and hours and not isinstance(total, int | float):
                block.leeway.add(total <= most)
