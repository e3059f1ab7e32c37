"""Writes CSV that is safe to open in a spreadsheet, since no cell runs as a formula."""

import csv
import io
import re
from collections.abc import Iterable

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_CELL = r"(^|[;\t\r\n])"  # the list separator may be a semicolon or a tab
_FORMULA = r'(?=[\s"]*[-+=@＝＋－＠])'


def csv_text(header: Iterable[object], rows: Iterable[Iterable[object]]) -> str:
    """The table as CSV. Text that would run as a formula gets a leading apostrophe.

    >>> print(csv_text(["name", "mw"], [["=A1", -1.5]]), end="")
    name,mw
    '=A1,-1.5
    """
    return "".join(_line(row) for row in (header, *rows))


def original_text(cell: str) -> str:
    """Return a cell's text without the apostrophes that ``csv_text`` added."""
    return re.sub(f"{_CELL}'{_FORMULA}", r"\1", cell)


def _line(row: Iterable[object]) -> str:
    text = io.StringIO()
    csv.writer(text).writerow(map(_inert, row))  # its CRLF ending makes it quote both CR and LF
    return text.getvalue().removesuffix("\r\n") + "\n"


def _inert(value: object) -> object:
    """Put an apostrophe before any text that a spreadsheet would run as a formula."""
    if not isinstance(value, str) or _NUMBER.fullmatch(value):
        return value
    return re.sub(_CELL + _FORMULA, r"\1'", value)
