"""Reads a table with very many rows, such as an exchange's curves, at the speed of pandas.

The usual reader finds the layout in the first lines. If the rest is plain, pandas parses it. If
anything is unusual, the usual reader takes the whole file, so values and messages are the same
either way.
"""

import io
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pricemaker.io.tables.cells import Column, Table, tidy
from pricemaker.io.tables.numbers import read_money, shown_mark
from pricemaker.io.tables.reading import read_table
from pricemaker.io.tables.source import Source
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.limits import MAX_TABLE_BYTES

_HEAD = re.compile(rb"(?:[^\n\x00]{0,2000}\n){40}")
_TAIL = b"\r\n\t ,;*"
_NO_THOUSANDS = re.compile(rb"\.(?!\d{3}(?!\d))")  # a point that groups no digits


class LongTable:
    """A file whose ``head`` is a ``Table`` of its first rows, from which the columns are chosen.

    After ``load``, ``lines`` has each row's line in the file, and ``numbers`` and ``distinct`` give
    the values of all rows.
    """

    lines: Array

    def __init__(self, source: Source, data: bytes) -> None:
        self.source, self.data = source, data
        self._frame: pd.DataFrame | None = None
        head = None if data.startswith(b"PK") else _HEAD.match(data)
        self._is_whole = head is None
        try:
            self.head = self._table = read_table(source, head[0] if head else data)
        except InputError:
            if self._is_whole or len(data) > MAX_TABLE_BYTES:
                raise
            self.head = self._table = read_table(source, data)
            self._is_whole = True

    def load(self, numeric: Sequence[Column]) -> None:
        """Read all rows. The ``numeric`` columns of the head must hold a number in each."""
        if not self._is_whole and (frame := self._parsed(numeric)) is not None:
            self._frame, self.lines = frame, self.head.lines[0] + np.arange(len(frame))
            return
        if len(self.data) > MAX_TABLE_BYTES:
            raise self.source.error(
                "is large, and has blank lines or cells that are not plain numbers; correct them, "
                "or split it into smaller files, for which the line is named."
            )
        self._table = self.head if self._is_whole else read_table(self.source, self.data)
        self.lines = np.array(self._table.lines)

    def numbers(self, column: Column) -> Array:
        """Return the values of one of the numeric columns, of shape (rows,)."""
        if self._frame is not None:
            return self._frame[column.position - 1].to_numpy()
        return read_money(self._table, self._whole(column), range(len(self.lines)))

    def distinct(self, columns: Sequence[Column]) -> tuple[Table, Array]:
        """Return a table of these columns' distinct rows, and each row's index in that table."""
        cells = [
            pd.Categorical(self._whole(column).cells)
            if self._frame is None
            else self._frame[column.position - 1].array
            for column in columns
        ]
        rows = np.zeros(len(self.lines), dtype=np.int64)
        for own in cells:
            rows = pd.factorize(rows * len(own.categories) + own.codes)[0]
        firsts = np.unique(rows, return_index=True)[1]
        lines = tuple(self.lines[firsts].tolist())
        found = (
            replace(column, cells=tuple(map(_tidied, own[firsts])), lines=lines)
            for column, own in zip(columns, cells, strict=True)
        )
        return replace(self.head, columns=tuple(found)), rows

    def _whole(self, column: Column) -> Column:
        return next(one for one in self._table.columns if one.position == column.position)

    def _parsed(self, numeric: Sequence[Column]) -> pd.DataFrame | None:
        """Return all rows as pandas reads them, or None unless that is surely right."""
        head, separator = self.head, self.head.separator
        shown = shown_mark(cell for column in numeric for cell in column.cells)
        mark = self.source.decimal_mark or shown or ("." if separator == "," else None)
        *above, body = self.data.split(b"\n", head.lines[0] - 1)
        body = body[: body.find(b"\n", len(body.rstrip(_TAIL))) % (len(body) + 1)]
        is_plain = body.isascii() and all(b"\r" not in line[:-1] for line in above)
        if separator not in (",", ";", "\t") or mark in (None, separator) or not is_plain:
            return None
        if mark == "," and _NO_THOUSANDS.search(body):
            return None
        kinds: dict[int, object] = {column.position - 1: "category" for column in head.columns}
        kinds |= {column.position - 1: float for column in numeric}
        try:
            frame = pd.read_csv(
                io.BytesIO(body),
                sep=separator,
                header=None,
                dtype=kinds,
                decimal=mark,
                thousands="." if mark == "," else None,
                na_filter=False,
                skip_blank_lines=False,
            )
        except ValueError:
            return None
        is_complete = len(frame) == body.count(b"\n") + 1 and kinds.keys() <= set(frame.columns)
        if is_complete and all(
            np.isfinite(frame[c.position - 1].to_numpy()).all() for c in numeric
        ):
            return frame
        return None


def _tidied(cell: str) -> str:
    """Tidy a cell of pandas. One from a workbook keeps its type, which tells its decimal mark."""
    return tidy(cell) if type(cell) is str else cell
