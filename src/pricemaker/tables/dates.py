"""Written dates to calendar days. The order of day and month is settled for a whole column."""

from contextlib import suppress
from datetime import date

from pricemaker.tables.cells import Column
from pricemaker.tables.source import Source, quoted
from pricemaker.tables.stamps import WrittenDate


def calendar_days(
    written: list[WrittenDate], column: Column, source: Source, wanted: date | None
) -> tuple[list[date], tuple[str, ...]]:
    """The day of each row, and a note if the order was inferred from anything but validity."""
    orders = [source.date_order] if source.date_order else ["dmy", "mdy"]
    readings = [_read(written, order) for order in orders]
    advice = source.remedy("date_order", "dmy, mdy or ymd", "write dates as 2024-01-31")
    valid = [days for days in readings if len(days) == len(written)]
    if not valid:
        row = max(map(len, readings))
        problem = f"{quoted(column.cells[row])} is not a date in the order of the others"
        raise source.error(f"{problem}; correct it, or {advice}.", column.lines[row])
    if valid[0] == valid[-1] or (len(set(written)) == 1 and "date_order" not in source.keys):
        return next((days for days in valid if wanted in days), valid[0]), ()
    row = next(row for row, (one, other) in enumerate(zip(*valid, strict=True)) if one != other)
    cell = quoted(column.cells[row])
    holding = [days for days in valid if wanted in days]
    consecutive = [days for days in valid if (max(days) - min(days)).days + 1 == len(set(days))]
    if len(likely := holding if len(holding) == 1 else consecutive) != 1:
        message = f"{cell} may be on {valid[0][row]} or on {valid[1][row]}; {advice}."
        raise source.error(message, column.lines[row])
    days, first = likely[0], "day" if likely[0] is valid[0] else "month"
    return days, (f"Dates are read {first} first, so {cell} is on {days[row]}; if not, {advice}.",)


def _read(dates: list[WrittenDate], order: str) -> list[date]:
    """The dates in this order, unless they show their own, up to the first that does not exist."""
    days = []
    with suppress(ValueError, OverflowError):
        for entry in dates:
            year, month, day = (entry.parts[(entry.order or order).index(part)] for part in "ymd")
            year += 0 if year > 99 else 2000 if year < 70 else 1900
            if not 1900 <= year < 3000:
                break
            days.append(date(year, month, day))
    return days
