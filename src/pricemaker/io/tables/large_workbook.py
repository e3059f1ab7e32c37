"""Turns a large workbook into CSV with calamine, since openpyxl would take a minute to read it."""

import csv
import io
import zipfile
from dataclasses import replace

from python_calamine import CalamineError, CalamineWorkbook

from pricemaker.io.tables.source import Source
from pricemaker.runtime.limits import MAX_CURVE_FILE_BYTES

_LARGE_BYTES = 1_000_000  # unpacked


def as_csv_if_large(source: Source, data: bytes) -> tuple[Source, bytes]:
    """Return the source and content of a large workbook's only sheet, as a CSV file.

    Its lines are the sheet's rows. Any other file is returned as it is.
    """
    if not data.startswith(b"PK\x03\x04"):
        return source, data
    text = io.StringIO()
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if not _LARGE_BYTES < size <= MAX_CURVE_FILE_BYTES:
            return source, data
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if len(book.sheet_names) != 1:
            return source, data
        csv.writer(text, lineterminator="\n").writerows(book.get_sheet_by_index(0).iter_rows())
    except (CalamineError, zipfile.BadZipFile) as error:
        raise source.error("is not a readable workbook; download it again.") from error
    return replace(source, decimal=None, encoding=None), text.getvalue().encode()
