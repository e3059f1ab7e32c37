"""A trained ensemble, and how it is stored."""

import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError, quoted
from pricemaker.runtime.settings import FROM_PYTHON, flatten
from pricemaker.runtime.store import Bundle
from pricemaker.runtime.targets import TARGET, Target
from pricemaker.surrogate import ridge
from pricemaker.surrogate.architecture import (
    AnyArchitecture,
    Architecture,
    CustomArchitecture,
    RidgeArchitecture,
    Shape,
)
from pricemaker.surrogate.network import Network, NumpyNetwork, Scale

if TYPE_CHECKING:
    from torch import nn


@dataclass(frozen=True)
class Ensemble:
    """Trained networks that share one architecture and one scaling.

    ``inputs`` and ``outputs`` are the scales of the decisions and the labels. ``trend`` has the
    slopes (channels, steps) of a plane that is added to a predicted revenue.
    """

    architecture: AnyArchitecture
    weights: Array  # (members, parameters), each member at its best validation loss
    inputs: Scale
    outputs: Scale
    trend: Array | None = None

    def __len__(self) -> int:
        return len(self.weights)

    def member(self, index: int) -> Network:
        parts = self.weights[index], self.inputs, self.outputs, self.trend
        if isinstance(self.architecture, Architecture):
            return NumpyNetwork(self.architecture, *parts)
        if isinstance(self.architecture, RidgeArchitecture):
            return ridge.RidgeNetwork(self.architecture, *parts)
        from pricemaker.surrogate.custom import AutogradNetwork

        return AutogradNetwork(self.architecture, *parts)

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
        return {
            "architecture": np.array(json.dumps(self.architecture.to_dict())),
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
        fields = json.loads(bundle["architecture"].item())
        architecture: AnyArchitecture
        if "net" in fields:
            architecture = _stored_custom(fields, net, trust)
        elif "units" in fields:
            architecture = RidgeArchitecture(**fields | {"shape": Shape(**fields["shape"])})
        else:
            architecture = Architecture.from_dict(fields)
        scales = Scale(*bundle["inputs"]), Scale(*bundle["outputs"])
        return Ensemble(architecture, bundle["weights"], *scales, bundle.get("trend"))

    def rescaled(self, inputs: Scale, outputs: Scale) -> Array:
        """Return weights (members, parameters) that warm-start training under new scales.

        If the first and last layers have weights for each step, they absorb the change of scale,
        and the function stays the same. A sum of ridge functions keeps its planes. Other networks
        are left as they are.
        """
        weights = self.weights.copy()
        if isinstance(self.architecture, RidgeArchitecture):
            scales = (self.inputs, self.outputs), (inputs, outputs)
            return np.stack([ridge.rescaled(self.architecture, own, *scales) for own in weights])
        if not isinstance(self.architecture, Architecture):
            return weights
        first, last = self.architecture.layers[0], self.architecture.layers[-1]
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


def _stored_custom(fields: dict[str, Any], net: Target | None, trust: bool) -> CustomArchitecture:
    """Return the architecture of stored ``fields``, after checking that the class still fits."""
    stored = Target(str(fields["net"].pop(TARGET)), fields["net"], "net")
    if net is None and not (trust and stored.name != FROM_PYTHON):
        remedy = "" if stored.name == FROM_PYTHON else ", or trust=True to let it be imported"
        raise InputError(
            f"This ensemble is of the custom network {quoted(stored.name)}, and opening a run "
            f"imports nothing that it names. Pass the class as net={remedy}."
        )
    if net is None or not net.arguments:
        is_lost = FROM_PYTHON in flatten(stored.arguments).values()
        if is_lost or (stored.has_nested_targets and not trust):
            raise InputError(
                "The stored arguments of this network name code, or were Python objects. "
                "Pass the class with its arguments, as net=CustomNet(Class, …)."
            )
        net = net.with_arguments(**stored.arguments) if net else stored
    from pricemaker.surrogate.custom import examine

    found = examine(net, Shape(**fields["shape"]))
    tensors = tuple(map(tuple, fields["tensors"]))
    if found.tensors != tensors:
        name, _ = min(set(found.tensors) ^ set(tensors), default=tensors[0])
        raise InputError(
            f"The stored weights do not fit {net.name}, first at {quoted(name)}. "
            "Use the class and the arguments that the run was made with."
        )
    return found
