"""A table with one column for each generating unit, such as available power or commitment."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from pricemaker.errors import InputError
from pricemaker.grid.load_columns import value_columns
from pricemaker.grid.load_series import check_horizon
from pricemaker.grid.load_settings import LoadSettings
from pricemaker.grid.load_table import first_day, over_horizon, source_of
from pricemaker.tables.cells import Column, Table
from pricemaker.tables.numbers import MW_PER_UNIT, read_numbers, stated_unit
from pricemaker.tables.reading import read_table
from pricemaker.tables.source import listed, quoted
from pricemaker.tables.time_columns import read_times

_POWER_UNIT = re.compile(r"(?<=\S)( ?[(\[][kmg]?w[)\]]|[ _][kmg]w)$", re.I)


@dataclass(frozen=True)
class UnitTable:
    """``values[step, column]``, with powers in MW. Titles lose a closing unit such as ``[kW]``."""

    titles: tuple[str, ...]
    values: np.ndarray
    step_minutes: int
    starts: tuple[datetime, ...] | None
    notes: tuple[str, ...]


def read_unit_table(path: Path, settings: LoadSettings, key: str) -> UnitTable:
    """All columns of values over the load's horizon. ``key`` is the setting that gave the path."""
    check_horizon(settings)
    try:
        return _read(Path(path), settings)
    except InputError as error:
        raise InputError(f"{key}: {error}") from error


def _read(path: Path, settings: LoadSettings) -> UnitTable:
    whole = read_table(source_of(path, settings))
    table, times, columns = value_columns(whole, read_times(whole, first_day(settings)))
    if not columns:
        raise table.source.error("has no column of numbers; add one for each unit.")
    titles = tuple(without_unit(column.title) for column in columns)
    if twice := [title for title, count in Counter(titles).items() if count > 1]:
        raise table.source.error(f"has several columns named {quoted(twice[0])}; keep one.")
    settings = settings if times.days else replace(settings, day=None)
    series, _ = over_horizon(table, times, columns, settings, read_mw)
    if texts := [c.title for c in table.columns if c not in columns and c not in times.columns]:
        series = series.noted(f"Left out as text: column {listed(map(quoted, texts))}.")
    return UnitTable(titles, series.values, series.step_minutes, series.starts, series.notes)


def without_unit(title: str) -> str:
    return _POWER_UNIT.sub("", title)


def read_mw(table: Table, column: Column, rows: list[int]) -> np.ndarray:
    """Only the end of a title can be a unit, since ``GW_1`` or ``WIND_W`` is just a name."""
    values = read_numbers(table, column, rows)
    ending = re.search(r"[(\[]\w*%?[)\]]$|(^|[ _])([kmg]wh?|%)$", column.name, re.I)
    unit = stated_unit(table, replace(column, name=ending[0].lower() if ending else ""), rows)
    if unit and unit not in MW_PER_UNIT:
        raise table.source.error(f"{quoted(column.title)} is not a power; give it in MW or kW.")
    return values * MW_PER_UNIT[unit or "mw"]
