"""Reads any exchange's curves from a plain table, of orders or of cumulative curves.

Each row has a time, or a date and a period, and a ``price``. An order also has a ``side`` and a
``quantity``. A point of the cumulative curves has ``sell``, the MW offered at that price or less,
and ``buy``, the MW bid at that price or more. A ``zone`` column is optional.
"""

import re
from dataclasses import replace
from datetime import date

import numpy as np

from pricemaker.grid.time_axis import DAY_MINUTES, minutes_of, named_zone
from pricemaker.io.exchanges.staircases import (
    SYSTEM,
    days_in,
    from_cumulative,
    from_orders,
    labelled,
    numbered,
)
from pricemaker.io.tables.cells import Column, Table, is_missing, time_role, words
from pricemaker.io.tables.long import LongTable
from pricemaker.io.tables.numbers import mw_per_unit, stated_unit
from pricemaker.io.tables.stamps import parse_stamp
from pricemaker.io.tables.time_columns import read_times
from pricemaker.io.tables.timeline import TimedRows
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.currency import NO_CURRENCY, currency_in
from pricemaker.runtime.errors import listed, quoted
from pricemaker.runtime.store import Bundle

NAME = "exchange"
_SELLING = {"sell", "sale", "sales", "supply", "ask", "offer", "s"}
_BUYING = {"buy", "purchase", "purchases", "demand", "bid", "b"}
_TITLES = {
    "price": {"price"},
    "side": {"side", "direction"},
    "zone": {"zone", "area"},
    "sell": _SELLING - {"s", "offer"},
    "buy": _BUYING - {"b"},
    "quantity": {"quantity", "volume", "mw"},
}
_MWH_A_UNIT = {"mwh": 1.0, "mw": 1.0, "kwh": 1e-3, None: 1.0}
_CENTS = {"c", "ct", "cent", "cents", "p", "pence"}


def read_plain(table: LongTable, timezone: str | None) -> Bundle | None:
    """Return the curves in a plain table, or None if its columns are not those of one."""
    head, source, roles = table.head, table.source, _roles(table.head)
    is_orders = {"price", "side", "quantity"} <= roles.keys()
    if not (is_orders or {"price", "sell", "buy"} <= roles.keys()):
        return None
    values = [roles[n] for n in (("price", "quantity") if is_orders else ("price", "sell", "buy"))]
    table.load(values)
    steps, rows = _steps(table, [c for c in head.columns if c not in roles.values()], timezone)
    groups, of_row = [SYSTEM], 0 * rows
    if "zone" in roles:
        zones, of_row = table.distinct([roles["zone"]])
        cells = zones.columns[0].cells
        groups = [SYSTEM if is_missing(c) or c.lower() == "system" else c for c in cells]
    pairs, pair_of_row = np.unique(rows * len(groups) + of_row, return_inverse=True)
    keys = [(*steps[p // len(groups)], groups[p % len(groups)]) for p in pairs.tolist()]
    keys, curve = numbered(keys, pair_of_row)
    days, periods, minutes, lengths, groups_of = zip(*keys, strict=True)
    price = table.numbers(values[0]) * _per_mwh(head, values[0])
    mw = [table.numbers(one) * _in_mw(head, one, lengths[0]) for one in values[1:]]
    if is_orders:
        if (negative := mw[0] < 0).any():
            advice = "give MW from 0 up, and let the side say which way"
            raise source.error(f"a quantity is negative; {advice}.", table.lines[negative][0])
        sells = _sells(table, roles["side"])
        found = from_orders(curve, price, mw[0] * sells, mw[0] * ~sells)
    else:
        found = from_cumulative(source, table.lines, curve, price, *mw)
    _check_sides(table, found, curve)
    currency = currency_in(" ".join([values[0].name, *values[0].cells[:1]])) or NO_CURRENCY
    facts = {"exchange": NAME, "currency": currency, "step": lengths, "minute": minutes}
    return labelled(found, list(zip(days, periods, groups_of, strict=True)), **facts)


def _roles(head: Table) -> dict[str, Column]:
    """Return the column for each of the ``_TITLES`` that has one. The first that fits counts."""
    found: dict[str, Column] = {}
    for column in head.columns:
        own = set(words(column.name))
        role = next((role for role, known in _TITLES.items() if own & known), None)
        role = "zone" if role == "price" and own & _TITLES["zone"] else role
        if role is None or (role == "zone" and own & {"time"}):
            continue
        if found.setdefault(role, column) is not column and role in ("price", "quantity"):
            if not {"side"} <= {w for c in head.columns for w in words(c.name)}:
                return {}  # a table of several prices is no table of curves
            both = f"{quoted(found[role].title)} and {quoted(column.title)}"
            raise head.source.error(f"{both} both give the {role}; keep one.")
    return found


def _steps(
    table: LongTable, others: list[Column], timezone: str | None
) -> tuple[list[tuple[date, int, int, int]], Array]:
    """Return the day, period, minute and length of each distinct time, and each row's index."""
    timed = [c for c in others if time_role(c.name) or parse_stamp(c.cells[0])]
    lacking = table.source.error(
        f"has the columns {listed(quoted(c.title) for c in table.head.columns)}; give each row a "
        "time such as 2024-01-31 13:00, or a date and a period."
    )
    if not timed:
        raise lacking
    distinct, rows = table.distinct(timed)
    columns = [
        replace(c, cells=tuple(map(str, days_in(distinct, c))))
        if re.fullmatch(r"\d{8}", c.cells[0])
        else c
        for c in distinct.columns
    ]
    times = read_times(distinct := replace(distinct, columns=tuple(columns)), sparse=True)
    if not times.days or not (times.clocks or times.counts):
        raise lacking
    curves = Column("the curves", 0, ("1",) * len(distinct.lines), distinct.lines)
    order = TimedRows(distinct, times, [curves], None, named_zone(timezone))
    found = {}
    for day in order.days:
        own = order.of_span(minutes_of(day), minutes_of(day) + DAY_MINUTES)
        assert own.starts and own.step_minutes
        for period, (row, start) in enumerate(zip(own.rows, own.starts, strict=True)):
            found[row] = day, period, minutes_of(start) % DAY_MINUTES, own.step_minutes
    for row in sorted(set(range(len(distinct.lines))) - found.keys())[:1]:
        problem = "its time is not the start of a period; correct it."
        raise table.source.error(problem, distinct.lines[row])
    return [found[row] for row in range(len(found))], rows


def _sells(table: LongTable, column: Column) -> Array:
    sides, rows = table.distinct([column])
    cells = [cell.lower() for cell in sides.columns[0].cells]
    for cell, line in zip(cells, sides.lines, strict=True):
        if cell not in _SELLING | _BUYING:
            raise table.source.error(f"the side is {quoted(cell)}; write buy or sell.", line)
    return np.array([cell in _SELLING for cell in cells])[rows]


def _per_mwh(head: Table, column: Column) -> float:
    """Return the factor that turns the column's prices into the currency's main unit for a MWh."""
    unit = stated_unit(head, column, ())
    if unit not in _MWH_A_UNIT:
        raise head.source.error(f"{quoted(column.title)} is not for a MWh or a kWh; convert it.")
    return (0.01 if _CENTS & set(words(column.name)) else 1.0) / _MWH_A_UNIT[unit]


def _in_mw(head: Table, column: Column, step_minutes: int) -> float:
    if (unit := stated_unit(head, column, range(len(column.cells)))) == "%":
        raise head.source.error(f"{quoted(column.title)} is not a power; give it in MW.")
    return mw_per_unit(unit, step_minutes)


def _check_sides(table: LongTable, found: Bundle, curve: Array) -> None:
    """Raise if a curve has no purchases or no sales, which is how a file that is cut off ends."""
    power, ends = found["points"][0], found["size"].cumsum()
    for side, lacks in (("buy", power[ends - found["size"]] >= 0), ("sell", power[ends - 1] <= 0)):
        for number in np.flatnonzero(lacks)[:1]:
            raise table.source.error(
                f"the period that ends on this line has nothing to {side}; add its orders, or "
                "export the file again if it is cut off.",
                table.lines[curve == number].max(),
            )
