"""The array types that the parts exchange."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True)
class Box:
    """Lower and upper limits on a decision, each of shape (channels, steps)."""

    lower: Array
    upper: Array

    @property
    def centre(self) -> Array:
        return (self.lower + self.upper) / 2

    @property
    def half_width(self) -> Array:
        return (self.upper - self.lower) / 2

    def clip(self, decisions: Array) -> Array:
        return np.clip(decisions, self.lower, self.upper)

    def within(self, outer: "Box") -> "Box":
        """The part of this box inside ``outer``, or its nearest face where they do not meet."""
        return Box(outer.clip(self.lower), outer.clip(self.upper))
