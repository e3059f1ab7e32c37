"""The ``Array`` type, and ``Box`` and ``Cuts``, which limit a decision."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass(frozen=True)
class Box:
    """Lower and upper limits on each entry of a decision.

    Args:
        lower: The lower limits, an array of shape (channels, steps) in the decision's unit.
        upper: The upper limits, of the same shape and unit.

    Example:
        >>> import numpy as np
        >>> from pricemaker import Box
        >>> box = Box(lower=np.full((1, 2), -60.0), upper=np.full((1, 2), 60.0))
        >>> box.clip(np.array([[-100.0, 25.0]]))
        array([[-60.,  25.]])
    """

    lower: Array
    upper: Array

    @property
    def centre(self) -> Array:
        """The midpoint of the bounds."""
        return (self.lower + self.upper) / 2

    @property
    def half_width(self) -> Array:
        """The distance from the centre to either bound."""
        return (self.upper - self.lower) / 2

    def clip(self, decisions: Array) -> Array:
        """Move decisions of shape (..., channels, steps) to the nearest point of the box."""
        return np.clip(decisions, self.lower, self.upper)

    def within(self, outer: "Box") -> "Box":
        """Return the part of this box inside ``outer``, or its nearest face if they are apart."""
        return Box(outer.clip(self.lower), outer.clip(self.upper))


@dataclass(frozen=True)
class Cuts:
    """Linear limits on a flattened decision x: ``normals @ x <= limits``, with a row for each.

    A limit is infinite where nothing is known, so that all cuts of a search have the same normals.
    """

    normals: Array
    limits: Array
