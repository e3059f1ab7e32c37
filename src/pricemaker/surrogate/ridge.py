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

from math import prod

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pricemaker.runtime.arrays import Array
from pricemaker.surrogate.architecture import RidgeArchitecture
from pricemaker.surrogate.network import Expansion, Network, Scale

WIDTH = 0.04  # of a sigmoid, as a share of the radius
# The stored weights are multiplied by these, so one learning rate suits them all.
GAINS = {"normal": 3.0, "offset": 3.0, "height": 3.0, "free": 1.0, "slope": 1.0, "level": 3.0}
_PENALTY, _NOT_CONVEX = 1e-3, 4.0  # on a height, and the factor for what no convex market has
_DEAD, _NEWBORN = 3e-4, 2e-3  # heights
_SPREAD = 1.2  # of a new unit's plane around the centre, in radii
_PARTNERS = (0.3, 0.4, 0.2, 0.1)  # how often a new unit has one step, or two that are 1, 2, 3 apart
_COMPARED = 300  # samples, each with every other
_EXCEPTIONS = 0.02  # the share of pairs of samples that may belie a convex market


def split(architecture: RidgeArchitecture, weights: Array) -> dict[str, Array]:
    """Cut one member's flat weights into its parameters, with their gains applied."""
    shapes = architecture.shapes
    parts = np.split(weights.astype(float), np.cumsum([prod(s) for s in shapes.values()])[:-1])
    found = {n: GAINS[n] * p.reshape(shapes[n]) for n, p in zip(shapes, parts, strict=True)}
    return found | {"normal": _normalised(architecture, found["normal"])}


def _joined(architecture: RidgeArchitecture, parts: dict[str, Array]) -> Array:
    flat = [parts[name].ravel() / GAINS[name] for name in architecture.shapes]
    return np.concatenate(flat).astype(np.float32)


def windows(values: Array, window: int) -> Array:
    """Turn (..., channels, steps) into each step's surroundings, (steps, ..., channels × span)."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(window, window)])
    found = np.moveaxis(sliding_window_view(padded, 2 * window + 1, axis=-1), -2, 0)
    return found.reshape(*found.shape[:-2], -1)


def places(architecture: RidgeArchitecture, channels: int) -> Array:
    """Return the flat index (steps, channels × span) of each entry of a window, or -1 outside."""
    numbers = np.arange(1, channels * architecture.shape.steps + 1).reshape(channels, -1)
    return windows(numbers, architecture.window) - 1


def _normalised(architecture: RidgeArchitecture, normals: Array) -> Array:
    normals = normals * (places(architecture, architecture.shape.channels) >= 0)[:, :, None]
    return normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-6)


def penalties(architecture: RidgeArchitecture) -> Array:
    """Return the L1 penalty on each flat weight if positive and if negative, as (2, size)."""
    shape = architecture.shape
    rates = {name: np.zeros((2, *own)) for name, own in architecture.shapes.items()}
    rates["height"][0], rates["height"][1] = 1, _NOT_CONVEX
    rates["free"][:] = _NOT_CONVEX if shape.channels == shape.outputs else 1
    rates["slope"][:, :, _of_other_steps(architecture)] = _NOT_CONVEX
    flat = [GAINS[name] * own.reshape(2, -1) for name, own in rates.items()]
    return (_PENALTY / shape.steps * np.concatenate(flat, axis=1)).astype(np.float32)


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


def limits(architecture: RidgeArchitecture, monotone: bool) -> Array:
    """Return the lowest and the highest value of each flat weight, of shape (2, size).

    For a ``monotone`` market they leave only what a convex one has, which is learnt much faster.
    """
    shapes = architecture.shapes.items()
    ends = {name: np.multiply.outer([-np.inf, np.inf], np.ones(own)) for name, own in shapes}
    if monotone:
        ends["height"][0] = ends["free"][:] = ends["slope"][0] = 0
        # The units carry the coupling between steps. A linear model has only its slopes for that.
        between = np.array([0.0, 0.0] if architecture.units else [-np.inf, np.inf])
        ends["slope"][:, :, _of_other_steps(architecture)] = between[:, None, None, None]
    return np.concatenate([own.reshape(2, -1) for own in ends.values()], axis=1).astype(np.float32)


def _of_other_steps(architecture: RidgeArchitecture) -> Array:
    """Return the mask of the entries in a step's window of inputs that are not its own."""
    span = 2 * architecture.window + 1
    return np.arange(architecture.shape.channels * span) % span != architecture.window


def revived(architecture: RidgeArchitecture, weights: Array, rng: np.random.Generator) -> Array:
    """Return flat weights in which every unit that has died starts again near the centre.

    A new unit looks at one step or at the difference of two, of one channel or of all together.
    """
    parts, shape, window = split(architecture, weights), architecture.shape, architecture.window
    each, span = (shape.steps, architecture.units), np.arange(-window, window + 1)
    odds = np.array(_PARTNERS[: window + 1])
    partner = rng.choice(len(odds), each, p=odds / odds.sum()) * rng.choice([-1, 1], each)
    in_time = 1.0 * (span == 0) - (span == partner[..., None]) * (partner != 0)[..., None]
    one = np.eye(shape.channels)[rng.integers(shape.channels, size=each)]
    channels = np.where(rng.random((*each, 1)) < 0.5, 1.0, one)
    normals = (channels[..., None] * in_time[..., None, :]).reshape(
        *each, shape.channels * len(span)
    )
    new: dict[str, Array | float] = {
        "normal": _normalised(architecture, normals.transpose(0, 2, 1)),
        "offset": rng.uniform(-_SPREAD, _SPREAD, parts["offset"].shape),
        "height": _NEWBORN,
        "free": 0.0,
    }
    heights = np.abs(parts["height"]) + np.abs(parts["free"]).max(axis=1, keepdims=True)
    return _joined(
        architecture, parts | {k: np.where(heights < _DEAD, new[k], parts[k]) for k in new}
    )


def rescaled(
    architecture: RidgeArchitecture,
    weights: Array,
    old: tuple[Scale, Scale],
    new: tuple[Scale, Scale],
) -> Array:
    """Return flat weights with the same planes, heights and slopes under new scales.

    Both pairs are the scales of the inputs and of the outputs. From one to the other, all widths of
    a scale must change by the same factor.
    """
    parts = split(architecture, weights)
    shrink, stretch = (float(np.mean(b.width / a.width)) for a, b in zip(old, new, strict=True))
    centre = windows(old[0].normalise(new[0].centre), architecture.window)[:, None]
    level = old[1].restore(parts["level"] + (centre @ parts["slope"])[:, 0].T)
    changed = {
        "offset": (parts["offset"] - centre @ parts["normal"]) / shrink,
        "height": parts["height"] / stretch,
        "free": parts["free"] / stretch,
        "slope": parts["slope"] * shrink / stretch,
        "level": new[1].normalise(level),
    }
    return _joined(architecture, parts | changed)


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
        parts, shape = split(architecture, weights), architecture.shape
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
        indices, self._size = places(architecture, channels), channels * len(blocks)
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
