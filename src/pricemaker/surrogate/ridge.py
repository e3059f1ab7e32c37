"""A sum of ridge functions, which learns a market's price steps from tens of clearings.

On a convex market the prices are the gradient of a convex cost, and each price step lies on a plane
in the space of schedules. A ramp limit makes a plane that involves a few neighbouring steps. So

    price(p) = level + slope · p + Σₖ σ((normalₖ · p − offsetₖ) / width) · (heightₖ normalₖ + freeₖ)

has a sigmoid unit for each plane, which raises the prices along its own normal. A negative height,
the ``free`` part and the slopes between steps are allowed only once the samples show that the
market is not convex. The power p is scaled to the trust region, so units sharpen as that shrinks.

This module has the network in NumPy, and the rules for its weights between two fits.
``cnn.RidgeSum`` is the same network in torch.
"""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pricemaker.runtime.arrays import Array
from pricemaker.surrogate.architecture import Architecture, Scales, Shape
from pricemaker.surrogate.network import Expansion, Network, Scale

WIDTH = 0.04  # of a sigmoid, as a share of the radius
_FIRST_WIDTH = 6.0  # the factor by which the sigmoids are wider as a fit starts
_SHARP_FROM = 0.7  # the share of a fit after which they have their own width
# The stored weights are multiplied by these, so one learning rate suits them all.
GAINS = {"normal": 3.0, "offset": 3.0, "height": 3.0, "free": 1.0, "slope": 1.0, "level": 3.0}
_PENALTY, _NOT_CONVEX = 1e-3, 4.0  # on a height, and the factor for what no convex market has
_DEAD, _NEWBORN = 3e-4, 2e-3  # heights
_SPREAD = 1.2  # of a new unit's plane around the centre, in radii
_PARTNERS = (0.3, 0.4, 0.2, 0.1)  # how often a new unit has one step, or two that are 1, 2, 3 apart
_COMPARED = 300  # samples, each with every other
_EXCEPTIONS = 0.02  # the share of pairs of samples that may belie a convex market


@dataclass(frozen=True)
class RidgeArchitecture(Architecture):
    """The sizes of a sum of ridge functions.

    Each step has ``units`` of its own, which see the ``window`` steps on either side of it.
    """

    shape: Shape
    units: int
    window: int

    kind, predicts_outcome = "ridge", True

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each parameter, in the order of the flat weights."""
        (steps, units), span = (self.shape.steps, self.units), 2 * self.window + 1
        inputs, outputs = self.shape.channels * span, self.shape.outputs
        return {
            "normal": (steps, inputs, units),
            "offset": (steps, 1, units),
            "height": (steps, 1, units),
            "free": (steps, outputs * span, units),
            "slope": (steps, inputs, outputs),
            "level": (outputs, steps),
        }

    @property
    def size(self) -> int:
        return sum(map(prod, self.shapes.values()))

    @property
    def activations(self) -> int:
        return 3 * self.shape.steps * self.units

    @property
    def reach(self) -> int:
        return 2 * self.window

    def module(self) -> Any:
        from pricemaker.surrogate.cnn import RidgeSum

        at = self.places(self.shape.channels), self.places(self.shape.outputs)
        return RidgeSum(self.shape, self.shapes, GAINS, WIDTH, *at)

    def network(
        self, weights: Array, inputs: Scale, outputs: Scale, trend: Array | None
    ) -> Network:
        return RidgeNetwork(self, weights, inputs, outputs, trend)

    def initial_weights(self, rng: np.random.Generator) -> Array:
        return self.revived(np.zeros(self.size), rng)

    def widths(self, widths: Array) -> Array:
        """Return one width for all, since a plane's normal relates the powers and the prices."""
        return np.full_like(widths, widths.mean())

    def penalty(self, inputs: Array, targets: Array) -> tuple[Array, Array]:
        return self.penalties(), self.limits(is_monotone(inputs, targets))

    def begin_epoch(self, module: Any, progress: float) -> None:
        """Widen the sigmoids early in training, so that a plane feels the labels from afar."""
        module.width = WIDTH * _FIRST_WIDTH ** max(0.0, 1 - progress / _SHARP_FROM)

    def revived(self, weights: Array, rng: np.random.Generator) -> Array:
        """Return flat weights in which every unit that has died starts again near the centre.

        A new unit looks at one step or at the difference of two, of one channel or of all together.
        """
        parts, shape, window = self.split(weights), self.shape, self.window
        each, span = (shape.steps, self.units), np.arange(-window, window + 1)
        odds = np.array(_PARTNERS[: window + 1])
        partner = rng.choice(len(odds), each, p=odds / odds.sum()) * rng.choice([-1, 1], each)
        in_time = 1.0 * (span == 0) - (span == partner[..., None]) * (partner != 0)[..., None]
        one = np.eye(shape.channels)[rng.integers(shape.channels, size=each)]
        channels = np.where(rng.random((*each, 1)) < 0.5, 1.0, one)
        normals = (channels[..., None] * in_time[..., None, :]).reshape(
            *each, shape.channels * len(span)
        )
        new: dict[str, Array | float] = {
            "normal": self._normalised(normals.transpose(0, 2, 1)),
            "offset": rng.uniform(-_SPREAD, _SPREAD, parts["offset"].shape),
            "height": _NEWBORN,
            "free": 0.0,
        }
        heights = np.abs(parts["height"]) + np.abs(parts["free"]).max(axis=1, keepdims=True)
        return self._joined(parts | {k: np.where(heights < _DEAD, new[k], parts[k]) for k in new})

    def rescaled(self, weights: Array, old: Scales, new: Scales) -> Array:
        """Return flat weights with the same planes, heights and slopes under new scales.

        From the old scales to the new, all widths of a scale must change by the same factor.
        """
        parts = self.split(weights)
        shrink, stretch = (float(np.mean(b.width / a.width)) for a, b in zip(old, new, strict=True))
        centre = windows(old[0].normalise(new[0].centre), self.window)[:, None]
        level = old[1].restore(parts["level"] + (centre @ parts["slope"])[:, 0].T)
        changed = {
            "offset": (parts["offset"] - centre @ parts["normal"]) / shrink,
            "height": parts["height"] / stretch,
            "free": parts["free"] / stretch,
            "slope": parts["slope"] * shrink / stretch,
            "level": new[1].normalise(level),
        }
        return self._joined(parts | changed)

    def penalties(self) -> Array:
        """Return the L1 penalty on each flat weight if positive and if negative, as (2, size)."""
        shape = self.shape
        rates = {name: np.zeros((2, *own)) for name, own in self.shapes.items()}
        rates["height"][0], rates["height"][1] = 1, _NOT_CONVEX
        rates["free"][:] = _NOT_CONVEX if shape.channels == shape.outputs else 1
        rates["slope"][:, :, self._of_other_steps()] = _NOT_CONVEX
        flat = [GAINS[name] * own.reshape(2, -1) for name, own in rates.items()]
        return (_PENALTY / shape.steps * np.concatenate(flat, axis=1)).astype(np.float32)

    def limits(self, monotone: bool) -> Array:
        """Return the lowest and the highest value of each flat weight, of shape (2, size).

        For a ``monotone`` market they leave only what a convex one has, which is learnt faster.
        """
        shapes = self.shapes.items()
        ends = {name: np.multiply.outer([-np.inf, np.inf], np.ones(own)) for name, own in shapes}
        if monotone:
            ends["height"][0] = ends["free"][:] = ends["slope"][0] = 0
            # The units carry the coupling between steps, for which a linear model has only slopes.
            between = np.array([0.0, 0.0] if self.units else [-np.inf, np.inf])
            ends["slope"][:, :, self._of_other_steps()] = between[:, None, None, None]
        return np.concatenate([own.reshape(2, -1) for own in ends.values()], axis=1).astype(
            np.float32
        )

    def split(self, weights: Array) -> dict[str, Array]:
        """Cut one member's flat weights into its parameters, with their gains applied."""
        shapes = self.shapes
        parts = np.split(weights.astype(float), np.cumsum([prod(s) for s in shapes.values()])[:-1])
        found = {n: GAINS[n] * p.reshape(shapes[n]) for n, p in zip(shapes, parts, strict=True)}
        return found | {"normal": self._normalised(found["normal"])}

    def places(self, channels: int) -> Array:
        """Return the flat index (steps, channels × span) of a window's entries, or -1 outside."""
        numbers = np.arange(1, channels * self.shape.steps + 1).reshape(channels, -1)
        return windows(numbers, self.window) - 1

    def _joined(self, parts: dict[str, Array]) -> Array:
        flat = [parts[name].ravel() / GAINS[name] for name in self.shapes]
        return np.concatenate(flat).astype(np.float32)

    def _normalised(self, normals: Array) -> Array:
        normals = normals * (self.places(self.shape.channels) >= 0)[:, :, None]
        return normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-6)

    def _of_other_steps(self) -> Array:
        """Return the mask of the entries in a step's window of inputs that are not its own."""
        span = 2 * self.window + 1
        return np.arange(self.shape.channels * span) % span != self.window


def windows(values: Array, window: int) -> Array:
    """Turn (..., channels, steps) into each step's surroundings, (steps, ..., channels × span)."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(window, window)])
    found = np.moveaxis(sliding_window_view(padded, 2 * window + 1, axis=-1), -2, 0)
    return found.reshape(*found.shape[:-2], -1)


def is_monotone(inputs: Array, targets: Array) -> bool:
    """Tell whether the samples could come from a convex market, whose prices rise with the power.

    For any two schedules of such a market, the differences of the powers and of the prices have a
    product of at least zero. A few exceptions are allowed, as AC flows and rounding cause them.
    """
    if inputs.shape != targets.shape:
        return False
    x, y = (
        values[:_COMPARED].reshape(-1, values[0].size).astype(float) for values in (inputs, targets)
    )
    products, own = x @ y.T, (x * y).sum(axis=1)
    gaps = own + own[:, None] - products - products.T
    return bool(np.mean(gaps < -1e-3 * np.abs(gaps).mean()) <= _EXCEPTIONS)


class RidgeNetwork(Network):
    """A trained sum of ridge functions, with exact derivatives."""

    def __init__(
        self,
        architecture: RidgeArchitecture,
        weights: Array,
        inputs: Scale,
        outputs: Scale,
        trend: Array | None = None,
    ) -> None:
        super().__init__(architecture, inputs, outputs, trend)
        parts, shape = architecture.split(weights), architecture.shape
        rises = parts["free"]
        if shape.channels == shape.outputs:
            rises = rises + parts["height"] * parts["normal"]
        self._normals = _Banded(architecture, parts["normal"] / WIDTH, shape.channels)
        self._rises = _Banded(architecture, rises, shape.outputs)
        self._offsets, self._level = parts["offset"] / WIDTH, parts["level"]
        own_step = np.zeros(
            (shape.steps, shape.outputs, 2 * architecture.window + 1, shape.outputs)
        )
        own_step[:, :, architecture.window] = np.eye(shape.outputs)
        each_output = _Banded(
            architecture, own_step.reshape(shape.steps, -1, shape.outputs), shape.outputs
        )
        self._slopes = each_output.outer(1.0, _Banded(architecture, parts["slope"], shape.channels))

    def _units(self, points: Array) -> Array:
        """Return σ − ½ for every unit, as (steps, samples, units), from flat scaled decisions."""
        return np.tanh((self._normals.dot(points) - self._offsets) / 2) / 2

    def _scaled(self, inputs: Array) -> Array:
        points = inputs.reshape(len(inputs), -1)
        outputs = self._rises.sum(self._units(points)) + points @ self._slopes.T
        return outputs.reshape(-1, *self._level.shape) + self._level

    def _expand_scaled(self, point: Array) -> Expansion:
        units, normals = self._units(point.reshape(1, -1)), self._normals
        slopes = 0.25 - units**2

        def hessian(weights: Array) -> Array:
            along = self._rises.dot(weights.reshape(1, -1))
            return normals.outer(-2 * units * slopes * along, normals)

        jacobian = self._rises.outer(slopes, normals) + self._slopes
        return self._scaled(point[None])[0], jacobian, hessian


class _Banded:
    """A vector of length channels × steps for each unit, which is zero outside the unit's window.

    ``blocks`` are the entries inside, of shape (steps, channels × span, units).
    """

    def __init__(self, architecture: RidgeArchitecture, blocks: Array, channels: int) -> None:
        indices, self._size = architecture.places(channels), channels * len(blocks)
        self._places, self._blocks = np.maximum(indices, 0), blocks * (indices >= 0)[:, :, None]

    def dot(self, points: Array) -> Array:
        """Return each vector's product with each flat point, as (steps, points, units)."""
        return points[:, self._places].transpose(1, 0, 2) @ self._blocks

    def sum(self, factors: Array) -> Array:
        """Return Σₖ factorsₖ · vectorₖ as (points, size), for factors (steps, points, units)."""
        count = factors.shape[1]
        at = self._places[:, None] + self._size * np.arange(count)[:, None]
        terms = factors @ self._blocks.transpose(0, 2, 1)
        return np.bincount(at.ravel(), terms.ravel(), count * self._size).reshape(count, -1)

    def outer(self, factors: Array | float, other: "_Banded") -> Array:
        """Return the matrix Σₖ factorsₖ · vectorₖ ⊗ otherₖ, for factors (steps, 1, units)."""
        terms = (self._blocks * factors) @ other._blocks.transpose(0, 2, 1)
        at = self._places[:, :, None] * other._size + other._places[:, None]
        return np.bincount(at.ravel(), terms.ravel(), self._size * other._size).reshape(
            self._size, -1
        )
