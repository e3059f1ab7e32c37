"""Picks the rows of the horizon and puts them in order. Each of them is used, or named."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from itertools import groupby, pairwise

from pricemaker.limits import MAX_STEPS
from pricemaker.tables.between import find_strays, nearest
from pricemaker.tables.cells import Column, Table, is_missing
from pricemaker.tables.clock_change import clocks_change
from pricemaker.tables.slots import Slot, in_file_order, label, moment, place
from pricemaker.tables.source import Source, listed, quoted
from pricemaker.tables.stamps import DAY_MINUTES
from pricemaker.tables.time_columns import Times


@dataclass(frozen=True)
class Timeline:
    """One entry a step, or None where the file does not tell. ``between`` maps the row of a
    reading between steps to its step, and to the share of that step that lies before it."""

    rows: list[int]
    step_minutes: int | None = None
    labels: tuple[str, ...] | None = None
    starts: tuple[datetime, ...] | None = None
    between: dict[int, tuple[int, float]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


def timeline(
    table: Table,
    times: Times,
    values: Sequence[Column],
    day: date | None = None,
    days: int | None = None,
    step_minutes: int | None = None,
) -> Timeline:
    """The steps of ``days`` days from ``day``; with neither, all that the file holds."""
    source, dated, lines = table.source, times.days is not None, values[0].lines
    if day and not dated:
        raise source.error(f"has no dates to pick {day} from; leave {source.key('day')} unset.")
    if not times.clocks and not dated:
        return Timeline(_numbered(table, times), 60 if times.counts_hours else None)
    blank = {row for row in range(len(lines)) if all(is_missing(c.cells[row]) for c in values)}
    slots, step, ending = place(table, times, step_minutes, blank)
    own_day = [d.toordinal() * DAY_MINUTES for d in times.days or ()] or [0] * len(slots)
    strays = find_strays(slots, step, ending)
    spare = {r for r in blank if dated and slots[r].start >= own_day[r] + DAY_MINUTES}  # hour 25
    regular = [slot for slot in slots if slot not in strays and slot.row not in spare] or slots
    held = sorted({slot.start for slot in regular})
    edges = [(start + step * ending) % DAY_MINUTES for start in (held[0], held[-1])]
    if days and len(held) > 1 and not any(edges):
        held.pop(0 if ending else -1)  # of two midnights, one belongs to another day
    first, end = _horizon(source, held, step, day, days if dated else None)
    inside = [slot for slot in regular if first <= slot.start < end]
    if (inside[0].start - first) % step:
        message = f"{label(inside[0].start, dated)} is off the {step}-minute steps; correct it."
        raise source.error(message, lines[inside[0].row])
    if 2 * sum(a.start > b.start for a, b in pairwise(inside)) >= len(inside):
        inside.reverse()  # newest first, which also swaps the two passes of a repeated hour
    notes = ["Each time marks the end of its step; steps are named by their start."] * ending
    if dated and (end - first) % DAY_MINUTES:
        notes.append("The file covers part of a day; the horizon ends where the file does.")
    steps: list[Slot] = []
    for _, starts in groupby(range(first, end, step), lambda start: start // DAY_MINUTES):
        one_day: dict[int, list[Slot]] = {start: [] for start in starts}
        for slot in inside:
            one_day.get(slot.start, []).append(slot)
        steps += _order_day(source, values, one_day, step, dated, notes)
    passes, labels = defaultdict(list), []
    for slot in steps:
        labels.append(label(slot.start, dated) + " (repeated)" * (slot.start in passes))
        passes[slot.start].append(slot)
    rows = [slot.row for slot in steps]
    between = {
        stray.row: (rows.index(nearest(stray, passes[start]).row), share)
        for stray, (start, share) in strays.items()
        if start in passes and stray.row not in blank
    }
    due = {s.row for s in slots if not day or (s.start >= first and own_day[s.row] < end)}
    if left := sorted(due - {*rows, *between}):
        names = (f"{label(slots[row].start, dated)} (line {lines[row]})" for row in left)
        notes.append(f"Left out as no step of the horizon: {listed(names, most=30)}.")
    moments = tuple(moment(slot.start) for slot in steps) if dated else None
    return Timeline(rows, step, tuple(labels), moments, between, tuple(notes))


def _numbered(table: Table, times: Times) -> list[int]:
    """The order of rows that have step numbers, or nothing but their place."""
    source, lines, counts = table.source, table.lines, times.counts
    if counts is None:
        skips = [b - a for a, b in pairwise(lines)]
        if len(set(skips)) > 1 and len(lines) % 24:
            message = "an empty row may be a missing value; fill or remove it, or number the rows."
            raise source.error(message, lines[skips.index(max(skips))] + 1)
        return list(range(len(lines)))
    base, unit = min(*counts, 1), "hour" if times.counts_hours else "step"
    counts = in_file_order(counts, base + 24) if len(counts) == 25 else counts
    rows = sorted(range(len(counts)), key=counts.__getitem__)
    for index, row in enumerate(rows):
        if counts[row] < base + index:
            twice = f"{unit} {counts[row]} is also on line {lines[rows[index - 1]]}"
            raise source.error(f"{twice}; keep one row a step, or add dates.", lines[row])
        if counts[row] > base + index:
            message = f"{unit} {base + index} is missing before {unit} {counts[row]}; add its row."
            raise source.error(message, lines[row])
    return rows


def _horizon(
    source: Source, starts: list[int], step: int, day: date | None, days: int | None
) -> tuple[int, int]:
    """The wall-clock minutes at which the horizon starts and ends."""
    first, end = starts[0], starts[-1] + step
    if day is None and end - first <= (days or MAX_STEPS // 23 + 1) * DAY_MINUTES:
        if days and days > 1 and end - first <= (days - 1) * DAY_MINUTES + 60:
            raise source.error(f"holds fewer than {days} days; lower {source.key('days')}.")
        return first, end
    if days is None:
        raise source.error(f"spans more than the limit of {MAX_STEPS} steps; shorten it.")
    held = sorted({start // DAY_MINUTES for start in starts})
    choices = listed(map(date.fromordinal, held), most=8)
    if day is None:
        raise source.error(f"holds several days; set {source.key('day')} to one of {choices}.")
    for ordinal in range(day.toordinal(), day.toordinal() + days):
        if ordinal not in held:
            keys = source.key("day") + (f" and {source.key('days')}" if days > 1 else "")
            message = f"has no rows on {date.fromordinal(ordinal)}; choose {keys} from {choices}."
            raise source.error(message)
    return day.toordinal() * DAY_MINUTES, (day.toordinal() + days) * DAY_MINUTES


def _order_day(
    source: Source,
    values: Sequence[Column],
    slots: dict[int, list[Slot]],
    step: int,
    dated: bool,
    notes: list[str],
) -> list[Slot]:
    """One day's slots in order. A clock change is added to the notes."""
    blanks = {
        start: [(c, slot.row) for slot in found for c in values if is_missing(c.cells[slot.row])]
        for start, found in slots.items()
    }
    skipped = [start for start in slots if len(blanks[start]) == len(slots[start]) * len(values)]
    doubled = [start for start in slots if len(slots[start]) > 1]
    if dated and not doubled and _is_clock_change(slots, skipped, step, 60):
        change = f"Clocks go forward at {label(skipped[0], dated)}, so that day has 23 hours"
        notes.append(f"{change}; if yours do not, the file lacks an hour.")
        slots = {start: found for start, found in slots.items() if start not in skipped}
    if missing := [start for start in slots if blanks[start] or not slots[start]]:
        column, row = next((cell for s in missing for cell in blanks[s]), (values[0], None))
        names = [label(missing[0], dated), *(label(s % DAY_MINUTES, False) for s in missing[1:])]
        problem = f"{quoted(column.title)} has no value for {listed(names, most=24)}"
        advice = "fill it in" + ", or choose another day" * (dated and "day" in source.keys)
        raise source.error(f"{problem}; {advice}.", None if row is None else column.lines[row])
    if doubled and not (dated and _is_clock_change(slots, doubled, step, -60)):
        one, other = sorted(values[0].lines[slot.row] for slot in slots[doubled[0]])[:2]
        twice = f"{label(doubled[0], dated)} is also on line {one}, and no clock change explains it"
        raise source.error(f"{twice}; keep one row for each step of the day.", other)
    if doubled:
        notes.append(f"Clocks go back after {label(doubled[-1], dated)}, so that day has 25 hours.")
    steps = {}
    for start, found in slots.items():
        found.sort(key=lambda slot: (-(slot.stamp.offset_minutes or 0), slot.stamp.is_repeat))
        for again, slot in enumerate(found):
            steps[bool(again or (doubled and start > doubled[-1])), start] = slot
    return [steps[key] for key in sorted(steps)]


def _is_clock_change(slots: dict[int, list[Slot]], starts: list[int], step: int, by: int) -> bool:
    """Whether the odd steps make up one hour at night, on a day when clocks move that way."""
    if len(starts) * step != 60 or starts[-1] - starts[0] != 60 - step:
        return False
    minute = starts[0] % DAY_MINUTES
    if 3 * 60 < minute < 23 * 60 or any(len(slots[start]) > 2 for start in starts):
        return False
    if by > 0 and minute >= 23 * 60:  # far more often a file that is cut short
        return not any(slots[s] for s in starts) and clocks_change(moment(starts[0]), by)
    offsets = {slot.stamp.offset_minutes for found in slots.values() for slot in found} - {None}
    return (
        len(offsets) == 2 if offsets and minute else clocks_change(moment(starts[0] - minute), by)
    )
