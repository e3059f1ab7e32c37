"""Layouts in which time runs across the page, turned so that it runs down."""

from itertools import pairwise

from pricemaker.tables.cells import Row, is_missing, time_role
from pricemaker.tables.layout import is_datum
from pricemaker.tables.stamps import parse_stamp
from pricemaker.tables.time_cells import parse_count

_TITLE_ROWS = 30


def upright(rows: list[Row]) -> list[Row]:
    """The same table with one row a step."""
    for index, row in enumerate(rows[:_TITLE_ROWS]):
        first, below = _start_of_times(row), rows[index + 1 :]
        if first is None or not below:
            continue
        if first == 1 and len(row.cells) > 23 and all(_is_day(day.cells[0]) for day in below[:3]):
            return _one_day_a_row(row, below)
        if first == 1 and not is_datum(below[0].cells[0]):
            return _transposed([row, *below])
        if first == 0 and (len(below) == 1 or parse_stamp(row.cells[0])):
            return _transposed([row, *below])
    wide = [row for row in rows[:_TITLE_ROWS] if sum(map(bool, row.cells)) > 1]
    if wide and wide == rows[-1:] and not any(is_datum(row.cells[0]) for row in rows[:-1]):
        return _transposed(wide) if not any(map(parse_stamp, wide[0].cells)) else rows
    return rows


def _is_day(cell: str) -> bool:
    stamp = parse_stamp(cell)
    return stamp is not None and not stamp.minute


def _start_of_times(row: Row) -> int | None:
    """Where a run of times or step numbers starts that goes on to the end of the row."""
    first = 0 if parse_stamp(row.cells[0]) or parse_count(row.cells[0]) is not None else 1
    cells = [cell for cell in row.cells[first:] if cell]
    if len(cells) < (3 if time_role(row.cells[0]) else 12):
        return None
    if all(parse_stamp(cell) for cell in cells):
        return first
    counts = [parse_count(cell) for cell in cells]
    counts_up = all(a is not None and b == a + 1 for a, b in pairwise(counts))
    return first if counts[0] in (0, 1) and counts_up else None


def _transposed(rows: list[Row]) -> list[Row]:
    width = max(i + 1 for row in rows for i, cell in enumerate(row.cells) if cell)
    turned = [Row(rows[-1].line, tuple(row.cell(i) for row in rows)) for i in range(width)]
    return turned if any(turned[0].cells) else turned[1:]


def _one_day_a_row(header: Row, days: list[Row]) -> list[Row]:
    times = [(i, cell) for i, cell in enumerate(header.cells) if i and cell]
    return [Row(header.line, ("date", "period", "value"))] + [
        Row(day.line, (day.cells[0], time, day.cell(i)))
        for day in days
        for i, time in times
        if not (i == len(times) == 25 and is_missing(day.cell(i)))  # kept for the long day
    ]
