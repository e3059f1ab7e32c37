"""Reads ``reserves.award``: what the battery has won in one day's auctions."""

from collections.abc import Callable, Sequence
from datetime import date
from pathlib import Path
from typing import Any

from pricemaker.exchange.reserve_auctions import Block
from pricemaker.io.exchanges.staircases import days_in
from pricemaker.io.reserve_bids.columns import checked_currency, roles_of
from pricemaker.io.tables.cells import words
from pricemaker.io.tables.numbers import read_money, read_numbers
from pricemaker.io.tables.reading import as_file, read_rows, read_table
from pricemaker.io.tables.source import Source
from pricemaker.runtime.errors import listed, quoted
from pricemaker.runtime.settings import is_pandas


def read_award(
    given: Any, source_of: Callable[[Path], Source], blocks: Sequence[Block], day: date
) -> list[tuple[int, float, float]]:
    """Return the index among ``blocks``, the price and the MW of each offer that was accepted.

    ``given`` is a path or a DataFrame with ``day``, ``product``, ``price`` and ``quantity_mw``. The
    price is for a MW and an hour. A header alone means that nothing was won.
    """
    if is_pandas(given):
        source, data = as_file(given, source_of(Path("reserves.award")))
    else:
        data = (source := source_of(Path(given))).read_bytes()
    last = words(" ".join(read_rows(source, data)[0][-1].cells))
    if {"product", "price"} <= {*last}:
        return []
    table = read_table(source, data)
    roles, rows = roles_of(table), range(len(table.lines))
    if "product" not in roles:
        raise source.error(f"needs a column product, with names such as {blocks[0].name}; add it.")
    checked_currency(table, roles, all(b.end_minute - b.start_minute == 60 for b in blocks))
    indices = {block.name.casefold(): index for index, block in enumerate(blocks)}
    found = []
    for line, own_day, name, price, mw in zip(
        table.lines,
        days_in(table, roles.get("day") or roles["start"], day),
        roles["product"].cells,
        read_money(table, roles["price"], rows).tolist(),
        read_numbers(table, roles["quantity"], rows).tolist(),
        strict=True,
    ):
        if own_day != day:
            problem = f"the award is for {own_day}, and the run for {day}"
            raise source.error(f"{problem}; keep the rows of that day, or set case.day.", line)
        if name.casefold() not in indices:
            choices = listed((block.name for block in blocks), 48)
            raise source.error(
                f"the product {quoted(name)} is unknown; use one of {choices}.", line
            )
        if mw < 0:
            raise source.error(f"{name} has {mw:g} MW; give what was won from 0 up.", line)
        found += [(indices[name.casefold()], price, mw)] * (mw > 0)
    return found
