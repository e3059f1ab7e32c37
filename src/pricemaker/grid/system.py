"""A network with all that changes over the horizon."""

from dataclasses import dataclass, field, replace

import numpy as np

from pricemaker.arrays import Array
from pricemaker.grid.load import LoadProfile
from pricemaker.grid.network import Generator, Network, PiecewiseCost, PolynomialCost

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
