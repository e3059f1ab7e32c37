"""Settings for training an ensemble."""

from typing import Literal

from pricemaker.settings import (
    Count,
    Fraction,
    NonNegative,
    Positive,
    ProperFraction,
    Settings,
    Workers,
)


class Optimizer(Settings):
    """The rate is flat for ``flat_fraction`` of the steps, then falls along a cosine.

    SGD takes the first of ``betas`` as its momentum.
    """

    name: Literal["ranger", "adam", "sgd"] = "adam"
    lr: Positive = 0.01
    weight_decay: NonNegative = 0.0
    betas: tuple[ProperFraction, ProperFraction] = (0.9, 0.99)
    flat_fraction: Fraction = 0.3


class Trainer(Settings):
    """``devices`` is the number of shares of the ensemble: by default one a GPU or worker."""

    accelerator: Literal["auto", "cpu", "gpu"] = "auto"
    devices: Workers | None = None
    checkpoint_steps: Count = 4000
