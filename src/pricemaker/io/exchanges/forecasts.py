"""Reads ``case.forecasts``: a table with times, and any number of columns of the user's own."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from pricemaker.exchange.curves import Forecasts, on_the_clock
from pricemaker.grid.time_axis import DAY_MINUTES, minutes_of, named_zone
from pricemaker.io.series.columns import value_columns
from pricemaker.io.tables.cells import Table
from pricemaker.io.tables.numbers import read_numbers
from pricemaker.io.tables.reading import read_given, read_table
from pricemaker.io.tables.source import Source
from pricemaker.io.tables.time_columns import read_times
from pricemaker.io.tables.timeline import TimedRows
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.settings import is_pandas
from pricemaker.runtime.store import Bundle, Store, code_digest, digest

_KEY = "case.forecasts"


def read_forecasts(
    given: Any, source_of: Callable[[Path], Source], timezone: str | None, cache: Store
) -> Forecasts:
    """Read a file or a DataFrame. Times with a UTC offset are moved to ``timezone``."""
    if is_pandas(given):
        name, found = _KEY, _by_day(read_given(given, source_of, _KEY), timezone)
    else:
        source, name = source_of(Path(given)), str(given)
        data = source.read_bytes()
        hints = replace(source, keys={}), timezone
        key = digest(code_digest("io", "exchange", "grid"), hints, np.frombuffer(data, np.uint8))
        found = (cache / "exchange").load_or_compute(
            key, lambda: _by_day(read_table(source, data), timezone)
        )
    days, gaps = (map(date.fromordinal, found[key].tolist()) for key in ("days", "gaps"))
    return Forecasts(
        name,
        found["names"].tolist(),
        DAY_MINUTES // found["values"].shape[-1],
        dict(zip(days, found["values"], strict=True)),
        dict(zip(gaps, found["causes"].tolist(), strict=True)),
    )


def _by_day(whole: Table, timezone: str | None) -> Bundle:
    """Return the whole days' ``values`` (days, columns, steps), and the others' ``causes``."""
    table, times, columns = value_columns(whole, read_times(whole))
    if not (times.days and columns):
        raise table.source.error("needs a time with its date and a number in each row; add them.")
    is_daily = not (times.clocks or times.counts) and len(set(times.days)) == len(times.days)
    timed = TimedRows(table, times, columns, 60, named_zone(timezone))
    values, gaps = {}, {}
    for day in timed.days:
        try:
            if is_daily:
                rows, minutes, step = [times.days.index(day)], [0], DAY_MINUTES
            else:
                own = timed.of_span(minutes_of(day), minutes_of(day) + DAY_MINUTES)
                assert own.starts and own.step_minutes
                rows, step = own.rows, own.step_minutes
                minutes = [minutes_of(start) % DAY_MINUTES for start in own.starts]
            numbers = np.column_stack([read_numbers(table, column, rows) for column in columns])
            values[day.toordinal()] = on_the_clock(numbers, minutes, step, step)
        except InputError as error:
            gaps[day.toordinal()] = str(error)
    if not values:
        raise InputError(next(iter(gaps.values())))
    return {
        "names": np.array([column.title for column in columns]),
        "days": np.array(list(values)),
        "values": np.array(list(values.values())),
        "gaps": np.array(list(gaps), dtype=int),
        "causes": np.array(list(gaps.values()), dtype=str),
    }
