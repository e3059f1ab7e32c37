"""Picks the rows of the horizon and puts them in order, with no step lost or doubled."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import groupby, pairwise

from pricemaker.limits import MAX_STEPS
from pricemaker.tables.cells import Column, Table, is_missing
from pricemaker.tables.clock_change import clocks_change
from pricemaker.tables.slots import Slot, from_clocks, from_counts, label, midnight
from pricemaker.tables.source import listed, quoted
from pricemaker.tables.stamps import DAY_MINUTES
from pricemaker.tables.time_columns import Times

_LONGEST_DAYS = MAX_STEPS // 23 + 1


@dataclass(frozen=True)
class Timeline:
    """``labels`` and ``step_minutes`` are None where the file does not tell them."""

    rows: list[int]
    labels: list[str] | None = None
    step_minutes: int | None = None
    notes: tuple[str, ...] = ()


def timeline(
    table: Table,
    times: Times,
    values: Sequence[Column],
    *,
    day: date | None = None,
    days: int | None = None,
    step_minutes: int | None = None,
) -> Timeline:
    """The steps of ``days`` days from ``day``; with neither, all that the file holds."""
    source, dated = table.source, times.days is not None
    if day and not dated:
        raise source.error(f"has no dates to pick {day} from; leave {source.key('day')} unset.")
    if times.clocks:
        slots, step, notes = from_clocks(table, times, times.clocks)
    elif times.days:
        slots, step, notes = from_counts(table, times, times.days, step_minutes)
    else:
        return Timeline(_numbered(table, times), None, 60 if times.counts_hours else None)
    first, end = _horizon(table, slots, step, day, days if dated else None)
    slots = [slot for slot in slots if first <= slot.start < end]
    if slots[0].start > slots[-1].start:
        slots.reverse()  # newest first, which also swaps the two passes of a repeated hour
    by_start = defaultdict(list)
    for slot in slots:
        if (slot.start - first) % step:
            message = f"{label(slot.start, dated)} is off the {step}-minute steps; correct it."
            raise source.error(message, table.lines[slot.row])
        by_start[slot.start].append(slot)
    if dated and (end - first) % DAY_MINUTES:
        notes += ("The file covers part of a day; the horizon ends where the file does.",)
    ordered = []
    for _, starts in groupby(range(first, end, step), lambda start: start // DAY_MINUTES):
        one_day = {start: by_start[start] for start in starts}
        steps, note = _order_day(table, values, one_day, step, dated)
        ordered += steps
        notes += note
    return Timeline([slot.row for slot, _ in ordered], [name for _, name in ordered], step, notes)


def _numbered(table: Table, times: Times) -> list[int]:
    """The order of rows that have step numbers, or nothing but their place."""
    source, lines, counts = table.source, table.lines, times.counts
    if counts is None:
        skips = [b - a for a, b in pairwise(lines)]
        if len(set(skips)) > 1 and len(lines) % 24:
            raise source.error(
                "an empty row may be a missing value; fill it in, remove it, or number the rows.",
                lines[skips.index(max(skips))] + 1,
            )
        return list(range(len(lines)))
    rows = sorted(range(len(counts)), key=lambda row: counts[row])
    unit = "hour" if times.counts_hours else "step"
    for index, row in enumerate(rows):
        expected = index + min(counts[rows[0]], 1)
        if counts[row] < expected:
            raise source.error(
                f"{unit} {counts[row]} is also on line {lines[rows[index - 1]]}; "
                "keep one row a step, or add dates.",
                lines[row],
            )
        if counts[row] > expected:
            message = f"{unit} {expected} is missing before {unit} {counts[row]}; add its row."
            raise source.error(message, lines[row])
    return rows


def _horizon(
    table: Table, slots: list[Slot], step: int, day: date | None, days: int | None
) -> tuple[int, int]:
    """The wall-clock minutes at which the horizon starts and ends."""
    source = table.source
    first, end = min(slots).start, max(slots).start + step
    if day is None and end - first <= (days or _LONGEST_DAYS) * DAY_MINUTES:
        if days and days > 1 and end - first <= (days - 1) * DAY_MINUTES + 60:
            raise source.error(f"holds fewer than {days} days; lower {source.key('days')}.")
        return first, end
    if days is None:
        raise source.error(f"spans more than the limit of {MAX_STEPS} steps; shorten it.")
    held = sorted({slot.start // DAY_MINUTES for slot in slots})
    choices = listed(map(date.fromordinal, held), most=8)
    if day is None:
        if len(held) != days or held[-1] - held[0] >= days:
            raise source.error(f"holds several days; set {source.key('day')} to one of {choices}.")
        day = date.fromordinal(held[0])
    for ordinal in range(day.toordinal(), day.toordinal() + days):
        if ordinal not in held:
            keys = source.key("day") + (f" and {source.key('days')}" if days > 1 else "")
            message = f"has no rows on {date.fromordinal(ordinal)}; choose {keys} from {choices}."
            raise source.error(message)
    return midnight(day), midnight(day) + days * DAY_MINUTES


def _order_day(
    table: Table, values: Sequence[Column], slots: dict[int, list[Slot]], step: int, dated: bool
) -> tuple[list[tuple[Slot, str]], tuple[str, ...]]:
    """One day's slots in order with their labels, and a note if the clocks change."""

    def is_blank(start: int, among: Callable[..., bool]) -> bool:
        return all(among(is_missing(c.cells[slot.row]) for c in values) for slot in slots[start])

    skipped = [start for start in slots if is_blank(start, all)]
    doubled = [start for start in slots if len(slots[start]) > 1]
    notes: tuple[str, ...] = ()
    if dated and _is_clock_change(slots, skipped, step, 60):
        notes = (f"Clocks go forward at {label(skipped[0], dated)}, so that day has 23 hours.",)
        slots = {start: found for start, found in slots.items() if start not in skipped}
    if missing := [start for start in slots if is_blank(start, any)]:
        rows = [slot.row for start in missing for slot in slots[start]]
        gaps = [c for c in values if rows and is_missing(c.cells[rows[0]])] or values
        names = [label(missing[0], dated), *(label(s % DAY_MINUTES, False) for s in missing[1:])]
        other_day = ", or choose another day" if dated and "day" in table.source.keys else ""
        raise table.source.error(
            f"{quoted(gaps[0].title)} has no value for {listed(names, most=24)}; "
            f"fill in what is missing{other_day}.",
            table.lines[rows[0]] if rows else None,
        )
    if doubled and not (dated and _is_clock_change(slots, doubled, step, -60)):
        one, other = sorted(table.lines[slot.row] for slot in slots[doubled[0]])[:2]
        message = f"{label(doubled[0], dated)} is also on line {one}; keep one row a step."
        raise table.source.error(message, other)
    if doubled:
        notes = (f"Clocks go back after {label(doubled[-1], dated)}, so that day has 25 hours.",)
    steps = {}
    for start, found in slots.items():
        passes = sorted(found, key=lambda slot: (-(slot.offset_minutes or 0), slot.is_repeat))
        for again, slot in enumerate(passes):
            is_late = bool(again or (doubled and start > doubled[-1]))
            steps[is_late, start] = (slot, label(start, dated) + " (repeated)" * again)
    return [steps[key] for key in sorted(steps)], notes


def _is_clock_change(slots: dict[int, list[Slot]], starts: list[int], step: int, by: int) -> bool:
    """Whether the odd steps make up one hour at night, on a day when clocks move that way."""
    if len(starts) * step != 60 or starts[-1] - starts[0] != 60 - step:
        return False
    day, minute = divmod(starts[0], DAY_MINUTES)
    if 3 * 60 < minute < 23 * 60 or any(len(slots[start]) > 2 for start in starts):
        return False
    offsets = {slot.offset_minutes for found in slots.values() for slot in found} - {None}
    if offsets and minute:
        return len(offsets) == 2
    return clocks_change(date.fromordinal(day), by)
