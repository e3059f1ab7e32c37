"""The day-ahead series that ``timeseries_pointers.csv`` points to, for the chosen days alone."""

import itertools
import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np

from pricemaker.errors import InputError
from pricemaker.grid.load_series import LoadSeries, resampled
from pricemaker.grid.load_settings import LoadSettings
from pricemaker.grid.rts.sheet import Entry, read_sheet

Key = tuple[str, str]  # the parameter and the object, such as ("PMax MW", "309_WIND_1")
_READ = {("area", "MW Load"), ("generator", "PMax MW"), ("generator", "PMin MW")}
_DATE = ("Year", "Month", "Day")
_PERIODS = (24, 48, 96, 144, 288)


def read_pointers(folder: Path) -> dict[Key, Path]:
    pointers = {}
    for row in read_sheet(folder / "timeseries_pointers.csv"):
        category, parameter = row.text("Category").lower(), row.text("Parameter")
        if row.text("Simulation").upper() != "DAY_AHEAD":
            continue
        if (category, parameter) in _READ:
            if (key := (parameter, row.text("Object"))) in pointers:
                raise row.error("Object", f"it has a '{parameter}' series already")
            pointers[key] = folder / row.text("Data File").replace("\\", "/")
        elif category != "reserve" and parameter != "Natural_Inflow":
            raise row.error(
                "Parameter", "only an area's MW Load and a unit's PMax MW or PMin MW can vary"
            )
    return pointers


def read_series(pointers: dict[Key, Path], settings: LoadSettings) -> LoadSeries:
    """A column for each pointer, in MW as it stands in the file."""
    days = _days(settings)
    files = {path: _rows_of(path, days) for path in dict.fromkeys(pointers.values())}
    (first, steps), *others = ((path, len(rows)) for path, rows in files.items())
    for path, count in others:
        if count != steps:
            raise InputError(f"{path} has {count} periods and {first} has {steps}; use one length.")
    columns = [
        [row.number(name, least=0) for row in files[path]] for (_, name), path in pointers.items()
    ]
    minutes, midnight = 1440 * len(days) // steps, datetime.combine(days[0], datetime.min.time())
    starts = tuple(midnight + timedelta(minutes=minutes * step) for step in range(steps))
    labels = tuple(f"{start:%Y-%m-%d %H:%M}" for start in starts)
    return resampled(LoadSeries(np.transpose(columns), minutes, labels, starts=starts), settings)


def _days(settings: LoadSettings) -> list[date]:
    try:
        first = date.fromisoformat(settings.day or "")
        return [first + timedelta(days=n) for n in range(settings.days)]
    except (ValueError, OverflowError):
        raise InputError(f"case.day is {settings.day}; give a date such as 2020-07-12.") from None


def _rows_of(path: Path, days: Sequence[date]) -> list[Entry]:
    dates = "|".join(_pattern(day.year, day.month, day.day) for day in days)
    found: dict[tuple[int, ...], dict[int, Entry]] = {}
    # The pattern only saves time. It misses the rows of a file whose columns are in another order.
    for row in read_sheet(path, re.compile(dates).search if _is_usual(path) else None):
        periods = found.setdefault(tuple(map(row.whole, _DATE)), {})
        if periods.setdefault(row.whole("Period"), row) is not row:
            raise row.error("Period", "that period stands twice on its day")
    rows: list[Entry] = []
    for day in days:
        if not (periods := found.get((day.year, day.month, day.day), {})):
            raise InputError(
                f"{path} has no rows for {day} in the columns Year, Month and Day; {_span(path)}."
            )
        count = (
            len(rows) // days.index(day)
            if rows
            else next((n for n in _PERIODS if n >= max(periods)), 24)
        )
        if odd := sorted(periods.keys() ^ set(range(1, count + 1))):
            raise InputError(
                f"{path}: column 'Period' {'has' if odd[0] in periods else 'lacks'} {odd[0]} on "
                f"{day}; number each day's periods from 1 to {count}."
            )
        rows += [periods[period] for period in sorted(periods)]
    return rows


def _is_usual(path: Path) -> bool:
    """Whether the first row has its year, month and day side by side, as plain whole numbers."""
    lines = itertools.count()
    first = read_sheet(path, lambda line: not next(lines))
    return any(
        re.search(_pattern(*map(row.whole, _DATE)), ",".join(row.cells.values())) for row in first
    )


def _pattern(year: int, month: int, day: int) -> str:
    return rf"{year}\W+0?{month}\W+0?{day}\W"


def _span(path: Path) -> str:
    rows = read_sheet(path)
    ends = ["{}-{:02}-{:02}".format(*map(row.whole, _DATE)) for row in rows[:1] + rows[-1:]]
    return f"set case.day and case.days within {' to '.join(ends)}" if ends else "add them"
