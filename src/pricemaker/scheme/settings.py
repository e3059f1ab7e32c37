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
    RidgeNet,
    Trainer,
)

# The keys that only iterations on fresh samples use, and the trust region does not.
_OF_SAMPLING = (
    "market_samples",
    "batch_size",
    "validation_fraction",
    "gamma",
    "patience",
    "local_search",
)
Samples = Annotated[int, Field(ge=10)]


class Scheme(Checked):
    """Settings of the loop that samples, trains, optimises and verifies (Algorithm 1).

    The defaults are ``scheme=fast``. A clearing is one solve of the real market for one schedule.

    Args:
        rules: "paper" for Algorithm 1 as published, or "adaptive" (the default), which centres the
            search box on the best schedule so far and reuses clearings and weights. Where each
            label costs a clearing, "trust_region" gives any network the rules that "adaptive" gives
            ``RidgeNet``.
        samples: The schedules sampled in an iteration where price curves label them. Default 640,
            and at least 10.
        market_samples: The same where each label costs a clearing. Default 60, and at least 10.
            None means ``samples``. The adaptive rules draw twice as many in the first iteration,
            or a third as many in each iteration after a guide.
        members: The number of networks in the ensemble. Default 4.
        epochs: The passes over the training set in an iteration. Default 40.
        batch_size: The samples in one optimiser step. Default 32.
        validation_fraction: The share of the dataset that is kept for validation. Default 0.2.
        epsilon: The paper's ε, the fraction by which samples reach beyond the box and the power
            limits. Default 0.1. It does not widen the adaptive rules' samples on the real market.
        gamma: The paper's γ: the next radius is γ times the largest standard deviation of the
            members' optima. Default 5. The adaptive rules bound the change in one iteration.
        patience: The iterations without a gain after which the adaptive rules stop. Default 3. It
            does not apply where samples are cleared under a limit on clearings or minutes.
        max_iterations: The most iterations. Default None, which means no limit.
        max_clearings: The most clearings that the search may use. Default 2000. None means no
            limit.
        max_minutes: The time that the search may take, in minutes. It is checked between batches
            of work, so it can be overrun. Default None, which means no limit.
        local_search: The share of the budget that is kept for a final CMA-ES search. Default 0.2.
            It applies where the unguided adaptive rules clear their samples under a limit.
        guided: Whether the adaptive rules first search with the market's derivatives, commitments
            or cheap approximation, where it has them and samples cost clearings. Default True.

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
    surrogate: Design = Field(default_factory=AutoSurrogate, discriminator="name")
    optimizer: Optimizer = Field(default_factory=Optimizer)
    trainer: Trainer = Field(default_factory=Trainer)
    callbacks: Callbacks = Field(default_factory=dict)
    seed: Annotated[int, Field(ge=0)] = 0

    @property
    def keeps_trust_region(self) -> bool:
        """Whether a search whose labels cost clearings has the rules of the trust region."""
        rules = self.scheme.rules
        return rules == "trust_region" or (
            rules == "adaptive" and isinstance(self.surrogate, RidgeNet)
        )

    def resolved(self, may_be_local: bool) -> "Method":
        """Return the method with a network in place of ``surrogate=auto``.

        That is ``ridge_net`` if the search ``may_be_local``, which it may where labels cost
        clearings. It is ``price_cnn`` otherwise, and whenever a key was
        changed that only that network or its rules would heed.
        """
        if not isinstance(given := self.surrogate, AutoSurrogate):
            return self
        scheme = self.scheme
        is_usual = all(getattr(scheme, key) == getattr(Scheme(), key) for key in _OF_SAMPLING)
        suits = scheme.rules == "trust_region" or (scheme.rules == "adaptive" and is_usual)
        chosen = (
            RidgeNet() if suits and may_be_local and given == AutoSurrogate() else given.as_cnn()
        )
        return self.model_copy(update={"surrogate": chosen})
