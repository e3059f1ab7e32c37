"""A user's load file to a series of values, one profile for each column asked for."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pricemaker.grid.load_columns import FACTOR_WORDS, choose_column, value_columns
from pricemaker.grid.load_series import LoadColumn, LoadSeries, unit_of
from pricemaker.grid.load_settings import LoadSettings
from pricemaker.grid.load_table import first_day, series_of, source_of
from pricemaker.tables.cells import Column, Table, words
from pricemaker.tables.horizon import clock_note
from pricemaker.tables.numbers import MW_PER_UNIT, mw_per_unit, read_numbers, stated_unit
from pricemaker.tables.reading import read_table
from pricemaker.tables.remarks import remarked_unit
from pricemaker.tables.source import quoted
from pricemaker.tables.time_columns import Times, read_times
from pricemaker.tables.timeline import TimedRows
from pricemaker.tables.zones import named_zone


def read_load_file(
    path: Path, names: Sequence[str | int | None], settings: LoadSettings
) -> tuple[LoadSeries, list[LoadColumn]]:
    day, source = first_day(settings), source_of(path, settings)
    keys = {**source.keys, "sheet": "case.load_sheet"}
    table = read_table(replace(source, sheet=settings.load_sheet, keys=keys))
    table, times, choices = value_columns(table, read_times(table, day))
    return read_loads(table, times, [choose_column(table, choices, n) for n in names], settings)


def read_loads(
    table: Table, times: Times, columns: Sequence[Column], settings: LoadSettings
) -> tuple[LoadSeries, list[LoadColumn]]:
    """The columns over the days that the settings choose, as written, and the unit of each."""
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
