"""Rows to named columns: finds the header and leaves out titles and footers."""

import re
from collections import Counter
from functools import lru_cache

from pricemaker.tables.cells import Column, Row, is_missing, time_role
from pricemaker.tables.numbers import is_number, plain_sum
from pricemaker.tables.source import Source, quoted
from pricemaker.tables.stamps import parse_stamp

_SAMPLE_ROWS = 300
_SUMMARY = re.compile(
    r"(grand |daily )?(totals?|sum|summe|gesamt|mean|average|avg|mittelwert|(min|max)(imum)?|peak)"
    r"\b.*",
    re.I,
)
_UNIT = re.compile(
    r"[(\[].*[)\]]|(in )?([kmg]?wh?|%|percent|p\.?u\.?|units?|\S+/[km]wh|[$€£¥]|usd|eur|gbp|utc)",
    re.I,
)


@lru_cache(maxsize=4096)
def is_datum(cell: str) -> bool:
    is_numbering = re.fullmatch(r"\(\d+\)", cell)  # a header may count its columns so
    return is_number(cell if is_numbering else plain_sum(cell)) or parse_stamp(cell) is not None


def find_columns(rows: list[Row], source: Source) -> tuple[tuple[Column, ...], list[Row]]:
    """The columns of the table that the rows hold, and the rows that are no part of it."""
    shapes = Counter(shape for row in rows[:_SAMPLE_ROWS] if (shape := _shape(row)))
    if not shapes:
        raise source.error("holds no rows of numbers; check the export.")
    usual = max(reversed(shapes), key=lambda shape: shapes[shape])
    start = next(i for i, row in enumerate(rows) if _shape(row) == usual)
    stamped = [i for i in usual if parse_stamp(rows[start].cells[i])]
    while start and _is_data(rows, start - 1, usual, stamped):
        start -= 1
    body = rows[start:]
    if start:  # joined files repeat their header
        body = [row for row in body if row.cells != rows[start - 1].cells] or body
    if len(usual) > 1:  # a remark beside an empty row
        body = [row for row in body if any(map(row.cell, usual))]
    body = body[: _end_of_data(body, usual)]
    names = _names(rows[:start], usual)
    for row in body if names else ():  # a separator may stand inside a value
        if cell := next(filter(is_number, row.cells[len(names) :]), None):
            advice = "name its column or, if numbers hold the separator, put them in quotes"
            problem = f"{quoted(cell)} stands past the last named column"
            raise source.error(f"{problem}; {advice}.", row.line)
    width = max(len(names), *(len(row.cells) for row in body[:_SAMPLE_ROWS]))
    lines = tuple(row.line for row in body)
    names += [""] * (width - len(names))
    columns = (
        Column(names[i], i + 1, tuple(row.cell(i) for row in body), lines)
        for i in range(width)
        if names[i] or any(row.cell(i) for row in body)
    )
    used = {*body, *(rows[start - 1 : start] if any(names) else ())}
    return tuple(columns), [row for row in rows if row not in used]


def _shape(row: Row) -> tuple[int, ...]:
    """Where the row holds numbers or times."""
    return tuple(i for i, cell in enumerate(row.cells) if is_datum(cell))


def _is_data(rows: list[Row], index: int, usual: tuple[int, ...], stamped: list[int]) -> bool:
    """Whether a row just above the data is data with a flaw, which must not pass for a header."""
    row = rows[index]
    cells = [row.cell(i) for i in usual]
    if any(map(time_role, cells)):
        return False
    if stamped and not re.search(r"\d", row.cell(stamped[0])):  # a header may hold numbers
        is_under_header = index > 0 and time_role(rows[index - 1].cell(stamped[0])) is not None
        return is_under_header and any(map(is_number, cells))
    if any(map(is_datum, cells)):
        return not row.cells[0].endswith(":")
    if any(cells) and all(map(is_missing, cells)):
        return len(usual) == 1 and cells[0] != "-"
    follows_name = index > 0 and rows[index - 1].line == row.line - 1
    pattern = r"(\S+ )?[-+~<>]?\d[\d.,]*\S?" if follows_name else r"[-+~<>]?\d[\d.,]*\S?"
    return len(usual) == 1 and re.fullmatch(pattern, cells[0]) is not None


def _end_of_data(body: list[Row], usual: tuple[int, ...]) -> int:
    """How many rows remain without the totals and remarks below the data."""
    end = len(body)
    while end > 1:
        row = body[end - 1]
        texts = [row.cell(i) for i in usual if not is_missing(row.cell(i))]
        texts = [cell for cell in texts if not is_datum(cell)]
        set_apart = row.line > body[end - 2].line + 1
        is_remark = any(not re.search(r"\d", text) for text in texts) or len(usual) > 1
        if not (
            any(_SUMMARY.fullmatch(cell) for cell in (*texts, row.cells[0]))
            or (texts and texts[0].endswith(":"))
            or (texts and not _shape(row) and (is_remark or set_apart))
        ) or (len(usual) > 1 and _shape(row) == usual):
            break
        end -= 1
    return end


def _names(above: list[Row], usual: tuple[int, ...]) -> list[str]:
    """Names from the last row above the data, joined with a row of units or of groups."""
    if not above or (len(usual) > 1 and not any(above[-1].cells[usual[0] + 1 :])):
        return []  # no header, or only a title
    *higher, last = above
    names = list(last.cells)
    if higher and _is_units(last, higher[-1]):
        header = higher.pop()
        names = [
            f"{name} [{unit}]"
            if name and not is_missing(unit := last.cell(i).strip("[]()"))
            else name
            for i, name in enumerate(header.cells)
        ]
    counts, group = Counter(names), ""
    for i, name in enumerate(names):
        group = (higher[-1].cell(i) if higher else "") or group
        if name and counts[name] > 1:
            names[i] = f"{group} {name}".strip()
    while names and not names[-1]:
        names.pop()
    return names


def _is_units(row: Row, above: Row) -> bool:
    is_named = all(above.cell(i) for i, cell in enumerate(row.cells) if cell)
    has_unit = any(_UNIT.fullmatch(cell) for cell in row.cells)
    return is_named and (has_unit or all(map(is_missing, row.cells)))
