"""The shape of a network, free of any framework.

A built-in surrogate is a chain of one-dimensional convolutions, or a sum of ridge functions. A
user's own is any torch module. For every kind, a member's weights are one flat vector.
"""

from dataclasses import asdict, dataclass
from math import prod
from typing import Any

import numpy as np

from pricemaker.runtime.arrays import Array
from pricemaker.runtime.targets import Target


@dataclass(frozen=True)
class Layer:
    """The sizes of one one-dimensional convolution, named as in torch's ``Conv1d``.

    ``per_step`` gives each output position weights of its own: a learned step embedding.
    """

    length_in: int
    channels_in: int
    channels_out: int
    kernel: int = 1
    stride: int = 1
    padding: int = 0
    dilation: int = 1
    per_step: bool = False

    @property
    def length_out(self) -> int:
        reach = self.dilation * (self.kernel - 1) + 1
        return (self.length_in + 2 * self.padding - reach) // self.stride + 1

    @property
    def fan_in(self) -> int:
        return self.kernel * self.channels_in

    @property
    def taps(self) -> list[slice]:
        """For each element of the kernel, the positions of the padded input that it reads."""
        span = self.stride * (self.length_out - 1) + 1
        starts = range(0, self.kernel * self.dilation, self.dilation)
        return [slice(start, start + span, self.stride) for start in starts]


@dataclass(frozen=True)
class Architecture:
    """A built-in network's layers, the ``activation`` between them, and Softplus's ``beta``.

    The output is the follower's outcome if ``predicts_outcome``, and else the leader's revenue.
    """

    layers: tuple[Layer, ...]
    beta: float
    predicts_outcome: bool
    activation: str = "softplus"

    stackable = True  # whether several members can be trained in one pass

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
        """The length of a member's flat weights."""
        return sum(self.sizes)

    @property
    def activations(self) -> int:
        """The count of numbers that training holds in memory for one sample."""
        return sum(layer.length_out * (layer.fan_in + layer.channels_out) for layer in self.layers)

    @property
    def pointwise(self) -> bool:
        """Whether each step's output depends on that step's input alone."""
        return self.predicts_outcome and all(layer.kernel == 1 for layer in self.layers)

    @property
    def reach(self) -> int | None:
        """The greatest distance in steps over which inputs interact, or None if it is not small."""
        return 0 if self.pointwise else None

    @property
    def multiplications(self) -> int:
        """The number of multiplications in one forward pass of one sample."""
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

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @staticmethod
    def from_dict(fields: dict[str, Any]) -> "Architecture":
        layers = tuple(Layer(**layer) for layer in fields["layers"])
        activation = fields.get("activation", "softplus")
        return Architecture(layers, fields["beta"], fields["predicts_outcome"], activation)


@dataclass(frozen=True)
class Shape:
    """The size of a problem: decisions are (channels, steps) and outcomes (outputs, steps).

    Until a user's follower has answered, ``outputs`` is only a guess, and ``is_known`` is False.
    """

    channels: int
    outputs: int
    steps: int
    independent_steps: bool = False
    is_known: bool = True


@dataclass(frozen=True)
class CustomArchitecture:
    """A user's own torch module, with what ``custom.examine`` has found out about it.

    ``tensors`` has the name and length of each parameter and buffer, in the order of the flat
    weights. ``in_double`` says whether the module also runs in double precision.
    """

    net: Target
    shape: Shape
    predicts_outcome: bool
    tensors: tuple[tuple[str, int], ...]
    stackable: bool
    in_double: bool

    pointwise, reach = False, None  # nothing says which steps an output depends on

    @property
    def size(self) -> int:
        """The length of a member's flat weights."""
        return sum(length for _, length in self.tensors)

    @property
    def multiplications(self) -> int:
        """An estimate of the multiplications for one sample, as if each step used every weight."""
        return self.size * self.shape.steps

    @property
    def activations(self) -> int:
        """A lower bound on the count of numbers that training holds for one sample."""
        return (self.shape.channels + self.shape.outputs) * self.shape.steps

    def to_dict(self) -> dict[str, Any]:
        return {"net": self.net.stored(), "shape": asdict(self.shape), "tensors": self.tensors}


@dataclass(frozen=True)
class RidgeArchitecture:
    """The sizes of a sum of ridge functions, the network that ``ridge.py`` describes.

    Each step has ``units`` of its own, which see the ``window`` steps on either side of it.
    """

    shape: Shape
    units: int
    window: int

    predicts_outcome = stackable = True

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
        """The length of a member's flat weights."""
        return sum(map(prod, self.shapes.values()))

    @property
    def multiplications(self) -> int:
        """The number of multiplications in one forward pass of one sample."""
        return self.size

    @property
    def activations(self) -> int:
        """The count of numbers that training holds in memory for one sample."""
        return 3 * self.shape.steps * self.units

    @property
    def pointwise(self) -> bool:
        return self.window == 0

    @property
    def reach(self) -> int:
        """The greatest distance in steps over which inputs interact."""
        return 2 * self.window

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)


AnyArchitecture = Architecture | RidgeArchitecture | CustomArchitecture
