"""Reads the prices at the batteries' buses from a table, such as the one a simulator writes."""

from pathlib import Path

import numpy as np

from pricemaker.io.tables.cells import Column, Table, words
from pricemaker.io.tables.numbers import read_money, read_numbers, stated_unit
from pricemaker.io.tables.reading import read_table
from pricemaker.io.tables.source import Source
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import listed, quoted


def read_prices(path: Path, batteries: int, steps: int) -> Array:
    """Return $/MWh (batteries, steps) from a file with a row for each step.

    A ``step`` column, if there is one, gives the rows' order.
    """
    data = Source(path).read_bytes()  # a program that prints 15.625 does not mean thousands
    table = read_table(Source(Path(path.name), None if b"," in data else "point"), data)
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
    return prices_in(table, columns)[:, np.argsort(numbers)]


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
