"""What makes any network a model of the follower around one decision, as a trust region needs.

The labels near that centre count most, the scales are those of its surroundings, and each member
is shifted to be exact there.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from pricemaker.runtime.arrays import Array
from pricemaker.surrogate.ensemble import Ensemble
from pricemaker.surrogate.network import Network, Scale

_NEIGHBOURS = 2  # steps on either side whose distance from the centre lowers a label's weight
_LOCAL_SPREAD = 10.0  # a scale is at most this many times the mean change near the centre


def centre_row(inputs: Array) -> int | None:
    """Return the index of the scaled decision that lies at the centre, if there is one."""
    distances = np.abs(inputs).max(axis=(1, 2))
    return int(np.argmin(distances)) if distances.min() <= 1e-6 else None


def label_weights(inputs: Array, independent: bool) -> Array:
    """Return the weight (samples, 1, steps) of each label, from the scaled decisions ``inputs``.

    A label counts by how near its own step is to the centre, and unless the steps are
    ``independent``, the neighbouring ones. So a schedule that differs much in the morning still
    tells about the evening. Each step's mean weight is 1.
    """
    distance = np.abs(inputs).max(axis=1, keepdims=True)
    distance = maximum_filter1d(distance, 1 if independent else 2 * _NEIGHBOURS + 1)
    weights = 1 / (1 + distance**2) ** 2
    return weights / weights.mean(axis=0)


def output_scale(inputs: Array, targets: Array, weights: Array) -> Scale:
    """Return a scale of one width for the ``targets``, centred on the centre's if that is known.

    ``inputs`` are the scaled decisions, and ``weights`` those of their labels.
    """
    centre = np.median(targets, axis=0) if (row := centre_row(inputs)) is None else targets[row]
    calm = np.clip(targets, *np.quantile(targets, (0.02, 0.98)))  # prices spike
    spread = np.std(calm - calm.mean(axis=(0, 2), keepdims=True))
    spread = min(spread, _LOCAL_SPREAD * np.mean(weights * np.abs(targets - centre)) or spread)
    return Scale(centre, np.full(centre.shape, spread or np.std(targets) or 1.0))


@dataclass(frozen=True, kw_only=True)
class Anchored(Ensemble):
    """An ensemble whose members are each shifted to give ``label`` at the centre of the inputs."""

    label: Array

    def member(self, index: int) -> Network:
        network = super().member(index)
        error = network(self.inputs.centre[None])[0] - self.label
        network.outputs = Scale(self.outputs.centre - error, self.outputs.width)
        return network

    def rescaled(self, inputs: Scale, outputs: Scale) -> Array:
        """Return the weights for a warm start, with each member's shift where they can hold it."""
        alone = (
            Ensemble(self.architecture, own[None], self.inputs, self.member(m).outputs)
            for m, own in enumerate(self.weights)
        )
        return np.concatenate([member.rescaled(inputs, outputs) for member in alone])
