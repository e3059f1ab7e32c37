"""Reads a battery schedule from a run's ``schedule.csv`` or from a user's own table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from pricemaker.grid.time_axis import Horizon
from pricemaker.io.tables.alignment import meet
from pricemaker.io.tables.cells import Column, Table, words
from pricemaker.io.tables.numbers import MW_PER_UNIT, read_numbers, stated_unit
from pricemaker.io.tables.source import Source
from pricemaker.io.tables.time_columns import read_times
from pricemaker.io.tables.timeline import TimedRows
from pricemaker.runtime.errors import listed, quoted
from pricemaker.runtime.limits import MAX_STEPS
from pricemaker.storage.plant import Channel

_NOISE_MW = 1e-6
_TOTAL_TOLERANCE_MW = 0.01
_ROLE_WORDS = {
    "charge": {"charge", "charging", "ch", "chg", "laden", "ladeleistung"},
    "discharge": {"discharge", "discharging", "dis", "dch", "entladen", "entladeleistung"},
    "net": {"net", "power", "p", "leistung"},
}
_UNIT_WORDS = {*MW_PER_UNIT, "kwh", "mwh", "%"}
_FILLER_WORDS = {"battery", "storage", "bess", "total", "in", "rate", "schedule", *_UNIT_WORDS}

Columns = dict[str, Column]  # by role


@dataclass(frozen=True)
class ScheduleFile:
    """A schedule as read from a file, before any check of its feasibility.

    Both powers are ≥ 0 and have shape (batteries, steps). ``reserve_mw`` is what is sold, with a
    row for each reserve channel.
    """

    charge_mw: np.ndarray
    discharge_mw: np.ndarray
    reserve_mw: np.ndarray
    step_minutes: int | None = None  # None where the file has no times
    notes: tuple[str, ...] = ()


def bid_source(path: Path, decimal: str | None, most_rows: int | None = None) -> Source:
    """Return the ``Source`` of a schedule or offers file, with ``schedule_decimal`` as its hint."""
    return Source(Path(path), decimal, keys={"decimal": "schedule_decimal"}, most_rows=most_rows)


def schedule_in(
    table: Table,
    batteries: int,
    horizon: Horizon | None = None,
    at_meter: bool = False,
    reserves: Sequence[Channel] = (),
) -> ScheduleFile:
    """Read the schedule of ``batteries`` batteries from a table.

    Each battery needs a charge and a discharge column, or a net one with charging positive. The
    power ``at_meter``, which includes a site's generation, must be a net one. Each of the
    ``reserves`` has a column of the MW that are sold, or none is.

    Rows with times must be those of the ``horizon``, if there is one.
    """
    titles = reserve_titles(reserves, batteries)
    sold, table = set_apart(table, titles)
    times = read_times(table, horizon.first_day if horizon else None)
    found = _power_columns(table, [c for c in table.columns if c not in times.columns])
    if at_meter:
        found = {number: {"net": own["net"]} for number, own in found.items() if "net" in own}
        if not found:
            raise table.source.error(
                "lacks the site's power at the meter; add net_mw, with purchases positive."
            )
    fleet = _fleet(table, found, batteries)
    powers = [column for columns in fleet for column in columns.values()] + [*filter(None, sold)]
    if horizon:
        steps = meet(table, times, powers, horizon, exactly=True)
    else:
        steps = TimedRows(table, times, powers).of_days()
    if steps.between:
        message = "this row lies between two steps; correct its time or remove it."
        raise table.source.error(message, table.lines[min(steps.between)])
    rows = steps.rows
    if len(rows) > MAX_STEPS:
        raise table.source.error(f"has {len(rows)} steps; the limit is {MAX_STEPS}.")
    charge, discharge = np.stack([_powers(table, columns, rows) for columns in fleet], axis=1)
    if None in found and len(found) > 1:
        _check_totals(table, found[None], rows, (charge - discharge).sum(axis=0))
    absent = [title for title, column in zip(titles, sold, strict=True) if column is None]
    notes = [f"It has no column {listed(absent)}, so none of that is sold."] * bool(absent)
    minutes, reserve_mw = steps.step_minutes if times.clocks else None, sold_mw(table, sold, rows)
    return ScheduleFile(charge, discharge, reserve_mw, minutes, (*steps.notes, *notes))


def reserve_titles(reserves: Sequence[Channel], batteries: int, form: str = "{}_mw") -> list[str]:
    """Return the title of each channel's column: its product's name in this ``form``.

    In a fleet, the number of the battery follows.
    """
    return [
        form.format(product.name) + f"_{plant + 1}" * (batteries > 1)
        for plant, product in reserves
        if product
    ]


def decision_columns(decision: np.ndarray, reserves: Sequence[Channel]) -> dict[str, np.ndarray]:
    """Return the rows of a decision by their columns' titles, with sold reserve positive."""
    count = len(decision) - len(reserves)
    titles = ["power_mw" + f"_{b + 1}" * (count > 1) for b in range(count)]
    rows = *decision[:count], *(0.0 - decision[count:])
    return dict(zip(titles + reserve_titles(reserves, count), rows, strict=True))


def set_apart(table: Table, titles: Sequence[str]) -> tuple[list[Column | None], Table]:
    """Return the column of each title, or None where it is absent, and the table of the rest."""
    found = [[own for own in table.columns if words(own.name) == words(title)] for title in titles]
    for title, columns in zip(titles, found, strict=True):
        if len(columns) > 1:
            raise table.source.error(f"has {len(columns)} columns for {title}; keep one.")
    apart = [columns[0] if columns else None for columns in found]
    if not (rest := tuple(column for column in table.columns if column not in apart)):
        raise table.source.error("has only the columns of reserve; add those of energy.")
    return apart, replace(table, columns=rest)


def sold_mw(table: Table, columns: Sequence[Column | None], rows: list[int]) -> np.ndarray:
    """Return the MW of reserve (columns, rows) in these columns. An absent one sells none."""
    sold = [_read_mw(table, own, rows) if own else np.zeros(len(rows)) for own in columns]
    for column, mw in zip(columns, sold, strict=True):
        if column and mw.min() < -_NOISE_MW:
            row = rows[int(mw.argmin())]
            raise table.source.error(
                f"{quoted(column.title)} holds {quoted(column.cells[row])}; write the reserve that "
                "is sold as 0 or more.",
                column.lines[row],
            )
    return np.maximum(sold, 0).reshape(-1, len(rows))


def net_power_in(table: Table, columns: list[Column], batteries: int) -> np.ndarray:
    """Return the net MW (batteries, rows) that some of these columns give, charging positive."""
    fleet, rows = _fleet(table, _power_columns(table, columns), batteries), range(len(table.lines))
    charge, discharge = np.stack([_powers(table, own, list(rows)) for own in fleet], axis=1)
    return charge - discharge


def _power_columns(table: Table, columns: list[Column]) -> dict[int | None, Columns]:
    """Return the power columns by battery number and role. Unnumbered ones are under None."""
    found: dict[int | None, Columns] = {}
    for column in columns:
        name = words(column.name)
        numbers = [int(word) for word in name if word.isdecimal() and len(word) < 10]
        telling = {word for word in name if not word.isdecimal()} - _FILLER_WORDS
        roles = [r for r in _ROLE_WORDS if telling and telling <= _ROLE_WORDS[r] | {"power", "p"}]
        if not telling and len(columns) == 1:
            roles = ["net"]
        if not roles:
            continue
        role = roles[-1]  # "power" alone fits every role, and means the net one
        first = found.setdefault(numbers[0] if numbers else None, {}).setdefault(role, column)
        if first is not column:
            pair = f"{quoted(first.title)} and {quoted(column.title)}"
            raise table.source.error(f"{pair} both give the {role} power; keep one.")
    return found


def _fleet(table: Table, found: dict[int | None, Columns], batteries: int) -> list[Columns]:
    """Return each battery's power columns, or raise ``InputError`` if some are missing."""
    numbered = sorted(number for number in found if number is not None)
    if numbered and numbered != list(range(1, batteries + 1)):
        raise table.source.error(
            f"has columns for batteries {listed(numbered)}, but the study has {batteries}; "
            "give columns for each battery, numbered from 1."
        )
    fleet = []
    for number in range(1, batteries + 1):
        suffix = f"_{number}" if numbered or batteries > 1 else ""
        columns = found.get(number if suffix else None, {})
        if "charge" in columns and "discharge" in columns:
            fleet.append({role: columns[role] for role in ("charge", "discharge")})
        elif columns.keys() == {"net"}:
            fleet.append(columns)
        else:
            titles = listed(quoted(column.title) for column in table.columns)
            raise table.source.error(
                f"has the columns {titles}; give charge_mw{suffix} and discharge_mw{suffix}, "
                f"or only power_mw{suffix} with charging positive."
            )
    return fleet


def _powers(table: Table, columns: Columns, rows: list[int]) -> np.ndarray:
    """Return the charge and discharge power in MW, of shape (2, steps)."""
    powers = {role: _read_mw(table, column, rows) for role, column in columns.items()}
    if "charge" not in powers or "discharge" not in powers:
        return np.maximum([powers["net"], -powers["net"]], 0) + 0.0  # the sum clears -0.0
    for role in ("charge", "discharge"):
        if powers[role].min() < -_NOISE_MW:
            column, row = columns[role], rows[int(powers[role].argmin())]
            raise table.source.error(
                f"{quoted(column.title)} holds {quoted(column.cells[row])}; write both powers as "
                "0 or more, or give one power_mw column with charging positive.",
                column.lines[row],
            )
    return np.maximum([powers["charge"], powers["discharge"]], 0) + 0.0


def _read_mw(table: Table, column: Column, rows: list[int]) -> np.ndarray:
    values = read_numbers(table, column, rows)
    unit = stated_unit(table, column, rows) or "mw"
    if unit not in MW_PER_UNIT:
        raise table.source.error(f"{quoted(column.title)} is not a power; give it in MW or kW.")
    if np.abs(values).max() > 1e15:
        raise table.source.error(f"{quoted(column.title)} is too large for a power; check it.")
    return values * MW_PER_UNIT[unit]


def _check_totals(table: Table, totals: Columns, rows: list[int], net_mw: np.ndarray) -> None:
    """Raise ``InputError`` if the fleet's total power is not the sum over its batteries.

    An edit to the totals alone would otherwise be ignored.
    """
    if totals.keys() not in ({"charge"}, {"discharge"}):
        charge, discharge = _powers(table, totals, rows)
        wrong = np.flatnonzero(np.abs(charge - discharge - net_mw) > _TOTAL_TOLERANCE_MW)
        if wrong.size:
            raise table.source.error(
                "the total power is not the sum over the batteries; correct or remove the totals.",
                table.lines[rows[wrong[0]]],
            )
