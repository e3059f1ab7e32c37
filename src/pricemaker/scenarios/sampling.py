"""Small samples of scenarios, for work that costs a clearing in each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pricemaker.runtime.arrays import Array
from pricemaker.scenarios.scenario import Scenario, weights_of


def systematic_sample(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw ``count`` indices into ``weights``, each within one of its expected number of times."""
    marks = (np.arange(count) + rng.random()) / count
    return np.minimum(np.searchsorted(weights.cumsum() / weights.sum(), marks), len(weights) - 1)


def sample_of(scenarios: Sequence[Scenario], size: int, rng: np.random.Generator) -> list[Scenario]:
    """Return all scenarios if there are at most ``size``, or else ``size`` draws by weight.

    Each scenario drawn appears once, with the number of its draws as its weight.
    """
    if len(scenarios) <= size:
        return list(scenarios)
    order = rng.permutation(len(scenarios))
    drawn = order[systematic_sample(weights_of(scenarios)[order], size, rng)]
    counts = zip(*np.unique(drawn, return_counts=True), strict=True)
    return [replace(scenarios[position], weight=float(count)) for position, count in counts]
