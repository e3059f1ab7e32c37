"""The scenarios on which two schedules are compared, where each costs a clearing."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pricemaker.arrays import Array
from pricemaker.scenarios.scenario import Scenario, weights_of

LARGEST_PANEL = 25


def evenly(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """So many positions, each as often as its weight says to within one."""
    marks = (np.arange(count) + rng.random()) / count
    return np.minimum(np.searchsorted(weights.cumsum() / weights.sum(), marks), len(weights) - 1)


def panel_of(scenarios: Sequence[Scenario], size: int, rng: np.random.Generator) -> list[Scenario]:
    """All of them if they are so few, or else a draw that stands for them."""
    if len(scenarios) <= size:
        return list(scenarios)
    order = rng.permutation(len(scenarios))
    drawn = np.unique(order[evenly(weights_of(scenarios)[order], size, rng)], return_counts=True)
    return [replace(scenarios[i], weight=float(n)) for i, n in zip(*drawn, strict=True)]
