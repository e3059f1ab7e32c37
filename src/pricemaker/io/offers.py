"""Reads and validates a table of offers. Errors name the row that breaks a rule."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf
from operator import eq

import numpy as np

from pricemaker.grid.time_axis import Horizon
from pricemaker.io.tables.alignment import steps_of_rows
from pricemaker.io.tables.cells import Column, Table, words
from pricemaker.io.tables.numbers import MW_PER_UNIT, read_money, read_numbers, stated_unit
from pricemaker.io.tables.stamps import parse_stamp
from pricemaker.io.tables.time_columns import Times, read_times
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError, listed, quoted
from pricemaker.runtime.limits import MAX_SEGMENTS
from pricemaker.storage.offers import (
    PRICE_TICK,
    QUANTITY_DECIMALS,
    SIDES,
    SIGNS,
    Offers,
    Segment,
)

_LARGEST_PRICE = 1e6
_HEADER = re.compile(rb"\W*step\W+side\W+price\W+quantity_mw(\W+battery)?\W*", re.I)
_SIDE_WORDS = {"buy": 0, "charge": 0, "sell": 1, "discharge": 1}
_OTHER_WORDS = {"quantity": {"quantity", "volume"}}


@dataclass(frozen=True)
class OfferRules:
    """The limits that offers must respect: the horizon, the ratings and the price limits.

    ``ratings_mw[battery][side]`` is the most that one side of a step may add up to, with buying
    first. ``floor`` and ``cap`` are in $/MWh, or None for no limit. ``money`` is the
    sign that messages print for $.
    """

    horizon: Horizon
    ratings_mw: Sequence[Sequence[float]]
    floor: float | None = None
    cap: float | None = None
    price_tick: float = PRICE_TICK
    money: str = "$"


def holds_offers(table: Table) -> bool:
    """Return whether the table has a ``side`` column, and so holds offers and no schedule."""
    return table.named("side") is not None


def is_bare_header(data: bytes) -> bool:
    """Return whether a file consists of only the header of an offers table."""
    return _HEADER.fullmatch(data) is not None


def read_offers(table: Table, rules: OfferRules) -> tuple[Offers, tuple[str, ...]]:
    """Return the table's offers, and notes on how its times were read. Rows may be in any order."""
    steps, notes = _steps(table, rules.horizon)
    sides: dict[tuple[int, ...], list[tuple[Segment, int]]] = {}
    for segment, line in zip(_segments(table, steps, rules), table.lines, strict=True):
        own = sides.setdefault(segment[:3], [])
        facing = sides.get((*segment[:2], 1 - segment.side), [])
        if problem := _segment_problem(segment, rules) or _step_problem(
            segment, own, facing, rules
        ):
            raise table.source.error(problem, line)
        own.append((segment, line))
    segments = (segment for side in sides.values() for segment, _ in side)
    return Offers.of(segments, len(rules.ratings_mw), rules.horizon.steps), notes


def _steps(table: Table, horizon: Horizon) -> tuple[list[int], tuple[str, ...]]:
    """Return each row's step from 0, by its number or its time, and notes on the times."""
    periods = (column for column in table.columns if column.name.lower() == "period")
    counter = table.named("step") or next(periods, None)
    counter = None if counter and parse_stamp(counter.cells[0]) else counter
    others = [c for c in table.columns if c is not counter and parse_stamp(c.cells[0])]
    timed = replace(table, columns=tuple(others))
    times = read_times(timed, horizon.first_day, sparse=True) if others else Times(())
    if counter is None:
        if not times.clocks:
            raise _lacking(table, "step")
        return steps_of_rows(table, times, horizon)

    steps, notes = _counts(table, counter, horizon.steps), tuple[str, ...]()
    agrees = [True] * len(steps)
    if times.clocks and any(clock.minute for clock in times.clocks):
        by_time, notes = steps_of_rows(table, times, horizon)
        agrees = list(map(eq, steps, by_time))
    elif times.days and horizon.starts:
        agrees = list(map(eq, times.days, [horizon.starts[step].date() for step in steps]))
    if not all(agrees):
        row = agrees.index(False)
        raise table.source.error(
            f"its date or time is not that of step {steps[row] + 1} of the horizon, which runs "
            f"from {horizon.span}; correct one of them.",
            table.lines[row],
        )
    return steps, notes


def _segments(table: Table, steps: list[int], rules: OfferRules) -> list[Segment]:
    rows, batteries = range(len(table.lines)), len(rules.ratings_mw)
    side, price, quantity = (_column(table, name) for name in ("side", "price", "quantity_mw"))
    unit = stated_unit(table, quantity, rows) or "mw"
    if unit not in MW_PER_UNIT:
        raise table.source.error(f"{quoted(quantity.title)} is not a power; give it in MW or kW.")
    if stated_unit(table, price, rows) not in (None, "mwh"):
        raise table.source.error(f"{quoted(price.title)} is not in {rules.money}/MWh; convert it.")
    for cell, line in zip(side.cells, side.lines, strict=True):
        if cell.lower() not in _SIDE_WORDS:
            raise table.source.error(f"the side is {quoted(cell)}; write buy or sell.", line)
    has_battery = batteries > 1 or table.named("battery")
    columns = (
        _counts(table, _column(table, "battery"), batteries) if has_battery else [0] * len(rows),
        steps,
        [_SIDE_WORDS[cell.lower()] for cell in side.cells],
        read_money(table, price, rows).tolist(),
        (read_numbers(table, quantity, rows) * MW_PER_UNIT[unit]).tolist(),
    )
    return [Segment(*row) for row in zip(*columns, strict=True)]


def _column(table: Table, name: str) -> Column:
    """Return the column whose title starts with the name's first word, or the only one with it."""
    word = words(name)[0]
    like = [c for c in table.columns if _OTHER_WORDS.get(word, {word}) & {*words(c.name)}]
    if (column := table.named(word) or (like[0] if len(like) == 1 else None)) is None:
        raise _lacking(table, name)
    return column


def _lacking(table: Table, name: str) -> InputError:
    titles = listed(quoted(column.title) for column in table.columns)
    return table.source.error(f"has the columns {titles}; offers need {name} too.")


def _counts(table: Table, column: Column, most: int) -> list[int]:
    """Read a column of whole numbers from 1 to ``most``, and return them counted from 0."""
    values: Array = read_numbers(table, column, range(len(table.lines)))
    for row in np.flatnonzero((values % 1 != 0) | (values < 1) | (values > most))[:1]:
        raise table.source.error(
            f"{quoted(column.title)} is {values[row]:g}; give a whole number from 1 to {most}.",
            column.lines[row],
        )
    return (values.astype(int) - 1).tolist()


def _segment_problem(segment: Segment, rules: OfferRules) -> str | None:
    """Return how the segment breaks a price limit or a tick size, or None if it does not."""
    price, mw = segment.price, segment.quantity_mw
    for key, limit, sign in (("floor", rules.floor, -1), ("cap", rules.cap, 1)):
        if sign * price > (inf if limit is None else sign * limit):
            return f"the price {price:.10g} is past case.price_{key}={limit:g}; keep within it."
    if abs(price) > _LARGEST_PRICE:
        return f"the price {price:g} is past the limit of ±{_LARGEST_PRICE:,.0f}; keep within it."
    if abs(price - round(price / (tick := rules.price_tick)) * tick) > 1e-9 * max(tick, 1):
        return f"the price {price:.12g} is off the tick of {tick:g} {rules.money}/MWh; round it."
    if mw < 0.05 or abs(mw - round(mw, QUANTITY_DECIMALS)) > 1e-9:
        return f"the quantity is {mw:.12g} MW; give a multiple of 0.1 MW above 0."
    return None


def _step_problem(
    segment: Segment,
    own: list[tuple[Segment, int]],
    facing: list[tuple[Segment, int]],
    rules: OfferRules,
) -> str | None:
    """Return how the segment conflicts with the earlier rows of its step, or None.

    ``own`` and ``facing`` are the segments, with their lines, on its side and on the opposite one.
    """
    side, step = SIDES[segment.side], f"step {segment.step + 1}"
    if len(own) == MAX_SEGMENTS:
        return f"{step} has more than {MAX_SEGMENTS} {side} segments; merge some."
    total = segment.quantity_mw + sum(other.quantity_mw for other, _ in own)
    if total > (rating := rules.ratings_mw[segment.battery][segment.side]) + 1e-6:
        return (
            f"the {side} segments of {step} add up to {total:g} MW, past the rating of "
            f"{rating:g} MW; give each segment its own width, not a running total."
        )
    for other, line in facing:
        if SIGNS[segment.side] * (segment.price - other.price) >= 0:
            return (
                f"{step} would {side} at {segment.price:g} and {SIDES[other.side]} at "
                f"{other.price:g} (line {line}); keep every buy price below every sell price."
            )
    return None
