"""Tells which auction a row of bids is of, from a name such as POS_00_04 or from its times."""

import re
from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

from pricemaker.exchange.reserve_auctions import Block
from pricemaker.grid.reserves import Product
from pricemaker.grid.time_axis import DAY_MINUTES, Zone, minutes_of
from pricemaker.io.exchanges.staircases import days_in
from pricemaker.io.tables.cells import Column, Table, words
from pricemaker.io.tables.remarks import stated_offset
from pricemaker.io.tables.stamps import parse_serial, parse_stamp, plain_number
from pricemaker.runtime.errors import quoted

_UP = {"pos", "positive", "positiv", "up", "upward", "upwards", "raise", "regup"}
_DOWN = {"neg", "negative", "negativ", "down", "dn", "downward", "downwards", "lower", "regdn"}
_NAME = re.compile(r"(.+?)[_ -](\d\d?)(?::?([0-5]\d))?[_-](\d\d?)(?::?([0-5]\d))?")


class BlockOfDay(NamedTuple):
    """One ``block`` on one ``day``. A repeated hour's second pass has the lower UTC ``offset``."""

    day: date
    block: Block
    offset: int = 0


class _Time(NamedTuple):
    """A row's start or end in ``minutes``: a wall time if it ``has_date``, and else of its day."""

    minutes: int
    has_date: bool
    offset: int | None


def auctions_in(table: Table, roles: dict[str, Column], zone: Zone | None) -> list[BlockOfDay]:
    """Return the auction of each row. Times with a UTC offset are moved to the ``zone``."""
    days = days_in(table, roles["day"]) if "day" in roles else None
    starts, ends = (
        _times(table, roles[role], days, zone) if role in roles else None
        for role in ("start", "end")
    )
    found, products, blocks = [], dict[str, Product](), dict[Block, Block]()
    for row, line in enumerate(table.lines):
        start, end = (times[row] if times else None for times in (starts, ends))
        if start and start.has_date:
            day = date.fromordinal(start.minutes // DAY_MINUTES)
        elif days:
            day = days[row]
        else:
            raise table.source.error("its start has no date; add one, or a column day.", line)
        span, offset = None, 0
        if start and end and start != end:  # a published list has the same date in both
            span, offset = _span(start, end, minutes_of(day))
        name, way = (roles[r].cells[row] if r in roles else "" for r in ("product", "direction"))
        # Names that differ only in their spelling get the first one.
        block = _block(table, line, name, way, span)
        product = products.setdefault(block.product.name.casefold(), block.product)
        block = block._replace(product=product)
        found.append(BlockOfDay(day, blocks.setdefault(block._replace(name=""), block), offset))
    return found


def name_of(product: str, start_minute: int, end_minute: int) -> str:
    """Return the name of a product's block.

    >>> name_of("POS", 0, 240), name_of("up", 30, 60)
    ('POS_00_04', 'up_0030_0100')
    """
    has_minutes = bool(start_minute % 60 or end_minute % 60)
    edges = (f"{m // 60:02}" + f"{m % 60:02}" * has_minutes for m in (start_minute, end_minute))
    return "_".join([product, *edges])


def _times(
    table: Table, column: Column, days: Sequence[date] | None, zone: Zone | None
) -> list[_Time]:
    """Read a column of dates, of times with or without a date, or of hours from 0 to 24."""
    stamps = [parse_stamp(cell) or parse_serial(cell) for cell in column.cells]
    if any(stamp and stamp.date for stamp in stamps):
        days = days_in(table, column)
    titled, found = stated_offset(table, column), []
    for row, (stamp, cell) in enumerate(zip(stamps, column.cells, strict=True)):
        hours = -1.0 if stamp or (number := plain_number(cell)) is None else number
        if not (stamp or 0 <= hours <= 24):
            problem = f"{quoted(column.title)} holds {quoted(cell)}, which is no time or hour"
            raise table.source.error(f"{problem}; write it as 04:00.", column.lines[row])
        minutes = (stamp.minute or 0) if stamp else round(60 * hours)
        minutes += minutes_of(days[row]) if days else 0
        offset = titled if not stamp or stamp.offset_minutes is None else stamp.offset_minutes
        if zone and days and offset is not None:
            (ahead,) = zone.offsets_at([minutes - offset], [offset])
            minutes, offset = minutes - offset + ahead, ahead
        found.append(_Time(minutes, bool(days), offset))
    return found


def _span(start: _Time, end: _Time, midnight: int) -> tuple[tuple[int, int], int]:
    """Return the minutes from ``midnight`` at which a block starts and ends, and its UTC offset."""
    first, last = start.minutes - midnight, end.minutes - midnight * end.has_date
    minutes = last - first + (start.offset or 0) - (end.offset or 0)
    if 0 < minutes <= 60:  # it keeps its length, whatever the clocks do at its end
        last = first + minutes
    return (first, last if last > first else last + DAY_MINUTES), start.offset or 0


def _block(table: Table, line: int, name: str, way: str, span: tuple[int, int] | None) -> Block:
    """Return the block with a product's ``name``, which may hold its direction and its hours."""
    error, product = table.source.error, name
    if match := _NAME.fullmatch(name):
        product, *parts = match.groups("0")
        named = (
            60 * int(parts[0]) + int(parts[1]),
            60 * int(parts[2]) + int(parts[3]) or DAY_MINUTES,
        )
        if span not in (None, named):
            raise error(f"{quoted(name)} names other hours than its start and end; drop one.", line)
        span = named
    if way and not {*words(product)} & (_UP | _DOWN):
        product = f"{product}_{way}".lstrip("_")
    is_up, is_down = (bool({*words(f"{product} {way}")} & own) for own in (_UP, _DOWN))
    if is_up == is_down or span is None:
        raise error(
            f"the product {quoted(f'{name} {way}'.strip())} is unknown; give it one direction and "
            "its hours, as in POS_00_04 or down_08_12, or in columns direction, start and end.",
            line,
        )
    if not match:
        name = name_of(product, *span)
    elif product != match[1]:
        name = product + name.removeprefix(match[1])
    if not span[0] < span[1] <= DAY_MINUTES:
        raise error(
            f"the product {quoted(name)} does not lie within one day; correct its hours, or if "
            "they are in another time zone than the market's, set case.timezone.",
            line,
        )
    return Block(name, Product(product, is_up), *span)
