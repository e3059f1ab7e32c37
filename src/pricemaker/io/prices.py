"""Reads the prices at the batteries' buses from a table, such as the one a simulator writes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from pricemaker.io.schedule import reserve_titles, set_apart
from pricemaker.io.tables.cells import Column, Table, words
from pricemaker.io.tables.numbers import read_money, read_numbers, stated_unit
from pricemaker.io.tables.reading import read_table
from pricemaker.io.tables.source import Source
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import listed, quoted
from pricemaker.storage.plant import Channel


def read_prices(path: Path, batteries: int, steps: int, reserves: Sequence[Channel] = ()) -> Array:
    """Return prices of shape (channels, steps) from a file with a row for each step.

    Those of energy come first, in $/MWh, and then those of the ``reserves``, for a MW and an hour.
    A ``step`` column, if there is one, gives the rows' order.
    """
    data = Source(path).read_bytes()  # a program that prints 15.625 does not mean thousands
    table = read_table(Source(Path(path.name), None if b"," in data else "point"), data)
    of_reserve, table = reserve_price_columns(table, reserves, batteries)
    is_bare = len(table.columns) == batteries and not any(one.name for one in table.columns)
    if not (columns := list(table.columns) if is_bare else price_columns(table, batteries)):
        end = "" if batteries == 1 else f"_1 to price_{batteries}"
        titles = listed(quoted(column.title) for column in table.columns)
        raise table.source.error(f"has the columns {titles}; give step and price{end}.")
    step = table.named("step", "hour", "period")
    numbers = read_numbers(table, step, range(len(table.lines))) if step else np.arange(steps)
    if len(table.lines) != steps or (np.diff(np.sort(numbers)) != 1).any():
        raise table.source.error(
            f"has {len(table.lines)} rows; give one for each of {steps} steps."
        )
    return prices_in(table, columns + of_reserve)[:, np.argsort(numbers)]


def reserve_price_columns(
    table: Table, reserves: Sequence[Channel], batteries: int
) -> tuple[list[Column], Table]:
    """Return the column ``price_NAME`` of each reserve channel, and the table of the rest."""
    titles = reserve_titles(reserves, batteries, "price_{}")
    found, rest = set_apart(table, titles)
    if absent := [title for title, column in zip(titles, found, strict=True) if column is None]:
        own = listed(quoted(column.title) for column in table.columns)
        raise table.source.error(f"has the columns {own}; add {listed(absent)}.")
    return [*filter(None, found)], rest


def price_columns(table: Table, batteries: int) -> list[Column]:
    """Return the price column of each battery, or an empty list if any is missing or doubled."""
    found: dict[str, list[Column]] = {}
    for column in table.columns:
        if {"price", "lmp"} & set(name := words(column.name)):
            found.setdefault(next(filter(str.isdecimal, name), ""), []).append(column)
    numbers = [""] if batteries == 1 and "" in found else map(str, range(1, batteries + 1))
    columns = [found.get(number, []) for number in numbers]
    return [own[0] for own in columns] if all(len(own) == 1 for own in columns) else []


def prices_in(table: Table, columns: list[Column]) -> Array:
    """Return the values of these columns in $/MWh, of shape (columns, rows)."""
    rows = range(len(table.lines))
    for column in columns:
        if stated_unit(table, column, rows) not in (None, "mwh"):
            raise table.source.error(f"{quoted(column.title)} is not for a MWh; convert it.")
    return np.array([read_money(table, column, rows) for column in columns])
