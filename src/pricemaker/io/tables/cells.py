"""The data model of a table (cells, rows and columns), and helpers that interpret its text."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from pricemaker.io.tables.source import Source
from pricemaker.runtime.errors import quoted

_MISSING = re.compile(r"|[-–—?.]+|n[/.]?[ae]\.?|[-+]?(nan|inf|infinity)|null|none|#\S+", re.I)
_TIME_WORDS = {  # in a name with several, the first counts
    "hour": "hour hours hr h he hb hourending stunde std heure hora ora uur",
    "minute": "minute minutes",
    "date": "date day datum tag jour fecha día data timestamp datetime zeitstempel",
    "step": "step steps timestep period periode interval time t zeit uhrzeit slot sp mtu",
    "month": "month monat mois mes",
    "year": "year yr jahr année año",
}
_TIME_ROLES = {word: role for role, names in _TIME_WORDS.items() for word in names.split()}
_QUALIFIERS = re.compile(
    "end|ending|start|starting|begin|beginning|of|the|local|utc|gmt|delivery|settlement|trading"
    "|trade|operating|oper|opr|market|no|nr|number|index|id|stamp"
)


class StoredNumber(str):
    """The text of a cell stored as a number, as in a workbook, whose decimal mark is a point."""


class Row(NamedTuple):
    """One row of cells as text, with its ``line`` in the file, counted from 1."""

    line: int
    cells: tuple[str, ...]

    def cell(self, index: int) -> str:
        """Return the cell at this index, or an empty string past the row's end."""
        return self.cells[index] if index < len(self.cells) else ""


@dataclass(frozen=True, eq=False)
class Column:
    """One column of cells as text, with the line of the file that each comes from.

    ``name`` is empty where the file gives none. ``position`` counts from 1.
    """

    name: str
    position: int
    cells: tuple[str, ...]
    lines: tuple[int, ...]
    zone: str = ""  # set where the column is made of one zone's rows

    @property
    def title(self) -> str:
        """The column's name in messages: its zone, its name or else its position."""
        return self.zone or self.name or f"column {self.position}"


@dataclass(frozen=True)
class Table:
    """A table read from a file, as columns of text cells.

    ``remarks`` are the titles and comments around the data. ``notes`` tell the user, through the
    log, how the file was read.
    """

    source: Source
    columns: tuple[Column, ...]
    separator: str | None = None
    notes: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()

    @property
    def lines(self) -> tuple[int, ...]:
        """The line in the file of each row."""
        return self.columns[0].lines

    def named(self, *names: str) -> Column | None:
        """Return the column whose name starts with one of these words, or None. Two raise."""
        found = [column for column in self.columns if {*words(column.name)[:1]} & {*names}]
        if len(found) > 1:
            both = " and ".join(quoted(column.title) for column in found[:2])
            raise self.source.error(f"{both} both give the {names[0]}; keep one.")
        return found[0] if found else None

    def rows(self, rows: Sequence[int]) -> "Table":
        """Return a table of only the rows at these indices."""
        lines = tuple(self.lines[row] for row in rows)
        parts = (
            replace(c, cells=tuple(c.cells[r] for r in rows), lines=lines) for c in self.columns
        )
        return replace(self, columns=tuple(parts))


def tidy(text: str) -> str:
    """Normalise text to plain digits, plain signs and single spaces."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(
            {0x2212: "-", 0x2019: "'", 0xFEFF: None, 0x200B: None, 0x200E: None}
        )
    return " ".join(text.split())


def is_missing(cell: str) -> bool:
    """Whether the cell is empty or stands for no value, as n/a and #DIV/0! do."""
    return _MISSING.fullmatch(cell) is not None


def words(name: str) -> list[str]:
    """The lower-case words of a name.

    >>> words("NetPower_2 (%)")
    ['net', 'power', '2', '%']
    """
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    return re.findall(r"[^\W\d_]+|[0-9]+|%", spaced.casefold())


def time_role(name: str) -> str | None:
    """Return the part of a time that a column's name stands for, or None if it says anything else.

    The parts are hour, minute, date, step, month and year.
    """
    bare = words(re.sub(r"[(\[].*", "", name[:200]))
    roles = {_TIME_ROLES.get(word) for word in bare if not _QUALIFIERS.fullmatch(word)}
    return next((role for role in _TIME_WORDS if role in roles and None not in roles), None)
