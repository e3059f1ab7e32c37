"""Reads all files under ``reserves.bids``, and checks that each day has each auction once."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from datetime import date, timedelta
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from pricemaker.exchange.reserve_auctions import Block, MeritOrder, ReserveAuctions
from pricemaker.grid.reserves import Product
from pricemaker.grid.time_axis import DAY_MINUTES, Zone, minutes_of
from pricemaker.io.exchanges.collection import Tables, read_tables
from pricemaker.io.reserve_bids.blocks import name_of
from pricemaker.io.reserve_bids.table import read_bid_table
from pricemaker.io.tables.source import Source
from pricemaker.runtime.errors import InputError, listed, quoted
from pricemaker.runtime.store import Store

_Day = dict[Block, tuple[MeritOrder, str]]  # with the name of the file
_FACTS = "day", "block", "product", "is_up", "start", "end"


def read_auctions(
    given: Any, source_of: Callable[[Path], Source], cache: Store, zone: Zone | None
) -> ReserveAuctions:
    """Read a DataFrame, a file, a folder or an archive. Other files are left out, with a note.

    ``source_of`` adds the user's hints on the format to a path. Times with a UTC offset are moved
    to the exchange's ``zone``.
    """
    read = partial(read_bid_table, zone=zone)
    tables = read_tables(given, "reserves.bids", source_of, read, zone, cache)
    tables.the_one("kind", "types of reserve", "Keep the files of one.")
    currency = tables.the_one("currency", "currencies", "Keep the files of one.")
    by_day = _by_day(tables)
    blocks = sorted(
        {block for own in by_day.values() for block in own},
        key=lambda b: (not b.product.is_up, b.product.name, b.start_minute, b.end_minute, b.name),
    )
    _check_blocks(tables.source, blocks, by_day)
    days = {day: _orders(day, by_day[day], blocks, zone) for day in sorted(by_day)}
    every = (min(days) + timedelta(n) for n in range((max(days) - min(days)).days))
    notes = tables.notes
    if any(one["is_published"] for one in tables.files):
        if holes := _holes(blocks, ["POS", "NEG"]):
            raise InputError(
                f"{tables.source} has no accepted bid for {listed(holes)} on {listed(days, 3)}, so "
                "an auction is missing. Download the list again, with all products."
            )
    elif holes := _holes(blocks, [block.product.name for block in blocks]):
        notes.append(f"No day has a reserve auction for {listed(holes, 8)}.")
    if missing := [day for day in every if day not in days]:
        notes.append(f"These days have no reserve auctions: {listed(missing, 8)}.")
    return ReserveAuctions(tables.source, blocks, days, currency or None, tuple(notes))


def _by_day(tables: Tables) -> dict[date, _Day]:
    """Sort all auctions by day and block. One may be in two files if it is the same in both."""
    found = defaultdict[date, _Day](dict)
    for one in tables.files:
        file, cuts = str(one["name"]), one["size"].cumsum()[:-1]
        bids = np.split(one["price"], cuts), np.split(one["mw"], cuts)
        for price, mw, ordinal, name, product, is_up, *span in zip(
            *bids, *(one[fact].tolist() for fact in _FACTS), strict=True
        ):
            day, new = date.fromordinal(ordinal), MeritOrder.of(price, mw)
            block = Block(name, Product(product, is_up), *span)
            old, other = found[day].setdefault(block, (new, file))
            if not (
                np.array_equal(old.price, new.price) and np.allclose(old.depth_mw, new.depth_mw)
            ):
                raise InputError(
                    f"{quoted(other)} and {quoted(file)} have different bids for {name} on {day}. "
                    "Keep one of the files."
                )
    return found


def _check_blocks(source: str, blocks: Sequence[Block], by_day: Mapping[date, _Day]) -> None:
    """Raise if a block is on few days only, or overlaps another of its product."""
    days = {block: [day for day in sorted(by_day) if block in by_day[day]] for block in blocks}

    def stray(block: Block, problem: str) -> InputError:
        day = days[block][0]
        return InputError(
            f"{by_day[day][block][1]}: the product {quoted(block.name)} on {day} {problem}. "
            f"Correct it, or keep only those days in {source} that have the same auctions."
        )

    for pair in pairwise(blocks):
        if pair[0].product == pair[1].product and pair[1].start_minute < pair[0].end_minute:
            rare, usual = sorted(pair, key=lambda block: len(days[block]))
            raise stray(rare, f"overlaps {quoted(usual.name)}")
    for block in blocks:
        if 2 * len(days[block]) < len(by_day):
            raise stray(block, f"is unknown on {len(by_day) - len(days[block])} other days")


def _holes(blocks: Sequence[Block], products: Sequence[str]) -> list[str]:
    """Return a name for each part of the day in which one of these products has no block."""
    found = []
    for product in dict.fromkeys(products):
        own = [block for block in blocks if block.product.name == product]
        ends, starts = (
            [0, *(b.end_minute for b in own)],
            [*(b.start_minute for b in own), DAY_MINUTES],
        )
        found += [
            name_of(product, *span) for span in zip(ends, starts, strict=True) if span[0] < span[1]
        ]
    return found


def _orders(day: date, own: _Day, blocks: Sequence[Block], zone: Zone | None) -> list[MeritOrder]:
    """Return a day's merit orders. A block that the clocks skip gets that of the block before."""
    found: list[MeritOrder] = []
    for block in blocks:
        if block in own:
            found.append(own[block][0])
        elif found and zone and _is_skipped(minutes_of(day), block, zone):
            found.append(found[-1])
        else:
            missing = listed(one.name for one in blocks if one not in own)
            raise InputError(
                f"{next(iter(own.values()))[1]}: {day} has no accepted bid for {missing}, so an "
                "auction is missing. Download that day again, or remove all of its rows."
            )
    return found


def _is_skipped(midnight: int, block: Block, zone: Zone) -> bool:
    """Tell whether the wall clock never shows the block's start, nor its last minute."""
    walls = midnight + block.start_minute, midnight + block.end_minute - 1
    around = set(zone.offsets_at([midnight - DAY_MINUTES, midnight + 2 * DAY_MINUTES]))
    return not any(zone.offsets_at([wall - ahead]) == [ahead] for wall in walls for ahead in around)
