"""A chain of one-dimensional convolutions, which is the form of every built-in CNN and the MLP.

This module has its sizes, and the trained network in NumPy and in Pyomo. ``cnn.ConvNet`` is the
same network in torch.
"""

from dataclasses import dataclass
from math import prod
from typing import Any, Self

import numpy as np
import pyomo.environ as pyo

from pricemaker.runtime.arrays import Array
from pricemaker.surrogate.activations import ACTIVATIONS
from pricemaker.surrogate.architecture import Architecture, Layer, Scales
from pricemaker.surrogate.network import Expansion, Network, Scale


@dataclass(frozen=True)
class ConvArchitecture(Architecture):
    """A network's layers, the ``activation`` between them, and Softplus's ``beta``."""

    kind, has_expressions = "conv", True

    layers: tuple[Layer, ...]
    beta: float
    predicts_outcome: bool
    activation: str = "softplus"

    @property
    def shapes(self) -> list[tuple[int, int, int]]:
        """The shapes of each layer's weight and bias, in the order of the flat vector.

        A weight is (positions, fan-in, channels out) and a bias is (positions, 1, channels out).
        There is one position unless the layer is ``per_step``.
        """
        return [
            (layer.length_out if layer.per_step else 1, rows, layer.channels_out)
            for layer in self.layers
            for rows in (layer.fan_in, 1)
        ]

    @property
    def sizes(self) -> list[int]:
        return [prod(shape) for shape in self.shapes]

    @property
    def size(self) -> int:
        return sum(self.sizes)

    @property
    def activations(self) -> int:
        return sum(layer.length_out * (layer.fan_in + layer.channels_out) for layer in self.layers)

    @property
    def reach(self) -> int | None:
        is_pointwise = self.predicts_outcome and all(layer.kernel == 1 for layer in self.layers)
        return 0 if is_pointwise else None

    @property
    def multiplications(self) -> int:
        return sum(layer.length_out * layer.fan_in * layer.channels_out for layer in self.layers)

    def split(self, weights: Array) -> list[tuple[Array, Array]]:
        """Cut one member's flat weights into views of (weight, bias) for each layer."""
        parts = np.split(weights, np.cumsum(self.sizes)[:-1])
        arrays = [part.reshape(shape) for part, shape in zip(parts, self.shapes, strict=True)]
        return list(zip(arrays[::2], arrays[1::2], strict=True))

    def initial_weights(self, rng: np.random.Generator) -> Array:
        """Draw one member's flat initial weights.

        A network that predicts the outcome gets He initialisation, with the first layer's kinks
        spread over the inputs' range. One that predicts the revenue gets torch's default, because
        too many kinks hide its optimum.
        """
        weights = np.zeros(self.size, dtype=np.float32)
        arrays = self.split(weights)
        if not self.predicts_outcome:
            for layer, pair in zip(self.layers, arrays, strict=True):
                for part in pair:
                    part[:] = rng.uniform(-1, 1, part.shape) / np.sqrt(layer.fan_in)
            return weights
        for layer, (weight, _) in zip(self.layers, arrays, strict=True):
            weight[:] = rng.uniform(-1, 1, weight.shape) * np.sqrt(6 / layer.fan_in)
        weight, bias = arrays[0]
        bias[:] = -(weight * rng.uniform(-1, 1, weight.shape)).sum(axis=1, keepdims=True)
        arrays[-1][0][:] *= 0.1
        return weights

    def module(self) -> Any:
        from pricemaker.surrogate.cnn import ConvNet

        return ConvNet(self.layers, self.activation, self.beta, self.predicts_outcome)

    def network(
        self, weights: Array, inputs: Scale, outputs: Scale, trend: Array | None
    ) -> Network:
        return NumpyNetwork(self, weights, inputs, outputs, trend)

    def rescaled(self, weights: Array, old: Scales, new: Scales) -> Array:
        """Keep the function, if the first and last layers have weights for each step to do so."""
        first, last = self.layers[0], self.layers[-1]
        if not (first.per_step and last.per_step):
            return weights

        def windows(values: Array) -> Array:
            padded = np.pad(values.T, ((first.padding, first.padding), (0, 0)))
            return np.concatenate([padded[tap] for tap in first.taps], axis=-1)[:, :, None]

        (weight, bias), *_, (weight_out, bias_out) = self.split(weights := weights.copy())
        bias += (weight * windows(old[0].normalise(new[0].centre))).sum(axis=1, keepdims=True)
        weight *= windows(new[0].width / old[0].width)
        weight_out *= (old[1].width / new[1].width).T[:, None]
        bias_out[:, 0] = new[1].normalise(old[1].restore(bias_out[:, 0].T)).T
        return weights

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        return cls(tuple(Layer(**layer) for layer in fields.pop("layers")), **fields)


class NumpyNetwork(Network):
    """A trained member of a built-in architecture, with exact derivatives and no need of torch.

    Inside it, activations have the shape (positions, batch, channels).
    """

    architecture: ConvArchitecture

    def __init__(
        self,
        architecture: ConvArchitecture,
        weights: Array,
        inputs: Scale,
        outputs: Scale,
        trend: Array | None = None,
    ) -> None:
        super().__init__(architecture, inputs, outputs, trend)
        arrays = architecture.split(weights.astype(float))
        self.layers = [
            (layer, *pair) for layer, pair in zip(architecture.layers, arrays, strict=True)
        ]

    def _scaled(self, inputs: Array) -> Array:
        activation, beta = ACTIVATIONS[self.architecture.activation], self.architecture.beta
        h = inputs.transpose(2, 0, 1)
        for depth, (layer, weight, bias) in enumerate(self.layers):
            h = _convolve(layer, weight, activation.value(h, beta) if depth else h) + bias
        return h.transpose(1, 2, 0)

    def _expand_scaled(self, point: Array) -> Expansion:
        """Carry the point and a direction for each of its entries through the layers.

        Only the activation σ is nonlinear, so the Hessian is Σ Jᵀ diag(σ″ · δ) J over the hidden
        layers. J is the Jacobian of σ's input, and δ the gradient of w · output at its output.
        """
        activation, beta = ACTIVATIONS[self.architecture.activation], self.architecture.beta
        (channels, steps), pointwise = point.shape, self.architecture.reach == 0
        # Steps of a pointwise network do not mix, so one direction a channel serves them all.
        seeds = np.eye(channels)[:, :, None] * np.ones(steps) if pointwise else np.eye(point.size)
        h = np.concatenate([point[None], seeds.reshape(-1, channels, steps)]).transpose(2, 0, 1)
        layer_derivatives = []
        for layer, weight, bias in self.layers:
            z = _convolve(layer, weight, h)
            z[:, :1] += bias
            slope, curvature = activation.derivatives(z[:, :1], beta)
            layer_derivatives.append((z[:, 1:], slope, curvature))
            h = np.concatenate([activation.value(z[:, :1], beta), slope * z[:, 1:]], axis=1)

        def hessian(weights: Array) -> Array:
            delta, total = weights.T[:, None], np.zeros(())
            for (layer, weight, _), (jacobian, slope, curvature) in zip(
                self.layers[:0:-1], layer_derivatives[-2::-1], strict=True
            ):
                delta = _convolve_backward(layer, weight, delta)
                blocks = (jacobian * (delta * curvature)) @ jacobian.transpose(0, 2, 1)
                total = total + (blocks if pointwise else blocks.sum(axis=0))
                delta = delta * slope
            return _block_diagonal(total) if pointwise else total

        jacobian = z[:, 1:].transpose(0, 2, 1)
        if pointwise:
            return z[:, 0].T, _block_diagonal(jacobian), hessian
        return z[:, 0].T, jacobian.transpose(1, 0, 2).reshape(-1, point.size), hessian

    def embed(self, block: Any, decision: Array) -> Array:
        block.neuron = pyo.Expression(pyo.Any)
        activation, beta = ACTIVATIONS[self.architecture.activation], self.architecture.beta

        def named(expression: Any) -> Any:
            return block.neuron.add(len(block.neuron), expression)

        h = np.frompyfunc(named, 1, 1)(self.inputs.normalise(decision)).T
        for depth, (layer, weight, bias) in enumerate(self.layers):
            if depth:
                h = np.frompyfunc(lambda z: named(activation.expression(z, beta)), 1, 1)(h)
            edge = np.zeros((layer.padding, layer.channels_in), dtype=object)
            padded = np.concatenate([edge, h, edge])
            windows = np.concatenate([padded[tap] for tap in layer.taps], axis=-1)
            h = np.empty((layer.length_out, layer.channels_out), dtype=object)
            for position, channel in np.ndindex(h.shape):
                own = position if layer.per_step else 0
                terms = zip(weight[own, :, channel].tolist(), windows[position], strict=True)
                total = pyo.quicksum(w * value for w, value in terms) + float(bias[own, 0, channel])
                h[position, channel] = named(total)
        return self.restore(h.T, decision)


def _convolve(layer: Layer, weight: Array, h: Array) -> Array:
    if layer.kernel > 1:
        padded = np.zeros((len(h) + 2 * layer.padding, *h.shape[1:]))
        padded[layer.padding : layer.padding + len(h)] = h
        h = np.concatenate([padded[tap] for tap in layer.taps], axis=-1)
    if layer.per_step:
        return h @ weight
    return (h.reshape(-1, layer.fan_in) @ weight[0]).reshape(*h.shape[:2], -1)


def _convolve_backward(layer: Layer, weight: Array, delta: Array) -> Array:
    """Turn the gradient ``delta`` in a layer's output into the gradient in its input."""
    windows = delta @ weight.transpose(0, 2, 1)
    width = layer.channels_in
    padded = np.zeros((layer.length_in + 2 * layer.padding, 1, width))
    for offset, tap in enumerate(layer.taps):
        padded[tap] += windows[..., offset * width : (offset + 1) * width]
    return padded[layer.padding : layer.padding + layer.length_in]


def _block_diagonal(blocks: Array) -> Array:
    """Turn per-step blocks (steps, rows, columns) into one matrix, ordered channel by channel."""
    steps, rows, columns = blocks.shape
    matrix = np.zeros((rows, steps, columns, steps))
    matrix[:, np.arange(steps), :, np.arange(steps)] = blocks
    return matrix.reshape(rows * steps, columns * steps)
