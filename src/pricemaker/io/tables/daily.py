"""Picks whole days from a long history whose step may change, such as from hours to quarters."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from itertools import pairwise

from pricemaker.grid.time_axis import DAY_MINUTES, Zone, minutes_of
from pricemaker.io.tables.cells import Column, Table
from pricemaker.io.tables.slots import step_of_count
from pricemaker.io.tables.time_columns import Times
from pricemaker.io.tables.timeline import TimedRows, Timeline


class DailyRows:
    """A table with dates, on the wall clock of a ``zone``, in which each day has its own step.

    The arguments are those of ``TimedRows``, and ``whole`` is that of all rows.
    """

    def __init__(
        self,
        table: Table,
        times: Times,
        values: Sequence[Column],
        step_minutes: int | None,
        zone: Zone | None,
    ) -> None:
        self.whole = whole = TimedRows(table, times, values, step_minutes, zone)
        by_step = _rows_by_step(whole, times)
        self._parts: dict[date, tuple[TimedRows, Sequence[int]]] = {}
        for step, rows in by_step.items():
            part = whole
            if len(by_step) > 1:
                own = replace(table, columns=tuple(values)).rows(rows)
                own_times = replace(times.rows(rows), named_ending=whole.ending)
                part = TimedRows(own, own_times, own.columns, step, whole.zone)
            self._parts |= dict.fromkeys(part.days, (part, rows))

    @property
    def days(self) -> list[date]:
        return sorted(self._parts)

    def of_day(self, day: date) -> Timeline:
        """Return the steps of one of the ``days``, or raise ``InputError`` unless it is whole."""
        part, rows = self._parts[day]
        found = part.of_span(minutes_of(day), minutes_of(day) + DAY_MINUTES)
        return replace(found, rows=[rows[row] for row in found.rows], between={})


def _rows_by_step(whole: TimedRows, times: Times) -> dict[int, list[int]]:
    """Sort the rows by their day's step in minutes. A day that shows none has that of the last.

    Numbered steps may only become shorter, as a day that is cut off would pass for longer ones.
    """
    assert times.days
    by_day: dict[int, dict[int, int]] = defaultdict(dict)  # each row's minute, or its number
    for slot in whole.slots:
        if times.counts:
            by_day[times.days[slot.row].toordinal()][slot.row] = times.counts[slot.row]
        else:
            written = slot.start + whole.step * whole.ending
            by_day[(written - whole.ending) // DAY_MINUTES][slot.row] = written
    shown: dict[int, int | None] = {}
    for day, own in sorted(by_day.items()):
        marks = sorted(set(own.values()))
        if times.counts:
            shown[day] = (
                None if times.counts_hours else step_of_count(marks[-1] - min(marks[0], 1) + 1)
            )
        else:
            gaps = Counter(b - a for a, b in pairwise(marks) if not 60 % (b - a)).most_common(1)
            shown[day] = gaps[0][0] if gaps and gaps[0][1] > 12 else None
    found, step = defaultdict[int, list[int]](list), next(filter(None, shown.values()), whole.step)
    for day, own_step in shown.items():
        step = min(step, own_step or step) if times.counts else own_step or step
        found[step] += by_day[day]
    return {step: sorted(rows) for step, rows in found.items()}
