"""Converts a column of a generator's output to MW, and checks its size against the rating."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import isfinite

import numpy as np

from pricemaker.io.tables.cells import Column, Table
from pricemaker.io.tables.numbers import MW_PER_UNIT, parse_number, read_numbers, stated_unit
from pricemaker.io.tables.remarks import remarked_unit
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError, quoted

_SHARE = r"p\.?u\.?|per unit|cf|capacity[ _]factors?|availability"
_BRACKETED = rf" ?[(\[](?:in )?([kmg]?wh?|%|percent|-|{_SHARE})[)\]]"
_UNIT_IN_TITLE = re.compile(rf"(?:{_BRACKETED}|(?:^|[ _](?:in )?)([kmg]wh?|%|{_SHARE}))$", re.I)
_LARGEST_SHARE = 1.05  # a capacity factor may pass 1 by a little
_FAR = 5  # times the rating, or a fifth of it


def split_unit(title: str) -> tuple[str, str | None]:
    """Split a title into a name and a trailing unit of measure, in lower case or None.

    >>> split_unit("farm [kW]"), split_unit("farm_cf"), split_unit("GW_1")
    (('farm', 'kw'), ('farm', 'cf'), ('GW_1', None))
    """
    if not (match := _UNIT_IN_TITLE.search(title)):
        return title, None
    return title[: match.start()] or title, (match[1] or match[2]).lower().strip("-") or None


@dataclass(frozen=True)
class UnitOutput:
    """A table's column that gives the output of a generator rated at ``rating_mw``.

    ``unit`` is the unit of measure that the file states, if any. ``of`` finds it.
    """

    table: Table
    column: Column
    rating_mw: float
    unit: str | None

    @staticmethod
    def of(
        table: Table, column: Column, rating_mw: float, titled: str | None = None
    ) -> "UnitOutput":
        """Find the column's unit of measure in its cells, its title or the table's remarks.

        ``titled`` is a unit that the caller has found in the title. A column with no unit is taken
        as MW, and refused if that is far from the rating.
        """
        numbers = [row for row, cell in enumerate(column.cells[:2000]) if cell[:1].isdigit()]
        in_cells = stated_unit(table, replace(column, name=""), numbers[:: len(numbers) // 50 + 1])
        unit = in_cells or titled or split_unit(column.name)[1] or remarked_unit(table, column)
        found = UnitOutput(table, column, rating_mw, unit)
        if unit and unit.removesuffix("h") in MW_PER_UNIT.keys() - {unit}:
            raise table.source.error(f"{quoted(column.title)} is not a power; give it in MW or kW.")
        if unit and unit not in MW_PER_UNIT and not found._is_rated:
            raise table.source.error(
                f"{quoted(column.title)} is a share of the rating, and its unit has none; "
                "give the unit a Pmax, or the column in MW."
            )
        if unit is None and found._is_rated:
            found._check_size()
        return found

    @property
    def note(self) -> str | None:
        """A note on how the values are converted to MW, or None if they are not."""
        if self.unit in (None, "mw"):
            return None
        how = f"shares of the rating of {self.rating_mw:g} MW"
        how = f"{self.unit[:-1].replace('g', 'G')}W" if self.unit in MW_PER_UNIT else how
        return f"{quoted(self.column.title)} is converted from {how}."

    def read(self, rows: Sequence[int]) -> Array:
        """Return the output in MW in these rows."""
        values = read_numbers(self.table, self.column, rows)
        own = stated_unit(self.table, replace(self.column, name=""), rows)
        if own not in (None, self.unit):
            raise self.table.source.error(
                f"only some cells of {quoted(self.column.title)} have a unit; use one throughout."
            )
        if self.unit is None or self.unit in MW_PER_UNIT:
            if self.unit is None and self._is_rated and values.max() > _FAR * self.rating_mw:
                raise self._doubt(f"reaches {values.max():g}", "kW")
            return values * MW_PER_UNIT[self.unit or "mw"]
        whole = 100 if self.unit in ("%", "percent") else 1
        if values.max() > 2 * whole:
            raise self.table.source.error(
                f"{quoted(self.column.title)} is said to be a share of the rating, and reaches "
                f"{values.max():g}; correct the cell or the unit.",
                self.column.lines[rows[int(values.argmax())]],
            )
        return values / whole * self.rating_mw

    @property
    def _is_rated(self) -> bool:
        return self.rating_mw > 0 and isfinite(self.rating_mw)

    def _check_size(self) -> None:
        """Raise if a column with no stated unit is too small or too large to be in MW.

        The whole column is judged, since a calm day or a night tells nothing.
        """
        cells = self.column.cells
        is_small = not any(max(map(abs, x)) > _LARGEST_SHARE for x in _readings(cells))
        peak = max(map(max, _readings(cells)), default=0) if is_small else 0
        if peak > 0 and self.rating_mw > _FAR:
            raise self._doubt(f"peaks at {peak:g}", "p.u.")
        sample = [min(x) for x in _readings(cells[:: len(cells) // 500 + 1]) if min(x) > 0]
        if sample and (typical := float(np.median(sample))) > _FAR * self.rating_mw:
            raise self._doubt(f"is typically {typical:g}", "kW")

    def _doubt(self, finding: str, likely: str) -> InputError:
        """Return an error that asks for the column's unit, and suggests the ``likely`` one."""
        title = self.column.title
        return self.table.source.error(
            f"{quoted(title)} {finding}, far from its unit's rating of {self.rating_mw:g} MW. "
            f"Which unit is it in? Say so in its title, as {quoted(f'{title} [{likely}]')}; the "
            "choices are MW, kW, W, % and p.u. for a capacity factor."
        )


def _readings(cells: Sequence[str]) -> Iterator[list[float]]:
    """Yield, for each distinct cell that holds a number, its values under either decimal mark."""
    for cell in dict.fromkeys(cells):
        if values := [x for mark in ".," if (x := parse_number(cell, mark)) is not None]:
            yield values
