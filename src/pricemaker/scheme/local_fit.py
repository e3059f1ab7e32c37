"""What makes any network a model of the follower around one decision, as a trust region needs.

The labels near that centre count most, the scales are those of its surroundings, and each member
is shifted to be exact there.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from pricemaker.problem import Leader
from pricemaker.runtime.arrays import Array, Box
from pricemaker.runtime.workspace import Workspace
from pricemaker.scheme.learning import Learner, Trained, errors_on
from pricemaker.scheme.region import Region
from pricemaker.scheme.results import Dataset
from pricemaker.scheme.settings import Method
from pricemaker.surrogate.ensemble import Ensemble
from pricemaker.surrogate.job import TrainingJob
from pricemaker.surrogate.network import Network, Scale

_NEIGHBOURS = 2  # steps on either side whose distance from the centre lowers a label's weight
_LOCAL_SPREAD = 10.0  # a scale is at most this many times the mean change near the centre
_STEPS_AN_EPOCH = 2  # each on all of the samples


class LocalLearner(Learner):
    """Fits each ensemble around the region's centre, on all samples, from its last weights."""

    def __init__(
        self, leader: Leader, independent: bool, method: Method, workspace: Workspace
    ) -> None:
        super().__init__(leader, independent, method, workspace, _uncut_box)
        self._last: Ensemble | None = None

    def learn(self, number: int, dataset: Dataset, region: Region) -> Trained:
        trained = super().learn(number, dataset, region)
        self._last = ensemble = trained.ensemble
        if (row := centre_row(ensemble.inputs.normalise(dataset.decisions))) is not None:
            label = self._targets(dataset, ensemble.architecture)[row]
            self._last = Anchored(**vars(ensemble), label=label)
        return replace(trained, ensemble=self._last)

    def forget(self) -> None:
        """Let the next ensemble start from new weights."""
        self._last = None

    def errors(self, trained: Trained, verified: Dataset) -> dict[str, float]:
        """Return the errors on the iteration's new clearings, as it has trained on all others."""
        return errors_on(self._leader, trained.ensemble, verified)

    def _training_size(self, samples: int) -> int:
        return samples

    def _scales(
        self, decisions: Array, targets: Array, box: Box
    ) -> tuple[Scale, Scale, dict[str, Any]]:
        near = (inputs := Scale(box.centre, box.half_width)).normalise(decisions)
        weights = label_weights(near, self._independent).astype(np.float32)
        if targets.shape[2] != weights.shape[2]:  # a network of the revenue
            weights = weights.mean(axis=2, keepdims=True)
        fields = {"label_weights": weights, "full_batch_steps": _STEPS_AN_EPOCH}
        return inputs, output_scale(near, targets, weights), fields

    def _first_weights(self, job: TrainingJob, inputs: Scale, outputs: Scale) -> Array:
        if self._last is None:
            return super()._first_weights(job, inputs, outputs)
        return self._last.rescaled(inputs, outputs)


def _uncut_box(region: Region) -> Box:
    """Return the region's box without regard to the bounds, so that it keeps its centre."""
    reach = region.radius * region.unit
    return Box(region.centre - reach, region.centre + reach)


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
