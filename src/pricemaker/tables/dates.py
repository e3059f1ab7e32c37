"""Written dates to calendar days. The order of day and month is settled for a whole column."""

from collections.abc import Iterable
from datetime import date

from pricemaker.tables.cells import Column
from pricemaker.tables.source import Source, quoted
from pricemaker.tables.stamps import WrittenDate

_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

Reading = dict[WrittenDate, date]


def calendar_days(
    written: list[WrittenDate], column: Column, source: Source, wanted: date | None
) -> tuple[list[date], tuple[str, ...]]:
    """The day of each row, and a note if the order was inferred from anything but validity."""
    distinct = list(dict.fromkeys(written))
    orders = [source.date_order] if source.date_order else ["dmy", "mdy"]
    readings = {order: _read(distinct, order) for order in orders}
    valid = {order: days for order, days in readings.items() if len(days) == len(distinct)}
    if not valid:
        best = max(readings.values(), key=len)
        row = next(row for row, entry in enumerate(written) if entry not in best)
        advice = source.remedy("date_order", "dmy, mdy or ymd", "write dates as 2024-01-31")
        raise source.error(
            f"{quoted(column.cells[row])} is not a date in the order of the others; "
            f"correct it, or {advice}.",
            column.lines[row],
        )
    notes: tuple[str, ...] = ()
    order = next(iter(valid))
    day_matters = len(distinct) > 1 or "date_order" in source.keys
    if len(valid) > 1 and valid["dmy"] != valid["mdy"] and day_matters:
        row = next(
            r for r, entry in enumerate(written) if valid["dmy"][entry] != valid["mdy"][entry]
        )
        advice = source.remedy("date_order", "dmy or mdy", "write dates as 2024-01-31")
        likely = [order for order in valid if wanted in valid[order].values()]
        if len(likely) != 1:
            likely = [order for order in valid if _are_consecutive(valid[order].values())]
        if len(likely) != 1:
            one, other = (days[written[row]] for days in valid.values())
            message = f"{quoted(column.cells[row])} may be on {one} or on {other}; {advice}."
            raise source.error(message, column.lines[row])
        order = likely[0]
        example = f"{quoted(column.cells[row])} is on {valid[order][written[row]]}"
        notes = (f"Dates are read {_ORDER_NAMES[order]}, so {example}; if not, {advice}.",)
    return [valid[order][entry] for entry in written], notes


def _read(dates: list[WrittenDate], order: str) -> Reading:
    """Those of the dates that exist when read in this order, unless they show their own."""
    days = {}
    for entry in dates:
        part = dict(zip(entry.order or order, entry.parts, strict=True))
        year = part["y"] if part["y"] > 99 else part["y"] + (2000 if part["y"] < 70 else 1900)
        try:
            day = date(year, part["m"], part["d"])
        except (ValueError, OverflowError):
            continue
        if 1900 <= year < 3000:
            days[entry] = day
    return days


def _are_consecutive(days: Iterable[date]) -> bool:
    distinct = set(days)
    return (max(distinct) - min(distinct)).days + 1 == len(distinct)
