"""Reads one CSV file of an RTS-GMLC folder. Errors name the file, the line and the column."""

import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from math import inf, isfinite
from pathlib import Path

from pricemaker.io.tables.numbers import parse_number
from pricemaker.io.tables.source import Source
from pricemaker.io.tables.text import decode, split_rows
from pricemaker.runtime.errors import InputError, quoted

_BLANK = {"", "na", "n/a", "nan"}


@lru_cache(maxsize=4096)
def key_of(title: str) -> str:
    """Normalise a column title, so that its different spellings compare equal.

    The layout writes a million BTU as MBTU in its files and as MMBTU in its README.

    >>> key_of("Start Heat Cold (MMBtu)") == key_of("start_heat_cold_mbtu")
    True
    """
    return re.sub(r"[ _()\[\]]+", " ", title.lower()).strip().replace("mmbtu", "mbtu")


@dataclass(frozen=True)
class Entry:
    """One row of a CSV file, whose ``cells`` are keyed by ``key_of`` their column's title."""

    source: Source
    line: int
    cells: dict[str, str]
    marks: str  # the decimal marks to try

    def error(self, column: str, problem: str) -> InputError:
        value = quoted(self.cells.get(key_of(column), ""))
        return self.source.error(f"column {quoted(column)} holds {value}; {problem}.", self.line)

    def has(self, column: str) -> bool:
        """Return whether the cell is filled in.

        A spreadsheet's error value is not a blank, and must not stand for the default.
        """
        return self.cells.get(key_of(column), "").lower() not in _BLANK

    def has_column(self, column: str) -> bool:
        return key_of(column) in self.cells

    def text(self, column: str) -> str:
        if not self.has_column(column):
            raise self.source.error(f"has no column {quoted(column)}; add it.")
        if not self.has(column):
            raise self.error(column, "give a value")
        return self.cells[key_of(column)]

    def number(
        self, column: str, default: float | None = None, least: float | None = None
    ) -> float:
        """Return the cell as a finite number of at least ``least``. A blank gives ``default``."""
        if default is not None and not self.has(column):
            return default
        readings = (parse_number(self.text(column), mark) for mark in self.marks)
        value = next((reading for reading in readings if reading is not None), None)
        if value is None or not isfinite(value) or not self.text(column)[-1].isdigit():
            raise self.error(column, "give a plain number")
        if least is not None and value < least:
            raise self.error(column, f"give a number of {least:g} or more")
        return value

    def limit(self, column: str) -> float:
        """Return a rating of 0 or more. A blank cell gives infinity, but the column must exist."""
        return (
            inf
            if self.has_column(column) and not self.has(column)
            else self.number(column, least=0)
        )

    def whole(self, column: str) -> int:
        if (value := self.number(column, least=0)) % 1:
            raise self.error(column, "give a whole number")
        return int(value)


def read_sheet(path: Path, wanted: Callable[[str], object] | None = None) -> list[Entry]:
    """Return the rows below the header. With ``wanted``, only lines that it accepts are parsed."""
    source, text = read_text(path)
    if wanted:
        first, *rest = text.splitlines() or [""]
        text = "\n".join([first, *(line if wanted(line) else "" for line in rest)])
    rows, separator = split_rows(text, source)
    if not rows:
        raise source.error("is empty; restore it.")
    names, marks = [key_of(name) for name in rows[0].cells], "." if separator == "," else ",."
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise source.error(f"has several columns named {quoted(twice[0])}; keep one.")
    for row in rows[1:]:
        if any(row.cells[len(names) :]):
            raise source.error("has more cells than columns; remove the extra ones.", row.line)
    return [
        Entry(source, row.line, {name: row.cell(i) for i, name in enumerate(names)}, marks)
        for row in rows[1:]
    ]


def read_text(path: Path) -> tuple[Source, str]:
    source = Source(_in_any_case(path))
    return source, decode(source.read_bytes(), source)[0]


def _in_any_case(path: Path) -> Path:
    """Return the existing path that matches this one in any letter case, or else this one.

    The layout comes from Windows, so its pointers may spell a name in another case.
    """
    path = Path(os.path.normpath(path))
    if path.exists() or path.parent == path:
        return path
    parent = _in_any_case(path.parent)
    others = parent.iterdir() if parent.is_dir() else ()
    return next((other for other in others if other.name.lower() == path.name.lower()), path)
