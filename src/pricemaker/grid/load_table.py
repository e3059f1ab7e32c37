"""Columns of a user's table over the horizon that the ``case.*`` settings choose."""

from collections.abc import Callable, Sequence
from datetime import date
from pathlib import Path

import numpy as np

from pricemaker.errors import InputError
from pricemaker.grid.load_series import LoadSeries, repeated, resampled, step_of_days
from pricemaker.grid.load_settings import LoadSettings
from pricemaker.tables.cells import Column, Table
from pricemaker.tables.source import Source, listed, quoted
from pricemaker.tables.time_columns import Times
from pricemaker.tables.timeline import Timeline

_HINTS = ("decimal", "date_order", "encoding", "day", "days", "step_minutes")
_KEYS = {hint: f"case.{hint}" for hint in _HINTS}


def source_of(path: Path, settings: LoadSettings) -> Source:
    return Source(path, settings.decimal, settings.date_order, settings.encoding, keys=_KEYS)


def first_day(settings: LoadSettings) -> date | None:
    text = settings.day
    try:
        return None if text is None else date.fromisoformat(str(text).strip())
    except ValueError as error:
        raise InputError(f"case.day is {quoted(text)}; write a date such as 2024-01-31.") from error


def series_of(
    table: Table,
    times: Times,
    columns: Sequence[Column],
    steps: Timeline,
    settings: LoadSettings,
    read: Callable[[Table, Column, list[int]], np.ndarray],
) -> LoadSeries:
    """The columns in the rows of ``steps``, at the step and over the days of the settings.

    ``read`` gives a column's values in some rows.
    """
    days, rows = settings.days, [*steps.rows, *steps.between]
    series = LoadSeries(
        _time_averaged(np.column_stack([read(table, column, rows) for column in columns]), steps),
        steps.step_minutes or settings.step_minutes or _untold_step(table, days),
        steps.labels,
        table.notes + times.notes + steps.notes,
        steps.starts,
        steps.zone,
        steps.first_minute,
    )
    if lines := [columns[0].lines[row] for row in steps.between]:
        note = f"Readings between steps count for as long as they last: line {listed(lines)}."
        series = series.noted(note)
    series = resampled(series if times.days else repeated(series, days), settings)
    span = f", {series.labels[0]} to {series.labels[-1]}" if series.labels else ""
    length = f"{len(series.values)} steps of {series.step_minutes} minutes"
    return series.noted(f"{table.source.path.name} gives {length}{span}.")


def _time_averaged(readings: np.ndarray, steps: Timeline) -> np.ndarray:
    """One value a step: a reading between steps takes over for the rest of its step."""
    count = len(steps.rows)
    means, latest = readings[:count].copy(), readings[:count].copy()
    for (step, share), index in sorted((at, i) for i, at in enumerate(steps.between.values())):
        means[step] += (readings[count + index] - latest[step]) * (1 - share)
        latest[step] = readings[count + index]
    return means


def _untold_step(table: Table, days: int) -> int:
    """Rows without times are hours, unless there are too many for a day."""
    count = len(table.lines)
    if step := 60 if count <= 25 else days > 1 and step_of_days(count, days):
        return step
    raise table.source.error(
        f"has {count} values but no times; set case.step_minutes to 15, 30 or 60."
    )
