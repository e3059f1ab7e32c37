"""A grid with its time series: the load, the units' available output and their commitment."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Self

import numpy as np

from pricemaker.grid.model import Generator, Grid, PiecewiseCost, PolynomialCost
from pricemaker.grid.reserves import Reserves
from pricemaker.grid.time_axis import DAY_MINUTES, Horizon, Zone, labels_of, minutes_of
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import listed, quoted

Peaks = tuple[float | None, ...]
"""The largest value of each load column, as written. It is None for factors and percentages."""


@dataclass(frozen=True)
class LoadProfile:
    """The load over the horizon, as factors on each bus's own load.

    ``factors`` has shape (steps, buses), in ``Grid.buses`` order, and scales both P and Q. If the
    load was given in MW, ``file_mw`` holds each bus's share of the file's MW at a factor of 1.
    """

    factors: np.ndarray
    step_hours: float
    labels: tuple[str, ...]  # one a step, for messages
    notes: tuple[str, ...] = ()  # how the input was understood, for the log
    starts: tuple[datetime, ...] | None = None  # on the wall clock; None without dates
    zone: Zone | None = None
    first_minute: int | None = None  # of the day, where the input has times and no dates
    file_mw: np.ndarray | None = None
    peaks: Peaks = ()

    @property
    def steps(self) -> int:
        return len(self.factors)

    @property
    def horizon(self) -> Horizon:
        """The load's time axis, to which all other series are aligned."""
        minute = minutes_of(self.starts[0]) % DAY_MINUTES if self.starts else self.first_minute
        return Horizon(self.steps, round(60 * self.step_hours), self.starts, self.zone, minute)


Availability = dict[int, tuple[Array, Array]]
"""Lower and upper output limits in MW, each of shape (steps,), by index of the varying unit."""


@dataclass(frozen=True)
class System:
    """A grid with its load, available output, commitment and reserves over one horizon.

    ``on`` is a fixed commitment of 0s and 1s, of shape (steps, units). Without it, every unit runs.
    """

    grid: Grid
    load: LoadProfile
    output: Availability = field(default_factory=dict)
    on: Array | None = None
    reserves: Reserves = field(default_factory=Reserves)

    def limits_mw(self) -> tuple[Array, Array]:
        """Return the lower and upper output limits in MW, each of shape (steps, units)."""
        limits = np.array([(unit.pmin_mw, unit.pmax_mw) for unit in self.grid.generators])
        lower, upper = np.repeat(limits.T[:, None], self.load.steps, axis=1)
        for k, (least, most) in self.output.items():
            lower[:, k], upper[:, k] = least, most
        if self.on is None:
            return lower, upper
        return np.where(self.on, lower, 0.0), np.where(self.on, upper, 0.0)

    def stoppable(self) -> list[int]:
        """Return the indices of the units that a unit commitment may switch off.

        A unit with an output series follows that series, and is not among them.
        """
        units = enumerate(self.grid.generators)
        return [k for k, unit in units if _can_stop(unit) and k not in self.output]

    def over(self, steps: Sequence[int] | Array) -> Self:
        """Return the system at these step indices, in the order given. Steps may repeat."""
        load, at = self.load, np.asarray(steps)
        starts = load.starts and tuple(load.starts[t] for t in at)
        labels = tuple(load.labels[t] for t in at)
        return replace(
            self,
            load=replace(load, factors=load.factors[at], labels=labels, starts=starts),
            output={k: (least[at], most[at]) for k, (least, most) in self.output.items()},
            on=None if self.on is None else self.on[at],
            reserves=self.reserves.over(at),
        )

    def followed_by(self, later: "System") -> Self:
        """Return the system with the steps of ``later``, the same system on a later day, added."""
        load, output = self.load, self.output.items()
        assert load.starts and later.load.starts
        return replace(
            self,
            load=replace(
                load,
                factors=np.vstack([load.factors, later.load.factors]),
                labels=load.labels + later.load.labels,
                starts=load.starts + later.load.starts,
            ),
            output={k: (*np.hstack([limits, later.output[k]]),) for k, limits in output},
            on=None if self.on is None or later.on is None else np.vstack([self.on, later.on]),
            reserves=self.reserves.followed_by(later.reserves),
        )

    def dated(self, starts: tuple[datetime, ...], zone: Zone | None) -> Self:
        """Give dates to a system whose series have none, with steps that begin at ``starts``.

        Across a clock change, series of whole days are matched by time of day. Otherwise they keep
        their own number of steps, which the caller must compare with ``starts``.
        """
        system, walls = self, [minutes_of(start) for start in starts]
        steps = (np.array(walls) - minutes_of(starts[0].date())) // self.load.horizon.step_minutes
        if len(steps) != self.load.steps == steps[-1] + 1 and (np.diff(steps) != 1).any():
            system = self.over(steps)
            note = "The load has no dates and the clocks change, so it goes by the time of day."
            named = replace(
                system.load, labels=labels_of(walls, True), notes=(*self.load.notes, note)
            )
            system = replace(system, load=named)
        return replace(system, load=replace(system.load, starts=starts, zone=zone))


def relaxed(system: System) -> tuple[Generator, ...]:
    """Return the units with their commitment relaxed.

    Each unit that could be switched off gets a Pmin of 0 and no cost at zero output.
    """
    units = list(system.grid.generators)
    for k in system.stoppable():
        cost = units[k].cost
        if isinstance(cost, PiecewiseCost):
            cost = PiecewiseCost(
                cost.slopes, tuple(c - max(cost.intercepts) for c in cost.intercepts)
            )
        else:
            cost = PolynomialCost((0.0, *cost.coefficients[1:]))
        units[k] = replace(units[k], pmin_mw=0.0, cost=cost)
    return tuple(units)


def _can_stop(unit: Generator) -> bool:
    """Return whether the unit needs an on/off decision.

    Loads, condensers and units that can run at zero output at no cost do not.
    """
    cost = unit.cost
    at_zero = (
        max(cost.intercepts) if isinstance(cost, PiecewiseCost) else sum(cost.coefficients[:1])
    )
    sized = 0 <= unit.pmin_mw <= unit.pmax_mw and 0 < unit.pmax_mw < np.inf
    return sized and (unit.pmin_mw > 0 or at_zero > 0)


def above_rating(grid: Grid, peaks_mw: dict[int, float], source: str) -> list[str]:
    """Return a list with one note on the units whose peak exceeds their Pmax, or an empty list.

    ``peaks_mw`` is keyed by the unit's index, and ``source`` names the input in the note.
    """
    units = grid.generators
    above = [
        f"{quoted(units[k].name)} ({mw:g} against {units[k].pmax_mw:g} MW)"
        for k, mw in peaks_mw.items()
        if mw > units[k].pmax_mw * (1 + 1e-9)
    ]
    return [f"{source} has output above Pmax, which is not cut: {listed(above, 6)}."] * bool(above)
