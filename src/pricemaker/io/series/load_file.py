"""Reads load profiles from a user's file or pandas Series, and assigns them to buses."""

import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from pricemaker.grid.model import Grid
from pricemaker.grid.time_axis import named_zone
from pricemaker.io.series.columns import FACTOR_WORDS, choose_column, value_columns
from pricemaker.io.series.settings import LoadSettings
from pricemaker.io.series.values import (
    LoadColumn,
    LoadSeries,
    first_day,
    series_of,
    source_of,
    unit_of,
)
from pricemaker.io.tables.alignment import clock_note
from pricemaker.io.tables.cells import Column, StoredNumber, Table, tidy, words
from pricemaker.io.tables.numbers import MW_PER_UNIT, mw_per_unit, read_numbers, stated_unit
from pricemaker.io.tables.reading import read_table
from pricemaker.io.tables.remarks import remarked_unit
from pricemaker.io.tables.time_columns import Times, read_times
from pricemaker.io.tables.timeline import TimedRows
from pricemaker.runtime.errors import InputError, listed, quoted


def read_load_file(
    path: Path, names: Sequence[str | int | None], settings: LoadSettings
) -> tuple[LoadSeries, list[LoadColumn]]:
    """Return a profile for each of the column ``names``, as written, and the unit of each.

    A name of None picks the only column that may hold the load.
    """
    day, source = first_day(settings), source_of(path, settings)
    keys = {**source.keys, "sheet": "case.load_sheet"}
    table = read_table(replace(source, sheet=settings.load_sheet, keys=keys))
    table, times, choices = value_columns(table, read_times(table, day))
    return read_loads(table, times, [choose_column(table, choices, n) for n in names], settings)


def read_loads(
    table: Table, times: Times, columns: Sequence[Column], settings: LoadSettings
) -> tuple[LoadSeries, list[LoadColumn]]:
    """Return the columns as written, on the days that the settings choose, and the unit of each."""
    rows = TimedRows(table, times, columns, settings.step_minutes, named_zone(settings.timezone))
    steps = rows.of_days(first_day(settings), settings.days)
    steps = replace(steps, notes=steps.notes + clock_note(rows, rows.zone))
    series, found = series_of(table, times, columns, steps, settings, _read_load), []
    for column, values in zip(columns, series.values.T, strict=True):
        name, stated = f"Load column {quoted(column.title)}", stated_unit(table, column, steps.rows)
        named = "factor" if FACTOR_WORDS & {*words(column.name.replace(".", ""))} else None
        named = {None: named, "%": "percent"}.get(stated, "mw")
        power = stated or remarked_unit(table, column) or ""
        size = (
            mw_per_unit(power, steps.step_minutes or series.step_minutes)
            if power.removesuffix("h") in MW_PER_UNIT
            else 1.0
        )
        found.append(LoadColumn(name, settings.load_unit or unit_of(values, named, name), size))
    return series, found


def _read_load(table: Table, column: Column, rows: list[int]) -> np.ndarray:
    values = read_numbers(table, column, rows)
    if values.min() < 0:
        row = rows[int(values.argmin())]
        message = f"the load {quoted(column.cells[row])} is negative; give values of 0 or more."
        raise table.source.error(message, column.lines[row])
    return values


def is_timed_series(given: object) -> bool:
    """Return whether ``given`` is a pandas Series with a ``DatetimeIndex``."""
    pandas = sys.modules.get("pandas")  # slow to import, and whoever holds a Series has done so
    if pandas is None:
        return False
    return isinstance(given, pandas.Series) and isinstance(given.index, pandas.DatetimeIndex)


def read_timed_series(series: Any, settings: LoadSettings) -> tuple[LoadSeries, list[LoadColumn]]:
    """Read the load from a pandas Series with a ``DatetimeIndex``, as if it were a file.

    Messages refer to its entries as lines, counted from 1.
    """
    source = source_of(Path("case.load_profile"), settings)
    if series.empty:
        raise source.error("is an empty Series; give it values.")
    lines = tuple(range(1, len(series) + 1))
    stamps = tuple(time.isoformat() for time in series.index)
    if series.index.hasnans:
        raise source.error("has no time; fill in its index.", stamps.index("NaT") + 1)
    cells = tuple(
        "" if is_absent else tidy(value) if isinstance(value, str) else StoredNumber(value)
        for value, is_absent in zip(series.tolist(), series.isna(), strict=True)
    )
    table = Table(source, (Column(str(series.index.name or "time"), 1, stamps, lines),))
    times = read_times(table)  # before the values join, as their name may sound like a time's
    column = Column("load" if series.name is None else str(series.name), 2, cells, lines)
    return read_loads(replace(table, columns=(*table.columns, column)), times, [column], settings)


_KEY = re.compile(r"(area|bus)[ _]?([0-9]{1,18})|other", re.I)


def profile_of_each_bus(columns: Mapping[str, str | int], grid: Grid) -> list[int]:
    """Return for each bus the index of the entry in ``columns`` that it follows.

    A bus's own key (``bus101``) comes first, then its area's (``area1``), and then ``other``.
    """
    known = {"bus": set(grid.position), "area": {bus.area for bus in grid.buses}}
    entries: dict[tuple[str, int], int] = {}
    for position, key in enumerate(columns):
        if not (match := _KEY.fullmatch(str(key).strip())):
            raise InputError(
                f"case.load_column has the key {quoted(key)}; use keys like area1, bus101 or other."
            )
        kind, number = (match[1] or "other").lower(), int(match[2] or 0)
        if kind in known and number not in known[kind]:
            raise InputError(
                f"case.load_column names {kind} {number}, which {grid.name} does not have; "
                f"choose from {listed(sorted(known[kind]))}."
            )
        if entries.setdefault((kind, number), position) != position:
            raise InputError(f"case.load_column names {quoted(key)} twice; keep one.")
    chosen = []
    for bus in grid.buses:
        keys = [k for k in (("bus", bus.number), ("area", bus.area), ("other", 0)) if k in entries]
        if not keys and (bus.pd_mw or bus.qd_mvar or not entries):
            raise InputError(
                f"case.load_column gives no column for bus {bus.number}; "
                f"add bus{bus.number}, area{bus.area} or other."
            )
        chosen.append(entries[keys[0]] if keys else 0)  # without load, any profile will do
    return chosen
