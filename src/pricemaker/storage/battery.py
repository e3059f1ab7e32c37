"""One battery's ratings and the dynamics of its state of energy (state of charge)."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self, TypeVar

import numpy as np
from pydantic import Field, model_validator

from pricemaker.runtime.arrays import Array
from pricemaker.runtime.settings import (
    Checked,
    Fraction,
    NonNegative,
    Positive,
    ProperFraction,
    TableInput,
    is_pandas,
)

Efficiency = Annotated[float, Field(gt=0, le=1)]
Group = TypeVar("Group", bound=Checked)

# A journal's keys come from a battery's repr. These are in it only if set, so old keys stay valid.
_SHOWN_IF_SET = (
    "max_soe",
    "initial_mwh",
    "final_value_per_mwh",
    "purchase_fee_per_mwh",
    "sale_fee_per_mwh",
    "limits",
    "initial_from",
)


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
        max_soe: The highest state of energy allowed, as a fraction. Default 1.
        initial_mwh: The state of energy before the first step in MWh, in place of ``initial_soe``.
            Default None.
        initial_from: The folder of the run before this one, whose last state of energy is taken in
            place of ``initial_soe``. Default None.
        final_value_per_mwh: The worth in $ of each MWh that is stored after the last step. It
            steers the bid, and is not profit. Default 0.
        purchase_fee_per_mwh: The fee in $ on each MWh taken from the grid. Default 0.
        sale_fee_per_mwh: The fee in $ on each MWh fed into the grid. Default 0.
        limits: A path or a DataFrame with a time or a ``step``, and any of ``charge_mw``,
            ``discharge_mw``, ``min_soe`` and ``max_soe``, which tighten those above in that step.
            Default None.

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
    max_soe: Efficiency = 1.0
    initial_mwh: NonNegative | None = None
    initial_from: TableInput = None
    final_value_per_mwh: NonNegative = 0.0
    purchase_fee_per_mwh: NonNegative = 0.0
    sale_fee_per_mwh: NonNegative = 0.0
    limits: TableInput = None

    @model_validator(mode="after")
    def _check_states(self) -> Self:
        if self.max_soe <= self.min_soe:
            raise ValueError(
                f"storage.max_soe={self.max_soe:g} is not above storage.min_soe. Raise it"
            )
        if isinstance(soe := self.final_soe, float) and soe < self.min_soe:
            raise ValueError(f"storage.final_soe={soe:g} is below storage.min_soe. Raise it")
        if isinstance(soe, float) and soe > self.max_soe:
            raise ValueError(f"storage.final_soe={soe:g} is above storage.max_soe. Lower it")
        if self.start_mwh > self.energy_mwh:
            raise ValueError(
                f"storage.initial_mwh={self.start_mwh:g} is more than "
                f"storage.energy_mwh={self.energy_mwh:g}. Correct one of them"
            )
        if self.initial_mwh is not None and self.initial_from is not None:
            raise ValueError("Both storage.initial_mwh and storage.initial_from are set. Keep one")
        return self

    def __repr_args__(self) -> Iterator[tuple[str, Any]]:
        for key, value in self:
            shown = "<table>" if is_pandas(value) else value
            if key not in _SHOWN_IF_SET or shown != type(self).model_fields[key].default:
                yield key, shown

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
        if self.final_soe == "cyclic":
            return self.start_mwh
        return self.final_soe * self.energy_mwh if isinstance(self.final_soe, float) else None

    @property
    def start_mwh(self) -> float:
        """The state of energy before the first step, in MWh."""
        return self.initial_soe * self.energy_mwh if self.initial_mwh is None else self.initial_mwh

    def scaled(self, factor: float) -> Self:
        """Return a battery that is so many times as large, in both power and energy."""
        sizes = "energy_mwh", "power_mw", "charge_mw", "discharge_mw", "initial_mwh"
        return self.model_copy(update={k: x * factor for k in sizes if (x := getattr(self, k))})

    def fees(self, net_mw: Array) -> Array:
        """Return the fees in $/h on the net power at the meter, with purchases positive."""
        return net_mw * np.where(net_mw > 0, self.purchase_fee_per_mwh, -self.sale_fee_per_mwh)

    def wear(self, grid_mw: Array) -> Array:
        """Return the wear in $/h at the battery's own net power, with charging positive."""
        return self.wear_cost_per_mwh * np.maximum(-grid_mw, 0)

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
        lowest = self.min_soe * (self.start_mwh > (self.min_soe - 1e-3) * self.energy_mwh)
        return (
            min(discharge, drawn * rate_mw * self.discharge_efficiency),
            min(charge, (1 - kept * lowest) * rate_mw / self.charge_efficiency),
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
        before = np.full(soe.shape[:-1], self.start_mwh)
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


class Site(Checked):
    """What shares a battery's connection to the grid, and that connection's limits in MW.

    ``generation`` is a path or a DataFrame with the MW that wind or sun could give in each step.
    """

    section = "site"

    generation: TableInput = None
    export_mw: NonNegative | None = None
    import_mw: NonNegative | None = None


def one_for_each(kind: type[Group], given: dict[str, Any], count: int) -> list[Group]:
    """Build the ``storage`` or ``site`` settings of ``count`` batteries.

    Each setting is one value for all batteries, or a list with a value for each.
    """
    for key, value in given.items():
        if isinstance(value, list) and len(value) != count:
            by_step = "site.generation" if key == "generation" else "storage.limits"
            raise ValueError(
                f"{kind.section}.{key} lists {len(value)} values, and the study has {count} "
                f"batter{'ies' if count > 1 else 'y'}. Give a value for each, or a single one. "
                f"Values that change from step to step go into a table, as {by_step}=FILE"
            )
    return [
        kind(**{k: v[b] if isinstance(v, list) else v for k, v in given.items()})
        for b in range(count)
    ]


def days_of(steps: int, step_hours: float) -> list[range]:
    """Split the steps into 24-hour days. A last hour from a clock change joins the day before."""
    a_day = max(1, round(24 / step_hours))
    starts = list(range(0, steps, a_day))
    if len(starts) > 1 and (steps - starts[-1]) * step_hours <= 1:
        starts.pop()
    return [range(a, b) for a, b in zip(starts, [*starts[1:], steps], strict=True)]
