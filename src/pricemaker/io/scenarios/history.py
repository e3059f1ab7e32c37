"""Reads a history of forecast and actual values from a user's table or an RTS-GMLC folder."""

import re
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from pricemaker.grid.system import System
from pricemaker.grid.time_axis import DAY_MINUTES, minutes_of
from pricemaker.io.rts.reader import source_folder
from pricemaker.io.rts.series import Archive, read_pointers
from pricemaker.io.scenarios.subjects import output_in, subject_of, subjects_of
from pricemaker.io.series.columns import value_columns
from pricemaker.io.series.settings import LoadSettings
from pricemaker.io.series.unit_tables import conversions
from pricemaker.io.series.values import LARGEST_FACTOR, first_day, series_of, source_of
from pricemaker.io.tables.alignment import clock_note
from pricemaker.io.tables.cells import Column, Table
from pricemaker.io.tables.numbers import mw_per_unit, read_numbers, stated_unit
from pricemaker.io.tables.reading import read_given
from pricemaker.io.tables.time_columns import read_times
from pricemaker.io.tables.timeline import TimedRows
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError, listed, quoted
from pricemaker.scenarios.history import History, RecordedDay
from pricemaker.scenarios.scenario import Subject

_KEY = "uncertainty.file"
_ROLES = "forecast", "actual"


def _words(forecast: str, actual: str) -> re.Pattern[str]:
    """Compile a pattern that finds a forecast word (group 1) or an actual one (2) in a title."""
    return re.compile(rf"[ _(-]*(?<![^\W_])(?:({forecast})|({actual}))(?![^\W_])[ _)-]*", re.I)


_ROLE = _words("forecast", "actual")
# A price may be titled with these too, so they count only beside the name of a load or a unit.
_LIKELY_ROLE = _words(
    "forecasts|forecasted|predicted|prognose|day[ _-]?ahead|da",
    "actuals|measured|observed|reali[sz]ed|outturn|ist|real[ _-]?time|rt",
)

Pair = dict[str, tuple[Column, str]]  # by role: the column, and its title less the role


def history_from_table(given: Any, system: System, settings: LoadSettings) -> History:
    """Read a file or DataFrame with a forecast and an actual column for each load or unit.

    The rows are split into days in the load's time zone.
    """
    whole, horizon = (
        read_given(given, lambda path: source_of(path, settings), _KEY),
        system.load.horizon,
    )
    table, times, columns = value_columns(whole, read_times(whole, first_day(settings)))
    if not times.days:
        raise table.source.error("has no dates; give each row its day and time.")
    pairs = _pairs(table, columns, system)
    columns = [pair[role][0] for role in _ROLES for pair in pairs.values()]
    outputs = {
        column: output_in(system, table, column, title, subject.unit)
        for subject, pair in pairs.items()
        for column, title in pair.values()
        if subject.unit is not None
    }
    is_load = np.array([bool(subject.areas) for subject in pairs])
    settings = replace(settings, days=1, step_minutes=horizon.step_minutes)
    timed = TimedRows(table, times, columns, horizon.step_minutes, horizon.zone)

    def read(day: date) -> RecordedDay:
        steps = timed.of_span(minutes_of(day), minutes_of(day) + DAY_MINUTES)

        def values(table: Table, column: Column, rows: list[int]) -> Array:
            if column in outputs:
                return outputs[column].read(rows)
            unit, numbers = stated_unit(table, column, rows), read_numbers(table, column, rows)
            return numbers * (0.01 if unit == "%" else mw_per_unit(unit, steps.step_minutes or 60))

        series = series_of(table, times, columns, steps, settings, values)
        forecast, actual = np.hsplit(series.values, 2)
        if (forecast[:, is_load] <= 0).any() or (actual[:, is_load] < 0).any():
            raise table.source.error(f"a load on {day} is not above 0; correct it.")
        ratio = actual[:, is_load] / forecast[:, is_load]
        if ((ratio > LARGEST_FACTOR) | (ratio < 1 / LARGEST_FACTOR)).all(axis=0).any():
            raise table.source.error(
                f"a load on {day} is over {LARGEST_FACTOR} times off its forecast all day; check "
                "that both columns name their unit, and that the day is filled in."
            )
        assert series.starts
        return RecordedDay(series.starts, forecast, actual)

    notes = table.notes + times.notes + clock_note(timed, horizon.zone)
    notes = tuple(f"{_KEY}: {note}" for note in (*notes, *conversions(outputs.values())))
    return History(list(pairs), timed.days, read, notes)


def _pairs(table: Table, columns: list[Column], system: System) -> dict[Subject, Pair]:
    """Return the forecast and the actual column of each load or unit. Others are ignored."""
    pairs: dict[Subject, Pair] = {}
    sure = [column for column in columns if _ROLE.search(column.title)]
    for column in (*sure, *(column for column in columns if column not in sure)):
        if not (role := (_ROLE if column in sure else _LIKELY_ROLE).search(column.title)):
            continue
        title = f"{column.title[: role.start()]} {column.title[role.end() :]}".strip()
        try:
            pair = pairs.setdefault(subject_of(system, title, _KEY), {})
        except InputError:
            if column in sure:
                raise
            continue
        first, _ = pair.setdefault(_ROLES[bool(role[2])], (column, title))
        if first is not column and (column in sure or first not in sure):
            both = f"{quoted(first.title)} and {quoted(column.title)}"
            raise table.source.error(f"{both} give the same; keep one.")
    if not pairs:
        raise table.source.error(
            f"has the columns {listed(quoted(column.title) for column in table.columns)}; give "
            "pairs such as load_forecast and load_actual, or UNIT_forecast and UNIT_actual."
        )
    for pair in pairs.values():
        for missing in {*_ROLES} - pair.keys():
            ((column, _),) = pair.values()
            raise table.source.error(f"has no {missing} column for {quoted(column.title)}; add it.")
    subjects_of(system, [pair["actual"][1] for pair in pairs.values()], _KEY)
    return pairs


def history_from_folder(root: Path, system: System) -> History:
    """Read the history of each unit with a day-ahead and a real-time series in a system folder.

    The real-time load is not used, since the maintainers of RTS-GMLC call its errors unrealistic.
    """
    folder, units = source_folder(root), system.grid.generators
    planned, real = (read_pointers(folder, kind) for kind in ("DAY_AHEAD", "REAL_TIME"))
    keys = {k: ("PMax MW", units[k].name) for k in system.output}
    keys = {k: key for k, key in keys.items() if key in real and key in planned}
    if not keys:
        raise InputError(
            f"{folder} has no REAL_TIME 'PMax MW' series for any unit. "
            "Add one, or set uncertainty.file."
        )
    forecasts, actuals = (Archive({key: p[key] for key in keys.values()}) for p in (planned, real))
    settings = LoadSettings(step_minutes=round(60 * system.load.step_hours))

    def read(day: date) -> RecordedDay:
        forecast, actual = (a.series(replace(settings, day=str(day))) for a in (forecasts, actuals))
        if len(actual.values) != len(forecast.values):
            raise InputError(f"{folder}: the two series of {day} differ in length; correct one.")
        assert forecast.starts
        return RecordedDay(forecast.starts, forecast.values, actual.values)

    return History([Subject(unit=k) for k in keys], actuals.days, read)
