"""Finds the columns of values in a table, and picks the one that the user means."""

from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace

from pricemaker.io.tables.cells import Column, Table, is_missing, tidy, words
from pricemaker.io.tables.numbers import is_number
from pricemaker.io.tables.time_columns import Times
from pricemaker.runtime.errors import listed, quoted

FACTOR_WORDS = {"factor", "factors", "faktor", "pu", "multiplier"}
_LOAD_WORDS = {"load", "demand", "last", *FACTOR_WORDS}
_UNIT_WORDS = {"mw", "kw", "gw", "mwh", "kwh", "percent", "%"}
_LABEL_WORDS = {"id", "ptid", "code", "zone", "area", "region", "bus", "node", "unit", "flag"}
_SPARSEST = 4  # the most cells that zones and times may span for each row of the file


def value_columns(table: Table, times: Times) -> tuple[Table, Times, list[Column]]:
    """Return the table, its times and its columns of values, as opposed to times and text.

    A long-format table, in which each zone has rows of its own, is pivoted to a column for each
    zone. The table and times that are returned are then the pivoted ones.
    """
    others = [column for column in table.columns if column not in times.columns]
    labels = [column for column in others if not _holds_values(column) or _is_code(column)]
    values = [column for column in others if column not in labels]
    within_day: Sequence[Hashable] = times.clocks or times.counts or ()
    keys = list(zip(times.days or within_day, within_day, strict=False))
    if not values or not (zones := _zones(keys, labels)):
        return table, times, [column for column in others if _holds_values(column)]
    seen: Counter[Hashable] = Counter()
    steps: dict[Hashable, dict[str, int]] = {}
    for row, (key, zone) in enumerate(zip(keys, zones, strict=True)):
        seen[key, zone] += 1  # an hour may come twice
        steps.setdefault((key, seen[key, zone]), {})[zone] = row
    firsts = [min(rows.values()) for rows in steps.values()]
    columns = []
    for zone in dict.fromkeys(zones):
        own = [rows.get(zone) for rows in steps.values()]
        lines = tuple(table.lines[r or first] for r, first in zip(own, firsts, strict=True))
        for column in values:
            cells = tuple("" if row is None else column.cells[row] for row in own)
            title = zone if len(values) == 1 else f"{zone} {column.title}"
            columns.append(replace(column, cells=cells, lines=lines, zone=title))
    return replace(table, columns=tuple(columns)), times.rows(firsts), columns


def _zones(keys: Sequence[Hashable], labels: list[Column]) -> list[str] | None:
    """Return each row's zone, or None if the table is not in long format.

    A zone's name joins as few ``labels`` as tell apart the rows that share a time in ``keys``.
    """
    zones, times = None, len(set(keys))
    told = times
    for column in sorted(labels, key=lambda c: (-len(set(c.cells)), _holds_values(c))):
        if told > 0.9 * len(keys) or not keys:
            break
        cells = [cell or "(blank)" for cell in column.cells]
        finer = [f"{a} {b}" for a, b in zip(zones, cells, strict=True)] if zones else cells
        apart = len(set(zip(keys, finer, strict=True)))
        if apart > 1.1 * told and len(set(finer)) * times <= _SPARSEST * len(keys):
            zones, told = finer, apart
    return zones


def _is_code(column: Column) -> bool:
    """Return whether the column's numbers are identifiers, as those of NYISO's PTID are."""
    is_named = not _LABEL_WORDS.isdisjoint(words(column.name)[-1:])
    return is_named and all(cell.isdecimal() for cell in column.cells)


def _holds_values(column: Column) -> bool:
    """Return whether the column holds numbers and not text.

    An empty column counts as numbers, so that its neighbour is not taken in its place.
    """
    sample = column.cells[:: max(1, len(column.cells) // 200)]
    return any(map(is_number, sample)) or all(map(is_missing, sample))


def choose_column(
    table: Table,
    choices: list[Column],
    name: str | int | None,
    what: str = "load",
    key: str = "case.load_column",
) -> Column:
    """Return the column that matches ``name`` or, without one, the only likely load column.

    Messages say that the column holds ``what``, and that the setting ``key`` gives its name.
    """
    if not choices:
        titles = listed(quoted(column.title) for column in table.columns)
        raise table.source.error(f"has no column of load values among {titles}; add one.")
    kind = "zone" if choices[0].zone else "column"
    if name is None:
        plain = [c for c in choices if {*words(c.name)} - _UNIT_WORDS <= _LOAD_WORDS]
        plain = plain if len(plain) == 1 and _LOAD_WORDS & {*words(plain[0].name)} else []
        matches, problem = plain or choices, f"several {kind}s may hold the load"
    else:
        text = tidy(str(name))
        folded = text.casefold()
        may_be_part = kind == "column" and not text.isdecimal()  # PJM's DPL is more than DPLCO
        matches = (
            [c for c in choices if c.title == text]
            or [c for c in choices if c.title.casefold() == folded]
            or [c for c in choices if words(c.title) == words(text)]
            or [c for c in choices if folded in words(c.zone or c.name)]
            or [c for c in choices if folded in c.title.casefold() and may_be_part]
            or [c for c in choices if words(text) == ["column", str(c.position)]]
        )
        problem = f"several {kind}s match" if matches else f"no {what} {kind} matches"
        problem += f" {quoted(name)}"
    if len(matches) == 1:
        return matches[0]
    shown = matches or choices
    distinct = len({column.title for column in shown}) == len(shown)
    titles = listed((quoted(c.title if distinct else f"column {c.position}") for c in shown), 40)
    raise table.source.error(f"{problem}; set {key} to one of {titles}.")
