"""The ``case`` group: the network, its load, and where the batteries stand."""

from dataclasses import fields
from os import PathLike, fspath
from pathlib import Path
from typing import Any, Literal

from pydantic import field_serializer, field_validator

from pricemaker.grid.load_settings import LoadSettings
from pricemaker.settings import Count, Each, Positive, Settings

FROM_PYTHON = "<given in Python>"  # stands in a stored configuration for what cannot be stored


class CaseSettings(Settings):
    network: str
    storage_bus: Each[int]
    line_rating_scale: Positive = 1.0
    load_profile: str | list[float] | None = None  # or a pandas Series
    load_column: str | int | dict[str, str | int] | None = None
    day: str | None = None
    days: Count = 1
    step_minutes: Count | None = None
    load_unit: Literal["factor", "percent", "mw"] | None = None
    load_sheet: str | int | None = None
    decimal: Literal["point", "comma", ".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    encoding: str | None = None

    @field_validator("network", "day", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        if hasattr(value, "strftime"):
            return value.strftime("%Y-%m-%d")
        return str(value) if isinstance(value, int) else value

    @field_validator("network", "load_profile", mode="wrap")
    @classmethod
    def _as_absolute_path(cls, value: Any, validate: Any) -> Any:
        """So that a run can be resumed from any folder."""
        if _is_series(value):
            return value.copy()
        value = validate(fspath(value) if isinstance(value, PathLike) else value)
        try:
            path = Path(value).expanduser()
            return str(path.absolute()) if path.is_file() else value
        except (TypeError, OSError, RuntimeError):
            return value

    @field_serializer("load_profile")
    def _without_series(self, value: Any) -> Any:
        return FROM_PYTHON if _is_series(value) else value

    @property
    def storage_buses(self) -> tuple[int, ...]:
        buses = self.storage_bus
        return tuple(buses) if isinstance(buses, list) else (buses,)

    @property
    def load(self) -> LoadSettings:
        return LoadSettings(**{f.name: getattr(self, f.name) for f in fields(LoadSettings)})


def _is_series(value: Any) -> bool:
    """Without importing pandas, which checking a configuration must not wait for."""
    return hasattr(value, "to_numpy") and getattr(value, "ndim", None) == 1
