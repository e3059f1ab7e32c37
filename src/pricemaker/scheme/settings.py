"""Settings of the scheme. The defaults are ``scheme=fast``."""

from typing import Annotated, Literal

from pydantic import Field

from pricemaker.runtime.limits import MAX_EPOCHS, MAX_MEMBERS
from pricemaker.runtime.settings import Count, NonNegative, Positive, ProperFraction, Settings
from pricemaker.surrogate.settings import Design, Optimizer, PriceCnn, Trainer

Samples = Annotated[int, Field(ge=10)]


class Scheme(Settings):
    rules: Literal["paper", "adaptive"] = "adaptive"
    samples: Samples = 640
    market_samples: Samples | None = 60
    members: Annotated[int, Field(ge=1, le=MAX_MEMBERS)] = 4
    epochs: Annotated[int, Field(ge=1, le=MAX_EPOCHS)] = 40
    batch_size: Count = 32
    validation_fraction: Annotated[float, Field(gt=0, lt=1)] = 0.2
    epsilon: NonNegative = 0.1
    gamma: Positive = 5.0
    patience: Count = 3
    max_iterations: Count | None = None
    max_clearings: Count | None = 2000
    max_minutes: Positive | None = None
    local_search: ProperFraction = 0.2
    guided: bool = True


class Method(Settings):
    """All that determines the search, beside the problem itself."""

    scheme: Scheme = Field(default_factory=Scheme)
    surrogate: Design = Field(default_factory=PriceCnn, discriminator="name")
    optimizer: Optimizer = Field(default_factory=Optimizer)
    trainer: Trainer = Field(default_factory=Trainer)
    seed: Annotated[int, Field(ge=0)] = 0
