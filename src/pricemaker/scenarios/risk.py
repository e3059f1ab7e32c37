"""What a bidder makes of the profits in several scenarios."""

from dataclasses import dataclass

import numpy as np

from pricemaker.runtime.arrays import Array


@dataclass(frozen=True)
class Risk:
    """(1 − ``weight``) × the mean + ``weight`` × the mean of the worst ``share``, their CVaR.

    Scenarios lie along the last axis.

    >>> float(Risk(weight=0.5, share=0.25).value(np.array([0.0, 8, 8, 8]), np.full(4, 0.25)))
    3.0
    """

    weight: float = 0.0
    share: float = 0.2

    def tail(self, profits: Array, weights: Array) -> Array:
        """The weights under which the mean profit is the CVaR."""
        order = np.argsort(profits, axis=-1, kind="stable")
        so_far = np.minimum(weights[order].cumsum(axis=-1), self.share)
        tail = np.empty(profits.shape)
        np.put_along_axis(tail, order, np.diff(so_far, prepend=0) / self.share, axis=-1)
        return tail

    def weights(self, profits: Array, weights: Array) -> Array:
        """Those under which the mean profit is the ``value``."""
        return (1 - self.weight) * weights + self.weight * self.tail(profits, weights)

    def value(self, profits: Array, weights: Array) -> Array:
        return (self.weights(profits, weights) * profits).sum(axis=-1)


def standard_error(profits: Array, weights: Array) -> float | None:
    """Of the weighted mean, for independent scenarios. One scenario has none."""
    if (concentration := float(weights @ weights)) > 1 - 1e-12:
        return None
    variance = weights @ (profits - weights @ profits) ** 2 / (1 - concentration)
    return float(np.sqrt(variance * concentration))
