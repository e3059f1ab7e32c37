"""Checks that each period of a plain table holds one whole auction, neither less nor two.

``curve`` numbers each row's period and price area from 0, as in ``staircases``.
"""

from collections.abc import Sequence
from datetime import date

import numpy as np
import pandas as pd

from pricemaker.grid.time_axis import clocks_change, label, minutes_of, moment
from pricemaker.io.tables.long import LongTable
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.store import Bundle

_NIGHT_HOURS = 0, 1, 2, 3, 23  # in which clocks go back
_DOUBLED = 1.5  # times the rows of the hours before and after


def check_sides(table: LongTable, found: Bundle, curve: Array) -> None:
    """Raise if a curve has no purchases or no sales, which is how a file that is cut off ends."""
    power, ends = found["points"][0], found["size"].cumsum()
    for side, lacks in (("buy", power[ends - found["size"]] >= 0), ("sell", power[ends - 1] <= 0)):
        for number in np.flatnonzero(lacks)[:1]:
            raise table.source.error(
                f"the period that ends on this line has nothing to {side}; add its orders, or "
                "export the file again if it is cut off.",
                table.lines[curve == number].max(),
            )


def check_repeated_hour(
    table: LongTable, starts: Sequence[tuple[date, int, str]], curve: Array
) -> None:
    """Raise if a night hour has the rows of two, on a day on which some clocks go back.

    ``starts`` has the day, the minute and the area of each curve, where times have no UTC offset.
    """
    counts = dict(zip(starts, np.bincount(curve).tolist(), strict=True))
    for number, (day, minute, group) in enumerate(starts):
        around = max(counts.get((day, minute + shift, group), 0) for shift in (-60, 60))
        is_doubled = (
            minute // 60 in _NIGHT_HOURS and counts[day, minute, group] >= _DOUBLED * around
        )
        if around and is_doubled and clocks_change(moment(minutes_of(day)), -60):
            raise table.source.error(
                f"{label(minutes_of(day) + minute, True)} has about twice the rows of the hours "
                "around it, as if the clocks went back; give the times their UTC offsets or number "
                "the periods, or if your clocks do not change that day, set case.timezone.",
                table.lines[curve == number].min(),
            )


def check_once(table: LongTable, curve: Array, sells: Array, price: Array, mw: Array) -> None:
    """Raise if a period's orders come twice, which would double the market.

    Then either each of them has a twin, or the period comes back later with both of its sides.
    """
    has_twin = pd.DataFrame(dict(enumerate((curve, sells, price, mw)))).duplicated(keep=False)
    is_twice = np.bincount(curve, ~has_twin.to_numpy()) == 0
    firsts = np.flatnonzero(np.r_[True, np.diff(curve) != 0])  # of each run of one period's rows
    one_sided = np.logical_and.reduceat(sells, firsts) | np.logical_and.reduceat(~sells, firsts)
    is_twice |= (np.bincount(curve[firsts]) > 1) & (np.bincount(curve[firsts], one_sided) == 0)
    for number in np.flatnonzero(is_twice)[:1]:
        lines = table.lines[curve == number]
        raise table.source.error(
            f"the period that begins on line {lines[0]} seems to come twice; keep one copy, or if "
            "all of its rows are orders, sort them by time and merge those that are alike.",
            lines[len(lines) // 2],
        )
