"""What a variable in a case file can hold."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pricemaker.errors import InputError


class UnreadableError(InputError):
    """A statement that cannot be followed. It matters only if the case depends on it."""


@dataclass(frozen=True, eq=False)
class Matrix:
    values: NDArray[np.float64]
    lines: tuple[int, ...] = ()  # the line of each row, in a text file


@dataclass(frozen=True)
class Unknown:
    """A value that was not worked out. ``reason`` is the error to report if it is needed."""

    reason: str


Value = float | str | Matrix | Unknown
