"""Settings of the scheme, and of the whole method that it is part of."""

from typing import Annotated, Literal

from pydantic import Field

from pricemaker.runtime.limits import MAX_EPOCHS, MAX_MEMBERS
from pricemaker.runtime.settings import (
    Checked,
    Count,
    NonNegative,
    Positive,
    ProperFraction,
)
from pricemaker.surrogate.settings import (
    AutoSurrogate,
    Callbacks,
    Design,
    Optimizer,
    PriceCnn,
    RidgeNet,
    Trainer,
)

OPTIONAL_KEYS = (
    "samples",
    "market_samples",
    "batch_size",
    "validation_fraction",
    "epsilon",
    "gamma",
    "patience",
    "local_search",
)
"""The keys of ``Scheme`` that not every plan has a use for."""
Samples = Annotated[int, Field(ge=10)]


class Scheme(Checked):
    """Settings of the loop that samples, trains, optimises and verifies (Algorithm 1).

    The defaults are ``scheme=fast``. A clearing is one solve of the real market for one schedule.

    Args:
        rules: "paper" for Algorithm 1 as published, or "adaptive" (the default). That is a
            shrinking box where price curves label the samples, and a trust region where each label
            costs a clearing. "trust_region" is another name for it.
        samples: The schedules sampled in an iteration where price curves label them. Default 640,
            and at least 10.
        market_samples: The same where each label costs a clearing, under the paper's rules or for
            a dataset. Default 60, and at least 10. None means ``samples``.
        members: The number of networks in the ensemble. Default 4.
        epochs: The passes over the training set in an iteration. Default 40.
        batch_size: The samples in one optimiser step of the shrinking box. Default 32.
        validation_fraction: The share of its dataset that is kept for validation. Default 0.2.
        epsilon: The paper's ε, the fraction by which its samples reach beyond the box and the
            power limits. Default 0.1.
        gamma: The paper's γ: the next radius is γ times the largest standard deviation of the
            members' optima. Default 5. The adaptive rules bound the change in one iteration.
        patience: The iterations without a gain after which the adaptive box stops. Default 3.
        max_iterations: The most iterations. Default None, which means no limit.
        max_clearings: The most clearings that the search may use. Default 2000. None means no
            limit.
        max_minutes: The time that the search may take, in minutes. It is checked between batches
            of work, so it can be overrun. Default None, which means no limit.
        local_search: Accepted for programs of earlier releases. No search uses it.
        guided: Whether the trust region also uses the market's derivatives, commitments or cheap
            approximation, where it has them. Default True.

    Example:
        >>> from pricemaker import Scheme
        >>> scheme = Scheme(members=8, max_clearings=500)
        >>> scheme.rules, scheme.members, scheme.max_clearings
        ('adaptive', 8, 500)
    """

    section = "scheme"

    rules: Literal["paper", "adaptive", "trust_region"] = "adaptive"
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


class Method(Checked):
    """All settings that determine a search: scheme, surrogate, its training and the seed."""

    scheme: Scheme = Field(default_factory=Scheme)
    surrogate: Design = Field(default_factory=AutoSurrogate)
    optimizer: Optimizer = Field(default_factory=Optimizer)
    trainer: Trainer = Field(default_factory=Trainer)
    callbacks: Callbacks = Field(default_factory=dict)
    seed: Annotated[int, Field(ge=0)] = 0

    def resolved(self, is_local: bool, scenarios: bool = False) -> "Method":
        """Return the method with a network in place of ``surrogate=auto``.

        That is ``ridge_net`` for a search that ``is_local``, and else ``price_cnn``. Labels from
        single ``scenarios`` are noisy, and a squared error learns their mean.
        """
        default = RidgeNet() if is_local else PriceCnn()
        default = default.model_copy(update={"loss": "mse"}) if scenarios else default
        return self.model_copy(update={"surrogate": self.surrogate.in_place_of(default)})
