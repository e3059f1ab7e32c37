"""A trained ensemble, and how it is stored."""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError, quoted
from pricemaker.runtime.store import Bundle
from pricemaker.runtime.targets import Target
from pricemaker.surrogate.architecture import Architecture
from pricemaker.surrogate.conv import ConvArchitecture
from pricemaker.surrogate.network import Network, Scale
from pricemaker.surrogate.ridge import RidgeArchitecture

if TYPE_CHECKING:
    from torch import nn


@dataclass(frozen=True)
class Ensemble:
    """Trained networks that share one architecture and one scaling.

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
        return self.architecture.network(self.weights[index], self.inputs, self.outputs, self.trend)

    def predict(self, decisions: Array) -> Array:
        """Return every member's output for decisions of shape (samples, channels, steps).

        The result is (members, samples, outputs, steps) from a network of prices, and (members,
        samples) from one of the revenue. It is meaningful inside the training box only.
        """
        decisions, shape = np.asarray(decisions, dtype=float), self.inputs.centre.shape
        if decisions.shape[1:] != shape:
            raise ValueError(f"Expected (samples, {shape[0]}, {shape[1]}), got {decisions.shape}.")
        outputs = np.stack([self.member(m)(decisions) for m in range(len(self))])
        return outputs if self.architecture.predicts_outcome else outputs[..., 0, 0]

    def to_torch(self) -> "nn.Module":
        """Return the ensemble as a torch module that maps decisions to what ``predict`` does.

        Its ``members`` are the trained networks, which work on scaled values. It is in evaluation
        mode, and is differentiable in the decisions and the weights.
        """
        from pricemaker.surrogate.export import TorchEnsemble

        parts = self.architecture, self.weights, self.inputs, self.outputs, self.trend
        return TorchEnsemble(*parts).eval()

    def to_bundle(self) -> Bundle:
        fields = self.architecture.to_dict() | {"kind": self.architecture.kind}
        return {
            "architecture": np.array(json.dumps(fields)),
            "weights": self.weights,
            "inputs": np.stack([self.inputs.centre, self.inputs.width]),
            "outputs": np.stack([self.outputs.centre, self.outputs.width]),
        } | ({} if self.trend is None else {"trend": self.trend})

    @staticmethod
    def from_bundle(bundle: Bundle, net: Target | None = None, trust: bool = False) -> "Ensemble":
        """Open a stored ensemble. Code that it names is imported only with ``trust``.

        Otherwise a user's own architecture needs its class as ``net``. If that has no arguments, it
        gets the stored ones.
        """
        architecture = _stored_architecture(json.loads(bundle["architecture"].item()), net, trust)
        scales = Scale(*bundle["inputs"]), Scale(*bundle["outputs"])
        return Ensemble(architecture, bundle["weights"], *scales, bundle.get("trend"))

    def rescaled(self, inputs: Scale, outputs: Scale) -> Array:
        """Return weights (members, parameters) that warm-start training under new scales."""
        scales = (self.inputs, self.outputs), (inputs, outputs)
        return np.stack([self.architecture.rescaled(own, *scales) for own in self.weights])


def _stored_architecture(fields: dict[str, Any], net: Target | None, trust: bool) -> Architecture:
    """Return the architecture of stored ``fields``. The first releases did not store its kind."""
    if "net" in fields:
        from pricemaker.surrogate.custom import from_stored

        return from_stored(fields, net, trust)
    kind = fields.pop("kind", (RidgeArchitecture if "units" in fields else ConvArchitecture).kind)
    if kind not in Architecture.kinds:
        raise InputError(
            f"This ensemble's network is of the kind {quoted(kind)}. Import the module that "
            "defines it first."
        )
    return Architecture.kinds[kind].from_dict(fields)
