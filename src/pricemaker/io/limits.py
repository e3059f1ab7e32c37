"""Reads ``storage.limits``: a table of the times at which a battery's limits are tighter."""

from dataclasses import dataclass, replace

import numpy as np

from pricemaker.grid.time_axis import DAY_MINUTES, Horizon
from pricemaker.io.tables.alignment import steps_covered
from pricemaker.io.tables.cells import Column, Table, is_missing, words
from pricemaker.io.tables.numbers import MW_PER_UNIT, is_number, read_numbers, stated_unit
from pricemaker.io.tables.stamps import Stamp, parse_stamp
from pricemaker.io.tables.time_columns import Times, read_times
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import listed, quoted
from pricemaker.storage.profile import Profile

_POWER = {"max", "maximum", "limit", "power", "in", *MW_PER_UNIT}
_STATE = {"soe", "soc", "state", "of", "charge", "energy", "in", "%", "percent", "mwh", "kwh"}
_ROLES = {  # the words of which a title needs one, and the others that it may have
    "charge_mw": ({"charge", "charging"}, _POWER),
    "discharge_mw": ({"discharge", "discharging"}, _POWER),
    "min_soe": ({"min", "minimum"}, _STATE),
    "max_soe": ({"max", "maximum"}, _STATE),
}
_END_WORDS = {"end", "to", "until"}


@dataclass(frozen=True)
class LimitsTable:
    """A table's ``columns`` of limits by key, with the ``times`` and any ``ends`` of its rows."""

    table: Table
    times: Times
    ends: Times | None
    columns: dict[str, Column]
    notes: tuple[str, ...]

    @staticmethod
    def of(table: Table) -> "LimitsTable":
        """Find the columns, and refuse any of numbers that is no limit."""
        columns: dict[str, Column] = {}
        for column in table.columns:
            if (key := _key_of(column)) and columns.setdefault(key, column) is not column:
                both = f"{quoted(columns[key].title)} and {quoted(column.title)}"
                raise table.source.error(f"{both} both give {key}; keep one.")
        others = [column for column in table.columns if column not in columns.values()]
        times, ends = (
            _times_in(replace(table, columns=tuple(others))) if others else (Times(()), None)
        )
        unused = [c for c in others if c not in times.columns and not (ends and _is_end(c))]
        if not columns or any(is_number(cell) for column in unused for cell in column.cells):
            titles = listed(quoted(column.title) for column in unused or table.columns)
            raise table.source.error(
                f"has no limit that is known among {titles}; name each one of {listed(_ROLES)}."
            )
        if not (times.clocks or times.counts):
            raise table.source.error(
                "does not say when its limits hold; add a column time or step."
            )
        left_out = f"Left out as text: column {listed(quoted(c.title) for c in unused)}."
        return LimitsTable(
            table, times, ends, columns, (*table.notes, *times.notes, *[left_out] * bool(unused))
        )

    def over(self, horizon: Horizon, energy_mwh: float) -> tuple[Profile, tuple[str, ...]]:
        """Return the limits in the horizon's steps, the tightest of each kind, and notes."""
        steps, notes = self._steps(horizon)
        limits = vars(Profile.unlimited(horizon.steps))
        for key, column in self.columns.items():
            rows = [r for r, own in enumerate(steps) if own and not _is_blank(column.cells[r])]
            for row, value in zip(rows, self._values(key, rows, energy_mwh), strict=True):
                tighter = np.maximum if key == "min_soe" else np.minimum
                limits[key][steps[row]] = tighter(limits[key][steps[row]], value)
        count = len({step for own in steps for step in own})
        return Profile(**limits), (
            *self.notes,
            *notes,
            f"Its rows cover {count} of the {horizon.steps} steps.",
        )

    def _steps(self, horizon: Horizon) -> tuple[list[list[int]], tuple[str, ...]]:
        """Return the steps from 0 in which each row holds, and notes on its times."""
        times, source, minutes = self.times, self.table.source, horizon.step_minutes
        if not (counts := times.counts):
            return steps_covered(self.table, times, self.ends, horizon)
        if times.counts_hours:
            if (0 in counts) == (24 in counts) or max(counts) > 24:
                raise source.error(
                    "leaves open whether its hours count from 0 or 1; give times such as 18:00."
                )
            clocks = [
                Stamp(minute=60 * (hour - (24 in counts)), span_minutes=60) for hour in counts
            ]
            return steps_covered(self.table, replace(times, clocks=clocks), None, horizon)
        # A table for every day of a backtest may have steps that a day of 23 hours lacks.
        most = max(
            horizon.steps, DAY_MINUTES // minutes * (horizon.steps * minutes == DAY_MINUTES - 60)
        )
        by_day = {None: list(range(horizon.steps))} if not (times.days and horizon.starts) else {}
        dates = [start.date() for start in horizon.starts or ()]
        found = []
        for row, count in enumerate(counts):
            own = by_day.get(None) or [
                t for t, day in enumerate(dates) if day == (times.days or [])[row]
            ]
            if own and not 1 <= count <= most:
                raise source.error(
                    f"step {count} does not exist; give 1 to {horizon.steps}.",
                    self.table.lines[row],
                )
            found.append(own[count - 1 : count])
        return found, ()

    def _values(self, key: str, rows: list[int], energy_mwh: float) -> Array:
        """Return a column's powers in MW, or its states as fractions of the capacity."""
        table, column, is_power = self.table, self.columns[key], key.endswith("_mw")
        states = {None: 1, "%": 0.01, "mwh": 1 / energy_mwh, "kwh": 1e-3 / energy_mwh}
        factors: dict[str | None, float] = {None: 1.0, **MW_PER_UNIT} if is_power else states  # type: ignore[dict-item]
        if (unit := stated_unit(table, column, rows)) not in factors:
            advice = "MW or kW" if is_power else "a fraction, % or MWh"
            raise table.source.error(f"{quoted(column.title)} is in {unit}; give it as {advice}.")
        values = read_numbers(table, column, rows) * factors[unit]
        for at in np.flatnonzero((values < 0) | (values > (np.inf if is_power else 1 + 1e-9)))[:1]:
            advice = (
                "0 MW or more"
                if is_power
                else "0 to 1 of the capacity, or put % or MWh into the title"
            )
            cell = quoted(column.cells[rows[at]])
            raise table.source.error(
                f"{quoted(column.title)} holds {cell}; give {advice}.", column.lines[rows[at]]
            )
        return values


def _is_blank(cell: str) -> bool:
    """Tell whether a cell sets no limit. A spreadsheet's error, such as #REF!, may hide one."""
    return is_missing(cell) and not cell.startswith("#")


def _key_of(column: Column) -> str | None:
    own = set(words(column.name))
    for key, (needed, allowed) in _ROLES.items():
        if (
            own & needed
            and own <= needed | allowed
            and (key.endswith("_mw") or own & {"soe", "soc", "state", "energy"})
        ):
            return key
    return None


def _is_end(column: Column) -> bool:
    return (
        not _END_WORDS.isdisjoint(words(column.name)) and parse_stamp(column.cells[0]) is not None
    )


def _times_in(table: Table) -> tuple[Times, Times | None]:
    """Return when each row starts, and when it ends if the table says that too.

    A row that has only a date holds for that whole day.
    """
    starts = replace(table, columns=tuple(c for c in table.columns if not _is_end(c)))
    times = read_times(starts, sparse=True) if starts.columns else Times(())
    stamps = [parse_stamp(cell) for column in times.columns for cell in column.cells]
    has_clock = any(stamp and stamp.minute is not None for stamp in stamps)
    if len(starts.columns) == len(table.columns):
        if times.days and times.clocks and all(stamps) and not has_clock:
            times = replace(times, clocks=[Stamp(minute=0, span_minutes=DAY_MINUTES)] * len(stamps))
        return times, None
    if not has_clock:  # the times that end the steps are the only ones
        times = read_times(table, sparse=True)
        if starts.columns and not times.named_ending:
            raise table.source.error("has a start and an end without their times of day; add them.")
        return times, None
    ends = tuple(replace(c, name="time") for c in table.columns if _is_end(c))
    return times, read_times(replace(table, columns=ends), sparse=True)
