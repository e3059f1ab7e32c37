"""What the columns of a plain table of curves mean: their roles, their units and their filters."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from pricemaker.io.tables.cells import Column, Table, tidy, words
from pricemaker.io.tables.long import LongTable
from pricemaker.io.tables.numbers import mw_per_unit, stated_unit
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.currency import is_currency, is_hundredth
from pricemaker.runtime.errors import listed, quoted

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
_NO_MONEY = {"price", "per", "in", "limit", "order", "bid", "offer", "energy", "unit"}
# A column with such a title, or such a cell, may say that a row is no order of this auction.
_DECISIVE = re.compile(
    "status|state|(in)?active|(in)?valid|cancell?ed|withdrawn|deleted|rejected|expired|matched"
    "|accepted|version|revision|auction|session"
)
_MOST_STATES = 20  # different cells in such a column


def roles_of(head: Table) -> dict[str, Column]:
    """Return the column for each of the ``_TITLES`` that has one. The first that fits counts."""
    found: dict[str, Column] = {}
    for column in head.columns:
        own = set(words(column.name))
        role = next((role for role, known in _TITLES.items() if own & known), None)
        role = "zone" if role == "price" and own & _TITLES["zone"] else role
        if {cell.lower() for cell in column.cells} <= (_SELLING | _BUYING) - {"s", "b"} or (
            role == "sell" and own & _TITLES["buy"]
        ):
            role = "side"
        if role is None or (role == "zone" and own & {"time"}):
            continue
        if found.setdefault(role, column) is not column and role in ("price", "quantity"):
            if not {"side"} <= {w for c in head.columns for w in words(c.name)}:
                return {}  # a table of several prices is no table of curves
            both = f"{quoted(found[role].title)} and {quoted(column.title)}"
            raise head.source.error(f"{both} both give the {role}; keep one.")
    return found


def sells_in(table: LongTable, column: Column) -> Array:
    """Return for each row whether its side is a sale."""
    sides, rows = table.distinct([column])
    cells = [cell.lower() for cell in sides.columns[0].cells]
    for cell, line in zip(cells, sides.lines, strict=True):
        if cell not in _SELLING | _BUYING:
            raise table.source.error(f"the side is {quoted(cell)}; write buy or sell.", line)
    return np.array([cell in _SELLING for cell in cells])[rows]


def per_mwh(head: Table, column: Column, currency: str | None) -> float:
    """Return the factor that turns the column's prices into the currency's main unit for a MWh.

    Prices for a kWh often come in hundredths, so there a word that is not understood is refused.
    """
    unit, title = stated_unit(head, column, ()), quoted(column.title)
    if unit not in _MWH_A_UNIT:
        raise head.source.error(f"{title} is not for a MWh or a kWh; convert it.")
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", column.name)
    named = re.findall(r"[^\W\d_]+|[^\w\s()\[\]/,.:*-]", spaced)
    is_rupiah = currency == "IDR"  # whose sign is that of the Swiss Rappen
    if any(is_hundredth(word) and not is_rupiah for word in named):
        if unit is None:
            advice = "add /kWh or /MWh to the title"
            raise head.source.error(f"{title} does not say what energy its prices buy; {advice}.")
        return 0.01 / _MWH_A_UNIT[unit]
    folded = [word.casefold() for word in named]
    before = (
        [w for w in named[: folded.index("kwh")] if w.casefold() != "per"] if unit == "kwh" else []
    )
    for word in before[-1:]:
        if not (word.casefold() in _NO_MONEY or is_currency(word) or is_rupiah):
            raise head.source.error(
                f"{title} is in {quoted(word)}, which may be a currency or its hundredth; write "
                "the currency's code or ct in its place, as in SEK/kWh or ct/kWh."
            )
    return 1 / _MWH_A_UNIT[unit]


def in_mw(head: Table, column: Column, step_minutes: Sequence[int]) -> Array:
    """Return the factor that turns the column into MW, for periods of each of these lengths."""
    if (unit := stated_unit(head, column, range(len(column.cells)))) == "%":
        raise head.source.error(f"{quoted(column.title)} is not a power; give it in MW.")
    factors = {minutes: mw_per_unit(unit, minutes) for minutes in set(step_minutes)}
    return np.array([factors[minutes] for minutes in step_minutes])


def keep_rows(
    table: LongTable, others: Sequence[Column], wanted: Mapping[str, Sequence[str]]
) -> list[Column]:
    """Keep the rows that have one of the ``wanted`` cells, and return the columns that chose them.

    ``others`` are the columns that have no role.
    """
    by_title, found = {column.title.casefold(): column for column in others}, []
    for title, cells in wanted.items():
        if (column := by_title.get(tidy(title).casefold())) is None:
            titles = listed(quoted(one.title) for one in others) or "none"
            raise table.source.error(
                f"case.keep_rows names {quoted(title)}; choose from its other columns: {titles}."
            )
        own, rows = table.distinct([column])
        folded = {tidy(cell).casefold() for cell in cells}
        if not any(kept := [cell.casefold() in folded for cell in own.columns[0].cells]):
            choices = listed(map(quoted, own.columns[0].cells))
            raise table.source.error(f"case.keep_rows keeps no row; {quoted(title)} has {choices}.")
        table.keep(np.array(kept)[rows])
        found.append(column)
    return found


def check_unused(table: LongTable, unused: Sequence[Column], curve: Array) -> None:
    """Raise if a column such as a status differs among the rows of one ``curve``."""
    for column in unused:
        if not 1 < table.count_values(column) <= _MOST_STATES:
            continue
        own, rows = table.distinct([column])
        cells = own.columns[0].cells
        is_decisive = any(map(_DECISIVE.fullmatch, words(" ".join([column.name, *cells]))))
        if is_decisive and len(np.unique(curve * len(cells) + rows)) > curve.max() + 1:
            raise table.source.error(
                f"{quoted(column.title)} holds {listed(map(quoted, cells), 6)}, so some rows may "
                "not have been in the auction; name those that were, as in "
                f'"case.keep_rows={{{column.title}:[{cells[0]}]}}", or remove the column.'
            )
