"""A user's load file to a series of factors, one profile for each column asked for."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from pricemaker.errors import InputError
from pricemaker.grid.load_series import (
    LoadSeries,
    as_factors,
    repeated,
    resampled,
    step_of_days,
    unit_of,
)
from pricemaker.grid.load_settings import LoadSettings
from pricemaker.tables.cells import Column, Table, is_missing, tidy, words
from pricemaker.tables.numbers import is_number, read_numbers, stated_unit
from pricemaker.tables.reading import read_table
from pricemaker.tables.source import Source, listed, quoted
from pricemaker.tables.time_columns import read_times
from pricemaker.tables.timeline import timeline

_KEYS = {
    **{
        k: f"case.{k}" for k in ("decimal", "date_order", "encoding", "day", "days", "step_minutes")
    },
    "sheet": "case.load_sheet",
}
_FACTOR_WORDS = {"factor", "factors", "faktor", "pu", "multiplier"}
_LOAD_WORDS = {"load", "demand", "last", *_FACTOR_WORDS}
_UNIT_WORDS = {"mw", "kw", "gw", "mwh", "kwh", "percent", "%"}


def read_load_file(
    path: Path, names: Sequence[str | int | None], settings: LoadSettings
) -> LoadSeries:
    day = _first_day(settings.day)
    table = read_table(
        Source(
            path,
            settings.decimal,
            settings.date_order,
            settings.encoding,
            settings.load_sheet,
            _KEYS,
        )
    )
    times = read_times(table, day)
    choices = [c for c in table.columns if c not in times.columns and _holds_values(c)]
    columns = [_choose_column(table, choices, name) for name in names]
    steps = timeline(
        table, times, columns, day=day, days=settings.days, step_minutes=settings.step_minutes
    )
    series = LoadSeries(
        np.column_stack([_read_load(table, column, steps.rows) for column in columns]),
        steps.step_minutes or settings.step_minutes or _untold_step(table, settings.days),
        tuple(steps.labels) if steps.labels else None,
        table.notes + times.notes + steps.notes,
    )
    series = resampled(series if times.days else repeated(series, settings.days), settings)
    factors, notes = [], [_summary(path, series)]
    for column, values in zip(columns, series.values.T, strict=True):
        name = f"Load column {quoted(column.title)}"
        unit = settings.load_unit or unit_of(values, _named_unit(table, column, steps.rows), name)
        scaled, note = as_factors(values, unit, name)
        factors.append(scaled)
        notes.append(note)
    return replace(series, values=np.column_stack(factors)).noted(*dict.fromkeys(notes))


def _first_day(text: str | None) -> date | None:
    try:
        return None if text is None else date.fromisoformat(str(text).strip())
    except ValueError as error:
        raise InputError(f"case.day is {quoted(text)}; write a date such as 2024-01-31.") from error


def _holds_values(column: Column) -> bool:
    """False for text. An empty column counts, lest its neighbour be taken in its place."""
    sample = column.cells[:: max(1, len(column.cells) // 200)]
    return any(map(is_number, sample)) or all(map(is_missing, sample))


def _choose_column(table: Table, choices: list[Column], name: str | int | None) -> Column:
    if not choices:
        titles = listed(quoted(column.title) for column in table.columns)
        raise table.source.error(f"has no column of load values among {titles}; add one.")
    if name is None:
        plain = [c for c in choices if {*words(c.name)} - _UNIT_WORDS <= _LOAD_WORDS]
        plain = plain if len(plain) == 1 and _LOAD_WORDS & {*words(plain[0].name)} else []
        matches, problem = plain or choices, "several columns may hold the load"
    else:
        text = tidy(str(name))
        folded = text.casefold()
        matches = (
            [c for c in choices if c.title == text]
            or [c for c in choices if c.title.casefold() == folded]
            or [c for c in choices if words(c.title) == words(text)]
            or [c for c in choices if folded in words(c.name)]
            or [c for c in choices if folded in c.title.casefold() and not text.isdecimal()]
            or [c for c in choices if words(text) == ["column", str(c.position)]]
        )
        problem = (
            f"{'several columns match' if matches else 'no load column matches'} {quoted(name)}"
        )
    if len(matches) == 1:
        return matches[0]
    shown = matches or choices
    distinct = len({column.title for column in shown}) == len(shown)
    titles = listed(quoted(c.title if distinct else f"column {c.position}") for c in shown)
    raise table.source.error(f"{problem}; set case.load_column to one of {titles}.")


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
    return "factor" if _FACTOR_WORDS & {*words(column.name.replace(".", ""))} else None


def _untold_step(table: Table, days: int) -> int:
    """Rows without times are hours, unless there are too many for a day."""
    count = len(table.lines)
    if step := 60 if count <= 25 else days > 1 and step_of_days(count, days):
        return step
    raise table.source.error(
        f"has {count} values but no times; set case.step_minutes to 15, 30 or 60."
    )


def _summary(path: Path, series: LoadSeries) -> str:
    span = f", {series.labels[0]} to {series.labels[-1]}" if series.labels else ""
    return f"{path.name} gives {len(series.values)} steps of {series.step_minutes} minutes{span}."
