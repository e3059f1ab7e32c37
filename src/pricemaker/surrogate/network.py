"""A trained network: its scaling, and for a built-in one its derivatives and its Pyomo form."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pricemaker.runtime.arrays import Array
from pricemaker.surrogate.activations import ACTIVATIONS
from pricemaker.surrogate.architecture import AnyArchitecture, Architecture, Layer


def fit_trend(decisions: Array, revenues: Array) -> Array:
    """Fit a plane to the revenues by least squares, and return its slopes (channels, steps).

    An entry that is the same in all decisions gets a slope of zero.
    """
    rows = (decisions - decisions[0]).reshape(len(decisions), -1)
    slopes = np.linalg.lstsq(rows - rows.mean(axis=0), revenues.ravel() - revenues.mean())[0]
    return slopes.reshape(decisions.shape[1:])


def plane(trend: Array, decisions: Array) -> Array:
    """Evaluate the plane with the slopes ``trend`` at each decision, with the shape (..., 1, 1)."""
    return np.sum(decisions * trend, axis=(-2, -1), keepdims=True)


_BATCH = 256
Expansion = tuple[Array, Array, Callable[[Array], Array]]
"""A network's output at one decision, its Jacobian there, and a function for its Hessian.

The output is (outputs, positions), and the Jacobian is (output.size, decision.size). The function
maps weights w, shaped like the output, to the Hessian of w · output.
"""


@dataclass(frozen=True)
class Scale:
    """An affine map from values of shape (channels, steps) to about [-1, 1], and back."""

    centre: Array
    width: Array

    def normalise(self, values: Array) -> Array:
        return (values - self.centre) / self.width

    def restore(self, values: Array) -> Array:
        return values * self.width + self.centre


class Network(ABC):
    """One trained member of an ensemble, which takes and returns unscaled NumPy arrays.

    A network that predicts the revenue may have a ``trend``: the slopes of a plane that is added to
    its output. A subclass evaluates and differentiates the network on scaled values.
    """

    def __init__(
        self, architecture: AnyArchitecture, inputs: Scale, outputs: Scale, trend: Array | None
    ) -> None:
        self.architecture, self.inputs, self.outputs = architecture, inputs, outputs
        self._trend = trend

    def __call__(self, decisions: Array) -> Array:
        """Map decisions (samples, channels, steps) to outputs (samples, outputs, positions)."""
        scaled = self.inputs.normalise(decisions)
        parts = [self._scaled(scaled[i : i + _BATCH]) for i in range(0, len(scaled), _BATCH)]
        return self.restore(np.concatenate(parts), decisions)

    def restore(self, last_layer: Array, decisions: Array) -> Array:
        """Undo the scaling of the last layer's values, and add the trend.

        It takes one decision or a batch, of numbers or of Pyomo expressions.
        """
        output = self.outputs.restore(last_layer)
        return output if self._trend is None else output + plane(self._trend, decisions)

    def expand(self, decision: Array) -> Expansion:
        """Return the output at one decision (channels, steps), with its two derivatives."""
        output, jacobian, hessian = self._expand_scaled(self.inputs.normalise(decision))
        widths = self.inputs.width.ravel()
        jacobian = jacobian * self.outputs.width.reshape(-1, 1) / widths
        if self._trend is not None:
            jacobian = jacobian + self._trend.ravel()
        return (
            self.restore(output, decision),
            jacobian,
            lambda weights: hessian(weights * self.outputs.width) / np.outer(widths, widths),
        )

    @abstractmethod
    def _scaled(self, inputs: Array) -> Array:
        """Map a batch of scaled decisions to scaled outputs."""

    @abstractmethod
    def _expand_scaled(self, point: Array) -> Expansion:
        """Return the expansion of the scaled output in the scaled decision ``point``."""


class NumpyNetwork(Network):
    """A trained member of a built-in architecture, with exact derivatives and no need of torch.

    Inside it, activations have the shape (positions, batch, channels).
    """

    architecture: Architecture

    def __init__(
        self,
        architecture: Architecture,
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
        (channels, steps), pointwise = point.shape, self.architecture.pointwise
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


def embed(block: Any, network: NumpyNetwork, decision: Array) -> Array:
    """Return the network's output (outputs, positions) as Pyomo expressions of ``decision``.

    They are nested named expressions on ``block``, the counterpart of AMPL's defined variables,
    which any Pyomo NLP solver can take. They are slow to build, so the scheme's default is to hand
    the solver the same network as a callback; see ``MetaModel``.
    """
    block.neuron = pyo.Expression(pyo.Any)
    activation, beta = ACTIVATIONS[network.architecture.activation], network.architecture.beta

    def named(expression: Any) -> Any:
        return block.neuron.add(len(block.neuron), expression)

    h = np.frompyfunc(named, 1, 1)(network.inputs.normalise(decision)).T
    for depth, (layer, weight, bias) in enumerate(network.layers):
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
    return network.restore(h.T, decision)
