"""Reads ``timeseries_pointers.csv`` and the series that it points to."""

import io
import re
import warnings
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from functools import cached_property
from itertools import groupby
from pathlib import Path

import numpy as np

from pricemaker.grid.time_axis import (
    DAY_MINUTES,
    clocks_change,
    labels_of,
    minutes_of,
    moment,
    named_zone,
)
from pricemaker.io.rts.sheet import Entry, key_of, read_sheet, read_text
from pricemaker.io.series.settings import LoadSettings
from pricemaker.io.series.values import LoadSeries, resampled
from pricemaker.io.tables.source import Source
from pricemaker.io.tables.timeline import on_clock_of
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError

Key = tuple[str, str]  # the parameter and the object, such as ("PMax MW", "309_WIND_1")
_READ = {("area", "MW Load"), ("generator", "PMax MW"), ("generator", "PMin MW")}
_CATEGORIES = {parameter: category for category, parameter in _READ} | {"Requirement": "reserve"}
_DATE = ("Year", "Month", "Day")
_STEP_MINUTES = (60, 30, 15, 10, 5)


def read_pointers(
    folder: Path, simulation: str = "DAY_AHEAD", kinds: Container[tuple[str | None, str]] = _READ
) -> dict[Key, Path]:
    """Return the file of each series of a simulation, such as ``REAL_TIME``.

    ``kinds`` has the category and parameter of the series wanted, by default the load and output.
    """
    pointers = {}
    for row in read_sheet(folder / "timeseries_pointers.csv"):
        parameter = row.text("Parameter")
        is_stated = row.has_column("Category")  # the layout's README has no such column
        category = row.text("Category").lower() if is_stated else _CATEGORIES.get(parameter)
        if row.text("Simulation").upper() != simulation:
            continue
        kind = category, parameter
        if category != "reserve" and parameter != "Natural_Inflow" and kind not in _READ:
            raise row.error(
                "Parameter", "only an area's MW Load and a unit's PMax MW or PMin MW can vary"
            )
        if kind in kinds:
            if (key := (parameter, row.text("Object"))) in pointers:
                raise row.error("Object", f"it has a '{parameter}' series already")
            pointers[key] = folder / row.text("Data File").replace("\\", "/")
    return pointers


def read_series(pointers: dict[Key, Path], settings: LoadSettings) -> LoadSeries:
    """Return the series on the days that ``settings`` choose, with a column for each pointer.

    For speed, only the lines that seem to hold those days are parsed. If that fails, all are.
    """
    dates = "|".join(rf"{d.year}\W+0?{d.month}\W+0?{d.day}\W" for d in _days(settings))
    with suppress(InputError):
        return Archive(pointers, re.compile(dates).search).series(settings)
    return Archive(pointers).series(settings)


class Archive:
    """The series files that ``pointers`` name, from which any days can be read.

    If ``wanted`` is given, only the lines for which it is true are parsed.
    """

    def __init__(
        self, pointers: dict[Key, Path], wanted: Callable[[str], object] | None = None
    ) -> None:
        self._pointers = pointers
        self._files = {
            path: _SeriesFile(
                path, [name for (_, name), own in pointers.items() if own == path], wanted
            )
            for path in dict.fromkeys(pointers.values())
        }

    @property
    def days(self) -> list[date]:
        return sorted({day for file in self._files.values() for day in file.days})

    def series(self, settings: LoadSettings) -> LoadSeries:
        """Return the days of ``settings``, with a column for each pointer, in MW as written."""
        parts = {path: file.series(settings) for path, file in self._files.items()}
        (path, first), *others = parts.items()
        for other, part in others:
            if part.values.shape[0] != len(first.values):
                raise InputError(
                    f"{other} has {len(part.values)} periods and {path} has {len(first.values)}; "
                    "use one length."
                )
        columns = {path: iter(part.values.T) for path, part in parts.items()}
        values = np.transpose([next(columns[path]) for path in self._pointers.values()])
        return replace(first, values=values)


class _SeriesFile:
    """One time series file, of which the columns with these ``names`` are read."""

    def __init__(
        self, path: Path, names: list[str], wanted: Callable[[str], object] | None
    ) -> None:
        self._path, self._names, self._wanted = path, names, wanted
        self._plain = {} if wanted else _plain_days(path, names)

    @cached_property
    def _rows(self) -> dict[date, list[Entry]]:
        return _by_day(self._path, self._names, self._wanted)

    @property
    def days(self) -> list[date]:
        return list(self._plain or self._rows)

    def series(self, settings: LoadSettings) -> LoadSeries:
        """Return the values on the days of ``settings``, resampled to their step."""
        blocks, walls, steps, notes = [], [], set(), []
        for day in _days(settings):
            block = self._plain[day] if day in self._plain else self._checked(day)
            step, hours = _length_of(day, len(block))
            if hours != 24:
                notes.append(f"{day} has {hours} hours in {self._path.name}, as the clocks change.")
            minutes = np.arange(len(block)) * step  # the periods run straight through the change
            walls += (minutes_of(day) + minutes + 60 * (24 - hours) * (minutes >= 120)).tolist()
            blocks.append(block)
            steps.add(step)
        if len(steps) > 1:
            raise InputError(f"{self._path} has days with periods of different lengths; use one.")
        zone = named_zone(settings.timezone)
        walls = on_clock_of(zone, walls, step, Source(self._path))
        starts = tuple(map(moment, walls))
        series = resampled(
            LoadSeries(np.vstack(blocks), step, None, tuple(notes), starts, zone), settings
        )
        return replace(series, labels=labels_of([*map(minutes_of, series.starts or ())], True))

    def _checked(self, day: date) -> Array:
        """Parse a day's values cell by cell, so that an error can name its line."""
        rows = _rows_of(self._path, self._rows, day)
        return np.array([[row.number(name, least=0) for name in self._names] for row in rows])


def _plain_days(path: Path, names: Sequence[str]) -> dict[date, Array]:
    """Parse a flawless CSV file in bulk, into an array of shape (periods, names) for each day.

    Any flaw gives an empty dict. A year of five-minute readings has millions of cells, too many to
    check one by one.
    """
    text = read_text(path)[1]
    titles = [key_of(title.strip('"')) for title in text.partition("\n")[0].strip().split(",")]
    with suppress(ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
        columns = [titles.index(key_of(title)) for title in (*_DATE, "Period", *names)]
        table = np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1, comments=None, ndmin=2)
        if table.shape[1] != len(set(titles)) or not np.isfinite(table := table[:, columns]).all():
            return {}
        blocks = np.split(table, np.flatnonzero(np.diff(table[:, :3], axis=0).any(axis=1)) + 1)
        days = {date(*map(int, block[0, :3])): block for block in blocks}
        if (
            len(days) == len(blocks)
            and table.min() >= 0
            and all(_is_whole(*pair) for pair in days.items())
        ):
            return {day: block[:, 4:] for day, block in days.items()}
    return {}


def _is_whole(day: date, block: Array) -> bool:
    """Return whether the block's periods run from 1 to the end of the day."""
    step, hours = _length_of(day, len(block))
    return block[:, 3].tolist() == list(range(1, 60 * hours // step + 1))


def _length_of(day: date, periods: int) -> tuple[int, int]:
    """Return the minutes in a period and the hours in the day, from the day's last period."""
    for step in _STEP_MINUTES:
        for hours in (23, 25):
            shift = 60 * (24 - hours)
            if periods * step == 60 * hours and clocks_change(moment(minutes_of(day)), shift):
                return step, hours
    return next((step for step in _STEP_MINUTES if periods * step <= DAY_MINUTES), 60), 24


def _days(settings: LoadSettings) -> list[date]:
    try:
        first = date.fromisoformat(settings.day or "")
        return [first + timedelta(days=n) for n in range(settings.days)]
    except (ValueError, OverflowError):
        raise InputError(f"case.day is {settings.day}; give a date such as 2020-07-12.") from None


def _by_day(
    path: Path, names: Sequence[str], wanted: Callable[[str], object] | None
) -> dict[date, list[Entry]]:
    found: dict[date, list[Entry]] = {}
    rows = (period for row in read_sheet(path, wanted) for period in _periods_in(row, names))
    for _, same in groupby(rows, lambda row: [row.cells.get(key_of(name)) for name in _DATE]):
        first, *rest = same
        year, month, day = map(first.whole, _DATE)
        try:
            found.setdefault(date(year, month, day), []).extend([first, *rest])
        except (ValueError, OverflowError):
            raise first.error("Day", "with its Year and Month it must make a date") from None
    return found


def _periods_in(row: Entry, names: Sequence[str]) -> Iterator[Entry]:
    """Yield a row for each period that this row holds, which is usually the row itself.

    A file of one series may instead have a row for each day, and a column for each period.
    """
    if len(names) > 1 or row.has_column("Period") or not row.has_column("24"):
        yield row
        return
    day = {key_of(title): row.text(title) for title in _DATE}
    periods = list(filter(str.isdecimal, row.cells))
    last = max(map(int, filter(row.has, periods)), default=0)  # a day may be shorter than others
    for period in periods:
        if int(period) <= last:
            row.number(period, least=0)  # so that an error names the file's own column
            yield replace(row, cells=day | {"period": period, key_of(names[0]): row.text(period)})


def _rows_of(path: Path, by_day: dict[date, list[Entry]], day: date) -> list[Entry]:
    """Return a day's rows in order of period, or raise if one is missing or repeated."""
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
    step, hours = _length_of(day, max(periods))
    if odd := sorted(periods.keys() ^ set(range(1, (count := 60 * hours // step) + 1))):
        raise InputError(
            f"{path}: column 'Period' {'has' if odd[0] in periods else 'lacks'} {odd[0]} on "
            f"{day}; number each day's periods from 1 to {count}."
        )
    return [periods[period] for period in sorted(periods)]
