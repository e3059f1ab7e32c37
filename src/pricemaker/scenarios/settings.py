"""The settings of the ``uncertainty`` group, with one class for each source of scenarios."""

from typing import Annotated, Literal

from pydantic import Field

from pricemaker.runtime.limits import MAX_SCENARIOS
from pricemaker.runtime.settings import Checked, Fraction, TableInput

Scenarios = Annotated[int, Field(ge=1, le=MAX_SCENARIOS)]


class Uncertainty(Checked):
    """The settings that all sources of scenarios share: risk aversion and the sizes of the sets.

    A bid maximises (1 − ``cvar_weight``) × mean profit + ``cvar_weight`` × CVaR. The CVaR is the
    mean profit of the worst ``cvar_share`` of the scenarios.
    """

    section = "uncertainty"
    cvar_weight: Fraction = 0.0
    cvar_share: Annotated[float, Field(gt=0, le=1)] = 0.2
    validation_scenarios: Scenarios = 10
    test_scenarios: Scenarios = 25
    foresight_clearings: Annotated[int, Field(ge=0)] = 60


class NormalErrors(Uncertainty):
    """Scenarios with Gaussian forecast errors, correlated over time and between areas.

    Each area has one series of relative errors for its load, and one for each fuel, other than
    hydro, whose units have an output series. Output is clipped at zero, and at the larger of the
    unit's rating and its forecast's peak.

    Args:
        name: The choice of ``uncertainty=``. Always ``"normal"``, the default.
        scenarios: The number of scenarios on which the bid is fitted, up to 10,000. Default 25.
            They come in antithetic pairs, plus the forecast if the number is odd, so 1 gives the
            deterministic bid.
        load_error: The standard deviation of the load, as a share of its forecast. Default 0.03.
        output_error: The standard deviation of a unit's available output, as a share of its
            forecast. Default 0.2.
        hour_correlation: The correlation of errors an hour apart, from 0 to 1. It is raised to the
            power of the hours between two steps. Default 0.9.
        area_correlation: The correlation of errors in any two areas, from 0 to 1. Default 0.7.
        validation_scenarios: The number of scenarios that choose between offers and the schedule,
            up to 10,000. Only a bid of offers uses them. Default 10.
        test_scenarios: The number of out-of-sample scenarios whose mean profit is reported, up to
            10,000. Default 25.
        cvar_weight: The risk aversion, from 0 to 1. The bid maximises (1 − weight) × mean profit +
            weight × CVaR. Default 0.
        cvar_share: The share of the worst scenarios whose mean profit is the CVaR. Default 0.2.
        foresight_clearings: The market clearings that the perfect-foresight baseline may spend on
            each test scenario, where price curves do not describe the market. 0 leaves that
            baseline out. Default 60.

    Example:
        >>> errors = NormalErrors(scenarios=6, load_error=0.05)  # for Study(uncertainty=errors)
        >>> errors.scenarios, errors.test_scenarios
        (6, 25)
    """

    name: Literal["normal"] = "normal"
    scenarios: Scenarios = 25
    load_error: Fraction = 0.03
    output_error: Fraction = 0.2
    hour_correlation: Fraction = 0.9
    area_correlation: Fraction = 0.7


class HistoryErrors(Uncertainty):
    """Scenarios that add the forecast errors of other days to this day's forecast.

    A unit's error is in MW, and a load's is a share of its forecast. The latest days that had ended
    by the auction, around noon of the day before, fit the bid, and earlier days validate it. Days
    with gaps, and days that duplicate another, are skipped.

    Args:
        name: The choice of ``uncertainty=``. Always ``"history"``, the default.
        scenarios: The number of scenarios on which the bid is fitted, up to 10,000. Default 25.
        file: A path or DataFrame with dates and a pair of columns for each load or unit, such as
            ``load_forecast`` and ``load_actual``. Default None, which takes the errors of every
            unit that has a ``REAL_TIME`` series in the system folder.
        test_days: ``"later"`` tests on the days after the horizon, and ``"earlier"`` on those
            between the validation and the fitting days. Default ``"auto"``, which is ``"later"`` if
            there are enough such days.
        blends: The number of extra scenarios for fitting offers, which are combinations of the
            fitting days' errors, from 0 to 10,000. Default 75.
        validation_scenarios: The number of scenarios that choose between offers and the schedule,
            up to 10,000. Only a bid of offers uses them. Default 10.
        test_scenarios: The number of out-of-sample scenarios whose mean profit is reported, up to
            10,000. Default 25.
        cvar_weight: The risk aversion, from 0 to 1. The bid maximises (1 − weight) × mean profit +
            weight × CVaR. Default 0.
        cvar_share: The share of the worst scenarios whose mean profit is the CVaR. Default 0.2.
        foresight_clearings: The market clearings that the perfect-foresight baseline may spend on
            each test scenario, where price curves do not describe the market. 0 leaves that
            baseline out. Default 60.

    Example:
        >>> errors = HistoryErrors(file="history.csv", scenarios=14, test_days="earlier")
        >>> errors.scenarios, errors.blends
        (14, 75)
    """

    name: Literal["history"] = "history"
    scenarios: Scenarios = 25
    file: TableInput = None
    test_days: Literal["auto", "later", "earlier"] = "auto"
    blends: Annotated[int, Field(ge=0, le=MAX_SCENARIOS)] = 75


class GivenScenarios(Uncertainty):
    """Scenarios from your own table, split into fitting, validation and test sets.

    Without a ``test_file``, the seed holds out up to a third of ``file`` for the test. Validation
    takes up to a third of the rest.

    Args:
        name: The choice of ``uncertainty=``. Always ``"given"``, the default.
        scenarios: The number of scenarios on which the bid is fitted, up to 10,000. Default None,
            which takes all that are not held out.
        file: A path or DataFrame with a row for each scenario and step. Its columns are
            ``scenario``, ``step``, an optional ``weight``, and one for each load (a factor on the
            forecast, or MW under a title such as ``load_mw``) or unit (available MW). Default None,
            but a run needs one.
        test_file: A path or DataFrame of the same form, with the test scenarios. Default None.
        validation_scenarios: The most scenarios to hold out for choosing between offers and the
            schedule. Only a bid of offers uses them. Default 10.
        test_scenarios: The most scenarios to hold out for the out-of-sample test, if there is no
            ``test_file``. Default 25.
        cvar_weight: The risk aversion, from 0 to 1. The bid maximises (1 − weight) × mean profit +
            weight × CVaR. Default 0.
        cvar_share: The share of the worst scenarios whose mean profit is the CVaR. Default 0.2.
        foresight_clearings: The market clearings that the perfect-foresight baseline may spend on
            each test scenario, where price curves do not describe the market. 0 leaves that
            baseline out. Default 60.

    Example:
        >>> given = GivenScenarios(file="scenarios.csv", cvar_weight=0.5)
        >>> given.cvar_weight, given.cvar_share
        (0.5, 0.2)
    """

    name: Literal["given"] = "given"
    scenarios: Scenarios | None = None
    file: TableInput = None
    test_file: TableInput = None


Errors = NormalErrors | HistoryErrors | GivenScenarios
