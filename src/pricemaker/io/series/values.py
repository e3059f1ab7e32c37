"""Time series before they are assigned to buses or units: reading, units of measure, resampling."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np

from pricemaker.grid.time_axis import Zone
from pricemaker.io.series.settings import LoadSettings
from pricemaker.io.tables.cells import Column, Table
from pricemaker.io.tables.source import Source
from pricemaker.io.tables.time_columns import Times
from pricemaker.io.tables.timeline import Timeline
from pricemaker.runtime.errors import InputError, listed, quoted
from pricemaker.runtime.limits import MAX_STEPS

_LARGEST_UNNAMED_FACTOR = 2
LARGEST_FACTOR = 10
LARGEST_PERCENT = 200


@dataclass(frozen=True)
class LoadSeries:
    """Time series of load or output with a common step, with ``values`` of shape (steps, profiles).

    Without ``labels``, steps are named by their number. ``starts``, ``zone`` and ``first_minute``
    are those of a ``Horizon``.
    """

    values: np.ndarray
    step_minutes: int
    labels: tuple[str, ...] | None = None
    notes: tuple[str, ...] = ()
    starts: tuple[datetime, ...] | None = None
    zone: Zone | None = None
    first_minute: int | None = None

    def noted(self, *notes: str) -> "LoadSeries":
        return replace(self, notes=self.notes + notes)


@dataclass(frozen=True)
class LoadColumn:
    """The unit of measure of one profile in a ``LoadSeries``, and its ``name`` in messages.

    ``unit`` is factor, percent or mw. With mw, each of its values stands for ``mw_per_value`` MW.
    """

    name: str
    unit: str
    mw_per_value: float = 1.0


def unit_of(values: np.ndarray, stated: str | None, name: str) -> str:
    """Return a load's unit: factor, percent or mw.

    That is the ``stated`` unit if the values' peak is plausible for it. If none is stated, the peak
    decides. A doubtful case raises ``InputError``.
    """
    peak = values.max()
    plausible = {
        "factor": peak <= (LARGEST_FACTOR if stated else _LARGEST_UNNAMED_FACTOR),
        "percent": peak > _LARGEST_UNNAMED_FACTOR if stated else peak == 100,  # then MW agree
        "mw": bool(stated) or peak > LARGEST_PERCENT,
    }
    for unit, fits in plausible.items():
        if fits and stated in (unit, None):
            return unit
    raise InputError(
        f"{name} peaks at {peak:g}, which leaves its unit in doubt; "
        "set case.load_unit to factor, percent or mw."
    )


def check_horizon(settings: LoadSettings) -> None:
    """Raise an ``InputError`` unless ``days`` is 1 to 7 and ``step_minutes`` divides an hour."""
    step = settings.step_minutes
    if not 1 <= settings.days <= 7:
        raise InputError(f"case.days is {settings.days}; choose 1 to 7.")
    if step is not None and (step < 1 or 60 % step):
        raise InputError(f"case.step_minutes is {step}; it must divide an hour, as 15 or 30 do.")


def step_of_days(count: int, days: int) -> int | None:
    """Return the step (60, 30 or 15 minutes) at which ``count`` values fill the days, or None.

    They may be an hour off, as with a clock change.
    """
    return next((s for s in (60, 30, 15) if abs(count * s - days * 24 * 60) in (0, 60)), None)


def repeated(series: LoadSeries, days: int) -> LoadSeries:
    """Extend a series without dates to ``days`` days. One day repeats; more must fit already."""
    minutes = len(series.values) * series.step_minutes
    if days == 1 or abs(minutes - days * 24 * 60) <= 60:
        return series
    if minutes != 24 * 60:
        raise InputError(
            f"The profile covers {minutes / 60:g} hours, but case.days is {days}; "
            "give one day or all of them, or change case.days."
        )
    labels = series.labels and tuple(f"day {d + 1} {t}" for d in range(days) for t in series.labels)
    tiled = replace(series, values=np.tile(series.values, (days, 1)), labels=labels)
    return tiled.noted(f"The day repeats for {days} days.")


def resampled(series: LoadSeries, settings: LoadSettings) -> LoadSeries:
    """Resample to ``settings.step_minutes``: average for longer steps, repeat for shorter ones."""
    own, step = series.step_minutes, settings.step_minutes or series.step_minutes
    values, labels, starts = series.values, series.labels, series.starts
    if len(values) * own > MAX_STEPS * step:
        raise InputError(
            f"The profile has {len(values) * own // step} steps, over the limit of "
            f"{MAX_STEPS}; shorten it, give it dates and set case.day, or raise case.step_minutes."
        )
    if step == own:
        return series
    if max(own, step) % min(own, step) or len(values) * own % step:
        raise InputError(
            f"{len(values)} steps of {own} minutes do not make whole steps of {step} minutes; "
            "change case.step_minutes."
        )
    if step > own:
        values = (values / (step // own)).reshape(-1, step // own, values.shape[1]).sum(axis=1)
        labels = labels and labels[:: step // own]
        starts = starts and starts[:: step // own]
    else:
        values = values.repeat(own // step, axis=0)
        extras = ["", *(f" +{minute} min" for minute in range(step, own, step))]
        labels = labels and tuple(label + extra for label in labels for extra in extras)
        offsets = [timedelta(minutes=minute) for minute in range(0, own, step)]
        starts = starts and tuple(start + offset for start in starts for offset in offsets)
    how = "averaged" if step > own else "held"
    note = f"The {own}-minute values are {how} over steps of {step} minutes."
    return replace(series, values=values, step_minutes=step, labels=labels, starts=starts).noted(
        note
    )


_HINTS = ("decimal", "date_order", "encoding", "day", "days", "step_minutes")
_KEYS = {hint: f"case.{hint}" for hint in _HINTS}


def source_of(path: Path, settings: LoadSettings) -> Source:
    """Return the file as a ``Source``, with the reading hints of the ``case.*`` settings."""
    return Source(path, settings.decimal, settings.date_order, settings.encoding, keys=_KEYS)


def first_day(settings: LoadSettings) -> date | None:
    """Return ``case.day`` as a date, or None if it is not set."""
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
    """Read the columns in the rows of ``steps``, at the step and over the days of the settings.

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
    """Return each step's time-weighted mean. A reading inside a step lasts for the rest of it."""
    count = len(steps.rows)
    means, latest = readings[:count].copy(), readings[:count].copy()
    for (step, share), index in sorted((at, i) for i, at in enumerate(steps.between.values())):
        means[step] += (readings[count + index] - latest[step]) * (1 - share)
        latest[step] = readings[count + index]
    return means


def _untold_step(table: Table, days: int) -> int:
    """Return the step in minutes for rows without times: an hour, if they fit into a day.

    More rows must fill the ``days`` at a usual step.
    """
    count = len(table.lines)
    if step := 60 if count <= 25 else days > 1 and step_of_days(count, days):
        return step
    raise table.source.error(
        f"has {count} values but no times; set case.step_minutes to 15, 30 or 60."
    )
