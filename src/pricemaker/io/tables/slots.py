"""Places a table's rows on the wall clock: when each one's step starts, and how long steps are."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import count, pairwise, repeat
from typing import NamedTuple

from pricemaker.grid.time_axis import DAY_MINUTES, Zone, clocks_change, moment
from pricemaker.io.tables.cells import Table
from pricemaker.io.tables.stamps import Stamp
from pricemaker.io.tables.time_columns import Times

_CAISO_TITLE = re.compile("(day|hour).ahead (net )?forecast|current demand", re.I)


class Slot(NamedTuple):
    """A row's place in time: the start of its step, the row's index and its parsed timestamp."""

    start: int  # wall-clock minutes; the day's ordinal counts where the file has dates
    row: int
    stamp: Stamp


def place(
    table: Table, times: Times, step_minutes: int | None, blank: set[int], zone: Zone | None
) -> tuple[list[Slot], int, bool]:
    """Return a slot for each row, the step in minutes, and whether times mark their step's end.

    The slots are on the file's own clock. ``zone`` is the one that they will be moved to, if any.
    ``blank`` holds the rows without values, and ``step_minutes`` is assumed where the rows do not
    show their step.
    """
    days = [day.toordinal() * DAY_MINUTES for day in times.days or ()] or [0] * len(table.lines)
    if times.clocks:
        minutes, step, ending = _from_clocks(table, times, days, step_minutes, zone)
    else:
        minutes, step, ending = *_from_counts(table, times, days, step_minutes), False
    stamps = times.clocks or [Stamp(offset_minutes=times.offset_minutes)] * len(days)
    slots = [Slot(days[row] + minutes[row], row, stamp) for row, stamp in enumerate(stamps)]
    by_day = defaultdict(list)
    for slot in slots if times.days and offsets_of(stamps) is None else ():
        by_day[days[slot.row] - DAY_MINUTES * (minutes[slot.row] < 0)].append(slot)
    for day, found in by_day.items():  # steps numbered straight through a clock change
        own = [slot.start - day for slot in found]
        shift = DAY_MINUTES - step - max(own)
        is_numbered = not times.clocks or ending
        is_long = shift == -60 and (not times.clocks or (0 in own and (ending or step < 60)))
        is_short = shift == 60 and is_numbered and len(own) * step == 23 * 60
        is_spare = all(slot.row in blank for slot in found if slot.start >= day + DAY_MINUTES)
        changes = (is_long or is_short) and clocks_change(moment(day), shift)
        if changes or (is_long and not is_spare):
            for slot, minute in zip(found, in_file_order(own, DAY_MINUTES), strict=True):
                start = day + minute + shift * (minute >= 120)
                slots[slot.row] = Slot(start, slot.row, Stamp(is_repeat=minute >= 120))
    return slots, step, ending


def offsets_of(stamps: Iterable[Stamp]) -> list[int] | None:
    """The UTC offsets in minutes, or None unless every stamp has one."""
    offsets = [stamp.offset_minutes for stamp in stamps]
    known = [offset for offset in offsets if offset is not None]
    return known if len(known) == len(offsets) else None


def in_zone(slots: list[Slot], zone: Zone) -> list[Slot]:
    """Convert slots to the zone's wall clock. Slots without UTC offsets count as on it already."""
    if (own := offsets_of(slot.stamp for slot in slots)) is None:
        return slots
    instants = [slot.start - offset for slot, offset in zip(slots, own, strict=True)]
    return [
        Slot(instant + offset, slot.row, slot.stamp._replace(offset_minutes=offset))
        for slot, instant, offset in zip(
            slots, instants, zone.offsets_at(instants, own), strict=True
        )
    ]


def in_file_order(numbers: list[int], spare: int) -> list[int]:
    """Renumber a long day's steps in file order, if its extra ones stand where clocks go back.

    The extra steps are those numbered ``spare`` or more.

    >>> in_file_order([1, 2, 25, *range(3, 25)], 25)[:4]
    [1, 2, 3, 4]
    """
    for run in (numbers, numbers[::-1]):
        usual = [number for number in run if number < spare]
        if usual == sorted(usual) and max(run[0], *run[len(run) // 4 :]) < spare:
            renumbered = dict(zip(run, sorted(run), strict=True))
            return [renumbered[number] for number in numbers]
    return numbers


def _from_clocks(
    table: Table, times: Times, days: list[int], step_minutes: int | None, zone: Zone | None
) -> tuple[list[int], int, bool]:
    """Return each row's start in minutes of its day, the step, and whether times end steps."""
    clocks = times.clocks or []
    minutes, offsets = [clock.minute or 0 for clock in clocks], offsets_of(clocks)
    instants = {d + m - o for d, m, o in zip(days, minutes, offsets or repeat(0), strict=False)}
    gaps = Counter(b - a for a, b in pairwise(sorted(instants)))
    step = min(gaps, key=lambda gap: (-gaps[gap], gap), default=step_minutes or 60)
    if 60 % step:
        message = f"its rows are {step} minutes apart; give steps that divide an hour, as 15 or 30."
        raise table.source.error(message)
    if clocks[0].span_minutes is not None:
        return minutes, step, False
    if minutes[:2] in ([0, step], [step, 2 * step]):  # a day may close at its own "00:00"
        for row in range(1, len(minutes)):
            if (days[row - 1], minutes[row - 1] + step) == (days[row], DAY_MINUTES):
                minutes[row] = minutes[row] or DAY_MINUTES
    marks = [day + minute for day, minute in zip(days, minutes, strict=True)]
    first, second = [*sorted(set(marks))[:2], 0][:2]  # the step may be shorter on later days
    looks_ending = first % DAY_MINUTES in (step, second - first) and max(marks) % DAY_MINUTES == 0
    if looks_ending and zone and times.days:  # a local day may start at 01:00 in another zone
        moved = in_zone(list(map(Slot, marks, count(), clocks)), zone)
        looks_ending = min(slot.start for slot in moved) % DAY_MINUTES != 0
    has_24 = times.days is not None and DAY_MINUTES in minutes and 0 not in minutes
    has_both_midnights = len(marks) > 1 and not (first % DAY_MINUTES or max(marks) % DAY_MINUTES)
    ending = times.named_ending or looks_ending or has_24
    ending = ending or (step == 5 and has_both_midnights and _is_like_caiso(table, minutes))
    return [minute - step * ending for minute in minutes], step, ending


def _is_like_caiso(table: Table, minutes: list[int]) -> bool:
    """Tell whether five-minute rows are stamped with their end, as in CAISO's daily export.

    That shows in its titles, or in an hourly value that changes at five past each hour.
    """
    for column in table.columns:
        pairs = zip(minutes[1:], pairwise(column.cells), strict=False)
        changes = [minute % 60 for minute, (before, after) in pairs if before != after]
        if len(changes) > 2 and len(set(changes)) == 1 and changes[0] in (0, 5):
            return changes[0] == 5
    return any(_CAISO_TITLE.fullmatch(column.name) for column in table.columns)


def _from_counts(
    table: Table, times: Times, days: list[int], step_minutes: int | None
) -> tuple[list[int], int]:
    """Return each row's start in minutes of its day, and the step, for rows without clock times.

    The steps are numbered within each day, or only follow one another.
    """
    counters: dict[int, count[int]] = defaultdict(count)
    counts = times.counts or [next(counters[day]) for day in days]
    base = min(*counts, 1)
    most = max(counts) - base + 1
    step = 60 if times.counts_hours else step_of_count(most) or step_minutes
    if step is None and (key := table.source.keys.get("step_minutes")):
        raise table.source.error(f"its days have up to {most} steps of no known length; set {key}.")
    step = step or (60 if most < 23 else 1)
    if most * step > 25 * 60:
        message = f"step {max(counts)} is past the end of its day; number each day from 1."
        raise table.source.error(message, table.lines[counts.index(max(counts))])
    return [(number - base) * step for number in counts], step


def step_of_count(steps: int) -> int | None:
    """Return the minutes of which so many steps make a day of 23 to 25 hours, or None."""
    return next((step for step in (60, 30, 15, 10, 5) if 23 * 60 <= steps * step <= 25 * 60), None)


def find_strays(slots: list[Slot], step: int, ending: bool) -> dict[Slot, tuple[int, float]]:
    """Map each reading that lies between steps to its step's start and the share elapsed of it."""
    phase = Counter(slot.start % step for slot in slots).most_common(1)[0][0]
    sharp = {slot.start for slot in slots if step <= 5 and not slot.stamp.second}
    sign, strays = -1 if ending else 1, {}  # times that end their steps reach backwards
    for slot in slots:
        if slot.start % step != phase or (slot.stamp.second and slot.start in sharp):
            whole, rest = divmod(sign * (60 * (slot.start - phase) + slot.stamp.second), 60 * step)
            strays[slot] = (phase + sign * whole * step, rest / (60 * step))
    return strays


def nearest(stray: Slot, passes: list[Slot]) -> Slot:
    """Return the pass of a repeated step with the ``stray``'s UTC offset, or else the nearest."""
    zone = stray.stamp.offset_minutes
    return min(passes, key=lambda s: (s.stamp.offset_minutes != zone, abs(s.row - stray.row)))
