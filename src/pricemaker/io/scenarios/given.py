"""Reads a user's scenarios from a table with a row for each scenario and step."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pricemaker.grid.system import System, above_rating
from pricemaker.io.scenarios.subjects import output_in, subject_of, subjects_of
from pricemaker.io.series.settings import LoadSettings
from pricemaker.io.series.unit_tables import conversions
from pricemaker.io.series.values import LARGEST_FACTOR, LARGEST_PERCENT, series_of, source_of
from pricemaker.io.tables.alignment import meet
from pricemaker.io.tables.cells import Column, Table, is_missing
from pricemaker.io.tables.numbers import is_number, mw_per_unit, read_numbers, stated_unit
from pricemaker.io.tables.reading import read_given
from pricemaker.io.tables.time_columns import Times, read_times
from pricemaker.io.tables.timeline import Timeline
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError, listed, quoted
from pricemaker.scenarios.scenario import Scenario, Subject

_SUM_TOLERANCE = 2e-3  # lets three thirds be written 0.333


def read_scenarios(
    given: Any, system: System, hints: LoadSettings, key: str
) -> tuple[list[Scenario], list[str]]:
    """Return the scenarios of a file or DataFrame, and notes on how it was read.

    Scenarios with a weight of 0 are dropped. ``key`` is the setting that messages name.
    """
    table = read_given(given, lambda path: source_of(path, hints), key)
    names, weight = table.named("scenario"), table.named("weight", "probability")
    others = [c for c in table.columns if c not in (names, weight)]
    others = [c for c in others if c.name or not is_number(c.cells[0])]  # less a DataFrame's index
    rest, first_day = replace(table, columns=tuple(others)), system.load.horizon.first_day
    times = read_times(rest, first_day) if others else Times(())
    columns = [c for c in others if c.name and c not in times.columns and not _is_remark(c, system)]
    if names is None or not columns:
        raise table.source.error(
            f"has the columns {listed(quoted(column.title) for column in table.columns)}; "
            "give scenario, step, weight, and load or a unit's name."
        )
    subjects = subjects_of(system, [column.title for column in columns], key)
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(names.cells):
        if not name:
            raise table.source.error("the scenario has no name; fill it in.", table.lines[row])
        rows.setdefault(name, []).append(row)
    values = _Values(table, dict(zip(columns, subjects, strict=True)), system, key)
    scenarios, notes = [], dict.fromkeys(f"{key}: {note}" for note in table.notes + times.notes)
    for name, own in rows.items():
        steps = _steps_of(table, times, columns, name, own, system)
        notes |= dict.fromkeys(f"{key}: {note}" for note in steps.notes)
        share = _weight(table, weight, name, own) if weight else 1 / len(rows)
        scenarios.append(Scenario(name, share, *values.at(times, steps)))
    if abs((total := sum(scenario.weight for scenario in scenarios)) - 1) > _SUM_TOLERANCE:
        raise table.source.error(
            f"the weights of its {len(scenarios)} scenarios add up to {total:g}; make that 1, "
            "or remove the column for equal weights."
        )
    return [scenario for scenario in scenarios if scenario.weight], [*notes, *values.notes]


def _is_remark(column: Column, system: System) -> bool:
    """Return whether a column is a comment: it holds no number, and names no load or unit."""
    if any(map(is_number, column.cells)):
        return False
    try:
        return not subject_of(system, column.title, "")
    except InputError:
        return True


def _steps_of(
    table: Table, times: Times, columns: list[Column], name: str, rows: list[int], system: System
) -> Timeline:
    """Align one scenario's ``rows`` with the horizon, which they must cover exactly."""
    source = replace(table.source, keys={})  # no setting mends a scenario's times
    own = replace(table, source=source, columns=tuple(columns)).rows(rows)
    times, horizon = times.rows(rows), system.load.horizon
    counts, line = sorted(times.counts or ()), table.lines[rows[0]]
    is_numbered = len(counts) == horizon.steps and not (times.days or times.counts_hours)
    if is_numbered and counts not in (list(range(n, n + len(rows))) for n in (0, 1)):
        raise table.source.error(
            f"scenario {quoted(name)} has the steps {listed(counts)}; "
            f"number them 1 to {len(rows)}.",
            line,
        )
    steps = Timeline(list(range(len(rows))))
    if times.days or times.clocks or counts:
        try:
            steps = meet(own, times, own.columns, horizon, exactly=True)
        except InputError as error:
            raise InputError(f"Scenario {quoted(name)}: {error}") from None
    if len(rows) == horizon.steps and not (times.days or times.clocks):
        steps = replace(steps, step_minutes=horizon.step_minutes)  # whatever their title calls them
    minutes = len(steps.rows) * (steps.step_minutes or horizon.step_minutes)
    if minutes != horizon.steps * horizon.step_minutes:
        raise table.source.error(
            f"scenario {quoted(name)} has {len(rows)} rows, and the load {horizon.steps} steps; "
            "give one row a step.",
            line,
        )
    between = {rows[row]: place for row, place in steps.between.items()}
    return replace(steps, rows=[rows[row] for row in steps.rows], between=between)


class _Values:
    """The value columns of a scenario table, parsed and checked once for all scenarios."""

    def __init__(
        self, table: Table, subjects: dict[Column, Subject], system: System, key: str
    ) -> None:
        self._table, self._subjects, self._system = table, subjects, system
        self._read: dict[Column, Array] = {}
        self._units: dict[Column, str | None] = {}  # of the loads that are powers or energies
        rows, outputs, peaks = range(len(table.lines)), [], {}
        for column, subject in subjects.items():
            if subject.unit is None:
                values, unit = read_numbers(table, column, rows), stated_unit(table, column, rows)
                if unit != "%" and (unit or values.max() > LARGEST_PERCENT):
                    self._units[column] = unit
                values = values / 100 if unit == "%" else values
            else:
                outputs.append(output_in(system, table, column, column.title, subject.unit))
                values = outputs[-1].read(rows)
                peaks[subject.unit] = float(values.max())
            self._refuse(column, values < 0, rows)
            self._read[column] = values
        self.notes = conversions(outputs) + above_rating(system.grid, peaks, key)
        if self._units and system.load.file_mw is not None:
            self.notes.append(f"{key}: a load in MW is scaled to the network as the forecast is.")

    def at(self, times: Times, steps: Timeline) -> tuple[dict[int, Array], dict[int, Array]]:
        """Return one scenario's load factors by area, and its available MW by unit index."""
        horizon = self._system.load.horizon
        series = series_of(
            self._table,
            times,
            list(self._subjects),
            steps,
            LoadSettings(step_minutes=horizon.step_minutes),
            lambda table, column, rows: self._read[column][rows],
        )
        load, output = dict[int, Array](), dict[int, Array]()
        for (column, subject), values in zip(self._subjects.items(), series.values.T, strict=True):
            if subject.unit is not None:
                output[subject.unit] = values
                continue
            if column in self._units:
                mw = values * mw_per_unit(
                    self._units[column], steps.step_minutes or horizon.step_minutes
                )
                forecast = self._forecast_mw(subject.areas)
                values = np.divide(mw, forecast, out=1.0 + mw * LARGEST_FACTOR, where=forecast > 0)
            rows = np.array(steps.rows)[np.arange(horizon.steps) * len(steps.rows) // horizon.steps]
            self._refuse(column, values > LARGEST_FACTOR, rows.tolist())
            load |= dict.fromkeys(subject.areas, values)
        return load, output

    def _forecast_mw(self, areas: tuple[int, ...]) -> Array:
        """Return the areas' forecast load in each step, in the load file's MW if it gave any."""
        load, buses = self._system.load, self._system.grid.buses
        full_mw = [bus.pd_mw for bus in buses] if load.file_mw is None else load.file_mw
        return load.factors @ np.multiply(full_mw, [bus.area in areas for bus in buses])

    def _refuse(self, column: Column, bad: Array, rows: Sequence[int]) -> None:
        """Raise an ``InputError`` that names the first of the ``rows`` whose value is ``bad``."""
        if bad.any():
            row, is_load = rows[int(np.argmax(bad))], bool(self._subjects[column].areas)
            wanted = f"0 to {LARGEST_FACTOR} times the forecast, as a factor or under load_mw"
            raise self._table.source.error(
                f"{quoted(column.title)} holds {quoted(column.cells[row])}; "
                f"give {wanted if is_load else '0 MW or more'}.",
                self._table.lines[row],
            )


def _weight(table: Table, column: Column, name: str, rows: list[int]) -> float:
    """Return a scenario's weight, which must be the same in all its rows that give one."""
    filled = [row for row in rows if not is_missing(column.cells[row])] or rows[:1]
    values = read_numbers(table, column, filled)
    if np.ptp(values) or values[0] < 0:
        raise table.source.error(
            f"scenario {quoted(name)} has the weight {listed(dict.fromkeys(values.tolist()))}; "
            "give it one weight of 0 or more.",
            table.lines[filled[0]],
        )
    return float(values[0]) / (100 if stated_unit(table, column, filled) == "%" else 1)
