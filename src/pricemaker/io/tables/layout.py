"""Turns rows into named columns: finds the header, drops titles and footers, and transposes."""

import re
from collections import Counter
from functools import lru_cache

from pricemaker.io.tables.cells import Column, Row, is_missing, time_role
from pricemaker.io.tables.numbers import is_number, plain_sum
from pricemaker.io.tables.source import Source
from pricemaker.io.tables.stamps import parse_count, parse_stamp
from pricemaker.runtime.errors import quoted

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
    """Return whether the cell holds a number, a sum of money, a date or a time."""
    is_numbering = re.fullmatch(r"\(\d+\)", cell)  # a header may count its columns so
    return is_number(cell if is_numbering else plain_sum(cell)) or parse_stamp(cell) is not None


def find_columns(rows: list[Row], source: Source) -> tuple[tuple[Column, ...], list[Row]]:
    """Return the columns of the table within the rows, and the rows that are no part of it."""
    shapes = Counter(shape for row in rows[:_SAMPLE_ROWS] if (shape := _shape(row)))
    if not shapes:
        raise source.error("holds no rows of numbers; check the export.")
    usual = max(reversed(shapes), key=lambda shape: shapes[shape])
    alike = [n for n, row in enumerate(rows[:_SAMPLE_ROWS]) if _shape(row) == usual]
    stamped = [i for i in usual if parse_stamp(rows[alike[len(alike) // 2]].cells[i])]
    # A small table of facts above the data may have numbers in the same places, but not its times.
    start = next(n for n in alike if not stamped or parse_stamp(rows[n].cells[stamped[0]]))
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
    """Return the indices of the row's cells that hold numbers or times."""
    return tuple(i for i, cell in enumerate(row.cells) if is_datum(cell))


def _is_data(rows: list[Row], index: int, usual: tuple[int, ...], stamped: list[int]) -> bool:
    """Return whether a row just above the data is flawed data, which must not pass for a header.

    ``usual`` are the indices of the cells in which most rows have data, and ``stamped`` those of
    them with dates or times.
    """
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
    """Return how many rows remain without the totals and remarks below the data."""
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
    """Return the column names from the last row above the data, joined with units or groups."""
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
    """Return whether ``row`` gives the units of measure for the header ``above`` it."""
    is_named = all(above.cell(i) for i, cell in enumerate(row.cells) if cell)
    has_unit = any(_UNIT.fullmatch(cell) for cell in row.cells)
    return is_named and (has_unit or all(map(is_missing, row.cells)))


_TITLE_ROWS = 30


def upright(rows: list[Row]) -> list[Row]:
    """Return the table with one row a step. One whose times run across the columns is reshaped."""
    for index, row in enumerate(rows[: min(_TITLE_ROWS, len(rows) - 1)]):
        run, below = _run_of_times(row), rows[index + 1 :]
        if len(run) >= 23 and _are_days(row.cells[: run[0]], below[:3]):
            return _one_day_a_row(row, run, below)
        if not run or any(row.cells[run[-1] + 1 :]):
            continue
        if run[0] == 0 and _are_days(("",), [row]) and below[0].cells[0][:1].isalpha():
            return _transposed([Row(row.line, ("time", *row.cells[1:])), *below])  # under a date
        is_unnamed = run[0] == 0 and (len(below) == 1 or parse_stamp(row.cells[0]))
        if is_unnamed or (run[0] == 1 and not is_datum(below[0].cells[0])):
            return _transposed([row, *below])
    wide = [row for row in rows[:_TITLE_ROWS] if sum(map(bool, row.cells)) > 1]
    if wide and wide == rows[-1:] and not any(is_datum(row.cells[0]) for row in rows[:-1]):
        return _transposed(wide) if not any(map(parse_stamp, wide[0].cells)) else rows
    return rows


def _run_of_times(row: Row) -> list[int]:
    """Return the indices of the row's run of times or step numbers, or an empty list."""
    run = [i for i, c in enumerate(row.cells) if parse_count(c) is not None or parse_stamp(c)]
    is_broken = run and sum(map(bool, row.cells[run[0] : run[-1] + 1])) > len(run)
    if is_broken or len(run) < (3 if time_role(row.cells[0]) else 12):
        return []
    counts = [count for i in run if (count := parse_count(row.cells[i])) is not None]
    numbers = list(range(min([*counts, 1]), max([*counts, 0]) + 1)[: len(run) + 1])
    is_long_day = len(counts) == 25 and counts[5:] == numbers[4:24]  # 1, 2, 2X or 25, 3, ...
    counts_up = len(counts) == len(run) and (counts == numbers or is_long_day)
    return run if counts_up or not counts else []


def _are_days(names: tuple[str, ...], rows: list[Row]) -> bool:
    """Whether the cells under these names give each row a day, and no time within it."""
    roles = {time_role(name) for name in names}
    leads = [row.cells[: len(names)] for row in rows]
    if len(names) > 1 and (roles & {"hour", "minute", "step"} or len(set(leads)) < len(leads)):
        return False
    stamps = [stamp for lead in leads for cell in lead if (stamp := parse_stamp(cell))]
    is_dated = len(stamps) >= len(rows) or {"year", "month", "date"} <= roles
    return is_dated and not any(stamp.minute for stamp in stamps)


def _transposed(rows: list[Row]) -> list[Row]:
    width = max(i + 1 for row in rows for i, cell in enumerate(row.cells) if cell)
    turned = [Row(rows[-1].line, tuple(row.cell(i) for row in rows)) for i in range(width)]
    return turned if any(turned[0].cells) else turned[1:]


def _one_day_a_row(header: Row, run: list[int], days: list[Row]) -> list[Row]:
    """Unpivot a table with a row a day and a column a step into one with a row a step."""
    names = header.cells[: run[0]] if run[0] > 1 else ("date",)
    counts = [parse_count(header.cells[i]) for i in run]
    spare = run[len(run) // 25 * 24 :] if len(run) in (25, 50, 100) else []  # for the long day
    if counts[0] == 1 and len(run) == 25:
        spare = [i for n, i in enumerate(run) if counts[n] in (25, counts[n - 1])]
    return [Row(header.line, (*names, "period", "value"))] + [
        Row(day.line, (*map(day.cell, range(run[0])), header.cells[i], day.cell(i)))
        for day in days
        for i in run
        if not (i in spare and is_missing(day.cell(i)))
    ]
