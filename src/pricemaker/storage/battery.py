"""One battery's ratings and how its state of energy moves."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pricemaker.runtime.arrays import Array
from pricemaker.runtime.settings import Checked, Fraction, NonNegative, Positive, ProperFraction

Efficiency = Annotated[float, Field(gt=0, le=1)]


class Battery(Checked):
    """States of energy (``_soe``) are fractions of ``energy_mwh``. Powers are at the grid.

    >>> Battery(energy_mwh=400, power_mw=100, charge_mw=80).ratings_mw
    (100.0, 80.0)
    """

    section = "storage"

    energy_mwh: Positive = 100.0
    power_mw: Positive = 60.0
    charge_mw: NonNegative | None = None  # None: power_mw
    discharge_mw: Positive | None = None
    charge_efficiency: Efficiency = 0.9
    discharge_efficiency: Efficiency = 0.9
    initial_soe: Fraction = 0.5
    min_soe: ProperFraction = 0.0
    final_soe: Fraction | Literal["free", "cyclic"] | None = "free"
    self_discharge_per_hour: ProperFraction = 0.0
    wear_cost_per_mwh: NonNegative = 0.0  # on energy delivered to the grid
    max_cycles_per_day: Positive | None = None  # energy drawn from the cells, in capacities

    @model_validator(mode="after")
    def _check_states(self) -> Self:
        for key in ("initial_soe", "final_soe"):
            if isinstance(soe := getattr(self, key), float) and soe < self.min_soe:
                raise ValueError(f"storage.{key}={soe:g} is below storage.min_soe. Raise it")
        return self

    @property
    def ratings_mw(self) -> tuple[float, float]:
        """For discharge and for charge."""
        discharge, charge = self.discharge_mw, self.charge_mw
        return (
            self.power_mw if discharge is None else discharge,
            self.power_mw if charge is None else charge,
        )

    @property
    def final_mwh(self) -> float | None:
        soe = self.initial_soe if self.final_soe == "cyclic" else self.final_soe
        return soe * self.energy_mwh if isinstance(soe, float) else None

    def retention(self, hours: float) -> float:
        return float((1 - self.self_discharge_per_hour) ** hours)

    def usable_mw(self, step_hours: float) -> tuple[float, float]:
        """``ratings_mw``, cut to what the cells can give or take in one step."""
        kept, (discharge, charge) = self.retention(step_hours), self.ratings_mw
        drawn = min(max(kept - self.min_soe, 0.0), self.max_cycles_per_day or 1.0)
        rate_mw = self.energy_mwh / step_hours
        return (
            min(discharge, drawn * rate_mw * self.discharge_efficiency),
            min(charge, (1 - kept * self.min_soe) * rate_mw / self.charge_efficiency),
        )

    def stored_mw(self, grid_mw: Array) -> Array:
        """The rate at which the cells fill, for a net power with charging positive."""
        return grid_mw * np.where(grid_mw > 0, *self._factors)

    def grid_mw(self, stored_mw: Array) -> Array:
        """The inverse of ``stored_mw``."""
        return stored_mw / np.where(stored_mw > 0, *self._factors)

    def soe_mwh(self, grid_mw: Array, step_hours: float) -> Array:
        """The state of energy after each step along the last axis (1.2)."""
        soe = self.stored_mw(grid_mw) * step_hours
        before = np.full(soe.shape[:-1], self.initial_soe * self.energy_mwh)
        for step in range(soe.shape[-1]):
            soe[..., step] += before * self.retention(step_hours)
            before = soe[..., step]
        return soe

    @property
    def _factors(self) -> tuple[float, float]:
        return self.charge_efficiency, 1 / self.discharge_efficiency


def batteries_of(storage: dict[str, Any], count: int) -> list[Battery]:
    """From the ``storage`` group, where each value holds for all or is a list."""
    for key, value in storage.items():
        if isinstance(value, list) and len(value) != count:
            raise ValueError(
                f"storage.{key} lists {len(value)} values and case.storage_bus {count}. "
                "Give a value for each bus, or a single one"
            )
    return [
        Battery(**{k: v[b] if isinstance(v, list) else v for k, v in storage.items()})
        for b in range(count)
    ]


def days_of(steps: int, step_hours: float) -> list[range]:
    """Blocks of 24 hours. A last hour left over by a clock change joins the day before it."""
    a_day = max(1, round(24 / step_hours))
    starts = list(range(0, steps, a_day))
    if len(starts) > 1 and (steps - starts[-1]) * step_hours <= 1:
        starts.pop()
    return [range(a, b) for a, b in zip(starts, [*starts[1:], steps], strict=True)]
