"""Parses one cell as a date, a time of day, an interval or a step number."""

import re
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from pricemaker.grid.time_axis import DAY_MINUTES
from pricemaker.io.tables.numbers import parse_number

_MONTH_NAMES = (
    "january januar jän janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
ZONE_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "bst": 1, "wet": 0, "west": 1},
    **{"cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2, "eest": 3, "aest": 10, "aedt": 11},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7},
}
_WEEKDAY = re.compile(r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|mo|di|mi|do|fr|sa|so)\.?,? ")
_DATE = re.compile(
    r"(?:(\d{4}|\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d?)"
    r"|(\d{4}|\d\d?|[^\W\d]{3,10})(?:st|nd|rd|th)?[-/., ]{0,2}"
    r"((?<=\d)[^\W\d]{3,10}|(?<=\D)(?:\d\d?|[^\W\d]{3,10}))(?:st|nd|rd|th)?[-/., ]{0,2}"
    r"((?<=\D)(?:\d{4}|\d\d?))"
    r"|((?:19|20)\d\d)(\d\d)(\d\d)(?=[t ]))(?![\d:])(?:t|,? |_|$)"
)
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:a(?=:)|(?P<again>[bx])(?=:))?"
    r"(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d)(?:\.\d+)?)?|(?= ?[ap]\.?m))"
    r" ?(?:(?P<half>[ap])\.?m\.?|uhr|h)?"
    rf" ?\(?(?P<zone>{'|'.join(ZONE_HOURS)})?"
    r"(?:(?P<sign>[-+])(?P<hours>[01]?\d)(?::?(?P<minutes>\d\d))?)?\)?"
    r" ?(?:(?P<repeat>dst|[*bx])|a)?"
)


class WrittenDate(NamedTuple):
    """A date's three numbers in the order written, before day and month are told apart.

    ``order`` is dmy, mdy or ymd, or None where the spelling does not tell it.
    """

    parts: tuple[int, int, int]
    order: str | None


class Stamp(NamedTuple):
    """The parsed timestamp of one cell. A part that the cell does not give is None."""

    date: WrittenDate | None = None
    minute: int | None = None  # since midnight; 1440 is 24:00
    offset_minutes: int | None = None
    is_repeat: bool = False  # marked as the second pass of an hour when clocks go back
    span_minutes: int | None = None  # the length of an interval that starts at ``minute``
    second: int = 0  # the seconds lost in rounding to the minute; may be negative


@lru_cache(maxsize=4096)
def parse_stamp(cell: str) -> Stamp | None:
    """The date, time or interval in a cell, or None if it holds something else.

    >>> parse_stamp("2:30 PM").minute, parse_stamp("23:45 - 00:00").span_minutes
    (870, 15)
    """
    if len(cell) > 100:
        return None
    text = cell.lower()
    whole = _instant(text)
    if whole and (whole.date or whole.offset_minutes is None):
        return whole  # without a date, 01:00-02:00 is an interval rather than an offset
    for dash in re.finditer(r" ?(?:[-–—/]|to|bis) ?", text):
        start, end = _instant(text[: dash.start()]), _instant(text[dash.end() :])
        if start and end and start.minute is not None and end.minute is not None:
            return start._replace(span_minutes=(end.minute - start.minute) % DAY_MINUTES)
    return whole


def month_number(name: str) -> int | None:
    """The month that a name, or its first three or more letters, stands for."""
    start = name.lower().rstrip(".")
    months = [n for n, names in enumerate(_MONTH_NAMES, 1) if f" {start}" in f" {names}"]
    return months[0] if len(months) == 1 and len(start) >= 3 else None


def _instant(text: str) -> Stamp | None:
    if weekday := _WEEKDAY.match(text):
        text = text[weekday.end() :]
    if not (match := _DATE.match(text)):
        return _clock(text)
    date, rest = _date(match.groups()), text[match.end() :]
    if re.fullmatch(r"\d\d?", rest):
        rest += ":00"
    elif compact := re.fullmatch(r"(\d\d)\.?(\d\d)(?:00)?(z?)", rest):
        rest = compact.expand(r"\1:\2\3")
    clock = _clock(rest) if rest else Stamp()
    return clock._replace(date=date) if date and clock else None


@lru_cache(maxsize=1024)
def _date(groups: tuple[str | None, ...]) -> WrittenDate | None:
    first, second, third = (group for group in groups if group and group not in "-/.")
    order = "ymd" if len(first) == 4 and first.isdecimal() else None
    if groups[4] is None:
        dotted = "dmy" if groups[1] == "." else None
        return WrittenDate((int(first), int(second), int(third)), order or dotted)
    if first.isdecimal() and (month := month_number(second)):
        return WrittenDate((int(first), month, int(third)), order or "dmy")
    if second.isdecimal() and (month := month_number(first)):
        return WrittenDate((month, int(second), int(third)), "mdy")
    return None


@lru_cache(maxsize=4096)
def _clock(text: str) -> Stamp | None:
    if not (match := _CLOCK.fullmatch(text)):
        return None
    hour, minute = int(match["hour"]), int(match["minute"] or 0)
    if minute > 59 or (match["half"] and hour > 12):
        return None
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "p" else 0)
    minute, second = divmod(3600 * hour + 60 * minute + int(match["second"] or 0) + 30, 60)
    offset = 60 * ZONE_HOURS[match["zone"]] if match["zone"] else None
    if match["sign"]:
        offset = 60 * int(match["hours"]) + int(match["minutes"] or 0)
        offset *= -1 if match["sign"] == "-" else 1
    stamp = Stamp(None, minute, offset, bool(match["repeat"] or match["again"]), None, second - 30)
    return stamp if minute <= DAY_MINUTES + 60 else None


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
    """Return the cell's number, taking any comma as the decimal mark, or None."""
    return parse_number(cell, "," if "," in cell else ".")


def parse_serial(cell: str) -> Stamp | None:
    """Parse a spreadsheet's day number, a Unix time or a date such as 20240131, or return None."""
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
