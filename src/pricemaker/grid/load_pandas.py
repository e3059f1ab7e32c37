"""A pandas Series with times to a series of values, by the rules of a file with those times."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from pricemaker.grid.load_file import read_loads
from pricemaker.grid.load_series import LoadColumn, LoadSeries
from pricemaker.grid.load_settings import LoadSettings
from pricemaker.grid.load_table import source_of
from pricemaker.tables.cells import Column, StoredNumber, Table, tidy
from pricemaker.tables.time_columns import read_times


def is_timed_series(given: object) -> bool:
    pandas = sys.modules.get("pandas")  # slow to import, and whoever holds a Series has done so
    if pandas is None:
        return False
    return isinstance(given, pandas.Series) and isinstance(given.index, pandas.DatetimeIndex)


def read_timed_series(series: Any, settings: LoadSettings) -> tuple[LoadSeries, list[LoadColumn]]:
    """Messages count the entries from 1, as lines."""
    source = source_of(Path("case.load_profile"), settings)
    if series.empty:
        raise source.error("is an empty Series; give it values.")
    lines = tuple(range(1, len(series) + 1))
    stamps = tuple(time.isoformat() for time in series.index)
    if series.index.hasnans:
        raise source.error("has no time; fill in its index.", stamps.index("NaT") + 1)
    cells = tuple(
        "" if is_absent else tidy(value) if isinstance(value, str) else StoredNumber(value)
        for value, is_absent in zip(series.tolist(), series.isna(), strict=True)
    )
    table = Table(source, (Column(str(series.index.name or "time"), 1, stamps, lines),))
    times = read_times(table)  # before the values join, as their name may sound like a time's
    column = Column("load" if series.name is None else str(series.name), 2, cells, lines)
    return read_loads(replace(table, columns=(*table.columns, column)), times, [column], settings)
