"""Finds a column's unit or UTC offset in the titles and comments around a table."""

import re
from itertools import pairwise

from pricemaker.grid.time_axis import fixed_offset
from pricemaker.io.tables.cells import Column, Table

_UTC = r"(?:utc|gmt)(?: ?[-+] ?\d\d?(?::?\d\d)?)?"
_UTC_IN_TITLE = re.compile(rf"(?<![a-z/])({_UTC})(?![a-z/])")
_ZONE = re.compile(rf"(?: in |[:=,] ?|[(\[])({_UTC})(?![\w/])")
_OF_ALL_TIMES = re.compile(r"(?<!export )(times?|time ?stamps?|time ?zone|tz)( are)?( given)?$")
_UNIT = re.compile(
    r"(?: in |[:=] ?|[(\[]|(?<=unit), |(?<=units), )([kmg]?w|%|percent|p\.?u\.?|per unit)"
    r"(?![\w/])(?![)\]]?[:=, ]*\d)"
    r"|(?: in | as |[:=] ?|[(\[]|^)(capacity factors?)(?![)\]]?[:=, ]*\d)"
)


def stated_offset(table: Table, column: Column) -> int | None:
    """The UTC offset in minutes that a time column's title, or a remark on it, gives."""
    if match := _UTC_IN_TITLE.search(re.sub(r"(?<=[a-z])(?=UTC|Utc)", " ", column.name).lower()):
        return fixed_offset(match[1].replace(" ", ""))
    for names, values in pairwise(remark.split(", ") for remark in table.remarks):
        seconds = dict(zip(names, values, strict=False)).get("utc_offset_seconds", "")
        if re.fullmatch(r"-?\d{1,5}", seconds):  # Open-Meteo puts a small table above the data
            return int(seconds) // 60
    said = _said(table, column, _ZONE, _OF_ALL_TIMES)
    return fixed_offset(said.replace(" ", "")) if said else None


def remarked_unit(table: Table, column: Column) -> str | None:
    """The unit, in lower case, that remarks such as ``# Units: gen1 in kW`` give the column."""
    return _said(table, column, _UNIT, re.compile(""))


def _said(
    table: Table, column: Column, statement: re.Pattern[str], of_all: re.Pattern[str]
) -> str | None:
    """Return what the remarks state about this column, or else about the table if they agree.

    ``statement`` finds the statements. One is about the whole table if it follows no column's name,
    and does follow words that match ``of_all``.
    """
    general = set()
    for remark in table.remarks:
        for match in statement.finditer(text := remark[:1000].lower()):
            said, subject = match[match.lastindex or 1], text[: match.start()]
            subject = subject.strip().removesuffix(" is")
            named = [c.name for c in table.columns if c.name and _ends_with(subject, c.name)]
            if column.name in named:
                return said
            if not named and of_all.search(subject):
                general.add(said)
    return general.pop() if len(general) == 1 else None


def _ends_with(text: str, name: str) -> bool:
    before = text.removesuffix(name.lower())
    return before != text and not re.search(r"\w$", before)
