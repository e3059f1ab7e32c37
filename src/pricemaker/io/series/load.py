"""Builds the load over the horizon from the settings, as factors on each bus's own load."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from pricemaker.grid.model import Grid
from pricemaker.grid.system import LoadProfile, Peaks
from pricemaker.grid.time_axis import named_zone
from pricemaker.io.series.load_file import (
    is_timed_series,
    profile_of_each_bus,
    read_load_file,
    read_timed_series,
)
from pricemaker.io.series.settings import LoadSettings
from pricemaker.io.series.values import (
    LARGEST_FACTOR,
    LoadColumn,
    LoadSeries,
    check_horizon,
    repeated,
    resampled,
    step_of_days,
    unit_of,
)
from pricemaker.runtime.errors import InputError

RTS96_WINTER_WEEKDAY_PERCENT = (
    *(67, 63, 60, 59, 59, 60, 74, 86, 95, 96, 96, 95),
    *(95, 95, 93, 94, 99, 100, 100, 96, 91, 83, 73, 63),
)


def load_profile(settings: LoadSettings, grid: Grid, peaks: Peaks | None = None) -> LoadProfile:
    """Return the load that the settings describe: the default day, a list, a Series or a file.

    A load in MW is scaled by the ``peaks`` of a whole backtest, or else by those of the horizon.
    """
    _check_settings(settings)
    given, column = settings.load_profile, settings.load_column
    profile_of_bus = [0] * len(grid.buses)
    if is_timed_series(given):
        series, columns = read_timed_series(given, settings)
    elif not isinstance(given, str | Path):
        series, columns = _default_day(settings) if given is None else _inline(given, settings)
    elif isinstance(column, Mapping):
        profile_of_bus = profile_of_each_bus(column, grid)
        series, columns = read_load_file(Path(given), list(column.values()), settings)
    else:
        series, columns = read_load_file(Path(given), [column], settings)
    word = "hour" if series.step_minutes == 60 else "step"
    labels = series.labels or tuple(f"{word} {step + 1}" for step in range(len(series.values)))
    zone = series.zone or named_zone(settings.timezone)
    when = series.starts, zone, series.first_minute
    load = LoadProfile(series.values, series.step_minutes / 60, labels, series.notes, *when)
    return _scaled(load, columns, profile_of_bus, grid, settings, peaks)


def _scaled(
    load: LoadProfile,
    columns: list[LoadColumn],
    profile_of_bus: list[int],
    grid: Grid,
    settings: LoadSettings,
    shared_peaks: Peaks | None,
) -> LoadProfile:
    """Convert ``load.factors`` from values as written, by column, to factors by bus.

    ``profile_of_bus`` holds the index of the column that each bus follows.
    """
    own_mw = np.array([bus.pd_mw for bus in grid.buses])
    pairs = zip(columns, load.factors.max(axis=0).tolist(), strict=True)
    peaks = tuple(peak if column.unit == "mw" else None for column, peak in pairs)
    if settings.load_scale != "peak" and all(peak is None for peak in peaks):
        raise InputError(
            "case.load_scale needs a load in MW. Set case.load_unit=mw, or leave it at peak."
        )
    over = "the backtest's days" if shared_peaks else "the horizon"
    units, file_mw, notes = [], own_mw.astype(float), []
    for column, peak in zip(columns, shared_peaks or peaks, strict=True):
        follows = np.array([columns[n] == column for n in profile_of_bus])
        total_mw = float(own_mw[follows].sum())
        unit, note = _value_at_factor_one(column, peak, total_mw, settings.load_scale, over)
        units.append(unit)
        notes += [note] * bool(column.name)
        if peak is not None and total_mw:
            file_mw[follows] *= unit * column.mw_per_value / total_mw
    factors = load.factors / units
    factors = factors[:, profile_of_bus] if len(columns) > 1 else factors
    return replace(
        load,
        factors=np.broadcast_to(factors, (load.steps, len(grid.buses))),
        notes=(*load.notes, *dict.fromkeys(notes)),
        file_mw=None if all(peak is None for peak in peaks) else file_mw,
        peaks=peaks,
    )


def _value_at_factor_one(
    column: LoadColumn,
    peak: float | None,
    total_mw: float,
    scale: float | Literal["peak"],
    over: str,
) -> tuple[float, str]:
    """Return the column's value at which its buses have their own ``total_mw``, and a note.

    ``over`` names, for the note, the period in which ``peak`` is the largest value.
    """
    name = column.name
    if peak is None:
        value, kind = (1.0, "factors on") if column.unit == "factor" else (100.0, "percent of")
        return value, f"{name} is read as {kind} the network's own load."
    if scale != "peak":
        if total_mw <= 0:
            raise InputError(
                f"{name} is to be shared among buses that have no load; give them one in the "
                "network's file."
            )
        how = "taken as it is" if scale == 1 else f"multiplied by case.load_scale={scale:g}"
        return total_mw / (scale * column.mw_per_value), f"{name} is read as power and {how}."
    if peak <= 0:
        raise InputError(
            f"{name} is 0 throughout, so it has no peak; choose another column or day."
        )
    scale = total_mw / (peak * column.mw_per_value)
    return peak, (
        f"{name} is read as power and scaled so that its peak over {over}, {peak:g}, equals the "
        f"network's own load. That is case.load_scale={scale:.6g}; at 1 it is not scaled."
    )


def _check_settings(settings: LoadSettings) -> None:
    check_horizon(settings)
    if settings.load_unit not in (None, "factor", "percent", "mw"):
        raise InputError(f"case.load_unit is {settings.load_unit!r}; use factor, percent or mw.")
    given = settings.load_profile
    for key in ("load_column", "load_sheet", *(() if is_timed_series(given) else ("day",))):
        if getattr(settings, key) is not None and not isinstance(given, str | Path):
            raise InputError(f"case.{key} needs a file; set case.load_profile to its path.")


def _default_day(settings: LoadSettings) -> tuple[LoadSeries, list[LoadColumn]]:
    day = LoadSeries(np.array(RTS96_WINTER_WEEKDAY_PERCENT)[:, None] / 100, 60)
    return resampled(repeated(day, settings.days), settings), [LoadColumn("", "factor")]


def _inline(given: Iterable[float], settings: LoadSettings) -> tuple[LoadSeries, list[LoadColumn]]:
    """Return the load that ``case.load_profile`` gives as a list of numbers, and its unit."""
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
    column = LoadColumn(name, settings.load_unit or unit_of(values, usual, name))
    days = settings.days
    step = settings.step_minutes or (days > 1 and step_of_days(len(values), days)) or 60
    series = resampled(repeated(LoadSeries(values[:, None], step), days), settings)
    return series.noted(f"The steps of {name} last {step} minutes."), [column]
