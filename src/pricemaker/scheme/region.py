"""The search box (1.12)."""

from dataclasses import dataclass

import numpy as np

from pricemaker.runtime.arrays import Array, Box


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
