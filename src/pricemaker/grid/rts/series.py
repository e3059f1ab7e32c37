"""The series that ``timeseries_pointers.csv`` points to."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from itertools import groupby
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


def read_pointers(folder: Path, simulation: str = "DAY_AHEAD") -> dict[Key, Path]:
    pointers = {}
    for row in read_sheet(folder / "timeseries_pointers.csv"):
        category, parameter = row.text("Category").lower(), row.text("Parameter")
        if row.text("Simulation").upper() != simulation:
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
    """Only the lines that seem to hold the chosen days are parsed, unless those do not do."""
    dates = "|".join(rf"{d.year}\W+0?{d.month}\W+0?{d.day}\W" for d in _days(settings))
    with suppress(InputError):
        return Archive(pointers, re.compile(dates).search).series(settings)
    return Archive(pointers).series(settings)


class Archive:
    """The rows of the pointers' files by day, or those on the lines that are ``wanted``."""

    def __init__(
        self, pointers: dict[Key, Path], wanted: Callable[[str], object] | None = None
    ) -> None:
        self._pointers = pointers
        self._files = {path: _by_day(path, wanted) for path in dict.fromkeys(pointers.values())}

    @property
    def days(self) -> list[date]:
        return sorted({day for by_day in self._files.values() for day in by_day})

    def series(self, settings: LoadSettings) -> LoadSeries:
        """A column for each pointer, in MW as it stands in the file."""
        days = _days(settings)
        files = {path: _rows_of(path, by_day, days) for path, by_day in self._files.items()}
        (first, steps), *others = ((path, len(rows)) for path, rows in files.items())
        for path, count in others:
            if count != steps:
                raise InputError(
                    f"{path} has {count} periods and {first} has {steps}; use one length."
                )
        columns = [
            [row.number(name, least=0) for row in files[path]]
            for (_, name), path in self._pointers.items()
        ]
        minutes, midnight = 1440 * len(days) // steps, datetime.combine(days[0], time())
        starts = tuple(midnight + timedelta(minutes=minutes * step) for step in range(steps))
        labels = tuple(f"{start:%Y-%m-%d %H:%M}" for start in starts)
        series = LoadSeries(np.transpose(columns), minutes, labels, starts=starts)
        return resampled(series, settings)


def _days(settings: LoadSettings) -> list[date]:
    try:
        first = date.fromisoformat(settings.day or "")
        return [first + timedelta(days=n) for n in range(settings.days)]
    except (ValueError, OverflowError):
        raise InputError(f"case.day is {settings.day}; give a date such as 2020-07-12.") from None


def _by_day(path: Path, wanted: Callable[[str], object] | None) -> dict[date, list[Entry]]:
    found: dict[date, list[Entry]] = {}
    rows = read_sheet(path, wanted)
    for _, same in groupby(rows, lambda row: [row.cells.get(name.lower()) for name in _DATE]):
        first, *rest = same
        year, month, day = map(first.whole, _DATE)
        try:
            found.setdefault(date(year, month, day), []).extend([first, *rest])
        except (ValueError, OverflowError):
            raise first.error("Day", "with its Year and Month it must make a date") from None
    return found


def _rows_of(path: Path, by_day: dict[date, list[Entry]], days: Sequence[date]) -> list[Entry]:
    rows: list[Entry] = []
    for day in days:
        periods: dict[int, Entry] = {}
        for row in by_day.get(day, ()):
            if periods.setdefault(row.whole("Period"), row) is not row:
                raise row.error("Period", "that period stands twice on its day")
        if not periods:
            span = by_day and f"set case.day and case.days within {min(by_day)} to {max(by_day)}"
            raise InputError(
                f"{path} has no rows for {day} in the columns Year, Month and Day; "
                f"{span or 'add them'}."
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
