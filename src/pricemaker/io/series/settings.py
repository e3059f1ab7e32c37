"""The ``case.*`` settings that say which load to use and how to read its file."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd


@dataclass(frozen=True, kw_only=True)
class LoadSettings:
    """The ``case.*`` settings that choose the load and say how its file is to be read.

    A setting left at None is inferred from the file. If it cannot be, an error asks for it.
    """

    # A path or values; None is the RTS-96 day.
    load_profile: "str | Path | Sequence[float] | np.ndarray | pd.Series | None" = None
    load_column: str | int | dict[str, str | int] | None = None  # a mapping: per area or bus
    day: str | None = None  # the first day, as 2024-01-31
    days: int = 1
    step_minutes: int | None = None
    load_unit: Literal["factor", "percent", "mw"] | None = None
    load_sheet: str | int | None = None
    decimal: Literal["point", "comma", ".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    encoding: str | None = None
    timezone: str | None = None  # of the market's days, and of times without a UTC offset
    load_scale: float | Literal["peak"] = "peak"  # the grid's MW for each MW in the file
