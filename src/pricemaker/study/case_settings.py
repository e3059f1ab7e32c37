"""The ``case`` group of settings: a grid with its load and the batteries' buses, or an exchange."""

from dataclasses import fields
from os import PathLike, fspath
from os.path import expanduser, isdir
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    field_serializer,
    field_validator,
    model_validator,
)

from pricemaker.exchange.rules import public_holidays
from pricemaker.grid.time_axis import named_zone
from pricemaker.io.series.settings import LoadSettings
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.limits import MAX_PRICE
from pricemaker.runtime.settings import (
    FROM_PYTHON,
    Count,
    Each,
    NonNegative,
    Positive,
    Settings,
    TableInput,
    is_pandas,
)

BUNDLED_SYSTEM, SYNTHETIC = "rts_gmlc", "synthetic"


def is_system_folder(source: str) -> bool:
    """Whether ``source`` names a system in the RTS-GMLC folder format, and not a MATPOWER case.

    A folder that is merely named like a PGLib case, such as a run's, does not count.
    """
    path = expanduser(source)  # noqa: PTH111 (Path's own raises on an unknown user)
    marks = ("SourceData", "RTS_Data")
    if source == BUNDLED_SYSTEM or any(isdir(f"{path}/{mark}") for mark in marks):  # noqa: PTH112
        return True
    return isdir(path) and not source.removeprefix("case")[:1].isdigit()  # noqa: PTH112


# YAML and Hydra turn a cell such as 1 or true into a number or a truth value.
_Text = Annotated[str, BeforeValidator(lambda x: str(x) if isinstance(x, int | float) else x)]
_TABLES = ("load_profile", "unit_profile", "commitment")


class _WithTables(Settings):
    """What every kind of case has: its days, its price limits, and hints for reading its tables."""

    day: str | None = None
    days: Count = 1
    decimal: Literal["point", "comma", ".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    encoding: str | None = None
    timezone: str | None = None
    price_cap: Positive | None = None
    price_floor: float | None = None

    @model_validator(mode="after")
    def _check_price_limits(self) -> Self:
        if self.price_cap and self.price_floor and self.price_floor >= self.price_cap:
            raise InputError("case.price_floor is not below case.price_cap. Lower it.")
        return self

    @field_validator("network", "day", mode="before", check_fields=False)
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        if hasattr(value, "strftime"):
            return value.strftime("%Y-%m-%d")
        return str(value) if isinstance(value, int) else value

    @field_validator("timezone", mode="before")
    @classmethod
    def _as_zone_name(cls, value: Any) -> Any:
        """From Python it may be a ``ZoneInfo``. A bare number is the hours ahead of UTC."""
        if value is not None:
            named_zone(value := f"UTC{value:+}" if isinstance(value, int) else str(value))
        return value


class CaseSettings(_WithTables):
    """The ``case`` group: the grid, its time series, the batteries' buses and the price limits.

    ``price_cap`` and ``price_floor`` are in $/MWh. docs/configuration.md and docs/loads.md describe
    the keys.
    """

    network: str
    storage_bus: Each[Annotated[int | str, Field(union_mode="left_to_right")]]
    line_rating_scale: Positive = 1.0
    load_profile: str | list[float] | None = None  # or a pandas Series
    load_column: str | int | dict[str, str | int] | None = None
    step_minutes: Count | None = None
    load_unit: Literal["factor", "percent", "mw"] | None = None
    load_scale: Positive | Literal["peak"] = "peak"
    load_sheet: str | int | None = None
    unit_profile: str | None = None  # or a DataFrame
    fixed_units: tuple[str | int, ...] = ()
    commitment: str | None = None  # "relaxed", a path, or a DataFrame
    dc_lines: bool | None = None

    @model_validator(mode="after")
    def _check_combinations(self) -> Self:
        if self.fixed_units and self.unit_profile is None:
            raise InputError("case.fixed_units needs their output. Set case.unit_profile.")
        return self

    @field_validator("network", *_TABLES, mode="wrap")
    @classmethod
    def _as_absolute_path(cls, value: Any, validate: Any) -> Any:
        """Make an existing path absolute, so that a run can be resumed from any folder."""
        if is_pandas(value):
            return value.copy()
        value = validate(fspath(value) if isinstance(value, PathLike) else value)
        try:
            path = Path(value).expanduser()
            named = value in (BUNDLED_SYSTEM, "relaxed")
            found = path.is_file() or (path.is_dir() and is_system_folder(value))
            return str(path.absolute()) if found and not named else value
        except (TypeError, OSError, RuntimeError):
            return value

    @field_serializer(*_TABLES)
    def _without_pandas(self, value: Any) -> Any:
        return FROM_PYTHON if is_pandas(value) else value

    @property
    def storage_buses(self) -> tuple[int | str, ...]:
        buses = self.storage_bus
        return tuple(buses) if isinstance(buses, list) else (buses,)

    @property
    def is_folder(self) -> bool:
        return is_system_folder(self.network)

    @property
    def has_commitment_table(self) -> bool:
        return is_pandas(self.commitment) or self.commitment not in (None, "relaxed")

    @property
    def load(self) -> LoadSettings:
        return LoadSettings(**{f.name: getattr(self, f.name) for f in fields(LoadSettings)})


class ExchangeSettings(_WithTables):
    """``case=exchange``: the published curves or prices, their area, and the user's forecasts.

    The keys that are None come from the files, or from the rules of JEPX or OMIE. Prices are for a
    MWh, and ``price_slope`` is their rise for each MW bought, or the title of a column that has it.
    With ``prices``, ``curves`` is None. docs/exchange.md describes the keys.
    """

    curves: Annotated[Literal["synthetic"] | TableInput, Field(union_mode="left_to_right")] = None
    prices: TableInput = None
    price_column: _Text | None = None
    price_slope: Annotated[float | str, Field(union_mode="left_to_right")] = 0.0
    forecasts: Annotated[Literal["synthetic"] | TableInput, Field(union_mode="left_to_right")] = (
        None
    )
    zone: Annotated[str, Field(coerce_numbers_to_str=True)] = "system"
    price_impact: Annotated[NonNegative, Field(le=1)] = 1.0
    currency: Annotated[str, Field(pattern="^[A-Z]{3}$")] | None = None
    price_tick: Annotated[float, Field(ge=1e-6)] | None = None
    holidays: str | None = None
    step_minutes: Literal[5, 10, 15, 20, 30, 60] | None = None
    quantities: Literal["orders", "cumulative"] | None = None
    keep_rows: dict[_Text, Each[_Text]] | None = None
    forecast_columns: Annotated[list[_Text], Field(min_length=1)] | None = None

    @property
    def wanted_cells(self) -> dict[str, list[str]]:
        """``keep_rows``, with a list of cells for each column."""
        given = (self.keep_rows or {}).items()
        return {title: own if isinstance(own, list) else [own] for title, own in given}

    @field_validator("forecast_columns", mode="before")
    @classmethod
    def _as_list(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value

    @property
    def is_price_taker(self) -> bool:
        """Whether the battery's trades leave the prices as they are."""
        return self.price_impact == 0 or (self.prices is not None and self.price_slope == 0)

    @model_validator(mode="before")
    @classmethod
    def _without_default_curves(cls, given: Any) -> Any:
        has_prices = isinstance(given, dict) and given.get("prices") is not None
        return (
            given | {"curves": None} if has_prices and is_synthetic(given.get("curves")) else given
        )

    @field_validator("price_slope", mode="before")
    @classmethod
    def _as_slope(cls, value: Any) -> Any:
        return 0.0 if value is None else value

    @model_validator(mode="after")
    def _check_combinations(self) -> Self:
        key, given = ("curves", self.curves) if self.prices is None else ("prices", self.prices)
        if given is None or (isinstance(given, str) and not given):
            raise InputError(f"case.{key} is not set. Give it a file, a folder or an archive.")
        if self.prices is not None and self.curves is not None:
            raise InputError("case.curves and case.prices both give the market. Keep one of them.")
        if self.prices is None and (self.price_column is not None or self.price_slope != 0):
            raise InputError(
                "case.price_column and case.price_slope are for case.prices. Set that, or to scale "
                "the impact on curves, case.price_impact."
            )
        if not (isinstance(self.price_slope, str) or 0 <= self.price_slope <= MAX_PRICE):
            raise InputError(
                f"case.price_slope is {self.price_slope:g}. Give the rise in the price of a MWh "
                "for each MW bought, from 0 up, or the title of a column that has it."
            )
        if is_synthetic(self.forecasts) and not is_synthetic(self.curves):
            raise InputError("The synthetic forecasts are for the synthetic curves. Give your own.")
        public_holidays(self.holidays)
        return self

    @field_serializer("curves", "prices", "forecasts")
    def _without_pandas(self, value: Any) -> Any:
        return FROM_PYTHON if is_pandas(value) else value


def is_synthetic(given: Any) -> bool:
    """Tell whether ``case.curves`` or ``case.forecasts`` names the example that is built in."""
    return isinstance(given, str) and given == SYNTHETIC


def kind_of_case(value: Any) -> str:
    """Tell which class a ``case`` group belongs to."""
    keys = value if isinstance(value, dict) else dir(value)
    is_exchange = "curves" in keys or "prices" in keys
    return "exchange" if is_exchange else "grid"


AnyCase = Annotated[
    Annotated[CaseSettings, Tag("grid")] | Annotated[ExchangeSettings, Tag("exchange")],
    Discriminator(kind_of_case),
]
