"""The box of decisions that an iteration searches, equation (1.12)."""

from dataclasses import dataclass

import numpy as np

from pricemaker.runtime.arrays import Array, Box, Cuts


@dataclass(frozen=True)
class Region:
    """The decisions within ``bounds`` that are at most ``radius * unit`` from ``centre``.

    ``centre`` has shape (channels, steps). ``unit`` has shape (channels, 1), and is each channel's
    largest distance from the first centre to a bound, so the first box has a ``radius`` of 1.
    Beyond its ``cuts``, the follower is expected to have no outcome.

    With ``smooth_steps`` above 1, a move from the centre takes at least that many steps to cross
    the box. Quarter hours then meet ramps no steeper, in MW an hour, than hours do.
    """

    bounds: Box
    unit: Array
    centre: Array
    radius: float
    cuts: Cuts | None = None
    smooth_steps: int = 1

    @staticmethod
    def whole(bounds: Box, centre: Array) -> "Region":
        """Return the region around ``centre`` that covers all of ``bounds``."""
        reach = np.maximum(bounds.upper - centre, centre - bounds.lower).max(axis=1, keepdims=True)
        return Region(bounds, np.where(reach > 0, reach, 1.0), centre, 1.0)

    def box(self, epsilon: float = 0.0) -> Box:
        """Return the region as a box, with radius and bounds widened by the paper's fraction ε."""
        lower, upper = self.bounds.lower, self.bounds.upper
        allowed = Box(
            lower + epsilon * np.minimum(lower, 0), upper + epsilon * np.maximum(upper, 0)
        )
        reach = self.radius * self.unit * (1 + epsilon)
        return Box(self.centre - reach, self.centre + reach).within(allowed)

    def noise(self, rng: np.random.Generator, samples: int) -> Array:
        """Return random numbers (samples, channels, steps) between -1 and 1.

        They are drawn every ``smooth_steps`` steps from a random first one, and joined by lines.
        """
        (channels, steps), every = self.centre.shape, self.smooth_steps
        if every == 1:
            return rng.uniform(-1, 1, (samples, channels, steps))
        knots = rng.uniform(-1, 1, (samples, channels, steps // every + 3))
        knot, past = np.divmod(np.arange(steps) + rng.integers(every, size=(samples, 1, 1)), every)
        before, after = (np.take_along_axis(knots, knot + n, axis=-1) for n in (0, 1))
        return before + (after - before) * past / every

    def distance(self, decisions: Array) -> Array:
        """Return each decision's max-norm distance from the centre, in multiples of ``unit``."""
        return np.abs((decisions - self.centre) / self.unit).max(axis=(-2, -1))

    def towards(self, decision: Array) -> Array:
        """Return where the line from the centre to ``decision`` ends, or else leaves the box."""
        share = self.radius / max(float(self.distance(decision)), self.radius)
        return self.centre + share * (decision - self.centre)

    def spread(self, decisions: Array) -> float:
        """Return σ, the largest standard deviation of any entry over the members, in ``unit``."""
        return float(np.std(decisions / self.unit, axis=0, ddof=min(1, len(decisions) - 1)).max())
