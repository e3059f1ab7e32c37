"""Reads a table with very many rows, such as an exchange's curves, at the speed of pandas.

The usual reader finds the layout in the first lines, and pandas parses the rest. If that fails, the
usual reader takes the whole file, so values and messages are the same either way. A file that is
too large for it gets an error with the line that pandas stopped at.
"""

import io
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from pricemaker.io.tables.cells import Column, Table, tidy
from pricemaker.io.tables.numbers import read_money, shown_mark
from pricemaker.io.tables.reading import read_table
from pricemaker.io.tables.source import Source
from pricemaker.io.tables.text import decode
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError, cause_of
from pricemaker.runtime.limits import MAX_TABLE_BYTES

_HEAD = re.compile(rb"(?:[^\n\x00]{0,2000}\n){40}")
_BOM, _SEPARATORS = "\ufeff".encode(), (",", ";", "\t", "|")
_TAIL = b"\r\n\t ,;*"
_NO_THOUSANDS = re.compile(rb"\.(?!\d{3}(?!\d))")  # a point that groups no digits


class LongTable:
    """A file whose ``head`` is a ``Table`` of its first rows, from which the columns are chosen.

    After ``load``, ``lines`` has each row's line in the file, and ``numbers`` and ``distinct`` give
    the values of all rows. With ``at_once``, the usual reader takes the whole file from the start.
    """

    lines: Array

    def __init__(self, source: Source, data: bytes, at_once: bool = False) -> None:
        if b"\0" in data[:1000] and not data.startswith((b"PK", b"\xd0\xcf")):  # UTF-16
            data, source = decode(data, source)[0].encode(), replace(source, encoding=None)
        self.source, self.data = source, data
        self._cells: dict[int, pd.Categorical] = {}  # by the column's position
        self._numbers: dict[int, Array] = {}
        head = None if at_once or data.startswith(b"PK") else _HEAD.match(data)
        self._is_whole = head is None
        try:
            self.head = read_table(source, head[0] if head else data)
        except InputError:
            if self._is_whole or len(data) > MAX_TABLE_BYTES:
                raise
            self.head, self._is_whole = read_table(source, data), True

    def load(self, numeric: Sequence[Column]) -> None:
        """Read all rows. The ``numeric`` columns of the head must hold a number in each."""
        if self._is_whole:
            self._load_table(self.head, numeric)
            return
        try:
            self._load_with_pandas(numeric)
        except InputError:
            if len(self.data) > MAX_TABLE_BYTES:
                raise
            self._load_table(read_table(self.source, self.data), numeric)

    def _load_table(self, table: Table, numeric: Sequence[Column]) -> None:
        self.lines, whole = np.array(table.lines), {one.position: one for one in table.columns}
        rows, wanted = range(len(self.lines)), {one.position for one in numeric}
        self._numbers = {at: read_money(table, whole[at], rows) for at in sorted(wanted)}
        self._cells = {at: pd.Categorical(whole[at].cells) for at in whole.keys() - wanted}

    def keep(self, rows: Array) -> None:
        """Drop all rows but those of this mask."""
        self.lines = self.lines[rows]
        self._numbers = {at: own[rows] for at, own in self._numbers.items()}
        self._cells = {at: own[rows] for at, own in self._cells.items()}

    def numbers(self, column: Column) -> Array:
        """Return the values of one of the numeric columns, of shape (rows,)."""
        return self._numbers[column.position]

    def count_values(self, column: Column) -> int:
        """Return how many different cells a column of text had before any row was dropped."""
        return len(self._cells[column.position].categories)

    def distinct(self, columns: Sequence[Column]) -> tuple[Table, Array]:
        """Return a table of these columns' distinct rows, and each row's index in that table."""
        cells = [self._cells[column.position] for column in columns]
        rows = np.zeros(len(self.lines), dtype=np.int64)
        for own in cells:
            rows = pd.factorize(rows * len(own.categories) + own.codes)[0]
        return self.table_of(columns, np.unique(rows, return_index=True)[1]), rows

    def table_of(self, columns: Sequence[Column], rows: Array | slice = slice(None)) -> Table:
        """Return a table of these columns of text, with all rows or those at some indices."""
        lines = tuple(self.lines[rows].tolist())
        found = (
            replace(c, cells=tuple(map(_tidied, self._cells[c.position][rows])), lines=lines)
            for c in columns
        )
        return replace(self.head, columns=tuple(found))

    def _load_with_pandas(self, numeric: Sequence[Column]) -> None:
        """Read all rows, or raise ``InputError`` where the result would not surely be right.

        If pandas cannot take the numbers, each distinct cell is read as in any other table.
        """
        body, separator = self._body(), self.head.separator
        shown = shown_mark(cell for column in numeric for cell in column.cells)
        mark = self.source.decimal_mark or shown or ("." if separator == "," else None)
        frame = None
        if mark not in (None, separator) and not (mark == "," and _NO_THOUSANDS.search(body)):
            with suppress(InputError):
                frame = self._parsed(body, numeric, mark)
        if frame is None or not all(np.isfinite(frame[c.position]).all() for c in numeric):
            frame = self._parsed(body, [], ".")
        self._cells = {at: own.array for at, own in frame.items() if own.dtype == "category"}
        for column in numeric:
            if column.position in self._cells:
                table, rows = self.distinct([column])
                head = replace(self.head, columns=(*table.columns, *self.head.columns))
                values = read_money(head, table.columns[0], range(len(table.lines)))[rows]
            else:
                values = frame[column.position].to_numpy()
            self._numbers[column.position] = values

    def _body(self) -> bytes:
        """Return the rows as UTF-8, less blank lines and repeated headers, and set ``lines``."""
        first = self.head.lines[0]
        *above, body = self.data.split(b"\n", first - 1)
        if not body.isascii():
            *above, body = decode(self.data, self.source)[0].encode().split(b"\n", first - 1)
        if self.head.separator not in _SEPARATORS or any(b"\r" in line[:-1] for line in above):
            raise self.source.error("is large, and is no plain CSV file; save it as one.")
        body = body[: body.find(b"\n", len(body.rstrip(_TAIL))) % (len(body) + 1)]
        header = re.escape(above[-1].removeprefix(_BOM).rstrip()) if above else b""
        no_rows = re.compile(rb"\n(?:(?:%s)?%s)?[\r\t ,;]*(?=\n)" % (_BOM, header))
        parts = no_rows.split(body)
        sizes = np.array([part.count(b"\n") for part in parts]) + 1
        self.lines = first + np.delete(np.arange(sizes.sum()), sizes.cumsum()[:-1])
        return b"".join(parts)

    def _parsed(self, body: bytes, numeric: Sequence[Column], mark: str | None) -> pd.DataFrame:
        """Return the rows with a column for each position, all but the ``numeric`` as text."""
        kinds: dict[int, object] = {c.position - 1: "category" for c in self.head.columns}
        kinds |= {column.position - 1: float for column in numeric}
        try:
            frame = pd.read_csv(
                io.BytesIO(body),
                sep=self.head.separator,
                header=None,
                dtype=kinds,
                decimal=mark,
                thousands="." if mark == "," else None,
                na_filter=False,
                skip_blank_lines=False,
            )
        except ValueError as error:
            if row := re.search(r"fields in line (\d+)", str(error)):
                problem = "it has more cells than the first row; remove them, or quote its text."
                raise self.source.error(problem, self.lines[int(row[1]) - 1]) from error
            problem = f"is not valid CSV ({cause_of(error)}); check its quotes."
            raise self.source.error(problem) from error
        if len(frame) != len(self.lines):
            raise self.source.error("has a cell in quotes that runs over several lines; join them.")
        absent = pd.Categorical([""] * len(frame)) if kinds.keys() - set(frame.columns) else None
        return pd.DataFrame({at + 1: frame.get(at, absent) for at in kinds}, copy=False)


def _tidied(cell: str) -> str:
    """Tidy a cell of pandas. One from a workbook keeps its type, which tells its decimal mark."""
    return tidy(cell) if type(cell) is str else cell
