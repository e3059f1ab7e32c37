"""A CSV, TSV, text or xlsx file to a table. The content tells the format, not the name."""

from pricemaker.tables.cells import Table
from pricemaker.tables.decoding import decode
from pricemaker.tables.delimited import comments_in, split_rows
from pricemaker.tables.layout import find_columns
from pricemaker.tables.sideways import upright
from pricemaker.tables.source import Source, listed

_MOST_REMARKS = 50


def read_table(source: Source, data: bytes | None = None) -> Table:
    """``data`` stands for the file's content."""
    data = source.read_bytes() if data is None else data
    notes: tuple[str, ...]
    remarks: list[str] = []
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise source.error("is an old or encrypted Excel file; save it as plain xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        from pricemaker.tables.workbook import workbook_rows  # openpyxl is slow to import

        rows, separator, notes = workbook_rows(data, source), None, ()
    else:
        text, notes = decode(data, source)
        rows, separator = split_rows(text, source)
        remarks = comments_in(text)
    columns, left_out = find_columns(upright(rows), source)
    if left_out:
        lines = listed(dict.fromkeys(row.line for row in left_out), most=30)
        notes += (f"Left out as titles or remarks: line {lines}.",)
    remarks += (", ".join(filter(None, row.cells)) for row in left_out[:_MOST_REMARKS])
    return Table(source, columns, separator, notes, tuple(remarks))
