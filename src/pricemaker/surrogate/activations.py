"""The activations of the built-in networks, in NumPy with two derivatives and in Pyomo.

Every function takes the pre-activation ``z`` and the sharpness β, which only Softplus uses. No form
can overflow. ``cnn.py`` has torch's counterparts, and a test checks that all three agree.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import pi, sqrt
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pricemaker.runtime.arrays import Array

_GELU_SCALE, _GELU_CUBIC = sqrt(2 / pi), 0.044715  # of its tanh form


@dataclass(frozen=True)
class Activation:
    """An activation's ``value``, its first and second ``derivatives``, and its ``expression``."""

    value: Callable[[Array, float], Array]
    derivatives: Callable[[Array, float], tuple[Array, Array]]
    expression: Callable[[Any, float], Any]


def _sigmoid(z: Any, tanh: Callable[[Any], Any] = np.tanh) -> Any:
    return 0.5 + 0.5 * tanh(z / 2)


def _softplus(z: Array, beta: float) -> Array:
    return np.maximum(z, 0) + np.log1p(np.exp(np.maximum(-beta * np.abs(z), -40))) / beta


def _softplus_derivatives(z: Array, beta: float) -> tuple[Array, Array]:
    slope = _sigmoid(beta * z)
    return slope, beta * slope * (1 - slope)


def _tanh_derivatives(z: Array, _: float) -> tuple[Array, Array]:
    value = np.tanh(z)
    return 1 - value**2, -2 * value * (1 - value**2)


def _gated(linear: float, cubic: float) -> Activation:
    """Return z · σ(u) with u = linear · z + cubic · z³, which is the form of SiLU and of GELU."""

    def derivatives(z: Array, _: float) -> tuple[Array, Array]:
        gate, rate = _sigmoid(linear * z + cubic * z**3), linear + 3 * cubic * z**2
        slope = gate * (1 - gate)
        curvature = slope * (2 * rate + z * ((1 - 2 * gate) * rate**2 + 6 * cubic * z))
        return gate + z * slope * rate, curvature

    return Activation(
        lambda z, _: z * _sigmoid(linear * z + cubic * z**3),
        derivatives,
        lambda z, _: z * _sigmoid(linear * z + cubic * z**3, pyo.tanh),
    )


ACTIVATIONS = {
    "softplus": Activation(
        _softplus,
        _softplus_derivatives,
        lambda z, beta: (z + abs(z)) / 2 + pyo.log(1 + pyo.exp(-beta * abs(z))) / beta,
    ),
    "relu": Activation(
        lambda z, _: np.maximum(z, 0),
        lambda z, _: ((z > 0).astype(float), np.zeros_like(z)),
        lambda z, _: (z + abs(z)) / 2,
    ),
    "tanh": Activation(lambda z, _: np.tanh(z), _tanh_derivatives, lambda z, _: pyo.tanh(z)),
    "silu": _gated(1.0, 0.0),
    "gelu": _gated(2 * _GELU_SCALE, 2 * _GELU_SCALE * _GELU_CUBIC),
}
