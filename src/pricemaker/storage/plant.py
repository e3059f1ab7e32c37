"""``Plant``: one battery over a horizon, with its limits in each step, and what it can sell."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pricemaker.runtime.arrays import Array, Box
from pricemaker.storage.battery import Battery

ENERGY = "energy"


class Channel(NamedTuple):
    """One row of a decision: one ``product`` of the ``plant`` at this index.

    ``ENERGY`` is the net power in MW, with charging positive.
    """

    plant: int
    product: str = ENERGY


@dataclass(frozen=True)
class Plant:
    """A ``battery`` with its limits, each of shape (steps,). A state holds at the end of its step.

    Every constraint, check and repair reads the limits here, and not from the battery's settings.
    """

    battery: Battery
    step_hours: float
    discharge_mw: Array
    charge_mw: Array
    lowest_mwh: Array
    highest_mwh: Array

    @staticmethod
    def of(battery: Battery, steps: int, step_hours: float) -> "Plant":
        """Return the plant that has the battery's own limits in every step."""
        limits = *battery.ratings_mw, battery.min_soe * battery.energy_mwh, battery.energy_mwh
        return Plant(battery, step_hours, *np.outer(limits, np.ones(steps)))

    @property
    def usable(self) -> Box:
        """The net MW of each step that both the ratings and the cells allow."""
        own = self.derated(*self.battery.usable_mw(self.step_hours))
        return Box(-own.discharge_mw, own.charge_mw)

    @property
    def largest_mw(self) -> float:
        return float(max(self.discharge_mw.max(), self.charge_mw.max()))

    def derated(self, discharge_mw: float, charge_mw: float) -> "Plant":
        """Return the plant with no rating above these."""
        return replace(
            self,
            discharge_mw=np.minimum(self.discharge_mw, discharge_mw),
            charge_mw=np.minimum(self.charge_mw, charge_mw),
        )
