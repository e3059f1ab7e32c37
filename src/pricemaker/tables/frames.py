"""A table that a user gives either as a file or as a DataFrame."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from pricemaker.tables.cells import Table
from pricemaker.tables.reading import read_table
from pricemaker.tables.source import Source


def read_given(given: Any, source_of: Callable[[Path], Source], name: str) -> Table:
    """A DataFrame is read as its file would be, and messages call it ``name``."""
    if not hasattr(given, "to_csv"):
        return read_table(source_of(Path(given)))
    has_index = given.index.dtype.kind == "M" or any(given.index.names)
    labels = [label or "time" for label in given.index.names]
    source = replace(source_of(Path(name)), decimal="point", encoding=None, sheet=None)
    return read_table(source, given.to_csv(index=has_index, index_label=labels).encode())
