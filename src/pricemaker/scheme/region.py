"""The search box (1.12) and the rules that move it from one iteration to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pricemaker.arrays import Array, Box
from pricemaker.scheme.results import Iteration, Verified
from pricemaker.scheme.settings import Scheme

_FASTEST_SHRINK, _SLOWEST_SHRINK, _GROWTH = 0.35, 0.6, 1.5
_SMALLEST_RADIUS = 1e-3
_RESTART_RADIUS = 0.3  # also the radius from which a box no longer grows
_NOTABLE_GAIN = 1e-6  # of the profit


@dataclass(frozen=True)
class Region:
    """``radius`` is a fraction of ``unit``, each channel's reach from the first centre."""

    bounds: Box
    unit: Array
    centre: Array
    radius: float

    @staticmethod
    def whole(bounds: Box, centre: Array) -> "Region":
        reach = np.maximum(bounds.upper - centre, centre - bounds.lower).max(axis=1, keepdims=True)
        return Region(bounds, np.where(reach > 0, reach, 1.0), centre, 1.0)

    def box(self, epsilon: float = 0.0) -> Box:
        """With the paper's ε, both the radius and the bounds grow by that fraction."""
        lower, upper = self.bounds.lower, self.bounds.upper
        allowed = Box(
            lower + epsilon * np.minimum(lower, 0), upper + epsilon * np.maximum(upper, 0)
        )
        reach = self.radius * self.unit * (1 + epsilon)
        return Box(self.centre - reach, self.centre + reach).within(allowed)

    def distance(self, decisions: Array) -> Array:
        return np.abs((decisions - self.centre) / self.unit).max(axis=(-2, -1))

    def spread(self, decisions: Array) -> float:
        """σ: the largest standard deviation of any entry over the members."""
        return float(np.std(decisions / self.unit, axis=0, ddof=min(1, len(decisions) - 1)).max())


def next_by_paper(region: Region, history: Sequence[Iteration], scheme: Scheme) -> Region | None:
    """Centre on this iteration's best, shrink to γσ, and stop once the profit does not rise."""
    last = history[-1]
    before = history[-2].best if len(history) > 1 else None
    if last.best is None or (before is not None and last.best.profit <= before.profit):
        return None
    radius = min(region.radius, scheme.gamma * region.spread(last.decisions))
    return replace(region, centre=last.best.decision, radius=radius) if radius > 0 else None


def next_adaptively(
    region: Region, history: Sequence[Iteration], best: Verified, scheme: Scheme, restart: bool
) -> Region | None:
    """Centre on the best so far. Grow after a gain at the box's edge, and shrink otherwise.

    A search that has stalled or shrunk to nothing stops, or with ``restart`` opens its box again.
    """
    stalled = _iterations_without_gain(history)
    at_edge = region.distance(best.decision) > 0.95 * region.radius
    if not stalled and at_edge and region.radius < _RESTART_RADIUS:
        factor = _GROWTH
    else:
        wanted = scheme.gamma * region.spread(history[-1].decisions) / region.radius
        factor = min(max(wanted, _FASTEST_SHRINK), _SLOWEST_SHRINK)
    radius = region.radius * factor
    if restart and radius < _SMALLEST_RADIUS:
        radius = _RESTART_RADIUS
    if not restart and (radius < _SMALLEST_RADIUS or stalled >= scheme.patience):
        return None
    return replace(region, centre=best.decision, radius=radius)


def _iterations_without_gain(history: Sequence[Iteration]) -> int:
    record, stalled = -np.inf, 0
    for profit in (iteration.profit_so_far for iteration in history):
        stalled = 0 if profit - _NOTABLE_GAIN * abs(profit) > record else stalled + 1
        record = profit
    return stalled
