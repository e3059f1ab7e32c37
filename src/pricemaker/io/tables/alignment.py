"""Aligns the rows of a user's table with the steps of a study's horizon, for every reader.

The load sets the horizon and its clock. Times with a UTC offset are matched by instant wherever the
horizon has offsets too, and all other times as they are written. A table without times is matched
by position.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from itertools import pairwise

import numpy as np

from pricemaker.grid.time_axis import DAY_MINUTES, Horizon, NamedZone, Zone, label, minutes_of
from pricemaker.io.tables.cells import Column, Table
from pricemaker.io.tables.slots import Slot, in_zone, offsets_of
from pricemaker.io.tables.stamps import Stamp
from pricemaker.io.tables.time_columns import Times
from pricemaker.io.tables.timeline import TimedRows, Timeline
from pricemaker.runtime.errors import InputError, listed

_LOAD = "the load's"


def meet(
    table: Table,
    times: Times,
    values: Sequence[Column],
    horizon: Horizon,
    *,
    exactly: bool,
    day: date | None = None,
    days: int | None = None,
) -> Timeline:
    """Return the rows that cover the horizon, in order and at the table's own step.

    A table that must fit ``exactly``, such as a schedule, may have no row outside the horizon. Any
    other may span more time, or be a single day without dates that serves every day. Where the
    horizon has no dates, ``day`` and ``days`` pick the rows. The caller checks the length of a
    table that is matched by position.
    """
    if order := _numbered_through(times, horizon):
        return Timeline(order, horizon.step_minutes)
    if horizon.first_day and not times.days and _is_of_first_day(times, horizon, exactly):
        times = replace(times, days=[horizon.first_day] * len(values[0].cells))
    rows = TimedRows(table, times, values, horizon.step_minutes, horizon.zone)
    if times.days and horizon.starts:
        first, end = horizon.walls[0], horizon.walls[-1] + horizon.step_minutes
        if exactly and (others := [s for s in rows.slots if not first <= s.start < end]):
            raise _outside(table, others, horizon, rows.has_offsets)
        found = rows.of_span(first, end)
        _check_length(table, found, horizon, rows.has_offsets)
    else:
        found = rows.of_days(day if times.days else None, days)
        if not (exactly or times.days) and (daily := _by_time_of_day(found, times, horizon)):
            found = daily
        elif len({found.first_minute, horizon.first_minute} - {None}) > 1:
            raise table.source.error(
                f"starts at {label(found.first_minute or 0, False)}, and the horizon runs from "
                f"{horizon.span}; give both the same times."
            )
    is_by_position = exactly and not horizon.starts
    return replace(found, notes=found.notes + clock_note(rows, horizon.zone) * (not is_by_position))


def steps_of_rows(
    table: Table, times: Times, horizon: Horizon
) -> tuple[list[int], tuple[str, ...]]:
    """Return each row's step from 0, for a table with clock times and any number of rows a step.

    The second result holds a note on how the times were taken, if there is cause for one.
    """
    assert times.clocks
    walls, back = horizon.walls, horizon.step_minutes * times.named_ending
    first = min(times.days) if times.days and not horizon.starts else horizon.first_day
    days = [minutes_of(day) for day in times.days or [first] * len(times.clocks)] if first else []
    base = 0 if horizon.starts or not first else minutes_of(first)
    written = [
        Slot((days[row] if days else 0) + (clock.minute or 0) - back, row, clock)
        for row, clock in enumerate(times.clocks)
    ]
    has_offsets = offsets_of(times.clocks) is not None
    slots = in_zone(written, horizon.zone) if horizon.zone and days else written
    passes: dict[int, list[int]] = {}
    for step, wall in enumerate(walls):
        passes.setdefault(base + wall, []).append(step)
    if others := [slot for slot in slots if slot.start not in passes]:
        raise _outside(table, others, horizon, has_offsets, bool(days))
    steps = [
        passes[s.start][len(passes[s.start]) > 1 and _is_again(table, s, slots, horizon)]
        for s in slots
    ]
    return steps, _clock_note(has_offsets, slots != written, horizon.zone) * bool(horizon.starts)


def steps_covered(
    table: Table, times: Times, ends: Times | None, horizon: Horizon
) -> tuple[list[list[int]], tuple[str, ...]]:
    """Return the steps from 0 that each row touches, for a table that may skip any time, and notes.

    The ``times`` have clock times. A row lasts until its time in ``ends``, or as long as its cell
    says. Otherwise it lasts one step, or an hour if the rows go by the hour. Rows without a date
    hold on every day, and a repeated hour without a UTC offset holds in both passes.
    """
    assert times.clocks
    step, walls, own = horizon.step_minutes, horizon.walls, _slots(times, times, horizon)
    starts = sorted({slot.start for slot in own})
    gap = min((b - a for a, b in pairwise(starts)), default=step)
    is_hourly = gap == 60 and len({start % 60 for start in starts}) == 1
    usual = 60 if is_hourly else min(gap, step)
    lengths = [slot.stamp.span_minutes or usual for slot in own]
    if ends:
        lengths = [
            end.start - s.start for s, end in zip(own, _slots(ends, times, horizon), strict=True)
        ]
        lengths = [n % DAY_MINUTES or DAY_MINUTES for n in lengths] if not ends.days else lengths
    if times.days and not horizon.starts:
        walls = [minutes_of(min(times.days)) + wall for wall in walls]
        if max(times.days).toordinal() > walls[-1] // DAY_MINUTES:
            raise table.source.error(
                "has rows on more days than the study, which has no date; keep its days alone."
            )
    found, at = [], np.array(walls)
    for slot, length in zip(own, lengths, strict=True):
        if length <= 0:
            raise table.source.error(
                "this row does not end after it starts; correct it.", table.lines[slot.row]
            )
        since = at + step - slot.start + length * (times.named_ending and not ends)
        since = since if times.days else (since - 1) % DAY_MINUTES + 1
        steps = np.flatnonzero((since > 0) & (since < length + step)).tolist()
        is_twice = len({walls[t] for t in steps}) < len(steps) and times.days and length <= 60
        if is_twice and slot.stamp.offset_minutes is not None and horizon.zone:
            is_again = _is_again(table, slot, own, horizon)
            steps = [t for t in steps if (walls.index(walls[t]) < t) == is_again]
        found.append(steps)
    has_offsets = offsets_of(times.clocks) is not None
    notes = _clock_note(has_offsets, False, horizon.zone, "the market's") * bool(horizon.starts)
    return found, notes + ("Each row holds for an hour.",) * (usual > step and not ends)


def _slots(times: Times, starts: Times, horizon: Horizon) -> list[Slot]:
    """Return the times on the horizon's clock. Without a date they take that of the ``starts``."""
    clocks, zone = times.clocks or [], horizon.zone
    days = times.days or starts.days or [horizon.first_day or date(2000, 1, 1)] * len(clocks)
    rows = enumerate(zip(days, clocks, strict=True))
    slots = [Slot(minutes_of(day) + (clock.minute or 0), n, clock) for n, (day, clock) in rows]
    return in_zone(slots, zone) if zone else slots


def clock_note(rows: TimedRows, zone: Zone | None, owner: str = _LOAD) -> tuple[str, ...]:
    """Return a note on how the rows' times were matched to ``zone``, unless that is obvious.

    ``owner`` names, in the possessive, what has set the horizon.
    """
    return _clock_note(rows.has_offsets, rows.is_moved, zone, owner) * rows.is_timed


def _clock_note(
    has_offsets: bool, is_moved: bool, zone: Zone | None, owner: str = _LOAD
) -> tuple[str, ...]:
    clock = f"the clock of {zone.name}" if isinstance(zone, NamedZone) else f"{owner} clock"
    if is_moved:
        return (f"Its times are moved to {clock} by their UTC offsets.",)
    if has_offsets == (zone is not None):
        return ()
    if isinstance(zone, NamedZone):
        return (f"Its times have no UTC offset, and are taken to be on {clock}.",)
    sides = f"Its times have UTC offsets and {owner} have none"
    if not has_offsets:
        sides = f"{owner.capitalize()} times have UTC offsets and its own have none"
    return (
        f"{sides}, so they are matched as written. If their clocks differ, set case.timezone to "
        "the zone of the times without offsets.",
    )


def _is_again(table: Table, slot: Slot, slots: list[Slot], horizon: Horizon) -> bool:
    """Return whether a row in the hour that repeats, when clocks go back, is the second pass."""
    if (offset := slot.stamp.offset_minutes) is not None:
        if horizon.zone:
            return horizon.zone.offsets_at([slot.start - offset - 60])[0] > offset
        if len(offsets := {s.stamp.offset_minutes or 0 for s in slots}) > 1:
            return offset == min(offsets)
    if any(other.stamp.is_repeat for other in slots):
        return slot.stamp.is_repeat
    raise table.source.error(
        f"{label(slot.start, True)} comes twice, as the clocks go back; give the times their UTC "
        "offsets, or number the steps instead.",
        table.lines[slot.row],
    )


def _outside(
    table: Table, others: list[Slot], horizon: Horizon, has_offsets: bool, dated: bool = True
) -> InputError:
    """Return the error for rows whose times are not the start of any step of the horizon."""
    names = list(dict.fromkeys(label(slot.start, dated) for slot in others))
    advice = "correct the times" + ", or set case.timezone" * (has_offsets != bool(horizon.zone))
    return table.source.error(
        f"has rows at {listed(names, 6)}, where no step of the horizon starts. That runs from "
        f"{horizon.span}; {advice}.",
        table.lines[others[0].row],
    )


def _check_length(table: Table, found: Timeline, horizon: Horizon, has_offsets: bool) -> None:
    """Raise unless the rows that were found last as long as the horizon.

    Between the same two times of day, only a clock change can make the lengths differ.
    """
    own, wanted = len(found.rows) * (found.step_minutes or 0), horizon.steps * horizon.step_minutes
    if own != wanted:
        both = has_offsets and horizon.zone
        advice = "check its step" if both else "give both UTC offsets, or set case.timezone"
        raise table.source.error(
            f"has {own / 60:g} hours from {horizon.span}, and the load {wanted / 60:g}; {advice}."
        )


def _numbered_through(times: Times, horizon: Horizon) -> list[int] | None:
    """Return the rows in order if they number the horizon's steps and have their dates, or None."""
    if not (times.days and times.counts and horizon.starts) or times.counts_hours:
        return None
    if sorted(times.counts) not in (list(range(n, n + horizon.steps)) for n in (0, 1)):
        return None
    order = sorted(range(horizon.steps), key=times.counts.__getitem__)
    is_alike = [times.days[row] for row in order] == [start.date() for start in horizon.starts]
    return order if is_alike and times.offset_minutes is None else None


def _is_of_first_day(times: Times, horizon: Horizon, exactly: bool) -> bool:
    """Whether times without dates stand for the horizon's first day, and not for any day."""
    if not times.clocks:  # numbered hours need a date only to explain a missing or repeated one
        hours = len(times.counts or ()) * times.counts_hours
        on_the_clock = horizon.walls[-1] + horizon.step_minutes - horizon.walls[0]
        return on_the_clock == DAY_MINUTES != 60 * hours == horizon.steps * horizon.step_minutes
    minutes = [clock.minute or 0 for clock in times.clocks]
    within = [minute for minute in minutes if minute % DAY_MINUTES]
    is_a_day = len({m // 60 % 24 for m in minutes}) == 24 and len(set(within)) == len(within)
    return exactly or not is_a_day


def _by_time_of_day(day: Timeline, times: Times, horizon: Horizon) -> Timeline | None:
    """Match a day without dates to each day of the horizon, by time of day.

    Return None if the rows should be matched by position.
    """
    own, step = day.step_minutes or horizon.step_minutes, horizon.step_minutes
    minutes = horizon.steps * step
    if len(day.rows) * own != DAY_MINUTES or (minutes == DAY_MINUTES and not times.clocks):
        return None
    if not (times.clocks and horizon.first_minute is not None) and minutes < DAY_MINUTES - 60:
        return None
    walls = horizon.walls
    if horizon.zone and horizon.starts and (offsets := offsets_of(times.clocks or [Stamp()])):
        ours = horizon.zone.offsets_at(walls)
        walls = [wall - offset + offsets[0] for wall, offset in zip(walls, ours, strict=True)]
    cells = [wall + n for wall in walls[:: max(own // step, 1)] for n in range(0, step, own)]
    rows = [day.rows[(cell - (day.first_minute or 0)) % DAY_MINUTES // own] for cell in cells]
    if rows == day.rows or day.between:
        return None
    note = "It has no dates, so each step takes the row of its time of day."
    return Timeline(rows, own, notes=(*day.notes, note))
