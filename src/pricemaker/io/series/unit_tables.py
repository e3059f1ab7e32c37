"""Reads tables of available output and of commitment, and matches them to units and steps."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pricemaker.grid.model import Grid
from pricemaker.grid.system import System, above_rating
from pricemaker.grid.time_axis import Horizon
from pricemaker.io.series.columns import value_columns
from pricemaker.io.series.settings import LoadSettings
from pricemaker.io.series.unit_output import UnitOutput, split_unit
from pricemaker.io.series.values import LoadSeries, check_horizon, first_day, series_of, source_of
from pricemaker.io.tables.alignment import meet
from pricemaker.io.tables.cells import Column, Table
from pricemaker.io.tables.numbers import read_numbers
from pricemaker.io.tables.reading import read_given
from pricemaker.io.tables.time_columns import Times, read_times
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError, listed, quoted


@dataclass(frozen=True)
class UnitTable:
    """A table with its ``times``, and with one of the ``columns`` for each generating unit."""

    table: Table
    times: Times
    columns: list[Column]

    def over(
        self,
        horizon: Horizon,
        settings: LoadSettings,
        read: Callable[[Table, Column, list[int]], Array],
    ) -> LoadSeries:
        """Return the columns aligned with the horizon. ``read`` parses a column in given rows."""
        table, times, columns = self.table, self.times, self.columns
        day, days = first_day(settings), settings.days
        steps = meet(table, times, columns, horizon, exactly=False, day=day, days=days)
        once = replace(settings, days=1, step_minutes=horizon.step_minutes)
        series = series_of(table, times, columns, steps, once, read)
        if texts := [c.title for c in table.columns if c not in (*columns, *times.columns)]:
            return series.noted(f"Left out as text: column {listed(map(quoted, texts))}.")
        return series


def read_unit_table(given: Any, horizon: Horizon, settings: LoadSettings) -> UnitTable:
    """Read a table with a column for each generating unit from a path or a DataFrame."""
    check_horizon(settings)
    if hasattr(given, "to_csv") and given.index.dtype.kind != "M":
        given = given.reset_index(drop=True).rename_axis("step")  # its rows go by position
    whole = read_given(given, lambda path: source_of(path, settings), "DataFrame")
    table, times, columns = value_columns(
        whole, read_times(whole, horizon.first_day or first_day(settings))
    )
    if not columns:
        raise table.source.error("has no column of numbers; add one for each unit.")
    titles = Counter(split_unit(column.title)[0] for column in columns)
    if twice := [title for title, count in titles.items() if count > 1]:
        raise table.source.error(f"has several columns named {quoted(twice[0])}; keep one.")
    return UnitTable(table, times, columns)


_NUMBERED = re.compile(r"(?:g|gen|generator|unit)[ _]?0*([0-9]+)")


def with_output(
    system: System, table: Any, fixed: Sequence[str | int], settings: LoadSettings
) -> System:
    """Return the system with the available output in ``table``, a path or a DataFrame.

    A unit may produce up to the MW in its column. One named in ``fixed`` produces exactly that.
    """
    key, grid = "case.unit_profile", system.grid
    system, given, positions = _open(system, table, settings, key)
    units = grid.generators
    with _under(key):
        outputs = {
            column: UnitOutput.of(
                given.table, column, units[k].pmax_mw, watts_in(grid, column.title)
            )
            for column, k in zip(given.columns, positions, strict=True)
            if k is not None
        }
        series = given.over(
            system.load.horizon,
            settings,
            lambda table, c, rows: outputs[c].read(rows) if c in outputs else np.zeros(len(rows)),
        )
    system, columns = _on_horizon(system, series, positions, key)
    fixed_units = set(unit_positions(grid, [str(name) for name in fixed], "case.fixed_units")) - {
        None
    }
    output = dict(system.output)
    for k in fixed_units:
        if k is not None and k not in columns:
            raise InputError(
                f"case.fixed_units names {quoted(units[k].name)}; give it a column in {key}."
            )
    for k, mw in columns.items():
        _refuse(system, key, k, mw, mw < 0, "0 MW or more")
        output[k] = (mw if k in fixed_units else np.minimum(units[k].pmin_mw, mw)), mw
    notes = [f"{key} gives the MW of {len(columns)} units, of which {len(fixed_units)} are fixed."]
    notes += conversions(outputs.values())
    notes += above_rating(grid, {k: float(mw.max()) for k, mw in columns.items()}, key)
    return _noted(replace(system, output=dict(sorted(output.items()))), *notes)


def with_commitment(system: System, table: Any, settings: LoadSettings) -> System:
    """Return the system with the fixed commitment in ``table``, a path or a DataFrame.

    Each column holds a unit's 0 or 1 in each step. Units without a column stay on.
    """
    key = "case.commitment"
    system, given, positions = _open(system, table, settings, key)
    with _under(key):
        series = given.over(system.load.horizon, settings, read_numbers)
    system, columns = _on_horizon(system, series, positions, key)
    units = system.grid.generators
    on = np.ones((system.load.steps, len(units)))
    for k, states in columns.items():
        _refuse(system, key, k, states, ~np.isin(states, (0, 1)), "0 or 1 for the whole step")
        on[:, k] = states
    if others := [units[k].name for k in system.stoppable() if k not in columns]:
        system = _noted(system, f"Units without a column in {key} stay on: {listed(others)}.")
    return replace(system, on=on)


def conversions(outputs: Iterable[UnitOutput]) -> list[str]:
    """Return a list with one note on the columns that are converted to MW, or an empty list."""
    notes = [output.note for output in outputs if output.note]
    more = f" {len(notes) - 3} more columns are converted too." * (len(notes) > 3)
    return [" ".join(notes[:3]) + more] if notes else []


@contextmanager
def _under(key: str) -> Iterator[None]:
    """Prefix the setting's name to any ``InputError`` that the block raises."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from error


def _open(
    system: System, given: Any, settings: LoadSettings, key: str
) -> tuple[System, UnitTable, list[int | None]]:
    """Read a table of units, and match its columns to the system's units.

    Return the system with a note on units that are not in service, the table, and the index of each
    column's unit.
    """
    with _under(key):
        table = read_unit_table(given, system.load.horizon, settings)
    titles = [column.title for column in table.columns]
    positions = unit_positions(system.grid, titles, key)
    if absent := [title for title, k in zip(titles, positions, strict=True) if k is None]:
        system = _noted(
            system, f"{key}: these units are not in service, and stay out: {listed(absent)}."
        )
    return system, table, positions


def _on_horizon(
    system: System, series: LoadSeries, positions: list[int | None], key: str
) -> tuple[System, dict[int, Array]]:
    """Return the system with the series' notes, and the series' columns by unit index.

    The series must be as long as the load. A load without dates takes those of the series.
    """
    if series.starts and not system.load.starts:
        system = system.dated(series.starts, series.zone)
    if len(series.values) != (load := system.load).steps:
        raise InputError(
            f"{key} has {len(series.values)} steps and the load {load.steps}. "
            "Give both one horizon."
        )
    system = _noted(system, *(f"{key}: {note}" for note in series.notes))
    return system, {k: series.values[:, i] for i, k in enumerate(positions) if k is not None}


def unit_positions(grid: Grid, titles: Sequence[str], key: str) -> list[int | None]:
    """Return the index in ``grid.generators`` of the unit that each title names.

    The index is None for a unit that is in the grid's file and was left out, such as one that is
    out of service. An unknown or repeated name raises an ``InputError`` that names the setting
    ``key``. A title may end in a unit of measure, as ``farm [kW]`` does.
    """
    known = _known_names(grid)
    positions: list[int | None] = []
    for title in titles:
        bare = title[:-2] if watts_in(grid, title) else split_unit(title)[0]
        if (name := _name_among(known, title) or _name_among(known, bare)) is None:
            raise InputError(
                f"{key} names {quoted(title)}, and {grid.name} has no such unit. "
                f"Choose from {listed(unit.name for unit in grid.generators)}."
            )
        if known[name] is not None and known[name] in positions:
            raise InputError(f"{key} names the unit {quoted(title)} twice. Keep one.")
        positions.append(known[name])
    return positions


def watts_in(grid: Grid, title: str) -> str | None:
    """Return ``"w"`` if the title ends in W for watts, and otherwise None.

    A W that is part of a generator's name, as in ``WIND_W``, does not count.
    """
    if not re.search(r"[ _]w$", title, re.I):
        return None
    return None if _name_among(_known_names(grid), title) else "w"


def _known_names(grid: Grid) -> dict[str, int | None]:
    known: dict[str, int | None] = dict.fromkeys(name.lower() for name in grid.absent_units)
    units = enumerate(grid.generators)
    return known | {name.lower(): k for k, unit in units for name in unit.names}


def _name_among(known: dict[str, int | None], title: str) -> str | None:
    name = title.lower()
    name = match[1] if name not in known and (match := _NUMBERED.fullmatch(name)) else name
    return name if name in known else None


def _refuse(system: System, key: str, k: int, values: Array, bad: Array, wanted: str) -> None:
    if bad.any():
        step, name = int(np.argmax(bad)), quoted(system.grid.generators[k].name)
        raise InputError(
            f"{key} has {values[step]:g} for {name} at {system.load.labels[step]}. Give {wanted}."
        )


def _noted(system: System, *notes: str) -> System:
    return replace(system, load=replace(system.load, notes=system.load.notes + notes))
