"""Layouts in which time runs across the page, turned so that it runs down."""

from pricemaker.tables.cells import Row, is_missing, time_role
from pricemaker.tables.layout import is_datum
from pricemaker.tables.stamps import parse_stamp
from pricemaker.tables.time_cells import parse_count

_TITLE_ROWS = 30


def upright(rows: list[Row]) -> list[Row]:
    """The same table with one row a step."""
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
    """Where the row holds a run of times or of step numbers, if it does."""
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
