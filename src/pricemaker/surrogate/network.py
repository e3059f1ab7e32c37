"""A trained network in NumPy: its scaling, its exact derivatives and its embedding in Pyomo."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pricemaker.runtime.arrays import Array
from pricemaker.surrogate.architecture import Architecture, Layer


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


@dataclass(frozen=True)
class Scale:
    """An affine map from values of shape (channels, steps) to about [-1, 1], and back."""

    centre: Array
    width: Array

    def normalise(self, values: Array) -> Array:
        return (values - self.centre) / self.width

    def restore(self, values: Array) -> Array:
        return values * self.width + self.centre


class Network:
    """One trained member of an ensemble, which takes and returns unscaled values.

    Inside it, activations have the shape (positions, batch, channels). A network that predicts the
    revenue may have a ``trend``: the slopes of a plane that is added to its output.
    """

    def __init__(
        self,
        architecture: Architecture,
        weights: Array,
        inputs: Scale,
        outputs: Scale,
        trend: Array | None = None,
    ) -> None:
        self.architecture, self.inputs, self.outputs = architecture, inputs, outputs
        self._trend = trend
        arrays = architecture.split(weights.astype(float))
        self.layers = [
            (layer, *pair) for layer, pair in zip(architecture.layers, arrays, strict=True)
        ]

    def __call__(self, decisions: Array) -> Array:
        """Map decisions (samples, channels, steps) to outputs (samples, outputs, positions)."""
        starts = range(0, len(decisions), _BATCH)
        return np.concatenate([self._forward(decisions[i : i + _BATCH]) for i in starts])

    def restore(self, last_layer: Array, decisions: Array) -> Array:
        """Undo the scaling of the last layer's values, and add the trend.

        It takes one decision or a batch, of numbers or of Pyomo expressions.
        """
        output = self.outputs.restore(last_layer)
        return output if self._trend is None else output + plane(self._trend, decisions)

    def expand(self, decision: Array) -> tuple[Array, Array, Callable[[Array], Array]]:
        """Return the output at one decision, its Jacobian, and a function for its Hessian.

        The output is (outputs, positions), and the Jacobian is (output.size, decision.size). The
        function maps weights w, shaped like the output, to the Hessian of w · output.

        Only Softplus is nonlinear, so that Hessian is Σ Jᵀ diag(σ″ · δ) J over the hidden layers. J
        is the Jacobian of the Softplus's input, and δ the gradient of w · output at its output.
        """
        beta, (channels, steps) = self.architecture.beta, decision.shape
        pointwise = self.architecture.pointwise
        # Steps of a pointwise network do not mix, so one direction a channel serves them all.
        seeds = np.eye(channels)[:, :, None] if pointwise else np.eye(decision.size)
        seeds = seeds if pointwise else seeds.reshape(-1, channels, steps)
        h = np.concatenate([self.inputs.normalise(decision)[None], seeds / self.inputs.width])
        h, layer_derivatives = h.transpose(2, 0, 1), []
        for layer, weight, bias in self.layers:
            z = _convolve(layer, weight, h)
            z[:, :1] += bias
            slope = 0.5 + 0.5 * np.tanh(beta / 2 * z[:, :1])
            layer_derivatives.append((z[:, 1:], slope))
            h = np.concatenate([_softplus(z[:, :1], beta), slope * z[:, 1:]], axis=1)

        def hessian(weights: Array) -> Array:
            delta, total = (weights * self.outputs.width).T[:, None], np.zeros(())
            for (layer, weight, _), (jacobian, slope) in zip(
                self.layers[:0:-1], layer_derivatives[-2::-1], strict=True
            ):
                delta = _convolve_backward(layer, weight, delta) * slope
                blocks = (jacobian * (delta * beta * (1 - slope))) @ jacobian.transpose(0, 2, 1)
                total = total + (blocks if pointwise else blocks.sum(axis=0))
            return _block_diagonal(total) if pointwise else total

        jacobian = z[:, 1:].transpose(0, 2, 1) * self.outputs.width.T[:, :, None]
        if pointwise:
            jacobian = _block_diagonal(jacobian)
        else:
            jacobian = jacobian.transpose(1, 0, 2).reshape(-1, decision.size)
        if self._trend is not None:
            jacobian = jacobian + self._trend.ravel()
        return self.restore(z[:, 0].T, decision), jacobian, hessian

    def _forward(self, decisions: Array) -> Array:
        h = self.inputs.normalise(decisions).transpose(2, 0, 1)
        for depth, (layer, weight, bias) in enumerate(self.layers):
            h = (
                _convolve(layer, weight, _softplus(h, self.architecture.beta) if depth else h)
                + bias
            )
        return self.restore(h.transpose(1, 2, 0), decisions)


def _softplus(z: Array, beta: float) -> Array:
    """Compute ln(1 + exp(β z)) / β on an array, in a form that cannot overflow."""
    return np.maximum(z, 0) + np.log1p(np.exp(np.maximum(-beta * np.abs(z), -40))) / beta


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


def softplus(z: Any, beta: float) -> Any:
    """Return ln(1 + exp(β z)) / β as a Pyomo expression, in a form that cannot overflow."""
    return (z + abs(z)) / 2 + pyo.log(1 + pyo.exp(-beta * abs(z))) / beta


def embed(block: Any, network: Network, decision: Array) -> Array:
    """Return the network's output (outputs, positions) as Pyomo expressions of ``decision``.

    They are nested named expressions on ``block``, the counterpart of AMPL's defined variables,
    which any Pyomo NLP solver can take. They are slow to build, so the scheme's default is to hand
    the solver the same network as a callback; see ``MetaModel``.
    """
    block.neuron = pyo.Expression(pyo.Any)

    def named(expression: Any) -> Any:
        return block.neuron.add(len(block.neuron), expression)

    h = np.frompyfunc(named, 1, 1)(network.inputs.normalise(decision)).T
    for depth, (layer, weight, bias) in enumerate(network.layers):
        if depth:
            h = np.frompyfunc(lambda z: named(softplus(z, network.architecture.beta)), 1, 1)(h)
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
