"""A table with one column for each generating unit, such as available power or commitment."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from pricemaker.arrays import Array
from pricemaker.grid.load_columns import value_columns
from pricemaker.grid.load_series import LoadSeries, check_horizon
from pricemaker.grid.load_settings import LoadSettings
from pricemaker.grid.load_table import first_day, series_of, source_of
from pricemaker.grid.unit_power import split_unit
from pricemaker.tables.cells import Column, Table
from pricemaker.tables.frames import read_given
from pricemaker.tables.horizon import Horizon, meet
from pricemaker.tables.source import listed, quoted
from pricemaker.tables.time_columns import Times, read_times


@dataclass(frozen=True)
class UnitTable:
    """A table, its ``times``, and its ``columns`` of values, of which each unit has one."""

    table: Table
    times: Times
    columns: list[Column]

    def over(
        self,
        horizon: Horizon,
        settings: LoadSettings,
        read: Callable[[Table, Column, list[int]], Array],
    ) -> LoadSeries:
        """Each column's values at the horizon's step. ``read`` takes them from some rows."""
        table, times, columns = self.table, self.times, self.columns
        day, days = first_day(settings), settings.days
        steps = meet(table, times, columns, horizon, exactly=False, day=day, days=days)
        once = replace(settings, days=1, step_minutes=horizon.step_minutes)
        series = series_of(table, times, columns, steps, once, read)
        if texts := [c.title for c in table.columns if c not in (*columns, *times.columns)]:
            return series.noted(f"Left out as text: column {listed(map(quoted, texts))}.")
        return series


def read_unit_table(given: Any, horizon: Horizon, settings: LoadSettings) -> UnitTable:
    """``given`` is a path or a DataFrame."""
    check_horizon(settings)
    if hasattr(given, "to_csv") and given.index.dtype.kind != "M":
        given = given.reset_index(drop=True).rename_axis("step")  # its rows go by position
    whole = read_given(given, lambda path: source_of(path, settings), "DataFrame")
    table, times, columns = value_columns(
        whole, read_times(whole, horizon.first_day or first_day(settings))
    )
    if not columns:
        raise table.source.error("has no column of numbers; add one for each unit.")
    titles = Counter(split_unit(column.title)[0] for column in columns)
    if twice := [title for title, count in titles.items() if count > 1]:
        raise table.source.error(f"has several columns named {quoted(twice[0])}; keep one.")
    return UnitTable(table, times, columns)
