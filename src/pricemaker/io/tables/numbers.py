"""Parses cells as numbers and units. The decimal mark is settled by column, never by cell."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from math import isfinite
from weakref import WeakKeyDictionary

import numpy as np

from pricemaker.io.tables.cells import Column, StoredNumber, Table, is_missing, words
from pricemaker.runtime.errors import quoted

MW_PER_UNIT = {"w": 1e-6, "kw": 1e-3, "mw": 1.0, "gw": 1e3}

_SUFFIX = re.compile(r" ?(%|[kmg]wh?)$", re.I)
_CURRENCY = re.compile(r" ?((?:US)?[$€£¥]|USD|EUR|GBP|JPY)( ?/ ?MWh)? ?|(?<=\d) ?/ ?MWh", re.I)
_ACCOUNTANT_S_MINUS = re.compile(r"\((\d[^()]*)\)|(\d[\d., ']*)-")
_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(?:[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+|\d+|(?=[{mark}]\d))"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, groups in ((".", ", '"), (",", ". '"))
}


def parse_number(cell: str, mark: str) -> float | None:
    """Return the cell's value with ``mark`` as the decimal mark, ignoring any unit, or None.

    >>> parse_number("1.234,5 MW", ","), parse_number("1.234,5", ".")
    (1234.5, None)
    """
    mark = "." if isinstance(cell, StoredNumber) else mark
    if cell.isascii() and cell.replace(mark, "", 1).isdigit() and len(cell) < 300:  # most cells
        return float(cell.replace(",", "."))
    digits = _SUFFIX.sub("", cell)
    if not _SPELLINGS[mark].fullmatch(digits):
        return None
    value = float(re.sub(rf"[^-+\deE{mark}]", "", digits).replace(",", "."))
    return value if isfinite(value) else None


def plain_sum(cell: str) -> str:
    """Strip the currency from a sum of money and put its sign in front. Other cells are unchanged.

    >>> [plain_sum(cell) for cell in ("-$25.50", "25,50 €/MWh", "($3.00)", "3.25-", "7 MW")]
    ['-25.50', '25,50', '-3.00', '-3.25', '7 MW']
    """
    bare = _CURRENCY.sub("", cell)
    if match := _ACCOUNTANT_S_MINUS.fullmatch(bare):
        return f"-{match[1] or match[2]}"
    return cell if bare == cell else bare  # a ``StoredNumber`` must stay one


def is_number(cell: str, marks: str = ".,") -> bool:
    return any(parse_number(cell, mark) is not None for mark in marks)


def read_numbers(table: Table, column: Column, rows: Sequence[int]) -> np.ndarray:
    """Return the column's values in the given rows, each of which must hold a finite number."""
    source = table.source
    mark = source.decimal_mark or _decimal_mark(table, column, rows)
    values = []
    for row in rows:
        cell = column.cells[row]
        value = parse_number(cell, mark)
        if value is None:
            problem = f"holds {quoted(cell)}, which is not a number" if cell else "is empty"
            advice = "fill in the value" if is_missing(cell) else "correct the cell"
            if is_number(cell):
                problem += f" when {mark!r} is the decimal mark"
                advice = f"use one mark throughout, or check {source.key('decimal')}"
            raise source.error(f"{quoted(column.title)} {problem}; {advice}.", column.lines[row])
        values.append(value)
    return np.array(values)


def read_money(table: Table, column: Column, rows: Sequence[int]) -> np.ndarray:
    """Return the values as ``read_numbers`` does, allowing currencies and accountants' minuses."""
    cells = tuple(map(plain_sum, column.cells))
    return read_numbers(table, replace(column, cells=cells), rows)


def mw_per_unit(unit: str | None, step_minutes: int) -> float:
    """Return the factor from ``unit`` to MW. An energy is that of one step, and None means MW."""
    power = MW_PER_UNIT[(unit or "mw").removesuffix("h")]
    return power * 60 / step_minutes if unit and unit.endswith("h") else power


def stated_unit(table: Table, column: Column, rows: Sequence[int]) -> str | None:
    """Return the unit in the cells or else in the name: ``%``, a power, an energy, or None."""
    units = {
        match[1].lower() if (match := _SUFFIX.search(column.cells[row])) else None: row
        for row in reversed(rows)
        if parse_number(column.cells[row], ".") != 0
    }
    if len(units) > 1:
        first, other = sorted(units.values())[:2]
        raise table.source.error(
            f"{quoted(column.cells[other])} and {quoted(column.cells[first])} differ in unit; "
            f"use one unit throughout {quoted(column.title)}.",
            column.lines[other],
        )
    named = ["%" if w in ("percent", "pct", "prozent") else w for w in words(column.name)]
    known = ("%", "mw", "kw", "gw", "wh", "kwh", "mwh", "gwh", "w")
    return next(iter(units), None) or next((unit for unit in known if unit in named), None)


def _decimal_mark(table: Table, column: Column, rows: Sequence[int]) -> str:
    """Infer the decimal mark from the column, or else the whole table, or else the separator."""
    if mark := shown_mark(column.cells[row] for row in rows) or _mark_of_column(column):
        return mark
    cells = {row: column.cells[row] for row in rows}
    marked = ((row, c) for row, c in cells.items() if "." in c or "," in c)
    doubtful = [row for row, c in marked if parse_number(c, ".") != parse_number(c, ",")]
    if not doubtful:
        return "."
    shown = set(map(_mark_of_column, table.columns))
    if ("." in shown) != ("," in shown):
        return "." if "." in shown else ","
    if table.separator == "," and not any("," in column.cells[row] for row in doubtful):
        return "."
    cell = column.cells[doubtful[0]]
    advice = table.source.remedy("decimal", "point or comma", "drop the thousands separators")
    raise table.source.error(
        f"{quoted(cell)} is {parse_number(cell, '.'):g} with a decimal point and "
        f"{parse_number(cell, ','):g} with a decimal comma; {advice}.",
        column.lines[doubtful[0]],
    )


_MARKS = WeakKeyDictionary[Column, str | None]()


def _mark_of_column(column: Column) -> str | None:
    """Return the decimal mark that the whole column shows, if any.

    It is cached, since a history reads the same long columns for one day after another.
    """
    if column not in _MARKS:
        _MARKS[column] = shown_mark(column.cells)
    return _MARKS[column]


def shown_mark(cells: Iterable[str]) -> str | None:
    """Return the decimal mark of the first cell that can be read in only one way, or None."""
    for cell in cells:
        if ("." in cell or "," in cell) and (point := is_number(cell, ".")) != is_number(cell, ","):
            return "." if point else ","
    return None
