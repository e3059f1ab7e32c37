"""A trained network: its scaling, and the derivatives that the meta-model needs."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pricemaker.runtime.arrays import Array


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


class Signature(Protocol):
    """What a network's output is, and on which steps it depends, as in ``Architecture``."""

    @property
    def predicts_outcome(self) -> bool: ...

    @property
    def reach(self) -> int | None: ...


class Network(ABC):
    """One trained member of an ensemble, which takes and returns unscaled NumPy arrays.

    A network that predicts the revenue may have a ``trend``: the slopes of a plane that is added to
    its output. A subclass evaluates and differentiates the network on scaled values.
    """

    def __init__(
        self, architecture: Signature, inputs: Scale, outputs: Scale, trend: Array | None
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

    @property
    def pointwise(self) -> bool:
        """Whether each step's output depends on that step's input alone."""
        return self.architecture.reach == 0

    def embed(self, block: Any, decision: Array) -> Array:
        """Return the output (outputs, positions) as Pyomo expressions of ``decision``.

        They are nested named expressions on ``block``, the counterpart of AMPL's defined variables,
        which any Pyomo NLP solver can take. They are slow to build, so by default ``MetaModel``
        hands the solver the same network as a callback.
        """
        raise NotImplementedError("Only an architecture that has_expressions can be embedded.")

    @abstractmethod
    def _scaled(self, inputs: Array) -> Array:
        """Map a batch of scaled decisions to scaled outputs."""

    @abstractmethod
    def _expand_scaled(self, point: Array) -> Expansion:
        """Return the expansion of the scaled output in the scaled decision ``point``."""
