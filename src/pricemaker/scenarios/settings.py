"""The choices of ``uncertainty=``."""

from typing import Annotated, Literal

from pydantic import Field

from pricemaker.runtime.limits import MAX_SCENARIOS
from pricemaker.runtime.settings import Checked, Fraction, TableInput

Scenarios = Annotated[int, Field(ge=1, le=MAX_SCENARIOS)]


class Uncertainty(Checked):
    """A bid maximises (1 − ``cvar_weight``) × mean profit + ``cvar_weight`` × CVaR.

    The CVaR is the mean profit of the worst ``cvar_share`` of the scenarios.
    """

    section = "uncertainty"
    cvar_weight: Fraction = 0.0
    cvar_share: Annotated[float, Field(gt=0, le=1)] = 0.2
    validation_scenarios: Scenarios = 10
    test_scenarios: Scenarios = 25
    foresight_clearings: Annotated[int, Field(ge=0)] = 60


class NormalErrors(Uncertainty):
    """The errors are standard deviations, as shares of the forecast."""

    name: Literal["normal"] = "normal"
    scenarios: Scenarios = 25
    load_error: Fraction = 0.03
    output_error: Fraction = 0.2
    hour_correlation: Fraction = 0.9
    area_correlation: Fraction = 0.7


class HistoryErrors(Uncertainty):
    """The errors of earlier days, from ``file`` or else from a system folder's real-time output."""

    name: Literal["history"] = "history"
    scenarios: Scenarios = 25
    file: TableInput = None
    test_days: Literal["auto", "later", "earlier"] = "auto"
    blends: Annotated[int, Field(ge=0, le=MAX_SCENARIOS)] = 75


class GivenScenarios(Uncertainty):
    """Without a ``test_file``, some of the scenarios in ``file`` are held out for the test."""

    name: Literal["given"] = "given"
    scenarios: Scenarios | None = None
    file: TableInput = None
    test_file: TableInput = None


Errors = NormalErrors | HistoryErrors | GivenScenarios
