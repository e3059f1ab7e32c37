"""One battery's ratings and how its state of energy moves."""

from dataclasses import dataclass

import numpy as np

from pricemaker.arrays import Array


@dataclass(frozen=True)
class Battery:
    """States of energy (``_soe``) are fractions of ``energy_mwh``. Powers are at the grid."""

    energy_mwh: float = 100.0
    charge_mw: float = 60.0
    discharge_mw: float = 60.0
    charge_efficiency: float = 0.9
    discharge_efficiency: float = 0.9
    initial_soe: float = 0.5
    min_soe: float = 0.0
    final_soe: float | None = None
    self_discharge_per_hour: float = 0.0
    wear_cost_per_mwh: float = 0.0  # on energy delivered to the grid
    max_cycles_per_day: float | None = None  # energy drawn from the cells, in capacities

    def retention(self, hours: float) -> float:
        return float((1 - self.self_discharge_per_hour) ** hours)

    def usable_mw(self, step_hours: float) -> tuple[float, float]:
        """The discharge and charge ratings, cut to what the cells can give or take in a step."""
        kept = self.retention(step_hours)
        drawn = min(max(kept - self.min_soe, 0.0), self.max_cycles_per_day or 1.0)
        rate_mw = self.energy_mwh / step_hours
        return (
            min(self.discharge_mw, drawn * rate_mw * self.discharge_efficiency),
            min(self.charge_mw, (1 - kept * self.min_soe) * rate_mw / self.charge_efficiency),
        )

    def stored_mw(self, power_mw: Array) -> Array:
        """The rate at which the cells fill, for a net power with charging positive."""
        return power_mw * np.where(power_mw > 0, *self._factors)

    def power_mw(self, stored_mw: Array) -> Array:
        """The inverse of ``stored_mw``."""
        return stored_mw / np.where(stored_mw > 0, *self._factors)

    def soe_mwh(self, power_mw: Array, step_hours: float) -> Array:
        """The state of energy after each step along the last axis (1.2)."""
        soe = self.stored_mw(power_mw) * step_hours
        before = np.full(soe.shape[:-1], self.initial_soe * self.energy_mwh)
        for step in range(soe.shape[-1]):
            soe[..., step] += before * self.retention(step_hours)
            before = soe[..., step]
        return soe

    @property
    def _factors(self) -> tuple[float, float]:
        return self.charge_efficiency, 1 / self.discharge_efficiency


def days_of(steps: int, step_hours: float) -> list[range]:
    """Blocks of 24 hours. A last hour left over by a clock change joins the day before it."""
    a_day = max(1, round(24 / step_hours))
    starts = list(range(0, steps, a_day))
    if len(starts) > 1 and (steps - starts[-1]) * step_hours <= 1:
        starts.pop()
    return [range(a, b) for a, b in zip(starts, [*starts[1:], steps], strict=True)]
