"""Reads one table of prices: picks one price area's rows and column, and finds its days."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from pricemaker.grid.time_axis import DAY_MINUTES, minutes_of, named_zone
from pricemaker.io.exchanges.collection import OtherTable, long_table
from pricemaker.io.exchanges.plain import TableHints
from pricemaker.io.exchanges.plain_columns import keep_rows, per_mwh
from pricemaker.io.exchanges.price_layouts import PriceLayout, layout_of
from pricemaker.io.exchanges.staircases import NO_OFFSET
from pricemaker.io.series.columns import choose_column, value_columns
from pricemaker.io.tables.cells import Column, Table, is_missing, time_role, words
from pricemaker.io.tables.daily import DailyRows
from pricemaker.io.tables.long import LongTable
from pricemaker.io.tables.numbers import plain_sum, read_numbers, stated_unit
from pricemaker.io.tables.slots import offsets_of
from pricemaker.io.tables.source import Source
from pricemaker.io.tables.time_columns import Times, read_times
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.currency import currency_in, is_hundredth
from pricemaker.runtime.errors import InputError, listed, quoted
from pricemaker.runtime.limits import MAX_PRICE
from pricemaker.runtime.store import Bundle

_COLUMN_KEY, _SLOPE_KEY = "case.price_column", "case.price_slope"
_PRICE = re.compile(r".*(prices?|preise?|pris|prix|precio|prezzo|prijs)|rrp|lb?mp|spp|prc|mcp")
_AREA = re.compile("zone|area|region(id)?|node|location|hub")
_UNIT = re.compile(r"[^\s(\[,]+ ?(?:/| per ) ?[km]wh\b", re.I)
_BRACKETS = re.compile(r"[(\[].*")
_NO_NAME = re.compile(r"day.ahead|price|value|\b(rrp|lmp|column \d+)$|.*_(eur|usd|[km]wh).*", re.I)


@dataclass(frozen=True)
class PriceHints:
    """The keys of ``case=exchange`` that say which prices are read, and how.

    ``column`` is a part of their title, ``zone`` is their area, and ``slope_column`` is the title
    of the column of slopes. Each is None if it is not given.
    """

    column: str | None = None
    zone: str | None = None
    slope_column: str | None = None
    table: TableHints = field(default_factory=TableHints)


def read_price_table(source: Source, data: bytes, hints: PriceHints) -> Bundle:
    """Return the ``periods`` and ``values`` of one file, as ``_periods`` does, and its facts.

    The values are for a MWh. A file without the prices that are asked for raises ``OtherTable``.
    """
    long = long_table(source, data)
    layout = layout_of(long.head)
    table, area, name = _rows_of_area(long, layout, hints)
    try:
        times = read_times(table)
    except InputError as error:
        is_ours = any(map(_is_price, table.columns)) or layout.marks
        raise error if is_ours else OtherTable.of(error) from None
    texts = _stated_units(table)
    table, times, columns = value_columns(table, times)
    columns = _chosen(table, columns, name, hints.slope_column)
    if not times.days or not (times.clocks or times.counts):
        raise OtherTable.of(
            source.error(
                "needs a time such as 2024-01-31 13:00, or a date and a period, in each row."
            )
        )
    unit = _unit(columns[0], texts)
    cells = [own.cells[0] for own in long.head.columns if own.position == columns[0].position]
    currency = layout.currency or currency_in(" ".join([unit, *texts, *cells]))
    factor = per_mwh(table, replace(columns[0], name=unit), hints.table.currency)
    timezone = _timezone(table, times, layout, hints.table.timezone)
    times = replace(times, named_ending=times.named_ending or layout.is_ending)
    found = _periods(table, times, columns, timezone)
    found["values"][:, 0] *= factor
    area = area or _NO_NAME.sub("", _BRACKETS.sub("", columns[0].title)).strip(" _-")
    facts = {"layout": layout.name, "area": area, "currency": currency, "timezone": timezone}
    notes = [f"The prices are those of {quoted(columns[0].title)}.", *times.notes, *found["notes"]]
    notes += [f"They are multiplied by {factor:g}, to be for a MWh."] * (factor != 1)
    return found | {k: np.array(own or "") for k, own in facts.items()} | {"notes": np.array(notes)}


def _rows_of_area(
    long: LongTable, layout: PriceLayout, hints: PriceHints
) -> tuple[Table, str, str | None]:
    """Return the rows of one price area, its name if a column has it, and the column to look for.

    ``case.price_column`` and ``case.zone`` may each name the area or the column.
    """
    long.load([])
    head, source = long.head, long.source
    chosen = keep_rows(long, head.columns, hints.table.keep_rows)
    for column in head.columns:
        if column not in chosen and (pattern := layout.rows.get(column.name)):
            own, rows = long.distinct([column])
            long.keep(np.array([bool(re.match(pattern, c)) for c in own.columns[0].cells])[rows])
            if not len(long.lines):
                raise OtherTable.of(source.error(f"its {quoted(column.name)} shows no prices."))
    used = [column for column in head.columns if re.match(layout.columns, column.name, re.I)]
    names = [name for name in (hints.zone, hints.column) if name is not None]
    area = next((c.name.removeprefix("BZN|") for c in used if c.name.startswith("BZN|")), "")
    if of_areas := next(filter(_names_areas, used), None):
        own, rows = long.distinct([of_areas])
        areas = [Column(c.removeprefix("BZN|"), 0, (), ()) for c in own.columns[0].cells]
        name = hints.zone
        if (
            name is None
            and (hints.column or "").casefold() in "\n".join(own.columns[0].cells).casefold()
        ):
            name = hints.column
        area = _pick(own, areas, name, "area", "case.zone").title
        long.keep(np.array([one.title == area for one in areas])[rows])
        names = names[name is not None :]
    elif area and hints.zone:
        _pick(head, [Column(area, 0, (), ())], names.pop(0), "area", "case.zone")
    table = long.table_of([one for one in used if one is not of_areas])
    columns = tuple(replace(one, cells=_plain_cells(one, layout)) for one in table.columns)
    source = replace(source, date_order=source.date_order or layout.date_order)
    return replace(table, source=source, columns=columns), area, names[-1] if names else None


def _names_areas(column: Column) -> bool:
    named = words(column.name)
    is_named = any(map(_AREA.fullmatch, named)) and "time" not in named and not _is_price(column)
    return is_named and any(character.isalpha() for character in column.cells[0])


def _plain_cells(column: Column, layout: PriceLayout) -> tuple[str, ...]:
    """Return the cells without currencies, and without the zones that ENTSO-E adds to a few."""
    if layout.marks and time_role(column.name):
        return tuple(re.sub(r" \([A-Z/]+\)", "", c) if "(" in c else c for c in column.cells)
    has_signs = any(plain_sum(cell) != cell for cell in set(column.cells[:2000:7]))
    return tuple(map(plain_sum, column.cells)) if has_signs or _is_price(column) else column.cells


def _is_price(column: Column) -> bool:
    named = words(column.name)
    is_money = currency_in(column.name) or _UNIT.search(column.name)
    return bool(is_money or any(map(_PRICE.fullmatch, named))) and "slope" not in named


def _pick(table: Table, choices: list[Column], name: str | None, what: str, key: str) -> Column:
    """Return the only choice, or the one that ``name`` picks. Otherwise raise ``OtherTable``."""
    titles = listed((quoted(column.title) for column in choices), 40)
    if name is None and len(choices) == 1:
        return choices[0]
    if name is None or not choices:
        problem = f"may hold several {what}s; set {key} to one of {titles}, or a part of it."
        raise OtherTable.of(
            table.source.error(
                problem if choices else f"has no column of {what}s in plain numbers; add one."
            )
        )
    try:
        return choose_column(table, choices, name, what, key)
    except InputError as error:
        raise OtherTable.of(error) from error


def _chosen(
    table: Table, columns: list[Column], name: str | None, slope_name: str | None
) -> list[Column]:
    """Return the column of prices, and then that of slopes if there is one."""
    slopes = []
    if slope_name is not None:
        slopes = [_pick(table, columns, slope_name, "slope", _SLOPE_KEY)]
        named = words(slopes[0].name)
        if {"kw", "kwh", "gw", "%"} & {*named} or any(map(is_hundredth, named)):
            raise table.source.error(
                f"{quoted(slopes[0].title)} has another unit; give the rise in the price of a MWh "
                "for each MW bought."
            )
    columns = [column for column in columns if column not in slopes]
    if name is None:
        columns = [c for c in columns if not all(map(is_missing, c.cells))]
        is_caiso = {"MW"} & {c.name for c in columns}  # which calls its prices so
        others = [c for c in columns if is_caiso or stated_unit(table, c, ()) is None]
        columns = list(filter(_is_price, columns)) or others
    return [_pick(table, columns, name, "price", _COLUMN_KEY), *slopes]


def _timezone(table: Table, times: Times, layout: PriceLayout, given: str | None) -> str | None:
    """Return the zone of the days. Raise if the ``given`` one is not the file's own clock."""
    own = layout.timezone_of(times.columns)
    has_offsets = (times.clocks and offsets_of(times.clocks)) or times.offset_minutes is not None
    if given and own and not has_offsets:
        # A plain table's CET may be meant without summer time.
        days = [minutes_of(date(2024, month, 1)) for month in ((1, 7) if layout.marks else (1,))]
        if len({tuple(z.offsets_at(days)) for z in map(named_zone, (given, own)) if z}) > 1:
            raise table.source.error(
                f"its times are on the clock of {own}, and not of {given}; unset case.timezone."
            )
    return given or own


def _stated_units(table: Table) -> list[str]:
    """Return what a column of units or currencies, and the remarks, say of the prices' unit."""
    found = []
    for column in table.columns:
        if words(column.name) in (["unit"], ["units"], ["currency"]):
            if len(own := sorted({cell for cell in column.cells if not is_missing(cell)})) > 1:
                raise table.source.error(
                    f"{quoted(column.title)} holds {listed(map(quoted, own), 6)}; keep the rows of "
                    "one with case.keep_rows."
                )
            found += own
    return found + [unit for remark in table.remarks for unit in _UNIT.findall(remark[:1000])]


def _unit(column: Column, stated: Sequence[str]) -> str:
    """Return the text that gives the prices' unit, without an area like GR, which may be one."""
    bracket = _BRACKETS.search(column.name)
    own = bracket[0] if bracket and _UNIT.search(bracket[0]) else column.name
    if {"kwh", "mwh"} & {*words(own)}:
        return own
    return next((text for text in stated if _UNIT.search(text)), own)


def _periods(table: Table, times: Times, columns: list[Column], timezone: str | None) -> Bundle:
    """Return a row of ``periods`` and of ``values`` for each period, with a value for each column.

    A period has its start on the wall clock, its length and its UTC offset, all in minutes. The
    days in ``gaps`` are not whole, for the ``causes``. They keep their sound periods, since
    another file may have the rest.
    """
    daily = DailyRows(table, times, columns, None, named_zone(timezone))
    slots, filled = daily.whole.slots, defaultdict[int, list[int]](list)
    for slot in slots:
        if not is_missing(columns[0].cells[slot.row]):
            filled[slot.start // DAY_MINUTES].append(slot.row)
    periods, values, gaps, notes = [], [np.empty((0, len(columns)))], {}, []
    for day in (day for day in daily.days if day.toordinal() in filled):
        try:
            own = daily.of_day(day)
            assert own.starts and own.step_minutes
            rows, starts, step = own.rows, list(map(minutes_of, own.starts)), own.step_minutes
            values.append(_values(table, columns, rows))
            notes += [note for note in own.notes if not (timezone and note.startswith("Clocks"))]
        except InputError as error:
            gaps[day.toordinal()], rows, starts, step = str(error), [], [], daily.whole.step
            with suppress(InputError):
                values.append(_values(table, columns, filled[day.toordinal()]))
                rows = filled[day.toordinal()]
                starts = [slots[row].start for row in rows]
        offsets = (slots[row].stamp.offset_minutes for row in rows)
        periods += [
            (start, step, NO_OFFSET if offset is None else offset)
            for start, offset in zip(starts, offsets, strict=True)
        ]
    return {
        "periods": np.array(periods, dtype=int).reshape(-1, 3),
        "values": np.concatenate(values),
        "gaps": np.array(list(gaps), dtype=int),
        "causes": np.array(list(gaps.values()), dtype=str),
        "notes": np.array(list(dict.fromkeys(notes)), dtype=str),
    }


def _values(table: Table, columns: list[Column], rows: list[int]) -> Array:
    """Return the prices and any slopes in some rows, of shape (rows, columns)."""
    found = np.column_stack([read_numbers(table, column, rows) for column in columns])
    least = np.array([-MAX_PRICE, 0])[: len(columns)]
    for row, c in np.argwhere((found < least) | (found > MAX_PRICE))[:1]:
        raise table.source.error(
            f"{quoted(columns[c].title)} holds {found[row, c]:g}; give a value from {least[c]:g} "
            f"to {MAX_PRICE:g}.",
            columns[c].lines[rows[row]],
        )
    return found
