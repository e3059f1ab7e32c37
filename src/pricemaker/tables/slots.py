"""Places each row on the wall clock: when its step starts, and how long steps are."""

from collections import Counter
from datetime import date
from itertools import pairwise
from typing import NamedTuple

from pricemaker.tables.cells import Table
from pricemaker.tables.clock_change import clocks_change
from pricemaker.tables.stamps import DAY_MINUTES, Stamp
from pricemaker.tables.time_columns import Times


class Slot(NamedTuple):
    start: int  # wall-clock minutes; the day's ordinal counts where the file has dates
    row: int
    offset_minutes: int | None = None
    is_repeat: bool = False


class Slots(NamedTuple):
    slots: list[Slot]
    step_minutes: int
    notes: tuple[str, ...] = ()


def midnight(day: date) -> int:
    return day.toordinal() * DAY_MINUTES


def label(start: int, dated: bool) -> str:
    day, minute = divmod(start, DAY_MINUTES)
    clock = "{:02}:{:02}".format(*divmod(minute, 60))
    if dated:
        return f"{date.fromordinal(day)} {clock}"
    return f"day {day + 1} {clock}" if day > 0 else clock


def from_clocks(table: Table, times: Times, clocks: list[Stamp]) -> Slots:
    """Slots for times of day, which may mark the start or the end of their step."""
    days = [midnight(day) for day in times.days] if times.days else [0] * len(clocks)
    minutes = [clock.minute or 0 for clock in clocks]
    step = _usual_gap([day + minute for day, minute in zip(days, minutes, strict=True)])
    if step > 60 or 60 % step:
        raise table.source.error(
            f"its rows are {step} minutes apart; give steps that divide an hour, "
            "such as 15, 30 or 60 minutes."
        )
    is_interval = clocks[0].span_minutes is not None
    if minutes[0] == step and not is_interval:  # a day's last step may end at "00:00" that day
        for row in range(1, len(minutes)):
            before = (days[row - 1], minutes[row - 1] + step)
            if minutes[row] == 0 and before == (days[row], DAY_MINUTES) and minutes[1] == 2 * step:
                minutes[row] = DAY_MINUTES
    marks = [day + minute for day, minute in zip(days, minutes, strict=True)]
    looks_ending = min(marks) % DAY_MINUTES == step and max(marks) % DAY_MINUTES == 0
    has_24 = times.days is not None and DAY_MINUTES in minutes and 0 not in minutes
    ending = not is_interval and (times.named_ending or looks_ending or has_24)
    slots = [
        Slot(mark - step * ending, row, clock.offset_minutes, clock.is_repeat)
        for row, (mark, clock) in enumerate(zip(marks, clocks, strict=True))
    ]
    note = "Each time in the file marks the end of its step; steps are named by their start."
    return Slots(slots, step, (note,) if ending else ())


def from_counts(table: Table, times: Times, days: list[date], step_minutes: int | None) -> Slots:
    """Slots for steps that are numbered within each day, or that only follow one another."""
    seen: Counter[date] = Counter()
    counts = times.counts or []
    if not counts:
        for day in days:
            seen[day] += 1
            counts.append(seen[day])
    base = 0 if min(counts) == 0 else 1
    most = max(counts) - base + 1
    fitting = [step for step in (60, 30, 15, 10, 5) if 23 * 60 <= most * step <= 25 * 60]
    step = 60 if times.counts_hours else fitting[0] if fitting else step_minutes
    if step is None and "step_minutes" in table.source.keys:
        advice = table.source.remedy("step_minutes", "their length", "")
        raise table.source.error(f"its days have up to {most} steps of no known length; {advice}.")
    step = step or (60 if most < 23 else 1)
    if most * step > 25 * 60:
        line = table.lines[counts.index(max(counts))]
        message = f"step {max(counts)} is past the end of its day; number each day from 1."
        raise table.source.error(message, line)
    minutes = [(count - base) * step for count in counts]
    last = {day: minute for minute, day in sorted(zip(minutes, days, strict=True))}
    return Slots(
        [
            _renumbered(day, minute, last[day] + step, row)
            for row, (day, minute) in enumerate(zip(days, minutes, strict=True))
        ],
        step,
    )


def _renumbered(day: date, minute: int, day_length: int, row: int) -> Slot:
    """Steps numbered straight through a clock change, put back on the wall clock at 02:00."""
    shift = DAY_MINUTES - day_length
    if abs(shift) == 60 and minute >= 120 and (shift < 0 or clocks_change(day, shift)):
        return Slot(midnight(day) + minute + shift, row, None, minute + shift < 120)
    return Slot(midnight(day) + minute, row)


def _usual_gap(marks: list[int]) -> int:
    gaps = Counter(b - a for a, b in pairwise(sorted(set(marks))))
    return min(gaps, key=lambda gap: (-gaps[gap], gap), default=60)
