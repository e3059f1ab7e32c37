"""A network with all that changes over the horizon."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Self

import numpy as np

from pricemaker.arrays import Array
from pricemaker.grid.load import LoadProfile
from pricemaker.grid.network import Generator, Network, PiecewiseCost, PolynomialCost
from pricemaker.tables.timeline import labels_of
from pricemaker.tables.zones import Zone, minutes_of

Availability = dict[int, tuple[Array, Array]]
"""The least and the most MW in each step, for the units whose output varies, by their position."""


@dataclass(frozen=True)
class System:
    """``on[step, unit]`` is a given commitment. Without one, every unit runs."""

    network: Network
    load: LoadProfile
    output: Availability = field(default_factory=dict)
    on: Array | None = None

    def limits_mw(self) -> tuple[Array, Array]:
        """The least and the most output, each of shape (steps, units)."""
        limits = np.array([(unit.pmin_mw, unit.pmax_mw) for unit in self.network.generators])
        lower, upper = np.repeat(limits.T[:, None], self.load.steps, axis=1)
        for k, (least, most) in self.output.items():
            lower[:, k], upper[:, k] = least, most
        if self.on is None:
            return lower, upper
        return np.where(self.on, lower, 0.0), np.where(self.on, upper, 0.0)

    def stoppable(self) -> list[int]:
        """The units that a commitment decides on. Those with a series follow that instead."""
        units = enumerate(self.network.generators)
        return [k for k, unit in units if _can_stop(unit) and k not in self.output]

    def over(self, steps: Sequence[int] | Array) -> Self:
        """The system in these steps, which may repeat, in their order."""
        load, at = self.load, np.asarray(steps)
        starts = load.starts and tuple(load.starts[t] for t in at)
        labels = tuple(load.labels[t] for t in at)
        return replace(
            self,
            load=replace(load, factors=load.factors[at], labels=labels, starts=starts),
            output={k: (least[at], most[at]) for k, (least, most) in self.output.items()},
            on=None if self.on is None else self.on[at],
        )

    def followed_by(self, later: "System") -> Self:
        """The system over its own steps and then over those of the same system on a later day."""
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
        )

    def dated(self, starts: tuple[datetime, ...], zone: Zone | None) -> Self:
        """The system, whose series have no dates, on steps that do.

        Where the clocks change, series of whole days go by the time of day. Otherwise they keep
        their own number of steps, which the caller must compare.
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
    """The units, where each that could stop runs from zero instead, and costs nothing there."""
    units = list(system.network.generators)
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
    """Loads, condensers and units that cost nothing at zero output have no reason to."""
    cost = unit.cost
    at_zero = (
        max(cost.intercepts) if isinstance(cost, PiecewiseCost) else sum(cost.coefficients[:1])
    )
    sized = 0 <= unit.pmin_mw <= unit.pmax_mw and 0 < unit.pmax_mw < np.inf
    return sized and (unit.pmin_mw > 0 or at_zero > 0)
