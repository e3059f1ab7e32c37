"""Reads the files of OMIE, the Iberian exchange, which list each order as offered and as matched.

Complex conditions withdraw some of the sales that were offered, so the offered curves cross below
the real price. A period's curve is therefore made of the matched orders, the sales offered above
the price, the unmatched rest of those at it, and the purchases that were not matched. A block or
complex order cannot be divided, so only its matched volume counts, as fixed.
"""

import re
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np

from pricemaker.exchange.curves import minutes_on
from pricemaker.exchange.rules import OMIE, OMIE_EARLIER_LIMITS, AuctionRules
from pricemaker.io.exchanges.format import CurveFormat, Members, Present
from pricemaker.io.exchanges.staircases import (
    SYSTEM,
    check_periods,
    days_in,
    from_orders,
    labelled,
    last_lines,
    numbered,
)
from pricemaker.io.tables.cells import Column, Table
from pricemaker.io.tables.long import LongTable
from pricemaker.io.tables.source import Source
from pricemaker.io.tables.stamps import parse_count
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import listed, quoted
from pricemaker.runtime.store import Bundle

ZONES = {"ES": "Spain", "PT": "Portugal"}
_TITLES = (
    "fecha",
    "hora|periodo",
    "pa.{1,2}s",
    "tipo.oferta",
    "ofertada",
    "(energ|potencia).*compra",
    "precio",
)
_CAP_IN_CENTS = 18.03  # a file from before 2011 whose prices end here is in c€/kWh
_UNMATCHED_MW, _UNMATCHED_SHARE = 0.05, 0.02  # by which a period's two sides may differ
_CLOSING_LINE = re.compile(rb"\n[;*]+\s*$")


class OmieFormat(CurveFormat):
    """OMIE's files of offered and matched orders."""

    rules, zones, file_names = OMIE, ZONES, ("curva_pbc",)

    def read(self, table: LongTable, hints: Any) -> Bundle | None:
        return _read(table)

    def unversioned(self, file_name: str) -> str:
        """A name that ends in ``.2`` corrects the one in ``.1``."""
        match = re.fullmatch(r"(curva_pbc.*)\.\d", file_name, re.I)
        return match[1] if match else file_name

    def rules_on(self, day: date, zone: str, currency: str) -> AuctionRules:
        earlier = (limits for until, *limits in OMIE_EARLIER_LIMITS if day < until)
        floor, cap = next(earlier, (OMIE.floor, OMIE.cap))
        return replace(OMIE, floor=floor, cap=cap, holidays=zone or OMIE.holidays)

    def why_unusable(
        self, source: str, day: date, present: Present, members: Members | None, zone: str
    ) -> str | None:
        split = [period + 1 for period, own in sorted(present.items()) if SYSTEM not in own]
        if zone != SYSTEM or not split:
            return None
        return (
            f"Spain and Portugal had prices of their own on {day}, in period {listed(split, 6)}. "
            "Set case.zone to ES or PT."
        )


def _read(table: LongTable) -> Bundle | None:
    """Return the curves in one of OMIE's files, or None for any other file."""
    head, source = table.head, table.source
    found = [next((c for c in head.columns if re.match(t, c.name, re.I)), None) for t in _TITLES]
    if not all(found):
        return None
    *keys, quantity, price = (column for column in found if column)
    table.load([quantity, price])
    is_simple = _simple_orders(table)
    distinct, rows = table.distinct(keys)
    distinct = replace(distinct, source=replace(source, date_order=source.date_order or "dmy"))
    days, (periods, step) = days_in(distinct, distinct.columns[0]), _periods(distinct)
    zones, sides, flags = (
        _codes(distinct, column, allowed)
        for column, allowed in zip(
            distinct.columns[2:], (("MI", *ZONES), ("C", "V"), ("O", "C")), strict=True
        )
    )
    groups = np.where(zones == "MI", SYSTEM, zones).tolist()
    names, curve = numbered(list(zip(days, periods, groups, strict=True)), rows)
    mw, prices = table.numbers(quantity), table.numbers(price)
    if (mw < 0).any():
        raise source.error("a quantity is negative; correct it.", table.lines[mw < 0][0])
    if max(days).year < 2011 and prices.max() <= _CAP_IN_CENTS + 1e-6:
        prices = 10 * prices
    sells, matched = (sides == "V")[rows], (flags == "C")[rows]
    ends = last_lines(curve, table.lines)
    is_closed = _CLOSING_LINE.search(table.data[-200:]) is not None
    orders = {}
    for number, name in enumerate(names):
        own = curve == number
        bought, sold = (mw[own & matched & (sells == side)].sum() for side in (False, True))
        if not (sold or bought) and name[2] == SYSTEM and (*name[:2], "ES") in names:
            raise source.error(
                f"period {name[1] + 1} is split, and its offers are not marked ES or PT, as in "
                "curva_pbc_uof; give that day's curva_pbc file instead.",
                ends[number],
            )
        slack = _UNMATCHED_SHARE * bought if is_closed else _UNMATCHED_MW
        if not (sold and bought) or (name[2] == SYSTEM and abs(bought - sold) > slack):
            raise source.error(
                f"it is cut off or lacks rows, as period {name[1] + 1} has {bought:.1f} MW of "
                f"matched purchases and {sold:.1f} MW of matched sales; download it again.",
                ends[number],
            )
        orders[name] = _orders(prices[own], mw[own], sells[own], matched[own], is_simple[own])
    _check_days(source, dict(zip(names, ends, strict=True)), step)
    numbers = np.repeat(np.arange(len(orders)), [own.shape[1] for own in orders.values()])
    clocks = {day: minutes_on(day, step, OMIE.timezone) for day in set(days)}
    minutes = [clocks[day][period] for day, period, _ in orders]
    facts = {"exchange": OMIE.name, "currency": OMIE.currency, "step": step, "minute": minutes}
    return labelled(from_orders(numbers, *np.hstack(list(orders.values()))), list(orders), **facts)


def _simple_orders(table: LongTable) -> Array:
    """Return for each row whether its order is simple. Files before March 2025 do not tell."""
    for column in table.head.columns:
        if column.name.lower().startswith("tipolog"):
            kinds, rows = table.distinct([column])
            return np.array([cell.upper() in ("S", "") for cell in kinds.columns[0].cells])[rows]
    return np.ones(len(table.lines), dtype=bool)


def _orders(price: Array, mw: Array, sells: Array, matched: Array, is_simple: Array) -> Array:
    """Return the price, the MW sold and the MW bought of the orders that count, as (3, orders).

    What is fixed stands at the period's lowest price as a sale, or at its highest as a purchase.
    """
    floor, cap = price.min(), price.max()
    lowest_bid = price[matched & is_simple & ~sells].min(initial=cap)
    is_simple = is_simple & ~(matched & sells & (price > lowest_bid))  # only a block is matched so
    highest_ask = price[matched & is_simple & sells].max(initial=floor)

    def unmatched_mw(side: Array, at: float) -> float:
        own = is_simple & side & (price == at)
        return max(round(float(mw[own & ~matched].sum() - mw[own & matched].sum()), 6), 0)

    # A purchase that is matched in part sets the price. Otherwise the dearest matched sale does.
    left_mw = unmatched_mw(~sells, lowest_bid)
    cleared = lowest_bid if left_mw else highest_ask
    kept = matched | is_simple & np.where(sells, price > cleared, price < cleared)
    limits = np.where(is_simple, price, np.where(sells, floor, cap))
    export_mw = round(float(mw[matched] @ np.where(sells[matched], 1, -1)), 6)
    more = [
        (cleared, unmatched_mw(sells, cleared), left_mw),
        (cap, 0, export_mw) if export_mw > 0 else (floor, -export_mw, 0),
    ]
    return np.column_stack([np.stack([limits, mw * sells, mw * ~sells])[:, kept], *more])


def _periods(table: Table) -> tuple[list[int], int]:
    """Return each row's period from 0, and the periods' length in minutes."""
    column, found, has_quarters = table.columns[1], [], False
    for cell, line in zip(column.cells, column.lines, strict=True):
        if quarter := re.fullmatch(r"H(\d\d?)Q([1-4])", cell, re.I):
            found.append(4 * (int(quarter[1]) - 1) + int(quarter[2]) - 1)
            has_quarters = True
        elif (number := parse_count(cell)) is not None:
            found.append(number - 1)
        else:
            problem = f"{quoted(column.title)} holds {quoted(cell)}"
            raise table.source.error(f"{problem}; give an hour, or a quarter such as H1Q1.", line)
    is_numbered_by_quarter = max(found) >= 25 and column.name.lower().startswith("periodo")
    return found, 15 if has_quarters or is_numbered_by_quarter else 60


def _codes(table: Table, column: Column, allowed: tuple[str, ...]) -> Array:
    for cell, line in zip(column.cells, column.lines, strict=True):
        if cell.upper() not in allowed:
            raise table.source.error(
                f"{quoted(column.title)} holds {quoted(cell)}, and must be {' or '.join(allowed)}; "
                "correct it, or download the file again if it is cut off.",
                line,
            )
    return np.array([cell.upper() for cell in column.cells])


def _check_days(source: Source, ends: dict[tuple[date, int, str], int], step: int) -> None:
    """Raise unless each day is whole. OMIE also publishes files of a single hour, which pass."""
    for day in {name[0] for name in ends}:
        own = {period: line for (other, period, _), line in ends.items() if other == day}
        count = len(minutes_on(day, step, OMIE.timezone))
        if len(own) > 1 or not 0 <= min(own) < count:
            check_periods(source, day, own, count)
