"""Reads ``site.generation``: the MW that wind or sun behind a battery's meter could give."""

from dataclasses import replace
from math import inf

import numpy as np

from pricemaker.grid.time_axis import Horizon
from pricemaker.io.series.columns import value_columns
from pricemaker.io.series.settings import LoadSettings
from pricemaker.io.series.unit_output import UnitOutput, split_unit
from pricemaker.io.series.unit_tables import UnitTable
from pricemaker.io.tables.cells import Table
from pricemaker.io.tables.time_columns import read_times
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import listed, quoted


def generation_in(whole: Table) -> UnitTable:
    """Find the times and the one column of power."""
    table, times, columns = value_columns(whole, read_times(whole))
    if len(columns) != 1:
        titles = listed(quoted(column.title) for column in columns or table.columns)
        raise table.source.error(
            f"needs one column of MW, and has {titles}; keep the site's total."
        )
    if split_unit(columns[0].title)[1] not in (None, "w", "kw", "mw", "gw"):
        raise table.source.error(f"{quoted(columns[0].title)} is not a power; give it in MW or kW.")
    return UnitTable(table, times, columns)


def generation_over(
    given: UnitTable, horizon: Horizon, day: str | None
) -> tuple[Array, tuple[str, ...]]:
    """Return the MW in each step, and notes. A horizon without dates takes the rows of ``day``."""
    times, source = given.times, given.table.source
    if times.days and horizon.starts:  # a backtest asks a long table for one day after another
        first, last = (horizon.starts[end].toordinal() for end in (0, -1))
        if rows := [
            r for r, own in enumerate(times.days) if first - 2 <= own.toordinal() <= last + 2
        ]:
            table = replace(given.table, columns=tuple(given.columns)).rows(rows)
            given = UnitTable(table, times.rows(rows), list(table.columns))
    output = UnitOutput.of(given.table, given.columns[0], inf)
    days = max(round(horizon.steps * horizon.step_minutes / 1440), 1)
    series = given.over(
        horizon, LoadSettings(day=day, days=days), lambda table, column, rows: output.read(rows)
    )
    if len(mw := series.values[:, 0]) != horizon.steps:
        raise source.error(
            f"has {len(mw)} steps and the study {horizon.steps}; give both one horizon."
        )
    if mw.min() < 0:
        raise source.error(f"has {mw.min():g} MW in step {np.argmin(mw) + 1}; give 0 MW or more.")
    return mw + 0.0, (*series.notes, *filter(None, [output.note]))
