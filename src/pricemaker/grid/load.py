"""The load over the horizon, as factors on each bus's own load."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from pricemaker.errors import InputError
from pricemaker.grid.load_file import read_load_file
from pricemaker.grid.load_pandas import is_timed_series, read_timed_series
from pricemaker.grid.load_series import (
    LARGEST_FACTOR,
    LoadSeries,
    as_factors,
    check_horizon,
    repeated,
    resampled,
    step_of_days,
    unit_of,
)
from pricemaker.grid.load_settings import LoadSettings
from pricemaker.grid.load_zones import profile_of_each_bus
from pricemaker.grid.network import Network

RTS96_WINTER_WEEKDAY_PERCENT = (
    *(67, 63, 60, 59, 59, 60, 74, 86, 95, 96, 96, 95),
    *(95, 95, 93, 94, 99, 100, 100, 96, 91, 83, 73, 63),
)


@dataclass(frozen=True)
class LoadProfile:
    """``factors[step, bus]`` scales both P and Q; buses are in ``Network.buses`` order."""

    factors: np.ndarray
    step_hours: float
    labels: tuple[str, ...]  # one a step, for messages
    notes: tuple[str, ...] = ()  # how the input was understood, for the log
    starts: tuple[datetime, ...] | None = None  # on the clock, with no zone; None without dates

    @property
    def steps(self) -> int:
        return len(self.factors)


def load_profile(settings: LoadSettings, network: Network) -> LoadProfile:
    """The load that the settings describe: the default day, a list, a Series or a file."""
    _check_settings(settings)
    given, column = settings.load_profile, settings.load_column
    profile_of_bus = None
    if is_timed_series(given):
        series = read_timed_series(given, settings)
    elif not isinstance(given, str | Path):
        series = _default_day(settings) if given is None else _inline(given, settings)
    elif isinstance(column, Mapping):
        profile_of_bus = profile_of_each_bus(column, network)
        series = read_load_file(Path(given), list(column.values()), settings)
    else:
        series = read_load_file(Path(given), [column], settings)
    steps = len(series.values)
    factors = series.values if profile_of_bus is None else series.values[:, profile_of_bus]
    word = "hour" if series.step_minutes == 60 else "step"
    return LoadProfile(
        factors=np.broadcast_to(factors, (steps, len(network.buses))),
        step_hours=series.step_minutes / 60,
        labels=series.labels or tuple(f"{word} {step + 1}" for step in range(steps)),
        notes=series.notes,
        starts=series.starts,
    )


def _check_settings(settings: LoadSettings) -> None:
    check_horizon(settings)
    if settings.load_unit not in (None, "factor", "percent", "mw"):
        raise InputError(f"case.load_unit is {settings.load_unit!r}; use factor, percent or mw.")
    given = settings.load_profile
    for key in ("load_column", "load_sheet", *(() if is_timed_series(given) else ("day",))):
        if getattr(settings, key) is not None and not isinstance(given, str | Path):
            raise InputError(f"case.{key} needs a file; set case.load_profile to its path.")


def _default_day(settings: LoadSettings) -> LoadSeries:
    day = LoadSeries(np.array(RTS96_WINTER_WEEKDAY_PERCENT)[:, None] / 100, 60)
    return resampled(repeated(day, settings.days), settings)


def _inline(given: Iterable[float], settings: LoadSettings) -> LoadSeries:
    name = "case.load_profile"
    try:
        values = np.array(list(given), dtype=float)
    except (TypeError, ValueError, OverflowError):
        values = np.array([])
    is_table = isinstance(given, Mapping) or getattr(given, "ndim", 1) != 1  # it lists its keys
    if is_table or values.ndim != 1 or not len(values):
        raise InputError(f"{name} must be a path or a list of numbers, such as [0.7,1.0,0.8].")
    for position, value in enumerate(values, start=1):
        if not 0 <= value < np.inf:
            raise InputError(
                f"Value {position} of {name} is {value:g}; give a number of 0 or more."
            )
    usual = "factor" if values.max() <= LARGEST_FACTOR else None
    factors, note = as_factors(values, settings.load_unit or unit_of(values, usual, name), name)
    days = settings.days
    step = settings.step_minutes or (days > 1 and step_of_days(len(values), days)) or 60
    series = resampled(repeated(LoadSeries(factors[:, None], step), days), settings)
    return replace(series, notes=(note, *series.notes, f"Its steps last {step} minutes."))
