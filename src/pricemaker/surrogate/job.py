"""One training run as plain data, so that a process without torch can plan it."""

from dataclasses import dataclass, field
from math import ceil
from pathlib import Path

import numpy as np

from pricemaker.runtime.arrays import Array
from pricemaker.runtime.targets import Target
from pricemaker.surrogate.architecture import Architecture
from pricemaker.surrogate.settings import Optimizer, Trainer


@dataclass(frozen=True)
class TrainingJob:
    """The data and hyperparameters with which every member of an ensemble is trained.

    ``inputs`` and ``targets`` are normalised, of shape (samples, channels, positions). The first
    ``training`` samples are the training set, and the rest are the validation set. The files that
    ``callbacks`` write go under ``folder``. With ``splits`` (members, samples), each member has the
    samples in an order of its own, and so its own validation set.

    ``label_weights`` (samples, 1, positions) say how much each label counts in the loss. With
    ``full_batch_steps``, an epoch is so many steps on the whole training set.
    """

    architecture: Architecture
    inputs: Array
    targets: Array
    training: int
    epochs: int
    batch_size: int
    loss: str
    optimizer: Optimizer
    seed: tuple[int, ...]
    trainer: Trainer = field(default_factory=Trainer)
    callbacks: tuple[Target, ...] = ()
    folder: Path | None = None
    label_weights: Array | None = None
    splits: Array | None = None
    full_batch_steps: int = 0

    @property
    def is_validated(self) -> bool:
        """Whether it has a validation set. Without one, the last weights count as the best."""
        return self.training < len(self.inputs)

    @property
    def batches(self) -> int:
        return self.full_batch_steps or ceil(self.training / self.batch_size)

    @property
    def stacked(self) -> bool:
        """Whether the members of a device train together, and not one after another.

        A user's optimiser, scheduler or callback could tie stacked members to each other, as early
        stopping would. So could the loss scaling of 16-bit floats.
        """
        own = self.callbacks or self.optimizer.algorithm or self.optimizer.scheduler
        return self.architecture.stackable and not own and self.trainer.precision != "16-mixed"

    def initial_weights(self, member: int) -> Array:
        return self.architecture.initial_weights(np.random.default_rng([*self.seed, member, 0]))

    def order(self, member: int, epoch: int) -> Array:
        """Return the shuffled training rows of one member in one epoch.

        They depend on the member's own number, and not on the members that share its device.
        """
        rng = np.random.default_rng([*self.seed, member, epoch + 1])
        return self._rows(member)[rng.permutation(self.training)]

    def validation(self, member: int) -> Array:
        """Return the rows of one member's validation set."""
        return self._rows(member)[self.training :]

    def _rows(self, member: int) -> Array:
        return np.arange(len(self.inputs)) if self.splits is None else self.splits[member]

    def dropout_seed(self, member: int, epoch: int) -> int:
        """Return the seed of torch's random numbers for one member in one epoch."""
        return int(np.random.default_rng([*self.seed, member, epoch + 1, 1]).integers(2**63))


@dataclass(frozen=True)
class Device:
    """Where one share of the members trains: the GPU ``index``, or ``threads`` CPU threads."""

    accelerator: str = "cpu"
    index: int = 0
    threads: int = 1
