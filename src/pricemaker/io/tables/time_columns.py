"""Finds and parses a table's columns of dates, times of day and step numbers."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from typing import TypeVar

from pricemaker.io.tables.cells import Column, Table, time_role, words
from pricemaker.io.tables.remarks import stated_offset
from pricemaker.io.tables.source import Source
from pricemaker.io.tables.stamps import (
    ZONE_HOURS,
    Stamp,
    WrittenDate,
    month_number,
    parse_count,
    parse_serial,
    parse_stamp,
    plain_number,
)
from pricemaker.runtime.errors import quoted

T = TypeVar("T")

_ENDING = {"end", "ending", "hourending", "he", "to", "bis", "ende", "fin"}
_INDEX_NAMES = ("", "index", "no", "nr", "n", "id", "row", "unnamed 0")


@dataclass(frozen=True)
class Times:
    """The date, time of day or step number of each row of a table, as far as the file gives them.

    At most one of ``clocks`` (times of day) and ``counts`` (step numbers) is set. ``counts_hours``
    says that the counts are hours, and ``named_ending`` that a title such as "Hour Ending" puts
    each time at its step's end. ``offset_minutes`` is the UTC offset that a title gives to rows
    without ``clocks``.
    """

    columns: tuple[Column, ...]  # all that tell the time, and so hold no values
    days: list[date] | None = None
    clocks: list[Stamp] | None = None
    counts: list[int] | None = None
    counts_hours: bool = False
    named_ending: bool = False
    notes: tuple[str, ...] = ()
    offset_minutes: int | None = None

    def rows(self, rows: Sequence[int]) -> "Times":
        """The times of these rows alone."""
        return replace(
            self,
            days=self.days and [self.days[row] for row in rows],
            clocks=self.clocks and [self.clocks[row] for row in rows],
            counts=self.counts and [self.counts[row] for row in rows],
        )


def read_times(table: Table, wanted_day: date | None = None, *, sparse: bool = False) -> Times:
    """Find the table's time columns, and parse the time of each row.

    ``wanted_day`` settles the order of day and month where the file allows both. In a ``sparse``
    table, such as one of offers, all rows may have the same time of day.
    """
    stamps = {column: found for column in table.columns if (found := _stamps(table, column))}
    roles = {r: c for c in table.columns[::-1] if c not in stamps and (r := time_role(c.name))}
    indexes = [column for column in table.columns if _is_index(table, column)]
    used = tuple(c for c in table.columns if c in stamps or c in indexes or time_role(c.name))
    timed = [c for c in stamps if len({stamp.minute for stamp in stamps[c]}) > 1]
    titled = {column: stated_offset(table, column) for column in used}
    # Local time is preferred to UTC, and a step's start to its end.
    is_date = {c: not any(stamp.minute for stamp in stamps[c]) for c in stamps}
    ranked = sorted(
        stamps, key=lambda c: (c not in timed, is_date[c], titled[c] == 0, _is_ending(c))
    )
    days: list[date] | None = None
    notes: tuple[str, ...] = ()
    if dated := next((column for column in ranked if stamps[column][0].date), None):
        written = [stamp.date for stamp in stamps[dated] if stamp.date]
        days, notes = calendar_days(written, dated, table.source, wanted_day)
    elif {"year", "month", "date"} <= roles.keys():
        days, notes = calendar_days(_split_dates(table, roles), roles["date"], table.source, None)
    may_be_still = (sparse or len(table.lines) == 1) and not roles.keys() & {
        "hour",
        "minute",
        "step",
    }
    if timed or (ranked and may_be_still):
        clock = ranked[0]
        notes += (f"Times are taken from {quoted(clock.title)}.",) * (len(timed) > 1)
        utc = [c for c in timed if titled[c] == 0 and _is_ending(c) == _is_ending(clock)]
        offset = titled[clock if titled[clock] is not None else dated or clock]
        zoned = _with_offsets(table, stamps[clock], stamps[utc[0]] if utc else None, offset)
        return Times(used, days, zoned, named_ending=_is_ending(clock), notes=notes)
    offset = next((offset for offset in titled.values() if offset is not None), None)
    if clocks := _numeric_clocks(table, roles):
        ending = _is_ending(roles.get("hour") or roles["minute"])
        clocks = _with_offsets(table, clocks, None, offset)
        return Times(used, days, clocks, named_ending=ending, notes=notes)
    index = indexes[0] if indexes and not days else None
    if not (counter := roles.get("hour") or roles.get("step") or index):
        return Times(used, days, notes=notes, offset_minutes=offset)
    if not days and "step" in roles and len(set(counter.cells)) < len(counter.cells):
        counter = roles["step"]  # hours repeat where steps are shorter, or days several
    counts = _parse_all(table, counter, parse_count, "a step number or a time")
    in_hours = counter is roles.get("hour")
    return Times(used, days, None, counts, in_hours, notes=notes, offset_minutes=offset)


def _stamps(table: Table, column: Column) -> list[Stamp] | None:
    """The column's dates or times, if that is what most of it holds."""
    sample = column.cells[:: max(1, len(column.cells) // 50)]
    parsers: list[Callable[[str], Stamp | None]] = [parse_stamp, parse_serial]
    for parser in parsers if time_role(column.name) else parsers[:1]:
        if 2 * sum(parser(cell) is not None for cell in sample) > len(sample):
            stamps = _parse_all(table, column, parser, "a date or time such as 2024-01-31 13:00")
            for stamp, cell, line in zip(stamps, column.cells, column.lines, strict=True):
                if (stamp.date is None) != (stamps[0].date is None):
                    pair = f"{quoted(cell)} and {quoted(column.cells[0])}"
                    raise table.source.error(f"only one of {pair} has a date; add it.", line)
            return [stamp if stamp.minute else stamp._replace(minute=0) for stamp in stamps]
    return None


def _with_offsets(
    table: Table, clocks: list[Stamp], utc: list[Stamp] | None, titled: int | None
) -> list[Stamp]:
    """Add UTC offsets to the times, from a title, a UTC column or a column of EST and EDT."""
    if clocks[0].offset_minutes is not None:
        return clocks
    found = [[titled] * len(clocks)] if titled is not None else []
    if utc:
        pairs = zip(clocks, utc, strict=True)
        found.append([((a.minute or 0) - (b.minute or 0) + 600) % 1440 - 600 for a, b in pairs])
    for column in table.columns:
        if all(cell.lower() in ZONE_HOURS for cell in column.cells):
            offsets = [60 * ZONE_HOURS[cell.lower()] for cell in column.cells]
            # A lone WEST may be a load zone, unless the title speaks of time.
            if len(set(offsets)) > 1 or {"time", "timezone", "tz"} & {*words(column.name)}:
                found.append(offsets)
    for offsets in found:
        if max(offsets) - min(offsets) in (0, 60):
            return [c._replace(offset_minutes=o) for c, o in zip(clocks, offsets, strict=True)]
    return clocks


def _parse_all(
    table: Table, column: Column, parser: Callable[[str], T | None], kind: str
) -> list[T]:
    values = []
    for cell, line in zip(column.cells, column.lines, strict=True):
        if (value := parser(cell)) is None:
            problem = f"{quoted(column.title)} holds {quoted(cell)}, which is not {kind}"
            raise table.source.error(f"{problem}; correct the cell or remove the row.", line)
        values.append(value)
    return values


def _is_ending(column: Column) -> bool:
    return not _ENDING.isdisjoint(words(column.name))


def _is_index(table: Table, column: Column) -> bool:
    """Whether a column with no telling name numbers the rows."""
    steps = len(column.cells)
    is_first = column is table.columns[0] and steps >= 12
    if len(table.columns) < 2 or not (is_first or " ".join(words(column.name)) in _INDEX_NAMES):
        return False
    if parse_count(column.cells[0]) is None or time_role(column.name):
        return False
    counts = {parse_count(cell) for cell in column.cells}
    return steps > 1 and counts in (set(range(steps)), set(range(1, steps + 1)))


def _split_dates(table: Table, roles: dict[str, Column]) -> list[WrittenDate]:
    years = _parse_all(table, roles["year"], parse_count, "a year")
    months = _parse_all(
        table, roles["month"], lambda c: parse_count(c) or month_number(c), "a month"
    )
    days = _parse_all(table, roles["date"], parse_count, "a day of the month")
    return [WrittenDate(parts, "ymd") for parts in zip(years, months, days, strict=True)]


def _numeric_clocks(table: Table, roles: dict[str, Column]) -> list[Stamp] | None:
    """Times of day from a column of minutes, or from hours with a fraction."""
    hour, minute = roles.get("hour"), roles.get("minute")
    if not minute and not (hour and any((plain_number(c) or 0) % 1 for c in hour.cells[:8])):
        return None
    minutes = [0.0] * len(table.lines)
    for column, weight in ((hour, 60), (minute, 1)):
        if column:
            values = _parse_all(table, column, _small_number, "a number of hours or minutes")
            minutes = [sum_ + weight * value for sum_, value in zip(minutes, values, strict=True)]
    is_from_1 = hour is not None and min(minutes) == 60 and max(minutes) > 1440
    return [Stamp(minute=round(value - 60 * is_from_1)) for value in minutes]


def _small_number(cell: str) -> float | None:
    value = plain_number(cell)
    return value if value is not None and 0 <= value < 20_000 else None


def calendar_days(
    written: list[WrittenDate], column: Column, source: Source, wanted: date | None
) -> tuple[list[date], tuple[str, ...]]:
    """Return each row's date, and a note if the order of day and month had to be guessed.

    Where both orders give valid dates, the one that includes the ``wanted`` day is taken, or else
    the one that gives consecutive days.
    """
    orders = [source.date_order] if source.date_order else ["dmy", "mdy"]
    readings = [_read(written, order) for order in orders]
    advice = source.remedy("date_order", "dmy, mdy or ymd", "write dates as 2024-01-31")
    valid = [days for days in readings if len(days) == len(written)]
    if not valid:
        row = max(map(len, readings))
        problem = f"{quoted(column.cells[row])} is not a date in the order of the others"
        raise source.error(f"{problem}; correct it, or {advice}.", column.lines[row])
    if valid[0] == valid[-1] or (len(set(written)) == 1 and "date_order" not in source.keys):
        return next((days for days in valid if wanted in days), valid[0]), ()
    row = next(row for row, (one, other) in enumerate(zip(*valid, strict=True)) if one != other)
    cell = quoted(column.cells[row])
    holding = [days for days in valid if wanted in days]
    consecutive = [days for days in valid if (max(days) - min(days)).days + 1 == len(set(days))]
    if len(likely := holding if len(holding) == 1 else consecutive) != 1:
        message = f"{cell} may be on {valid[0][row]} or on {valid[1][row]}; {advice}."
        raise source.error(message, column.lines[row])
    days, first = likely[0], "day" if likely[0] is valid[0] else "month"
    return days, (f"Dates are read {first} first, so {cell} is on {days[row]}; if not, {advice}.",)


def _read(dates: list[WrittenDate], order: str) -> list[date]:
    """Convert dates in this ``order``, unless they show their own, up to the first invalid one."""
    days = []
    with suppress(ValueError, OverflowError):
        for entry in dates:
            year, month, day = (entry.parts[(entry.order or order).index(part)] for part in "ymd")
            year += 0 if year > 99 else 2000 if year < 70 else 1900
            if not 1900 <= year < 3000:
                break
            days.append(date(year, month, day))
    return days
