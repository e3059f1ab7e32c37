"""One training run as plain data, so that a process without torch can plan it."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from pricemaker.runtime.arrays import Array
from pricemaker.surrogate.architecture import Architecture
from pricemaker.surrogate.settings import Optimizer


@dataclass(frozen=True)
class TrainingJob:
    """The data and hyperparameters with which every member of an ensemble is trained.

    ``inputs`` and ``targets`` are normalised, of shape (samples, channels, positions). The first
    ``training`` samples are the training set, and the rest are the validation set.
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

    @property
    def batches(self) -> int:
        return ceil(self.training / self.batch_size)

    def initial_weights(self, member: int) -> Array:
        return self.architecture.initial_weights(np.random.default_rng([*self.seed, member, 0]))

    def order(self, member: int, epoch: int) -> Array:
        """Return the shuffled training rows of one member in one epoch.

        They depend on the member's own number, and not on the members that share its device.
        """
        return np.random.default_rng([*self.seed, member, epoch + 1]).permutation(self.training)


@dataclass(frozen=True)
class Device:
    """Where one share of the members trains: the GPU ``index``, or ``threads`` CPU threads."""

    accelerator: str = "cpu"
    index: int = 0
    threads: int = 1
