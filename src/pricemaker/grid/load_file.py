"""A user's load file to a series of factors, one profile for each column asked for."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pricemaker.grid.load_columns import FACTOR_WORDS, choose_column, value_columns
from pricemaker.grid.load_series import LoadSeries, as_factors, unit_of
from pricemaker.grid.load_settings import LoadSettings
from pricemaker.grid.load_table import first_day, over_horizon, source_of
from pricemaker.tables.cells import Column, Table, words
from pricemaker.tables.numbers import read_numbers, stated_unit
from pricemaker.tables.reading import read_table
from pricemaker.tables.source import quoted
from pricemaker.tables.time_columns import Times, read_times


def read_load_file(
    path: Path, names: Sequence[str | int | None], settings: LoadSettings
) -> LoadSeries:
    day, source = first_day(settings), source_of(path, settings)
    keys = {**source.keys, "sheet": "case.load_sheet"}
    table = read_table(replace(source, sheet=settings.load_sheet, keys=keys))
    table, times, choices = value_columns(table, read_times(table, day))
    return read_factors(table, times, [choose_column(table, choices, n) for n in names], settings)


def read_factors(
    table: Table, times: Times, columns: Sequence[Column], settings: LoadSettings
) -> LoadSeries:
    """The columns over the horizon, each turned from its own unit into factors."""
    series, rows = over_horizon(table, times, columns, settings, _read_load)
    factors, notes = [], []
    for column, values in zip(columns, series.values.T, strict=True):
        name = f"Load column {quoted(column.title)}"
        unit = settings.load_unit or unit_of(values, _named_unit(table, column, rows), name)
        scaled, note = as_factors(values, unit, name)
        factors.append(scaled)
        notes.append(note)
    return replace(series, values=np.column_stack(factors)).noted(*dict.fromkeys(notes))


def _read_load(table: Table, column: Column, rows: list[int]) -> np.ndarray:
    values = read_numbers(table, column, rows)
    if values.min() < 0:
        row = rows[int(values.argmin())]
        message = f"the load {quoted(column.cells[row])} is negative; give values of 0 or more."
        raise table.source.error(message, column.lines[row])
    return values


def _named_unit(table: Table, column: Column, rows: list[int]) -> str | None:
    if unit := stated_unit(table, column, rows):
        return "percent" if unit == "%" else "mw"
    return "factor" if FACTOR_WORDS & {*words(column.name.replace(".", ""))} else None
