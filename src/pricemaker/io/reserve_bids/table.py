"""Reads one file of accepted reserve bids into a merit order for each of its auctions."""

import numpy as np
import pandas as pd

from pricemaker.grid.time_axis import Zone
from pricemaker.io.exchanges.collection import OtherTable, long_table
from pricemaker.io.exchanges.staircases import numbered
from pricemaker.io.reserve_bids.blocks import BlockOfDay, auctions_in
from pricemaker.io.reserve_bids.columns import checked_currency, roles_of
from pricemaker.io.tables.cells import Column
from pricemaker.io.tables.long import LongTable
from pricemaker.io.tables.source import Source
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError, listed, quoted
from pricemaker.runtime.limits import MAX_PRICE
from pricemaker.runtime.store import Bundle

_PUBLISHED_NAME, _PUBLISHED_MARK = "RESULT_LIST_ANONYM", "TYPE_OF_RESERVES"
_AUCTION_ROLES = "day", "start", "end", "product", "direction"
_NOT_ACCEPTED = "rejected", "not accepted", "false", "no"
_FEWEST_TWINS = 3  # different bids that all come twice, for an auction to count as doubled


def read_bid_table(source: Source, data: bytes, zone: Zone | None) -> Bundle:
    """Return a file's auctions and their bids, or raise ``OtherTable`` if it holds none.

    ``price`` and ``mw`` have the bids of all auctions in a row. ``size`` counts those of each, and
    ``day``, ``block``, ``product``, ``is_up``, ``start`` and ``end`` say which auction it is.
    ``is_published`` tells whether the file is in the layout of regelleistung.net.
    """
    try:
        table = long_table(source, data)
        roles = roles_of(table.head)
    except OtherTable as error:
        if source.path.name.upper().startswith(_PUBLISHED_NAME):
            raise InputError(str(error)) from error
        raise
    checked_currency(table.head, roles, is_hourly=True)
    table.load([roles["price"], roles["quantity"]])
    kind, notes = _keep_one_market(table, roles)
    timed = [role for role in _AUCTION_ROLES if role in roles]
    distinct, rows = table.distinct([roles[role] for role in timed])
    each = auctions_in(distinct, dict(zip(timed, distinct.columns, strict=True)), zone)
    first_pass = {one[:2]: one for one in sorted(each)}
    if repeated := sorted({str(one.day) for one in each if first_pass[one[:2]] != one}):
        notes.append(f"The repeated hour of {listed(repeated)} has the bids of its first pass.")
    auctions, of_row = numbered(each, rows)
    is_hourly = all(one.block.end_minute - one.block.start_minute == 60 for one in auctions)
    currency = checked_currency(table.head, roles, is_hourly)
    is_kept = np.array([first_pass[one[:2]] == one for one in auctions])
    bids = _bids(table, roles, auctions, of_row)
    bids = bids[is_kept[bids["auction"]]]
    numbers, sizes = np.unique(bids["auction"], return_counts=True)
    blocks = [auctions[number].block for number in numbers]
    return {
        "price": bids["price"].to_numpy(),
        "mw": bids["mw"].to_numpy(),
        "size": sizes,
        "day": np.array([auctions[number].day.toordinal() for number in numbers]),
        "block": np.array([block.name for block in blocks]),
        "product": np.array([block.product.name for block in blocks]),
        "is_up": np.array([block.product.is_up for block in blocks]),
        "start": np.array([block.start_minute for block in blocks]),
        "end": np.array([block.end_minute for block in blocks]),
        "kind": np.array(kind),
        "is_published": np.array(_is_published(roles)),
        "currency": np.array(currency or ""),
        "notes": np.array(notes, dtype=str),
    }


def _is_published(roles: dict[str, Column]) -> bool:
    return "kind" in roles and roles["kind"].name.upper() == _PUBLISHED_MARK


def _keep_one_market(table: LongTable, roles: dict[str, Column]) -> tuple[str, list[str]]:
    """Keep Germany's bids of a published list, and raise if the rest are of several markets.

    Return the type of reserve, if a column has it, and any note on the rows that were dropped.
    """
    notes, kind = [], ""
    if _is_published(roles) and "area" in roles:
        countries, rows = table.distinct([roles["area"]])
        if "DE" not in (cells := countries.columns[0].cells):
            raise table.source.error("has no bids with the COUNTRY DE; download Germany's list.")
        table.keep(np.array([cell == "DE" for cell in cells])[rows])
        notes += ["Only the reserve bids with the COUNTRY DE count."] * (len(cells) > 1)
    for role in ("kind", "area", "status"):
        if role in roles:
            own, _ = table.distinct([roles[role]])
            if len(cells := own.columns[0].cells) > 1 or cells[0].lower() in _NOT_ACCEPTED:
                raise table.source.error(
                    f"{quoted(roles[role].title)} holds {listed(map(quoted, cells), 6)}; keep only "
                    "the accepted bids of one market, or remove the column if they all are.",
                    own.lines[:2][-1],
                )
            kind = cells[0] if role == "kind" else kind
    return kind, notes


def _bids(
    table: LongTable, roles: dict[str, Column], auctions: list[BlockOfDay], of_row: Array
) -> pd.DataFrame:
    """Return the ``mw`` that were accepted at each ``price`` in each ``auction``, in that order."""
    price, mw = table.numbers(roles["price"]), table.numbers(roles["quantity"])
    for row in np.flatnonzero((mw < 0) | (np.maximum(np.abs(price), mw) > MAX_PRICE))[:1]:
        problem = (
            f"{mw[row]:g} MW at {price[row]:g} is no bid; give MW from 0 up, and a real price."
        )
        raise table.source.error(problem, table.lines[row])
    if not (mw > 0).any():
        raise table.source.error(f"{quoted(roles['quantity'].title)} is 0 throughout; correct it.")
    bids = pd.DataFrame({"auction": of_row, "price": price, "mw": mw})[mw > 0]
    is_odd = (bids.value_counts() % 2).groupby("auction").agg(["sum", "size"])
    for number in is_odd.index[(is_odd["sum"] == 0) & (is_odd["size"] >= _FEWEST_TWINS)][:1]:
        day, block, _ = auctions[number]
        raise table.source.error(
            f"each bid for {block.name} on {day} comes twice; keep one copy, or if all are bids, "
            "merge those that are alike.",
            table.lines[of_row == number].max(),
        )
    return bids.groupby(["auction", "price"], as_index=False)["mw"].sum()
