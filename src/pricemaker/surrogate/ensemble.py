"""A trained ensemble, and how it is stored."""

import json
from dataclasses import asdict, dataclass

import numpy as np

from pricemaker.runtime.arrays import Array
from pricemaker.runtime.store import Bundle
from pricemaker.surrogate.architecture import Architecture
from pricemaker.surrogate.network import Network, Scale


@dataclass(frozen=True)
class Ensemble:
    """Trained networks that share one architecture and one scaling, evaluated in NumPy.

    ``inputs`` and ``outputs`` are the scales of the decisions and the labels. ``trend`` has the
    slopes (channels, steps) of a plane that is added to a predicted revenue.
    """

    architecture: Architecture
    weights: Array  # (members, parameters), each member at its best validation loss
    inputs: Scale
    outputs: Scale
    trend: Array | None = None

    def __len__(self) -> int:
        return len(self.weights)

    def member(self, index: int) -> Network:
        return Network(
            self.architecture, self.weights[index], self.inputs, self.outputs, self.trend
        )

    def predict(self, decisions: Array) -> Array:
        """Return every member's output for decisions of shape (samples, channels, steps).

        The result is (members, samples, outputs, steps) from ``price_cnn``, and the revenue as
        (members, samples) from the others. It is meaningful inside the training box only.
        """
        decisions, shape = np.asarray(decisions, dtype=float), self.inputs.centre.shape
        if decisions.shape[1:] != shape:
            raise ValueError(f"Expected (samples, {shape[0]}, {shape[1]}), got {decisions.shape}.")
        outputs = np.stack([self.member(m)(decisions) for m in range(len(self))])
        return outputs if self.architecture.predicts_outcome else outputs[..., 0, 0]

    def to_bundle(self) -> Bundle:
        return {
            "architecture": np.array(json.dumps(asdict(self.architecture))),
            "weights": self.weights,
            "inputs": np.stack([self.inputs.centre, self.inputs.width]),
            "outputs": np.stack([self.outputs.centre, self.outputs.width]),
        } | ({} if self.trend is None else {"trend": self.trend})

    @staticmethod
    def from_bundle(bundle: Bundle) -> "Ensemble":
        architecture = Architecture.from_dict(json.loads(bundle["architecture"].item()))
        scales = Scale(*bundle["inputs"]), Scale(*bundle["outputs"])
        return Ensemble(architecture, bundle["weights"], *scales, bundle.get("trend"))

    def rescaled(self, inputs: Scale, outputs: Scale) -> Array:
        """Return weights (members, parameters) that warm-start training under new scales.

        If the first and last layers have weights for each step, they absorb the change of scale,
        and the function stays the same. Shared layers cannot, and are left as they are.
        """
        first, last = self.architecture.layers[0], self.architecture.layers[-1]
        weights = self.weights.copy()
        if not (first.per_step and last.per_step):
            return weights

        def windows(values: Array) -> Array:
            padded = np.pad(values.T, ((first.padding, first.padding), (0, 0)))
            return np.concatenate([padded[tap] for tap in first.taps], axis=-1)[:, :, None]

        stretch = windows(inputs.width / self.inputs.width)
        shift = windows(self.inputs.normalise(inputs.centre))
        for member in weights:
            (weight, bias), *_, (weight_out, bias_out) = self.architecture.split(member)
            bias += (weight * shift).sum(axis=1, keepdims=True)
            weight *= stretch
            weight_out *= (self.outputs.width / outputs.width).T[:, None]
            bias_out[:, 0] = outputs.normalise(self.outputs.restore(bias_out[:, 0].T)).T
        return weights
