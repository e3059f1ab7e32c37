"""Reads a CSV, TSV, text or xlsx file, or a DataFrame, into a ``Table``.

A file's content decides its format, not its name.
"""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from pricemaker.io.tables.cells import Row, Table
from pricemaker.io.tables.layout import find_columns, upright
from pricemaker.io.tables.source import Source
from pricemaker.io.tables.text import comments_in, decode, split_rows
from pricemaker.runtime.errors import listed

_MOST_REMARKS = 50


def read_rows(
    source: Source, data: bytes
) -> tuple[list[Row], str | None, tuple[str, ...], list[str]]:
    """Return a file's rows that are not empty, its separator, notes on it, and its comments."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise source.error("is an old or encrypted Excel file; save it as plain xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        from pricemaker.io.tables.workbook import workbook_rows  # openpyxl is slow to import

        return workbook_rows(data, source), None, (), []
    text, notes = decode(data, source)
    return *split_rows(text, source), notes, comments_in(text)


def read_table(source: Source, data: bytes | None = None) -> Table:
    """Read the table in the source's file, or in ``data`` if that is given as its content."""
    data = source.read_bytes() if data is None else data
    rows, separator, notes, remarks = read_rows(source, data)
    columns, left_out = find_columns(upright(rows), source)
    if left_out:
        lines = listed(dict.fromkeys(row.line for row in left_out), most=30)
        notes += (f"Left out as titles or remarks: line {lines}.",)
    remarks += (", ".join(filter(None, row.cells)) for row in left_out[:_MOST_REMARKS])
    return Table(source, columns, separator, notes, tuple(remarks))


def read_given(given: Any, source_of: Callable[[Path], Source], name: str) -> Table:
    """Read a table from a path or a DataFrame. ``source_of`` adds the reading hints to a path.

    A DataFrame is read as its CSV file would be, and messages call it ``name``.
    """
    if not hasattr(given, "to_csv"):
        return read_table(source_of(Path(given)))
    return read_table(*as_file(given, source_of(Path(name))))


def as_file(frame: Any, source: Source) -> tuple[Source, bytes]:
    """Return the source and the content of a DataFrame's CSV file."""
    has_index = frame.index.dtype.kind == "M" or any(frame.index.names)
    labels = [label or "time" for label in frame.index.names]
    data = frame.to_csv(index=has_index, index_label=labels).encode()
    return replace(source, decimal="point", encoding=None, sheet=None), data
