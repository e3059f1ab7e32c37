"""Picks a table's rows for a span of time and orders them, allowing for clock changes.

Each row in the span is either used or named in a note.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from itertools import groupby, pairwise

from pricemaker.grid.time_axis import (
    DAY_MINUTES,
    NamedZone,
    ShownZone,
    Zone,
    clocks_change,
    label,
    labels_of,
    moment,
)
from pricemaker.io.tables.cells import Column, Table, is_missing
from pricemaker.io.tables.slots import (
    Slot,
    find_strays,
    in_file_order,
    in_zone,
    nearest,
    offsets_of,
    place,
)
from pricemaker.io.tables.source import Source
from pricemaker.io.tables.time_columns import Times
from pricemaker.runtime.errors import listed, quoted
from pricemaker.runtime.limits import MAX_STEPS


@dataclass(frozen=True)
class Timeline:
    """The indices of a table's ``rows`` in time order, one for each step, with the steps' times.

    A field is None where the file does not tell. ``between`` maps the row of a reading between
    steps to its step, and to the share of that step that lies before it. ``starts`` are wall-clock
    times in ``zone``. Times of day without dates have only the ``first_minute``, counted from
    midnight.
    """

    rows: list[int]
    step_minutes: int | None = None
    labels: tuple[str, ...] | None = None
    starts: tuple[datetime, ...] | None = None
    between: dict[int, tuple[int, float]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    zone: Zone | None = None
    first_minute: int | None = None


class TimedRows:
    """A table's rows on the wall clock of a ``zone``, from which any span of time can be picked.

    ``values`` are the columns that must be filled in. ``step_minutes`` is assumed where the rows do
    not show their step. Without a ``zone`` the file's own clock holds. ``step`` is the most
    usual one in minutes, and ``ending`` says that times mark the end of their step.
    """

    def __init__(
        self,
        table: Table,
        times: Times,
        values: Sequence[Column],
        step_minutes: int | None = None,
        zone: Zone | None = None,
    ) -> None:
        self._table, self._times, self._values, self.zone = table, times, values, zone
        self._dated, rows = times.days is not None, range(len(values[0].lines))
        self.is_timed = bool(times.clocks) or self._dated
        self.has_offsets = self.is_moved = False
        if not self.is_timed:
            return
        self._blank = {row for row in rows if all(is_missing(c.cells[row]) for c in values)}
        slots, self.step, self.ending = place(table, times, step_minutes, self._blank, zone)
        own_day = [d.toordinal() * DAY_MINUTES for d in times.days or ()] or [0] * len(slots)
        spare = {
            r for r in self._blank if self._dated and slots[r].start >= own_day[r] + DAY_MINUTES
        }
        offsets = offsets_of(slot.stamp for slot in slots)
        self.has_offsets = offsets is not None
        if offsets and self._dated:
            instants = [slot.start - offset for slot, offset in zip(slots, offsets, strict=True)]
            self.zone = zone or ShownZone.of(instants, offsets)
            written, slots = slots, in_zone(slots, self.zone)
            self.is_moved = slots != written
        self.slots, self._strays = slots, find_strays(slots, self.step, self.ending)
        regular = [s for s in slots if s not in self._strays and s.row not in spare] or slots
        self._regular, self._starts = set(regular), sorted({slot.start for slot in regular})
        self._by_day: dict[int, list[Slot]] = defaultdict(list)
        for slot in slots:
            self._by_day[slot.start // DAY_MINUTES].append(slot)
        # A row at 24:00 or in hour 25 is written under the day before the one that it falls on.
        self._written = [slot.start for slot in slots] if self.is_moved else own_day

    @property
    def days(self) -> list[date]:
        """The days on which a table with dates has rows."""
        return sorted(map(date.fromordinal, {start // DAY_MINUTES for start in self._starts}))

    def of_days(self, day: date | None = None, days: int | None = None) -> Timeline:
        """Return the steps of ``days`` days from ``day``, or with neither, the whole file's."""
        source, covered = self._table.source, self._starts if self.is_timed else []
        if day and not self._dated:
            raise source.error(f"has no dates to pick {day} from; leave {source.key('day')} unset.")
        if not self.is_timed:
            step = 60 if self._times.counts_hours else None
            return Timeline(_numbered(self._table, self._times), step, zone=self.zone)
        edges = [
            (start + self.step * self.ending) % DAY_MINUTES for start in (covered[0], covered[-1])
        ]
        if days and len(covered) > 1 and not any(edges):  # one midnight belongs to another day
            covered = covered[1:] if self.ending else covered[:-1]
        first, end = _span(source, covered, self.step, day, days if self._dated else None)
        return self.of_span(first, end, name_others=day is None)

    def of_span(self, first: int, end: int, name_others: bool = False) -> Timeline:
        """Return the steps from the wall-clock minute ``first`` up to, but not including, ``end``.

        With ``name_others``, a note also names the rows outside that span.
        """
        source, lines, dated, step = (
            self._table.source,
            self._values[0].lines,
            self._dated,
            self.step,
        )
        days = range(first // DAY_MINUTES, (end - 1) // DAY_MINUTES + 1)
        near = [s for day in range(days[0] - 1, days[-1] + 2) for s in self._by_day.get(day, ())]
        near.sort(key=lambda slot: slot.row)
        inside = [slot for slot in near if slot in self._regular and first <= slot.start < end]
        if not inside:
            raise source.error(
                f"has no rows from {label(first, dated)} to {label(end, dated)}, only from "
                f"{label(self._starts[0], dated)} to {label(self._starts[-1], dated)}; add them."
            )
        if (inside[0].start - first) % step:
            message = f"{label(inside[0].start, dated)} is off the {step}-minute steps; correct it."
            raise source.error(message, lines[inside[0].row])
        if 2 * sum(a.start > b.start for a, b in pairwise(inside)) >= len(inside):
            inside.reverse()  # newest first, which also swaps the two passes of a repeated hour

        notes = ["Each time marks the end of its step; steps are named by their start."]
        notes *= self.ending
        if dated and name_others and (end - first) % DAY_MINUTES:
            notes.append("The file covers part of a day; the horizon ends where the file does.")
        steps: list[Slot] = []
        for _, starts in groupby(range(first, end, step), lambda start: start // DAY_MINUTES):
            one_day: dict[int, list[Slot]] = {start: [] for start in starts}
            for slot in inside:
                one_day.get(slot.start, []).append(slot)
            steps += _order_day(source, self._values, one_day, step, dated, notes)

        if dated and self.has_offsets:
            _check_instants(source, steps, step, lines)
        rows, between = [slot.row for slot in steps], self._between(steps, near)
        own = (s for s in near if first <= s.start and self._written[s.row] < end)
        own = (s for s in own if s.start < end or end % DAY_MINUTES == 0)  # unless the day is cut
        due = self.slots if name_others else own
        if left := sorted({slot.row for slot in due} - {*rows, *between}):
            names = (f"{label(self.slots[row].start, dated)} (line {lines[row]})" for row in left)
            notes.append(f"Left out as no step of the horizon: {listed(names, most=30)}.")
        walls = [slot.start for slot in steps]
        walls = on_clock_of(self.zone, walls, step, source) if dated else walls
        moments = tuple(map(moment, walls)) if dated else None
        labels, minute = labels_of(walls, dated), walls[0] % DAY_MINUTES
        return Timeline(rows, step, labels, moments, between, tuple(notes), self.zone, minute)

    def _between(self, steps: list[Slot], near: list[Slot]) -> dict[int, tuple[int, float]]:
        """Return ``Timeline.between`` for the readings in ``near`` that lie inside the steps."""
        passes, between = defaultdict(list), {}
        for slot in steps:
            passes[slot.start].append(slot)
        for stray in near:
            start, share = self._strays.get(stray, (None, 0.0))
            if start is not None and start in passes and stray.row not in self._blank:
                between[stray.row] = steps.index(nearest(stray, passes[start])), share
        return between


def _check_instants(source: Source, steps: list[Slot], step: int, lines: Sequence[int]) -> None:
    """Raise unless steps with UTC offsets follow one another in UTC, as on the wall clock."""
    for one, after in pairwise(steps):
        offset = one.stamp.offset_minutes or 0
        gap = after.start - one.start - step + offset - (after.stamp.offset_minutes or 0)
        if gap:
            hours, minutes = divmod(abs(offset), 60)
            time = f"{label(one.start + step, True)}{'+-'[offset < 0]}{hours:02}:{minutes:02}"
            problem = f"have no row for {time}" if gap > 0 else f"put it before {time}"
            raise source.error(
                f"by their UTC offsets, the times {problem}; correct the rows at the clock change.",
                lines[after.row],
            )


def on_clock_of(zone: Zone | None, walls: list[int], step: int, source: Source) -> list[int]:
    """Return the steps' wall-clock starts, with any clock change moved to where ``zone`` has it.

    Only a named zone moves them. It raises ``InputError`` if it has another number of steps.
    """
    if not isinstance(zone, NamedZone):
        return walls
    expected = zone.steps_from(walls[0], len(walls), step)
    if surplus := (expected[-1] - walls[-1]) // step:
        raise source.error(
            f"has {len(walls)} steps from {label(walls[0], True)} to {label(walls[-1], True)}, "
            f"and the clock of case.timezone={zone.name} has {len(walls) - surplus}; give its "
            "times their UTC offset, or set case.timezone to a fixed one such as UTC+1."
        )
    return expected


def _numbered(table: Table, times: Times) -> list[int]:
    """Return the order of rows without times: by their step numbers, or else as in the file."""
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


def _span(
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
    with_rows = sorted({start // DAY_MINUTES for start in starts})
    choices = listed(map(date.fromordinal, with_rows), most=8)
    if day is None:
        raise source.error(f"holds several days; set {source.key('day')} to one of {choices}.")
    for ordinal in range(day.toordinal(), day.toordinal() + days):
        if ordinal not in with_rows:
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
    """Return one day's slots in time order, and add any clock change to ``notes``.

    A missing or repeated step that no clock change explains raises ``InputError``.
    """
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
    """Return whether skipped or repeated ``starts`` are one night hour on which clocks change.

    ``by`` is 60 for clocks that go forward, and -60 for clocks that go back.
    """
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
