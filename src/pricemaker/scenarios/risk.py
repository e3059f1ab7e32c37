"""Statistics of the profit over scenarios: the mean-CVaR objective and the standard error."""

from dataclasses import dataclass

import numpy as np

from pricemaker.runtime.arrays import Array


@dataclass(frozen=True)
class Risk:
    """The bidder's objective: (1 − ``weight``) × mean profit + ``weight`` × CVaR.

    The CVaR is the mean profit of the worst ``share`` of the scenarios. In the methods, ``profits``
    has shape (..., scenarios), and ``weights`` holds the scenarios' probabilities.

    >>> float(Risk(weight=0.5, share=0.25).value(np.array([0.0, 8, 8, 8]), np.full(4, 0.25)))
    3.0
    """

    weight: float = 0.0
    share: float = 0.2

    def tail(self, profits: Array, weights: Array) -> Array:
        """Return the scenario weights under which the mean profit equals the CVaR."""
        order = np.argsort(profits, axis=-1, kind="stable")
        so_far = np.minimum(weights[order].cumsum(axis=-1), self.share)
        tail = np.empty(profits.shape)
        np.put_along_axis(tail, order, np.diff(so_far, prepend=0) / self.share, axis=-1)
        return tail

    def weights(self, profits: Array, weights: Array) -> Array:
        """Return the scenario weights under which the mean profit equals ``value``."""
        return (1 - self.weight) * weights + self.weight * self.tail(profits, weights)

    def value(self, profits: Array, weights: Array) -> Array:
        """Return the objective, in the unit of ``profits`` and without their last axis."""
        return (self.weights(profits, weights) * profits).sum(axis=-1)


def standard_error(profits: Array, weights: Array) -> float | None:
    """Return the standard error of the weighted mean profit, or None for a single scenario.

    Scenarios are taken to be independent, and ``weights`` must add up to 1.
    """
    if (concentration := float(weights @ weights)) > 1 - 1e-12:
        return None
    variance = weights @ (profits - weights @ profits) ** 2 / (1 - concentration)
    return float(np.sqrt(variance * concentration))
