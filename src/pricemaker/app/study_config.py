"""The schema of the ``case``, ``storage`` and ``market`` groups."""

from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias, TypeVar

from pydantic import Field, field_validator

from pricemaker.grid.load_settings import LoadSettings
from pricemaker.settings import Count, Fraction, NonNegative, Positive, ProperFraction, Settings
from pricemaker.storage.battery import Battery

T = TypeVar("T")
Each: TypeAlias = T | Annotated[list[T], Field(min_length=1)]  # one for all, or one for each
Efficiency = Annotated[float, Field(gt=0, le=1)]


class CaseConfig(Settings):
    network: str
    storage_bus: Each[int]
    line_rating_scale: Positive = 1.0
    load_profile: str | list[float] | None = None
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
    def as_text(cls, value: Any) -> Any:
        return str(value) if isinstance(value, int) else value

    @field_validator("network", "load_profile")
    @classmethod
    def as_absolute_path(cls, value: Any) -> Any:
        """So that a run can be resumed from any folder."""
        try:
            path = Path(value).expanduser()
            return str(path.absolute()) if path.is_file() else value
        except (TypeError, OSError, RuntimeError):
            return value

    @property
    def storage_buses(self) -> tuple[int, ...]:
        return (
            tuple(self.storage_bus) if isinstance(self.storage_bus, list) else (self.storage_bus,)
        )

    @property
    def load(self) -> LoadSettings:
        return LoadSettings(**{f.name: getattr(self, f.name) for f in fields(LoadSettings)})


class StorageConfig(Settings):
    energy_mwh: Each[Positive]
    power_mw: Each[Positive]
    charge_mw: Each[NonNegative | None] = None
    discharge_mw: Each[Positive | None] = None
    charge_efficiency: Each[Efficiency]
    discharge_efficiency: Each[Efficiency]
    initial_soe: Each[Fraction]
    min_soe: Each[ProperFraction] = 0.0
    final_soe: Each[Fraction | Literal["free", "cyclic"] | None] = "free"
    self_discharge_per_hour: Each[ProperFraction] = 0.0
    wear_cost_per_mwh: Each[NonNegative] = 0.0
    max_cycles_per_day: Each[Positive | None] = None

    def batteries(self, count: int) -> list[Battery]:
        for key, value in self:
            if isinstance(value, list) and len(value) != count:
                raise ValueError(
                    f"storage.{key} lists {len(value)} values and case.storage_bus {count}. "
                    "Give a value for each bus, or a single one"
                )
        rows = [{k: v[b] if isinstance(v, list) else v for k, v in self} for b in range(count)]
        return [_battery(**row) for row in rows]


def _battery(power_mw: float, final_soe: Any, **values: Any) -> Battery:
    for key in ("charge_mw", "discharge_mw"):
        values[key] = power_mw if values[key] is None else values[key]
    final = {"free": None, "cyclic": values["initial_soe"]}.get(final_soe, final_soe)
    for key, soe in (("initial_soe", values["initial_soe"]), ("final_soe", final)):
        if soe is not None and soe < values["min_soe"]:
            raise ValueError(f"storage.{key}={soe:g} is below storage.min_soe. Raise it")
    return Battery(final_soe=final, **values)


class AcConfig(Settings):
    name: Literal["ac"]


class DcConfig(Settings):
    name: Literal["dc"]
    susceptance: Literal["pglib", "matpower"] = "pglib"


class RampingConfig(Settings):
    name: Literal["ac_ramping"]
    ramp_fraction: Positive | None = None


class CommitmentConfig(Settings):
    name: Literal["unit_commitment"]
    pricing: Literal["ac", "dc"]
    min_up_hours: Each[NonNegative]
    min_down_hours: Each[NonNegative]
    reserve_fraction: Fraction
    mip_gap: ProperFraction


MarketConfig = AcConfig | DcConfig | RampingConfig | CommitmentConfig
