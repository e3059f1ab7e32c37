"""Times that are written as plain numbers."""

import re
from datetime import UTC, datetime, timedelta

from pricemaker.tables.numbers import parse_number
from pricemaker.tables.stamps import DAY_MINUTES, Stamp, parse_stamp

_COUNT = re.compile(
    r"(?:(?:he|h|hr|hour|step|t)[ _]?)?(\d{1,9})(?:[.,]0*)?(?: ?[-–] ?\d\d?)? ?(?:h|\*|dst|[abx])?",
    re.I,
)


def parse_count(cell: str) -> int | None:
    """The number of an hour or step, as in ``7``, ``7.0``, ``HE07`` or ``7-8``."""
    if match := _COUNT.fullmatch(cell):
        return int(match[1])
    value = plain_number(cell)
    return int(value) if value is not None and value.is_integer() and 0 <= value < 1e9 else None


def plain_number(cell: str) -> float | None:
    return parse_number(cell, "," if "," in cell else ".")


def parse_serial(cell: str) -> Stamp | None:
    """A spreadsheet's day number, a Unix time, or a date written as 20240131."""
    value = plain_number(cell) or 0
    if 19_000_000 < value < 22_000_000:
        digits = str(int(value))
        return parse_stamp(f"{digits[:4]}-{digits[4:6]}-{digits[6:]}")
    if 20_000 < value < 80_000:
        minutes = round(value * DAY_MINUTES)
        stamp = parse_stamp(str(datetime(1899, 12, 30) + timedelta(minutes=minutes)))
        return stamp and stamp._replace(second=round(60 * (value * DAY_MINUTES - minutes)))
    if 5e8 < value < 4e9:
        stamp = parse_stamp(f"{datetime.fromtimestamp(value, UTC):%Y-%m-%dT%H:%MZ}")
        return stamp and stamp._replace(second=int(value % 60))
    return None
