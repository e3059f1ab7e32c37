"""``uncertainty=given``: a user's table with a row for each scenario and step."""

from typing import Any

import numpy as np

from pricemaker.arrays import Array
from pricemaker.errors import InputError
from pricemaker.grid.load_series import LARGEST_FACTOR
from pricemaker.grid.load_settings import LoadSettings
from pricemaker.grid.load_table import source_of
from pricemaker.grid.system import System
from pricemaker.grid.unit_table import read_mw, without_unit
from pricemaker.scenarios.scenario import Scenario, Sets
from pricemaker.scenarios.settings import GivenScenarios
from pricemaker.scenarios.subjects import Subject, subjects_of
from pricemaker.tables.cells import Column, Table, is_missing, time_role
from pricemaker.tables.frames import read_given
from pricemaker.tables.numbers import MW_PER_UNIT, is_number, read_numbers, stated_unit
from pricemaker.tables.source import listed, quoted
from pricemaker.tables.time_columns import read_times

_SUM_TOLERANCE = 2e-3  # lets three thirds be written 0.333


def given_sets(
    system: System, settings: GivenScenarios, hints: LoadSettings, validate: bool, seed: int
) -> Sets:
    """What is held out is chosen by the seed: at most a third for each purpose, and at least one.

    A lone scenario serves all purposes.
    """
    if settings.file is None:
        raise InputError("uncertainty=given needs the scenarios. Set uncertainty.file.")
    scenarios = read_scenarios(settings.file, system, hints, "uncertainty.file")
    order, notes = np.random.default_rng(seed).permutation(len(scenarios)).tolist(), []

    def hold_out(most: int, purpose: str) -> list[Scenario]:
        count = min(most, max(len(order) // 3, 1), len(order) - 1)
        held = [scenarios[i] for i in sorted(order.pop() for _ in range(count))]
        if held:
            notes.append(f"Held out {purpose}: {listed(quoted(one.name) for one in held)}.")
        return held or [scenarios[order[0]]]

    if settings.test_file is None:
        test = hold_out(settings.test_scenarios, "for the test, as there is no test_file")
    else:
        test = read_scenarios(settings.test_file, system, hints, "uncertainty.test_file")
    validation = hold_out(settings.validation_scenarios, "for validation") if validate else []
    if (settings.scenarios or 0) > len(order):
        raise InputError(
            f"uncertainty.scenarios is {settings.scenarios}, and uncertainty.file leaves "
            f"{len(order)} to fit on. Lower it, or unset it to take them all."
        )
    fit = [scenarios[i] for i in sorted(order[: settings.scenarios])]
    return Sets(fit, validation, test, tuple(notes))


def read_scenarios(given: Any, system: System, hints: LoadSettings, key: str) -> list[Scenario]:
    """Those with a weight of zero are left out."""
    table = read_given(given, lambda path: source_of(path, hints), key)
    names, weight = table.named("scenario"), table.named("weight", "probability")
    clock = [column for column in table.columns if not column.name or time_role(column.name)]
    columns = [column for column in table.columns if column not in (names, weight, *clock)]
    columns = [column for column in columns if not _is_remark(column, system)]
    if names is None or not columns:
        raise table.source.error(
            f"has the columns {listed(quoted(column.title) for column in table.columns)}; "
            "give scenario, step, weight, and load or a unit's name."
        )
    subjects = subjects_of(system, [without_unit(column.title) for column in columns], key)
    rows: dict[str, list[int]] = {}
    for row, name in enumerate(names.cells):
        if not name:
            raise table.source.error("the scenario has no name; fill it in.", table.lines[row])
        rows.setdefault(name, []).append(row)
    timed = Table(table.source, tuple(column for column in clock if column.name))
    scenarios = []
    for name, own in rows.items():
        own = _in_order(table, timed, name, own, system)
        load, output = dict[int, Array](), dict[int, Array]()
        for column, subject in zip(columns, subjects, strict=True):
            values = _values(table, column, own, subject, system)
            load |= dict.fromkeys(subject.areas, values)
            output |= {} if subject.unit is None else {subject.unit: values}
        share = _weight(table, weight, name, own) if weight else 1 / len(rows)
        scenarios.append(Scenario(name, share, load, output))
    if abs((total := sum(scenario.weight for scenario in scenarios)) - 1) > _SUM_TOLERANCE:
        raise table.source.error(
            f"the weights of its {len(scenarios)} scenarios add up to {total:g}; make that 1, "
            "or remove the column for equal weights."
        )
    return [scenario for scenario in scenarios if scenario.weight]


def _is_remark(column: Column, system: System) -> bool:
    """Whether it holds no number, and its title is neither a load's nor a unit's."""
    if any(map(is_number, column.cells)):
        return False
    try:
        return not subjects_of(system, [without_unit(column.title)], "")
    except InputError:
        return True


def _in_order(table: Table, timed: Table, name: str, rows: list[int], system: System) -> list[int]:
    steps = system.load.steps
    if len(rows) != steps:
        raise table.source.error(
            f"scenario {quoted(name)} has {len(rows)} rows, and the load {steps} steps; "
            "give one row a step.",
            table.lines[rows[0]],
        )
    if not timed.columns:
        return rows
    times = read_times(timed.rows(rows))
    minutes = times.counts or [clock.minute or 0 for clock in times.clocks or ()] or range(steps)
    order = sorted(range(steps), key=lambda i: (times.days[i] if times.days else 0, minutes[i]))
    counts = sorted(times.counts or ())
    if counts and not times.days and counts not in (list(range(n, n + steps)) for n in (0, 1)):
        raise table.source.error(
            f"scenario {quoted(name)} has the steps {listed(counts)}; number them 1 to {steps}.",
            table.lines[rows[0]],
        )
    return [rows[i] for i in order]


def _values(
    table: Table, column: Column, rows: list[int], subject: Subject, system: System
) -> Array:
    """MW for a unit, and factors on the forecast for a load."""
    unit = stated_unit(table, column, rows) if subject.areas else "mw"
    values = (read_numbers if unit in (None, "%") else read_mw)(table, column, rows)
    if unit in MW_PER_UNIT and subject.areas:
        own = [bus.pd_mw * (bus.area in subject.areas) for bus in system.network.buses]
        forecast = system.load.factors @ own
        values = np.divide(values, forecast, out=1.0 + values * LARGEST_FACTOR, where=forecast > 0)
    values = values / 100 if unit == "%" else values
    if (bad := (values < 0) | (values > (LARGEST_FACTOR if subject.areas else np.inf))).any():
        row = rows[int(np.argmax(bad))]
        wanted = f"0 to {LARGEST_FACTOR} times the forecast, as a factor or under load_mw"
        raise table.source.error(
            f"{quoted(column.title)} holds {quoted(column.cells[row])}; "
            f"give {wanted if subject.areas else '0 MW or more'}.",
            table.lines[row],
        )
    return values


def _weight(table: Table, column: Column, name: str, rows: list[int]) -> float:
    filled = [row for row in rows if not is_missing(column.cells[row])] or rows[:1]
    values = read_numbers(table, column, filled)
    if np.ptp(values) or values[0] < 0:
        raise table.source.error(
            f"scenario {quoted(name)} has the weight {listed(dict.fromkeys(values.tolist()))}; "
            "give it one weight of 0 or more.",
            table.lines[filled[0]],
        )
    return float(values[0]) / (100 if stated_unit(table, column, filled) == "%" else 1)
