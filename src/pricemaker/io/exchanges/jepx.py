"""Reads the files of the Japan Electric Power Exchange: bid curves, and the areas of each group.

``spot_bid_curves_YYYYMMDD.csv`` has cumulative curves for 48 half hours, with prices in ¥/kWh.
Where the market splits, each group of areas has a numbered curve, and
``spot_splitting_areas_*.csv`` lists the areas in it.
"""

from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np

from pricemaker.exchange.rules import JEPX
from pricemaker.io.exchanges.format import CurveFormat, Members, Present
from pricemaker.io.exchanges.staircases import (
    SYSTEM,
    check_periods,
    days_in,
    from_cumulative,
    labelled,
    last_lines,
    numbered,
)
from pricemaker.io.tables.cells import Column, Table, is_missing
from pricemaker.io.tables.long import LongTable
from pricemaker.io.tables.stamps import parse_count
from pricemaker.runtime.errors import InputError, quoted
from pricemaker.runtime.store import Bundle

AREAS = {
    "Hokkaido": "北海道",
    "Tohoku": "東北",
    "Tokyo": "東京",
    "Chubu": "中部",
    "Hokuriku": "北陸",
    "Kansai": "関西",
    "Chugoku": "中国",
    "Shikoku": "四国",
    "Kyushu": "九州",
}
DAY_TITLE = "電力受渡日"
_KEYS = DAY_TITLE, "商品コード", "分断エリア連番"  # the day, the half hour and the group
_VALUES = "入札価格", "売入札量累積", "買入札量累積"  # the price, the sales and the purchases
_MEMBERS = "エリアグループ"
_PERIODS, _STEP_MINUTES, _KWH_A_MWH = 48, 30, 1000


class JepxFormat(CurveFormat):
    """JEPX's bid curves and splitting areas."""

    rules, zones, file_names = JEPX, AREAS, ("spot_bid_curves", "spot_splitting_areas")

    def read(self, table: LongTable, hints: Any) -> Bundle | None:
        return _read(table)

    def encoding(self, data: bytes) -> str | None:
        return "cp932" if DAY_TITLE.encode("cp932") in data[:5000] else None  # Shift JIS

    def why_unusable(
        self, source: str, day: date, present: Present, members: Members | None, zone: str
    ) -> str | None:
        """An area needs the day's list of splitting areas. One that is cut off raises."""
        name = f"spot_splitting_areas_{day:%Y%m%d}.csv"
        if zone == SYSTEM:
            return None
        if members is None:
            return (
                f"{source} does not say which curves are those of {zone} on {day}. "
                f"Add {name}, or set case.zone=system."
            )
        for period, own in present.items():
            if lost := sorted({*own} - {SYSTEM} - members.get(period, {}).keys()):
                raise InputError(
                    f"{name} in {source} is cut off or lacks rows, as it has no areas for group "
                    f"{lost[0]} of period {period + 1}. Download it again."
                )
        return None

    def groups(self, present: Present, members: Members, zone: str) -> Mapping[int, str]:
        rows = members.items() if zone else ()
        return {p: group for p, row in rows for group, areas in row.items() if AREAS[zone] in areas}


def _read(table: LongTable) -> Bundle | None:
    """Return the curves or the groups in one of JEPX's files, or None for any other file."""
    keys, values, members = (_columns(table.head, own) for own in (_KEYS, _VALUES, [_MEMBERS]))
    if not (keys and (values or members)):
        return None
    table.load(values)
    distinct, rows = table.distinct([*keys, *members])
    names = _keys(distinct)
    if members:
        days, periods, groups = zip(*names, strict=True)
        for day in set(days):
            lines = {p: n for (d, p, _), n in zip(names, distinct.lines, strict=True) if d == day}
            check_periods(table.source, day, lines, _PERIODS, "areas")
        return {
            "split_day": np.array([day.toordinal() for day in days]),
            "split_period": np.array(periods),
            "split_group": np.array(groups),
            "split_areas": np.array(distinct.columns[-1].cells, dtype=str),
        }
    names, curve = numbered(names, rows)
    price, sales, purchases = map(table.numbers, values)
    # Orders at any price stand at 0, and the auction's price is never below its floor.
    price, ends = np.maximum(price * _KWH_A_MWH, JEPX.floor or 0), last_lines(curve, table.lines)
    found = from_cumulative(table.source, table.lines, curve, price, sales, purchases)
    closed = set(curve[(purchases == 0) & (price >= (JEPX.cap or 0) - 1e-3)].tolist())
    # Curves that the exchange has published all end at the cap, without any purchase.
    for number in set(range(len(names))) - closed if closed else ():
        raise table.source.error(
            f"it is cut off, as the curve of period {names[number][1] + 1} ends below the highest "
            "price; download it again.",
            ends[number],
        )
    for day in {name[0] for name in names}:
        own = {
            p: end for (d, p, g), end in zip(names, ends, strict=True) if (d, g) == (day, SYSTEM)
        }
        check_periods(table.source, day, own or {0: ends[0]}, _PERIODS)
    minutes = [period * _STEP_MINUTES for _, period, _ in names]
    facts = {"exchange": JEPX.name, "currency": JEPX.currency, "step": _STEP_MINUTES}
    return labelled(found, names, minute=minutes, **facts)


def _columns(head: Table, titles: tuple[str, ...] | list[str]) -> list[Column]:
    """Return the column with each of these titles, or an empty list if one is missing."""
    found = [next((c for c in head.columns if title in c.name), None) for title in titles]
    return [column for column in found if column] if all(found) else []


def _keys(table: Table) -> list[tuple[date, int, str]]:
    """Return the day, the period from 0 and the group of each row."""
    days, periods, groups = table.columns[:3]
    found = []
    for day, period, group, line in zip(
        days_in(table, days), periods.cells, groups.cells, table.lines, strict=True
    ):
        number, is_system = parse_count(period), is_missing(group)
        if number is None or not (is_system or parse_count(group) is not None):
            problem = f"{quoted(period if number is None else group)} is not a whole number"
            raise table.source.error(f"{problem}; correct it, or download the file again.", line)
        found.append((day, number - 1, SYSTEM if is_system else str(parse_count(group))))
    return found
