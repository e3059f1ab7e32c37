"""``Architecture``: all that the scheme needs of a kind of network, free of any framework.

``conv.py``, ``ridge.py`` and ``custom.py`` each have one kind. For every kind, a member's weights
are one flat vector, which ``stack.Layout`` cuts into the tensors of its torch module.
"""

from abc import ABC, abstractmethod
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from pricemaker.runtime.arrays import Array
from pricemaker.surrogate.network import Network, Scale

if TYPE_CHECKING:
    from torch import nn

Scales = tuple[Scale, Scale]
"""The scales of a network's inputs and of its outputs."""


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


class Architecture(ABC):
    """A network without its weights. A subclass is a frozen dataclass with a ``kind`` of its own.

    Its output is the follower's outcome if ``predicts_outcome``, and else the leader's revenue.
    """

    kinds: ClassVar[dict[str, type["Architecture"]]] = {}
    kind: ClassVar[str]
    """The name under which an ensemble of it is stored."""

    predicts_outcome: bool

    stackable: ClassVar[bool] = True
    """Whether several members can be trained in one pass."""

    in_double: ClassVar[bool] = True
    """Whether its torch module also runs in double precision."""

    has_expressions: ClassVar[bool] = False
    """Whether its ``network`` can be written out as Pyomo expressions."""

    def __init_subclass__(cls) -> None:
        Architecture.kinds.setdefault(cls.kind, cls)

    @property
    @abstractmethod
    def size(self) -> int:
        """The length of a member's flat weights."""

    @property
    @abstractmethod
    def activations(self) -> int:
        """The count of numbers that training holds in memory for one sample."""

    @property
    def multiplications(self) -> int:
        """About the number of multiplications in one forward pass of one sample."""
        return self.size

    @property
    def reach(self) -> int | None:
        """The greatest distance in steps over which inputs interact, or None if it is not small."""
        return None

    @abstractmethod
    def module(self) -> "nn.Module":
        """Return a torch module on scaled values, whose weights will be overwritten."""

    @abstractmethod
    def network(
        self, weights: Array, inputs: Scale, outputs: Scale, trend: Array | None
    ) -> Network:
        """Return a trained member in the form that the meta-model's solver differentiates."""

    @abstractmethod
    def initial_weights(self, rng: np.random.Generator) -> Array:
        """Draw one member's flat weights."""

    def rescaled(self, weights: Array, old: Scales, new: Scales) -> Array:
        """Return the flat weights from which a member continues its training under new scales."""
        return weights

    def revived(self, weights: Array, rng: np.random.Generator) -> Array:
        """Return flat weights in which any units that training has switched off start again."""
        return weights

    def widths(self, widths: Array) -> Array:
        """Return the widths (channels, steps) of a scale, given those that the data suggest."""
        return widths

    def label_weights(self, inputs: Array, targets: Array) -> Array | None:
        """Return how much each scaled label counts, as (samples, 1, positions), or None for 1."""
        return None

    def penalty(self, inputs: Array, targets: Array) -> tuple[Array, Array] | None:
        """Return the L1 rates and the limits of the flat weights, each (2, size), or None.

        The rates are for a positive and a negative weight, and the limits its lowest and highest.
        """
        return None

    def begin_epoch(self, module: Any, progress: float) -> None:
        """Set up a member's module for the epoch after which this share of training is done."""
        return

    def gpu_obstacle(self) -> str:
        """Say why it could not run on a GPU and what to change, or return "" if it could."""
        return ""

    def to_dict(self) -> dict[str, Any]:
        """Return its fields as JSON can store them."""
        return asdict(self)  # type: ignore[call-overload]

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        """Undo ``to_dict``."""
        return cls(**{k: Shape(**v) if k == "shape" else v for k, v in fields.items()})
