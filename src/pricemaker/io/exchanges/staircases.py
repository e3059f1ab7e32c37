"""What the formats share: from orders or cumulative curves to the arrays that are cached.

A file's result is a bundle. ``points`` (2, total) holds the MW and the prices of all its curves in
a row, as in ``ResidualSupply``. Any ``notes`` are for the user, and each other entry has one value
for each curve.
"""

import re
from collections.abc import Sequence
from datetime import date
from typing import Any

import numpy as np

from pricemaker.io.tables.cells import Column, Table
from pricemaker.io.tables.source import Source
from pricemaker.io.tables.stamps import WrittenDate, parse_serial, parse_stamp
from pricemaker.io.tables.time_columns import calendar_days
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import listed, quoted
from pricemaker.runtime.store import Bundle

SYSTEM = ""  # the group of the curve of the whole exchange
NO_OFFSET = 9999  # in place of the UTC offset in minutes, for a period that shows none
_DECIMALS = 6


def from_orders(curve: Array, price: Array, sold_mw: Array, bought_mw: Array) -> Bundle:
    """Return the ``points`` and ``size`` of each curve, from a row for each order.

    ``curve`` numbers each order's curve from 0, and one of its two quantities is zero.
    """
    order = np.lexsort((price, curve))
    curve, price, sold_mw, bought_mw = (x[order] for x in (curve, price, sold_mw, bought_mw))
    cuts = np.flatnonzero(np.diff(curve)) + 1
    sales = np.concatenate([part.cumsum() for part in np.split(sold_mw, cuts)])
    purchases = np.concatenate([part[::-1].cumsum()[::-1] for part in np.split(bought_mw, cuts)])
    return _staircases(curve, price, sales, purchases)


def from_cumulative(
    source: Source, lines: Array, curve: Array, price: Array, sales: Array, purchases: Array
) -> Bundle:
    """As ``from_orders``, from the MW offered at each price or less, and bid at it or more.

    The rows may be in any order. A curve that is not monotone raises ``InputError``.
    """
    order = np.lexsort((-purchases, sales, price, curve))
    lines, curve, price, sales, purchases = (
        x[order] for x in (lines, curve, price, sales, purchases)
    )
    if (negative := (sales < 0) | (purchases < 0)).any():
        raise source.error("a quantity is negative; give MW from 0 up.", lines[negative].min())
    for what, mw, sign in (("sales fall", sales, 1), ("purchases rise", purchases, -1)):
        for row in np.flatnonzero((sign * np.diff(mw) < -1e-6) & (np.diff(curve) == 0))[:1]:
            raise source.error(
                f"the curve is not monotone: its {what} from {mw[row]:.10g} MW on line "
                f"{lines[row]} to {mw[row + 1]:.10g} MW at a higher price; correct one of the two, "
                "or download the file again.",
                lines[row + 1],
            )
    return _staircases(curve, price, sales, purchases)


def _staircases(curve: Array, price: Array, sales: Array, purchases: Array) -> Bundle:
    """Apply the clearing rule to cumulative curves, whose rows are sorted by curve and price.

    A purchase of q MW clears at the lowest price at which the sales offered at that price or less,
    minus q, cover the purchases bid above it. So that price holds up to q = sales − purchases
    above.
    """
    is_new = np.r_[True, np.diff(curve) != 0]
    firsts = np.flatnonzero(is_new | np.r_[True, np.diff(price) != 0])  # of the rows of one price
    lasts, opens = np.r_[firsts[1:], len(curve)] - 1, is_new[firsts]
    above = np.where(np.r_[opens[1:], True], 0.0, np.roll(purchases[firsts], -1))
    starts, prices = np.flatnonzero(opens), price[firsts].round(_DECIMALS)
    power = np.insert(sales[lasts] - above, starts, -purchases[firsts][starts]).round(_DECIMALS)
    prices, own = (np.insert(x, starts, x[starts]) for x in (prices, curve[firsts]))
    kept = np.r_[True, (np.diff(own) != 0) | (np.diff(power) > 0)]
    return {"points": np.stack([power[kept] + 0.0, prices[kept]]), "size": np.bincount(own[kept])}


def labelled(curves: Bundle, keys: Sequence[tuple[date, int, str]], **facts: Any) -> Bundle:
    """Add each curve's ``day``, ``period`` from 0 and ``group``, and ``facts`` about one or all."""
    days, periods, groups = zip(*keys, strict=True)
    facts = {"offset": NO_OFFSET} | facts
    facts |= {"day": [day.toordinal() for day in days], "period": periods, "group": groups}
    return curves | {name: np.broadcast_to(value, len(keys)) for name, value in facts.items()}


def numbered(keys: Sequence[Any], rows: Array) -> tuple[list[Any], Array]:
    """Return the distinct ``keys`` in order, and the number of that of each row, ``keys[row]``."""
    numbers = {key: number for number, key in enumerate(sorted(set(keys)))}
    return list(numbers), np.array([numbers[key] for key in keys])[rows]


def days_in(table: Table, column: Column, wanted: date | None = None) -> list[date]:
    """Return each row's day, which may also be written as 20240131.

    The ``wanted`` day settles the order of day and month where the file allows both.
    """
    written = []
    for cell, line in zip(column.cells, column.lines, strict=True):
        if match := re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[.,]0*)?", cell):
            written.append(WrittenDate((int(match[1]), int(match[2]), int(match[3])), "ymd"))
        elif (stamp := parse_stamp(cell) or parse_serial(cell)) and stamp.date:
            written.append(stamp.date)
        else:
            problem = f"{quoted(column.title)} holds {quoted(cell)}, which is not a date"
            raise table.source.error(f"{problem}; correct it, or download the file again.", line)
    return calendar_days(written, column, table.source, wanted)[0]


def check_periods(
    source: Source, day: date, lines: dict[int, int], count: int, what: str = "curve"
) -> None:
    """Raise unless a day has all of its ``count`` periods. ``lines`` has each one's last line."""
    if beyond := [period for period in lines if not 0 <= period < count]:
        problem = f"{day} has {count} periods, and this is number {beyond[0] + 1}"
        raise source.error(f"{problem}; correct it.", lines[beyond[0]])
    if missing := sorted(set(range(count)) - lines.keys()):
        cause = "it is cut off" if missing[-1] == count - 1 else "rows are missing"
        raise source.error(
            f"{cause}, as {day} has no {what} for period {listed((p + 1 for p in missing), 6)}; "
            "download it again.",
            lines.get(missing[0] - 1) or min(lines.values()),
        )


def last_lines(curve: Array, lines: Array) -> list[int]:
    """Return the line on which each curve ends."""
    found = np.zeros(curve.max() + 1, dtype=int)
    np.maximum.at(found, curve, lines)
    return found.tolist()
