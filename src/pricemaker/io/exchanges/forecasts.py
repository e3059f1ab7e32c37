"""Reads ``case.forecasts``: a table with times, and any number of columns of the user's own."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from math import gcd
from pathlib import Path
from typing import Any

import numpy as np

from pricemaker.exchange.curves import Forecasts, on_the_clock
from pricemaker.grid.time_axis import DAY_MINUTES, Zone, minutes_of
from pricemaker.io.series.columns import choose_column, value_columns
from pricemaker.io.tables.alignment import clock_note
from pricemaker.io.tables.cells import Column, Table, is_missing, words
from pricemaker.io.tables.daily import DailyRows
from pricemaker.io.tables.numbers import read_numbers
from pricemaker.io.tables.reading import read_given, read_table
from pricemaker.io.tables.source import Source
from pricemaker.io.tables.time_columns import read_times
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError, listed, quoted
from pricemaker.runtime.settings import is_pandas
from pricemaker.runtime.store import Bundle, Store, code_digest, digest

_KEY, _COLUMNS_KEY = "case.forecasts", "case.forecast_columns"
_OUTCOME = re.compile(
    "actuals?|reali[sz]ed|realisiert.*|measured|metered|observed|outturn|real|ist"
)
_FORECAST = re.compile("forecast.*|predicted|prognos.*|prevista|previsi.n")
_IDENTIFIERS = {"id", "geoid", "ptid", "code", "index"}
_PLACEHOLDERS = -999, -999.9, -9999, -9999.9, -99999, -999999, 9999, 9999.9, 99999, 999999
_USUAL_DAYS = 28  # with which a day's values are compared
_OTHER_UNIT = 100  # times their size; kW in place of MW is a thousand


def read_forecasts(
    given: Any,
    source_of: Callable[[Path], Source],
    zone: Zone | None,
    chosen: Sequence[str] | None,
    cache: Store,
) -> Forecasts:
    """Read a file or a DataFrame. Times with a UTC offset are moved to the curves' ``zone``.

    ``chosen`` names the columns to use. Without it, they are all that can hold a forecast.
    """
    if is_pandas(given):
        name, found = _KEY, _by_day(read_given(given, source_of, _KEY), zone, chosen)
    else:
        source, name = source_of(Path(given)), str(given)
        data = source.read_bytes()
        hints = replace(source, keys={}), zone, chosen
        key = digest(code_digest("io", "exchange", "grid"), hints, np.frombuffer(data, np.uint8))
        found = (cache / "exchange").load_or_compute(
            key, lambda: _by_day(read_table(source, data), zone, chosen)
        )
    days, gaps = (map(date.fromordinal, found[key].tolist()) for key in ("days", "gaps"))
    return Forecasts(
        name,
        found["names"].tolist(),
        DAY_MINUTES // found["values"].shape[-1],
        dict(zip(days, found["values"], strict=True)),
        dict(zip(gaps, found["causes"].tolist(), strict=True)),
        [f"{Path(name).name}: {note}" for note in found["notes"].tolist()],
    )


def _by_day(whole: Table, zone: Zone | None, chosen: Sequence[str] | None) -> Bundle:
    """Return the whole days' ``values`` (days, columns, steps), and the others' ``causes``.

    Where the step changes from one day to another, all days get the shortest.
    """
    table, times, columns = value_columns(whole, read_times(whole))
    if not (times.days and columns):
        raise table.source.error("needs a time with its date and a number in each row; add them.")
    columns, note = _used(table, columns, chosen)
    is_daily = not (times.clocks or times.counts) and len(set(times.days)) == len(times.days)
    daily = DailyRows(table, times, columns, 60, None if is_daily else zone)
    values, gaps = dict[int, Array](), {}
    for day in daily.days:
        try:
            if is_daily:
                rows, minutes, step = [times.days.index(day)], [0], DAY_MINUTES
            else:
                own = daily.of_day(day)
                assert own.starts and own.step_minutes
                rows, step = own.rows, own.step_minutes
                minutes = [minutes_of(start) % DAY_MINUTES for start in own.starts]
            numbers = np.column_stack([read_numbers(table, column, rows) for column in columns])
            _check_sizes(table, columns, rows, numbers, list(values.values())[-_USUAL_DAYS:])
            values[day.toordinal()] = on_the_clock(numbers, minutes, step, step)
        except InputError as error:
            gaps[day.toordinal()] = str(error) + _advice(daily, day, columns)
    if not values:
        raise InputError(next(iter(gaps.values())))
    steps = DAY_MINUTES // gcd(*(DAY_MINUTES // own.shape[1] for own in values.values()))
    clock = () if is_daily else clock_note(daily.whole, zone, "the curves'")
    return {
        "names": np.array([column.title for column in columns]),
        "days": np.array(list(values)),
        "values": np.array([own.repeat(steps // own.shape[1], axis=1) for own in values.values()]),
        "gaps": np.array(list(gaps), dtype=int),
        "causes": np.array(list(gaps.values()), dtype=str),
        "notes": np.array([note, *times.notes, *clock]),
    }


def _advice(daily: DailyRows, day: date, columns: Sequence[Column]) -> str:
    """Name the columns that are filled in on a day, if others are blank throughout."""
    rows = [slot.row for slot in daily.whole.slots if slot.start // DAY_MINUTES == day.toordinal()]
    filled = [c for c in columns if not all(is_missing(c.cells[row]) for row in rows)]
    titles = listed((quoted(column.title) for column in filled), 40)
    return f" Or set {_COLUMNS_KEY} to some of {titles}." * (0 < len(filled) < len(columns))


def _used(
    table: Table, columns: list[Column], chosen: Sequence[str] | None
) -> tuple[list[Column], str]:
    """Return the columns that become inputs, and a note that names them and the others."""
    if chosen is None:
        why = {column: _why_no_forecast(column) for column in columns}
    else:
        picked = [choose_column(table, columns, name, "forecast", _COLUMNS_KEY) for name in chosen]
        why = {column: "" if column in picked else "not chosen" for column in columns}
    used = [column for column in columns if not why[column]]
    others = listed(f"{quoted(c.title)} ({why[c]})" for c in columns if why[c])
    if not used:
        raise table.source.error(f"has no forecast among {others}; set {_COLUMNS_KEY}.")
    note = f"The forecasts are {listed((quoted(column.title) for column in used), 40)}."
    return used, note + f" Left out are {others}; {_COLUMNS_KEY} chooses." * bool(others)


def _why_no_forecast(column: Column) -> str:
    """Return why a column of numbers is no forecast, or "" if it may be one."""
    named = words(column.title)
    if 2 * sum(map(is_missing, column.cells)) > len(column.cells):
        return "mostly empty"
    if _IDENTIFIERS & {*named[-1:]} and (len(named) == 1 or len(set(column.cells)) == 1):
        return "an identifier"
    is_outcome = any(map(_OUTCOME.fullmatch, named)) and not any(map(_FORECAST.fullmatch, named))
    return "an outcome" * is_outcome


def _check_sizes(
    table: Table, columns: list[Column], rows: list[int], numbers: Array, usual: list[Array]
) -> None:
    """Raise if a day's ``numbers`` (rows, columns) have a placeholder, or seem in another unit.

    ``usual`` has the values (columns, steps) of the days before it. A column that is often zero all
    day, such as rain, has no usual size.
    """
    sizes, has_placeholder = np.abs(numbers).max(axis=0), np.isin(numbers, _PLACEHOLDERS)
    peaks = np.array([np.abs(day).max(axis=1) for day in usual]).reshape(-1, len(columns))
    for c in np.flatnonzero(has_placeholder.any(axis=0)):
        others = np.concatenate([numbers[~has_placeholder[:, c], c], *(day[c] for day in usual)])
        for row in np.flatnonzero(has_placeholder[:, c])[:1]:
            value = numbers[row, c]
            is_apart = not others.size or np.abs(others - value).min() > np.ptp(others)
            if is_apart or value < 0 <= others.min():
                raise table.source.error(
                    f"{quoted(columns[c].title)} holds {value:g}, which seems to stand for a "
                    f"missing value; fill it in, or leave the column out with {_COLUMNS_KEY}.",
                    columns[c].lines[rows[row]],
                )
    for c in np.flatnonzero(peaks.all(axis=0) & (sizes > 0)) if len(peaks) > 2 else ():
        least, most = peaks[:, c].min(), peaks[:, c].max()
        if not least / _OTHER_UNIT < sizes[c] < most * _OTHER_UNIT:
            raise table.source.error(
                f"{quoted(columns[c].title)} reaches {sizes[c]:g} on this day, and {least:g} to "
                f"{most:g} on those before it; give it in one unit throughout, or leave it out "
                f"with {_COLUMNS_KEY}.",
                columns[c].lines[rows[int(np.abs(numbers[:, c]).argmax())]],
            )
