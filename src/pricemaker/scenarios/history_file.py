"""A user's table of forecast and actual values, with a pair of columns for each load or unit."""

import re
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from pricemaker.grid.load_columns import value_columns
from pricemaker.grid.load_settings import LoadSettings
from pricemaker.grid.load_table import first_day, over_horizon, source_of
from pricemaker.grid.system import System
from pricemaker.grid.unit_table import read_mw, without_unit
from pricemaker.scenarios.history import DayErrors, History
from pricemaker.scenarios.subjects import subjects_of
from pricemaker.tables.cells import Column, Table
from pricemaker.tables.frames import read_given
from pricemaker.tables.source import listed, quoted
from pricemaker.tables.time_columns import read_times

_KEY = "uncertainty.file"
_ROLE = re.compile(r"[ _(-]*(?<![^\W_])(forecast|actual)(?![^\W_])[ _)-]*", re.I)


def history_from_table(given: Any, system: System, settings: LoadSettings) -> History:
    whole = read_given(given, lambda path: source_of(path, settings), _KEY)
    table, times, columns = value_columns(whole, read_times(whole, first_day(settings)))
    if not times.days:
        raise table.source.error("has no dates; give each row its day and time.")
    pairs = _pairs(table, columns)
    subjects = subjects_of(system, list(pairs), _KEY)
    columns = [pair[role] for role in ("forecast", "actual") for pair in pairs.values()]
    is_load = np.array([bool(subject.areas) for subject in subjects])
    settings = replace(settings, days=1, step_minutes=round(60 * system.load.step_hours))

    def read(day: date) -> DayErrors:
        series, _ = over_horizon(table, times, columns, replace(settings, day=str(day)), read_mw)
        forecast, actual = np.hsplit(series.values, 2)
        if (forecast[:, is_load] <= 0).any() or (actual[:, is_load] < 0).any():
            raise table.source.error(f"a load on {day} is not above 0; correct it.")
        errors = actual - forecast
        errors[:, is_load] /= forecast[:, is_load]
        assert series.starts
        return DayErrors(series.starts, errors)

    return History(subjects, times.days, read)


def _pairs(table: Table, columns: list[Column]) -> dict[str, dict[str, Column]]:
    """By what they speak of, and then by role. Other columns are not used."""
    pairs: dict[str, dict[str, Column]] = {}
    for column in columns:
        if role := _ROLE.search(title := without_unit(column.title)):
            name = " ".join(_ROLE.split(title, 1)[::2]).strip().lower() or "load"
            first = pairs.setdefault(name, {}).setdefault(role[1].lower(), column)
            if first is not column:
                both = f"{quoted(first.title)} and {quoted(column.title)}"
                raise table.source.error(f"{both} give the same; keep one.")
    if not pairs:
        raise table.source.error(
            f"has the columns {listed(quoted(column.title) for column in table.columns)}; give "
            "pairs such as load_forecast and load_actual, or UNIT_forecast and UNIT_actual."
        )
    for name, pair in pairs.items():
        for missing in {"forecast", "actual"} - pair.keys():
            raise table.source.error(f"has no {missing} column for {quoted(name)}; add it.")
    return pairs
