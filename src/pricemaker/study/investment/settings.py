"""The ``invest`` group of settings, and the settings of a run that may have it."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from pricemaker.forecast.settings import ForecastSettings
from pricemaker.runtime.errors import InputError, listed
from pricemaker.runtime.limits import MAX_BACKTEST_DAYS
from pricemaker.runtime.settings import Checked, NonNegative, Positive
from pricemaker.study.case_settings import CaseSettings
from pricemaker.study.settings import RunSettings, day_of

Bus = Annotated[int | str, Field(union_mode="left_to_right")]
_NO_DEFAULT = "cost_per_kw", "cost_per_kwh", "years", "discount_rate"


class InvestSettings(Checked):
    """The ``invest`` group: what a battery costs, which ones are candidates, and on which days.

    Money is in the market's currency. The capital cost is ``cost_per_kw`` times the power plus
    ``cost_per_kwh`` times the capacity. ``days`` maps typical days to their weights, and
    ``rivals_mw`` are the sizes of the competitive rivals that the winner is tried against.
    docs/investment.md describes the keys.
    """

    section = "invest"

    cost_per_kw: NonNegative
    cost_per_kwh: NonNegative
    years: Annotated[float, Field(ge=1, le=100)]
    discount_rate: NonNegative
    fixed_cost_per_kw_year: NonNegative = 0.0
    hours: Annotated[tuple[Positive, ...], Field(min_length=1)] | None = None
    buses: Literal["all"] | Annotated[tuple[Bus, ...], Field(min_length=1)] | None = None
    min_power_mw: Positive | None = None
    max_power_mw: Positive | None = None
    days: (
        Annotated[dict[str, Positive], Field(min_length=1, max_length=MAX_BACKTEST_DAYS)] | None
    ) = None
    foresight: bool = False
    screening: bool = True
    rivals_mw: tuple[Positive, ...] | None = None

    @model_validator(mode="before")
    @classmethod
    def _check_given(cls, given: Any) -> Any:
        if missing := [f"invest.{key}" for key in _NO_DEFAULT if given.get(key) is None]:
            raise InputError(
                f"Set {listed(missing)}. Costs, life and discount rate have no defaults. Costs "
                "are in the market's currency, and a rate of 8 % is 0.08."
            )
        return given

    @field_validator("hours", "buses", "rivals_mw", mode="before")
    @classmethod
    def _as_list(cls, value: Any) -> Any:
        value = value.tolist() if hasattr(value, "tolist") else value
        return [value] if isinstance(value, int | float | str) and value != "all" else value

    @field_validator("days", mode="before")
    @classmethod
    def _with_weights(cls, value: Any) -> Any:
        """The days of a list weigh alike, and one that is named twice counts twice."""
        if value is None:
            return None
        if isinstance(value, Mapping) or hasattr(value, "items"):
            return {str(day_of(day, "invest.days")): weight for day, weight in value.items()}
        is_list = isinstance(value, Iterable) and not isinstance(value, str)
        days = [str(day_of(day, "invest.days")) for day in (value if is_list else [value])]
        return {day: days.count(day) for day in days}

    @model_validator(mode="after")
    def _check_combinations(self) -> Self:
        if self.discount_rate >= 1:
            raise ValueError("invest.discount_rate is a fraction below 1. For 8 %, give 0.08")
        if not (self.cost_per_kw or self.cost_per_kwh):
            raise ValueError(
                "A battery that costs nothing has no best size. Set invest.cost_per_kw or "
                "invest.cost_per_kwh above 0"
            )
        if self.min_power_mw and self.max_power_mw and self.min_power_mw > self.max_power_mw:
            raise ValueError("invest.min_power_mw is above invest.max_power_mw. Lower it")
        return self


class StudySettings(RunSettings):
    """A run's settings. With ``invest``, the search for the best battery starts from its own."""

    invest: InvestSettings | None = None

    @model_validator(mode="after")
    def _check_investment(self) -> Self:
        if (invest := self.invest) is None:
            return self
        if len(self.batteries) > 1:
            raise ValueError(
                "An investment is in one battery. Give one case.storage_bus, and the buses to "
                "choose from as invest.buses"
            )
        if invest.buses and not isinstance(self.case, CaseSettings):
            raise ValueError("Only a grid has buses. Leave out invest.buses")
        if invest.days and (self.case is None or self.backtest.days or self.case.days > 1):
            raise ValueError(
                "invest.days names the days of a grid or an exchange, in place of backtest.days "
                "and case.days. Keep one of them"
            )
        if self.stage != "search" or self.has_award or self.batteries[0].initial_from is not None:
            raise ValueError(
                "stage, reserves.award and storage.initial_from are for one battery's bid. Leave "
                "them out of an investment"
            )
        has_limits = self.batteries[0].limits is not None or self.site.keys() - {"generation"}
        is_limited = invest.max_power_mw or self.auction or has_limits
        if self.exchange and self.exchange.is_price_taker and not is_limited:
            raise ValueError(
                "A price taker has no best size, since each MW earns as much as the last. Set "
                "invest.max_power_mw, or let the battery move prices with case.price_slope or "
                "case.price_impact"
            )
        return self

    @property
    def bids_from_curves(self) -> bool:
        """An investment that is given a ``forecast`` bids from earlier days without being told."""
        has_forecast = self.invest and self.exchange and self.forecast != ForecastSettings()
        return super().bids_from_curves or bool(has_forecast)

    def of_one_run(self, **changes: Any) -> RunSettings:
        """Return the settings without ``invest``, with these groups changed and checked again."""
        return RunSettings(
            **{key: getattr(self, key) for key in RunSettings.model_fields} | changes
        )
