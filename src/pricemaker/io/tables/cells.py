"""Cells, rows and columns, and the words that tell what they hold."""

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
    """A number that a workbook stores as a number, so that its point is a decimal point."""


class Row(NamedTuple):
    line: int
    cells: tuple[str, ...]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


@dataclass(frozen=True, eq=False)
class Column:
    """``name`` is empty where the file gives none. ``position`` counts from 1."""

    name: str
    position: int
    cells: tuple[str, ...]
    lines: tuple[int, ...]
    zone: str = ""  # set where the column is made of one zone's rows

    @property
    def title(self) -> str:
        return self.zone or self.name or f"column {self.position}"


@dataclass(frozen=True)
class Table:
    """``remarks`` are the titles and comments around the data, and ``notes`` are for the log."""

    source: Source
    columns: tuple[Column, ...]
    separator: str | None = None
    notes: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()

    @property
    def lines(self) -> tuple[int, ...]:
        return self.columns[0].lines

    def named(self, *names: str) -> Column | None:
        """The one column whose name starts with one of these words."""
        found = [column for column in self.columns if {*words(column.name)[:1]} & {*names}]
        if len(found) > 1:
            both = " and ".join(quoted(column.title) for column in found[:2])
            raise self.source.error(f"{both} both give the {names[0]}; keep one.")
        return found[0] if found else None

    def rows(self, rows: Sequence[int]) -> "Table":
        lines = tuple(self.lines[row] for row in rows)
        parts = (
            replace(c, cells=tuple(c.cells[r] for r in rows), lines=lines) for c in self.columns
        )
        return replace(self, columns=tuple(parts))


def tidy(text: str) -> str:
    """Text with plain digits, signs and single spaces."""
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
    """Which part of a time the column's name announces, if it announces nothing else."""
    bare = words(re.sub(r"[(\[].*", "", name[:200]))
    roles = {_TIME_ROLES.get(word) for word in bare if not _QUALIFIERS.fullmatch(word)}
    return next((role for role in _TIME_WORDS if role in roles and None not in roles), None)
