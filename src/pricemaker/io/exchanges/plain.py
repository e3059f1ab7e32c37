"""Reads any exchange's curves from a plain table, of orders or of cumulative curves.

Each row has a time, or a date and a period, and a ``price``. With a ``side`` and a ``quantity`` it
is an order, or a point of that side's cumulative curve. With ``sell``, the MW offered at that price
or less, and ``buy``, the MW bid at that price or more, it is a point of both curves. A ``zone``
column is optional.
"""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import NamedTuple

import numpy as np

from pricemaker.exchange.rules import AuctionRules
from pricemaker.grid.time_axis import DAY_MINUTES, minutes_of, named_zone
from pricemaker.io.exchanges.format import CurveFormat
from pricemaker.io.exchanges.plain_checks import check_once, check_repeated_hour, check_sides
from pricemaker.io.exchanges.plain_columns import (
    check_unused,
    in_mw,
    keep_rows,
    per_mwh,
    roles_of,
    sells_in,
)
from pricemaker.io.exchanges.staircases import (
    NO_OFFSET,
    SYSTEM,
    days_in,
    from_cumulative,
    from_orders,
    labelled,
    numbered,
)
from pricemaker.io.tables.cells import Column, is_missing, time_role, words
from pricemaker.io.tables.daily import DailyRows
from pricemaker.io.tables.long import LongTable
from pricemaker.io.tables.stamps import parse_stamp
from pricemaker.io.tables.time_columns import read_times
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.currency import NO_CURRENCY, currency_in
from pricemaker.runtime.errors import listed, quoted
from pricemaker.runtime.store import Bundle

NAME = "exchange"
_CUMULATIVE = re.compile("cum|cumul.*|accum.*|kumul.*|running")
_FEW_RISES, _MANY_RISES = 2, 6  # of the quantity with the price, in an average period


@dataclass(frozen=True)
class TableHints:
    """The keys of ``case=exchange`` that say how a plain table is read."""

    timezone: str | None = None
    currency: str | None = None
    quantities: str | None = None
    keep_rows: Mapping[str, Sequence[str]] = field(default_factory=dict)


class _Period(NamedTuple):
    """A period's ``number`` in its day from 0. Its start, length and UTC offset are in minutes."""

    day: date
    number: int
    minute: int
    step: int
    offset: int


class PlainFormat(CurveFormat):
    """A table of any exchange's orders or cumulative curves, whose rules the user gives."""

    rules = AuctionRules(NAME, NO_CURRENCY)

    def read(self, table: LongTable, hints: TableHints) -> Bundle | None:
        return _read(table, hints)

    def rules_on(self, day: date, zone: str, currency: str) -> AuctionRules:
        return AuctionRules(NAME, currency)

    def borrows(self, present: Collection[str]) -> bool:
        """A table does not show whether the market was split."""
        return True


def _read(table: LongTable, hints: TableHints) -> Bundle | None:
    """Return the curves in a plain table, or None if its columns are not those of one."""
    head, roles = table.head, roles_of(table.head)
    has_side = {"price", "side", "quantity"} <= roles.keys()
    if not (has_side or {"price", "sell", "buy"} <= roles.keys()):
        return None
    names = "price", *(("quantity", "side") if has_side else ("sell", "buy")), "zone"
    used = [roles[name] for name in names if name in roles]
    table.load(values := used[: 2 if has_side else 3])
    others = [column for column in head.columns if column not in used]
    timed = [c for c in others if time_role(c.name) or parse_stamp(c.cells[0])]
    choosing = keep_rows(table, others, hints.keep_rows)
    periods, groups, curve = _curves(table, timed, roles.get("zone"), hints.timezone)
    unused = [column for column in others if column not in (*timed, *choosing)]
    check_unused(table, unused, curve)
    titles = listed(quoted(column.title) for column in unused)
    notes = [f"These columns of the curves are not used: {titles}."] * bool(unused)
    days, numbers, minutes, steps, offsets = zip(*periods, strict=True)
    if hints.timezone is None and NO_OFFSET in offsets:
        check_repeated_hour(table, list(zip(days, minutes, groups, strict=True)), curve)
    price = table.numbers(values[0]) * per_mwh(head, values[0], hints.currency)
    mw = [table.numbers(one) * in_mw(head, one, steps)[curve] for one in values[1:]]
    if has_side:
        rows = curve, sells_in(table, roles["side"]), price, mw[0]
        sizes = _order_sizes(table, values[1], *rows, hints.quantities, notes)
        found = from_orders(curve, price, sizes * rows[1], sizes * ~rows[1])
    else:
        found = from_cumulative(table.source, table.lines, curve, price, *mw)
    check_sides(table, found, curve)
    currency = currency_in(" ".join([values[0].name, *values[0].cells[:1]])) or NO_CURRENCY
    facts = {"currency": currency, "step": steps, "minute": minutes, "offset": offsets}
    found = labelled(found, list(zip(days, numbers, groups, strict=True)), exchange=NAME, **facts)
    return found | {"notes": np.array(notes, dtype=str)}


def _curves(
    table: LongTable, timed: list[Column], zone: Column | None, timezone: str | None
) -> tuple[Sequence[_Period], Sequence[str], Array]:
    """Return the period and the price area of each curve, and the number of each row's curve."""
    periods, rows = _periods(table, timed, timezone)
    groups, of_row = [SYSTEM], 0 * rows
    if zone:
        zones, of_row = table.distinct([zone])
        cells = zones.columns[0].cells
        groups = [SYSTEM if is_missing(c) or c.lower() == "system" else c for c in cells]
    pairs, pair_of_row = np.unique(rows * len(groups) + of_row, return_inverse=True)
    keys = [(periods[p // len(groups)], groups[p % len(groups)]) for p in pairs.tolist()]
    keys, curve = numbered(keys, pair_of_row)
    return [period for period, _ in keys], [group for _, group in keys], curve


def _periods(
    table: LongTable, timed: list[Column], timezone: str | None
) -> tuple[list[_Period], Array]:
    """Return the period of each distinct time, and each row's index among those."""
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
    daily, found = DailyRows(distinct, times, [curves], None, named_zone(timezone)), {}
    for day in daily.days:
        own = daily.of_day(day)
        assert own.starts and own.step_minutes
        for number, (row, start) in enumerate(zip(own.rows, own.starts, strict=True)):
            offset = daily.whole.slots[row].stamp.offset_minutes
            time = minutes_of(start) % DAY_MINUTES, own.step_minutes
            found[row] = _Period(day, number, *time, NO_OFFSET if offset is None else offset)
    for row in sorted(set(range(len(distinct.lines))) - found.keys())[:1]:
        problem = "its time is not the start of a period; correct it."
        raise table.source.error(problem, distinct.lines[row])
    return [found[row] for row in range(len(found))], rows


def _order_sizes(
    table: LongTable,
    column: Column,
    curve: Array,
    sells: Array,
    price: Array,
    mw: Array,
    quantities: str | None,
    notes: list[str],
) -> Array:
    """Return each row's own MW, whether ``mw`` holds those or their running total on its side.

    Unless ``quantities`` or the column's title says which, the shape does: a cumulative curve never
    falls in merit order, and is often given by the corners of its steps. A doubt raises.
    """
    source, title = table.source, quoted(column.title)
    if (negative := mw < 0).any():
        advice = "give MW from 0 up, and let the side say which way"
        raise source.error(f"a quantity is negative; {advice}.", table.lines[negative][0])
    named = words(column.name)
    if quantities is None and any(map(_CUMULATIVE.fullmatch, named)):
        quantities = "cumulative"
    order = np.lexsort((mw, np.where(sells, price, -price), 2 * curve + sells))
    goes_on = np.diff((2 * curve + sells)[order], prepend=-1) == 0
    rises = np.diff(mw[order], prepend=0) * goes_on
    if quantities is None and (rises >= 0).all():
        at_one_price = np.diff(price[order], prepend=0) == 0
        corners = (rises > 0) & at_one_price & np.roll(goes_on & (rises == 0) & ~at_one_price, 1)
        count, key = np.count_nonzero(rises) / (curve.max() + 1), "case.quantities"
        if corners.sum() >= _FEW_RISES * (curve.max() + 1):
            quantities = "cumulative"
            notes.append(f"{title} is read as cumulative curves; if not, set {key}=orders.")
        elif count >= (_MANY_RISES if {"quantity", "order"} & {*named} else _FEW_RISES):
            raise source.error(
                f"{title} never falls from one price to the next, so it may hold running totals "
                f"or single orders; set {key} to cumulative or orders."
            )
        elif count >= _FEW_RISES:
            notes.append(f"{title} is read as single orders; if not, set {key}=cumulative.")
    if quantities != "cumulative":
        check_once(table, curve, sells, price, mw)
        return mw
    for row in np.flatnonzero(rises < -1e-6)[:1]:
        raise source.error(
            f"the curve is not monotone: its total falls from line {table.lines[order[row - 1]]} "
            "to this one; correct one of the two, or set case.quantities=orders.",
            table.lines[order[row]],
        )
    sizes = np.empty_like(mw)
    sizes[order] = np.where(goes_on, rises.clip(0), mw[order])
    return sizes
