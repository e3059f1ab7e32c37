"""The ``forecast`` group: how an exchange's curves for tomorrow are predicted."""

from typing import Annotated, Literal

from pydantic import Field

from pricemaker.runtime.limits import MAX_EPOCHS, MAX_MEMBERS
from pricemaker.runtime.settings import Checked, Count, NonNegative
from pricemaker.scheme.settings import Method
from pricemaker.surrogate.settings import ForecastCnn

_OF_THE_SCHEME = {"members", "epochs", "batch_size", "validation_fraction"}
_WEIGHT_DECAY = 2.0  # a few hundred noisy days are soon overfitted


class ForecastSettings(Checked):
    """Whether a network or recent days predict the curves, and how that network is trained.

    A key that is None takes its value from the key that programs of earlier releases use for it:
    ``optimizer.weight_decay``, ``backtest.retrain_days``, or else the scheme's of the same name.
    """

    section = "forecast"

    name: Literal["network", "recent_days"] = "network"
    members: Annotated[int, Field(ge=1, le=MAX_MEMBERS)] | None = None
    epochs: Annotated[int, Field(ge=1, le=MAX_EPOCHS)] | None = None
    batch_size: Count | None = None
    validation_fraction: Annotated[float, Field(gt=0, lt=1)] | None = None
    weight_decay: NonNegative | None = None
    retrain_days: Count | None = None

    def method(self, given: Method | None) -> Method | None:
        """Return the settings with which the network is trained, or None if there is no network.

        ``forecast_cnn`` under AdamW gets a weight decay of its own, unless the user gives one.
        """
        if given is None or self.name == "recent_days":
            return None
        surrogate, optimizer = given.surrogate.in_place_of(ForecastCnn()), given.optimizer
        is_default = (surrogate.name, optimizer.name) == ("forecast_cnn", "adam")
        if (decay := self.weight_decay) is None:
            decay = optimizer.weight_decay or _WEIGHT_DECAY * is_default
        elif optimizer.algorithm:
            own = optimizer.algorithm.with_arguments(weight_decay=decay)
            optimizer = optimizer.model_copy(update={"algorithm": own})
        sizes = self.model_dump(include=_OF_THE_SCHEME, exclude_none=True)
        changed = {
            "surrogate": surrogate,
            "scheme": given.scheme.model_copy(update=sizes),
            "optimizer": optimizer.model_copy(update={"weight_decay": decay}),
        }
        return given.model_copy(update=changed)
