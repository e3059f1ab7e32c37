"""One battery's ratings and the dynamics of its state of energy (state of charge)."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pricemaker.runtime.arrays import Array
from pricemaker.runtime.settings import Checked, Fraction, NonNegative, Positive, ProperFraction

Efficiency = Annotated[float, Field(gt=0, le=1)]


class Battery(Checked):
    """A battery's capacity, power ratings, losses and operating limits.

    Powers are measured at the grid connection. A state of energy (``_soe``), or state of charge, is
    a fraction of ``energy_mwh``. A value that is not allowed raises ``InputError``.

    Args:
        energy_mwh: The capacity in MWh. Default 100.
        power_mw: The rating in MW, for both charging and discharging. Default 60.
        charge_mw: The rating for charging in MW. Default None, which means ``power_mw``.
        discharge_mw: The rating for discharging in MW. Default None, which means ``power_mw``.
        charge_efficiency: The share of the energy bought that is stored. Default 0.9.
        discharge_efficiency: The share of the energy drawn from the cells that reaches the grid.
            Default 0.9.
        initial_soe: The state of energy before the first step, as a fraction. Default 0.5.
        min_soe: The lowest state of energy allowed, as a fraction. Default 0.
        final_soe: The state of energy after the last step: a fraction, ``"cyclic"`` for that of
            ``initial_soe``, or ``"free"`` or None for any. Default ``"free"``.
        self_discharge_per_hour: The share of the stored energy that is lost in an hour. Default 0.
        wear_cost_per_mwh: The degradation cost in $ for each MWh delivered to the grid. Profits are
            net of it. Default 0.
        max_cycles_per_day: The most energy that may be drawn from the cells in each 24 hours from
            the start, in multiples of ``energy_mwh``. A last, 25th hour joins the day before.
            Default None, which means no limit.

    Example:
        >>> battery = Battery(energy_mwh=400, power_mw=100, charge_mw=80, final_soe="cyclic")
        >>> battery.ratings_mw  # discharge, charge
        (100.0, 80.0)
        >>> battery.final_mwh
        200.0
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
        """The ratings in MW, as (discharge, charge)."""
        discharge, charge = self.discharge_mw, self.charge_mw
        return (
            self.power_mw if discharge is None else discharge,
            self.power_mw if charge is None else charge,
        )

    @property
    def final_mwh(self) -> float | None:
        """The required final state of energy in MWh, or None if it is free."""
        soe = self.initial_soe if self.final_soe == "cyclic" else self.final_soe
        return soe * self.energy_mwh if isinstance(soe, float) else None

    def tick_mwh(self, tick_mw: float, step_hours: float) -> float:
        """Return the energy that a sale of one tick in one step takes from the battery."""
        return tick_mw * step_hours / self.discharge_efficiency

    def retention(self, hours: float) -> float:
        """Return the share of the stored energy that self-discharge leaves after ``hours``."""
        return float((1 - self.self_discharge_per_hour) ** hours)

    def usable_mw(self, step_hours: float) -> tuple[float, float]:
        """Return ``ratings_mw``, limited to what the cells can deliver or absorb in one step."""
        kept, (discharge, charge) = self.retention(step_hours), self.ratings_mw
        drawn = min(max(kept - self.min_soe, 0.0), self.max_cycles_per_day or 1.0)
        rate_mw = self.energy_mwh / step_hours
        return (
            min(discharge, drawn * rate_mw * self.discharge_efficiency),
            min(charge, (1 - kept * self.min_soe) * rate_mw / self.charge_efficiency),
        )

    def stored_mw(self, grid_mw: Array) -> Array:
        """Convert net power at the grid to net power into the cells. Charging is positive."""
        return grid_mw * np.where(grid_mw > 0, *self._factors)

    def grid_mw(self, stored_mw: Array) -> Array:
        """Convert net power into the cells to net power at the grid, undoing ``stored_mw``."""
        return stored_mw / np.where(stored_mw > 0, *self._factors)

    def soe_mwh(self, grid_mw: Array, step_hours: float) -> Array:
        """Return the state of energy in MWh after each step (equation 1.2).

        ``grid_mw`` is the net power with charging positive. It and the result have shape (...,
        steps).
        """
        soe = self.stored_mw(grid_mw) * step_hours
        before = np.full(soe.shape[:-1], self.initial_soe * self.energy_mwh)
        if not self.self_discharge_per_hour:  # the same sums as below, in one call
            soe[..., :1] += before[..., None]
            return soe.cumsum(axis=-1)
        for step in range(soe.shape[-1]):
            soe[..., step] += before * self.retention(step_hours)
            before = soe[..., step]
        return soe

    @property
    def _factors(self) -> tuple[float, float]:
        return self.charge_efficiency, 1 / self.discharge_efficiency


def batteries_of(storage: dict[str, Any], count: int) -> list[Battery]:
    """Build ``count`` batteries from the ``storage`` settings.

    Each setting is one value for all batteries, or a list with a value for each.
    """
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
    """Split the steps into 24-hour days. A last hour from a clock change joins the day before."""
    a_day = max(1, round(24 / step_hours))
    starts = list(range(0, steps, a_day))
    if len(starts) > 1 and (steps - starts[-1]) * step_hours <= 1:
        starts.pop()
    return [range(a, b) for a, b in zip(starts, [*starts[1:], steps], strict=True)]
