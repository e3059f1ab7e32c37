"""Reads an xlsx workbook into rows of text cells."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from itertools import islice
from typing import Any

import openpyxl

from pricemaker.io.tables.cells import Row, StoredNumber, tidy
from pricemaker.io.tables.numbers import is_number
from pricemaker.io.tables.source import Source
from pricemaker.runtime.errors import InputError, listed, quoted
from pricemaker.runtime.limits import MAX_TABLE_BYTES

_MAX_CELLS = MAX_TABLE_BYTES // 10  # empty cells take no room in the file, but do in memory


def workbook_rows(data: bytes, source: Source) -> list[Row]:
    """The rows of the chosen sheet that are not empty. Formulas give their saved values."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_TABLE_BYTES:
                raise source.oversize()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not used
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return list(_rows(_choose_sheet(book.worksheets, source), source))
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails anywhere in zip, XML or openpyxl
        raise source.error("is not a readable workbook; save it again as xlsx or CSV.") from error


def _choose_sheet(sheets: list[Any], source: Source) -> Any:
    """Return the sheet that the user named, or else the only visible one that holds numbers."""
    if source.sheet is None:
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        sheets = [sheet for sheet in visible if _has_numbers(sheet, source)] or sheets[:1]
        matches, problem = sheets, "several sheets hold numbers"
    else:
        wanted = str(source.sheet).strip().casefold()
        matches = [sheet for sheet in sheets if sheet.title.strip().casefold() == wanted]
        problem = f"no sheet is named {quoted(source.sheet)}"
    if len(matches) == 1:
        return matches[0]
    names = listed(quoted(sheet.title) for sheet in sheets)
    advice = source.remedy("sheet", f"one of {names}", f"keep only one of {names}")
    raise source.error(f"{problem}; {advice}.")


def _has_numbers(sheet: Any, source: Source) -> bool:
    return any(is_number(cell) for row in islice(_rows(sheet, source), 100) for cell in row.cells)


def _rows(sheet: Any, source: Source) -> Iterator[Row]:
    sheet.reset_dimensions()  # some writers state a wrong size
    seen = filled = 0
    for line, stored in enumerate(sheet.iter_rows(), start=1):
        seen += len(stored) + 1
        if seen > _MAX_CELLS:
            raise source.oversize()
        cells = tuple(_text(cell) for cell in stored)
        if any(cells):
            source.check_rows(filled := filled + 1)
            yield Row(line, cells)


def _text(cell: Any) -> str:
    """Return a cell's value as text, with times as they would be written in a CSV file."""
    value = cell.value
    if isinstance(value, datetime) and value.year <= 1900:  # how 24:00 comes back
        value = value - datetime(1899, 12, 31)
    elif isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    match value:
        case None:
            return ""
        case bool() | str():
            return tidy(str(value))
        case int() | float() if "%" in cell.number_format.split('"')[0].split("\\")[0]:
            return StoredNumber(f"{value * 100:.15g}%")
        case int() | float():
            return StoredNumber(repr(value))
        case timedelta():
            return "{:02}:{:02}".format(*divmod(round(value.total_seconds() / 60), 60))
        case datetime():  # stored as a fraction of a day, so often a hair short of the minute
            near = value + timedelta(seconds=2)
            return f"{near:%Y-%m-%d %H:%M}" if near.second < 4 else str(value)
    return str(value)
