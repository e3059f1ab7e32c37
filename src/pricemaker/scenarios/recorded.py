"""The days of a history as they were recorded, and which of them are copies of others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime

import numpy as np

from pricemaker.arrays import Array

_ALIKE_BY_ERROR, _ALIKE_BY_NUMBER = 0.25, 0.5


@dataclass(frozen=True)
class RecordedDay:
    """What was forecast and what happened, each of shape (steps, series). Powers are in MW."""

    starts: Sequence[datetime]
    forecast: Array
    actual: Array


def originals_of(days: Mapping[date, RecordedDay]) -> dict[date, date]:
    """For each day that repeats an earlier one, forecast and outcome alike, that earlier day.

    A series without any error does not count, since it tells nothing of its day. Those that are
    alike must hold a quarter of the day's error, or be half of the series that err. So one plant
    that follows a weekly plan does not make a day a copy.
    """
    first_seen: dict[tuple[int, bytes], date] = {}
    originals = {}
    for day in sorted(days):
        forecast, actual = days[day].forecast, days[day].actual
        sizes, both = np.abs(actual - forecast).sum(axis=0), np.vstack([forecast, actual])
        erring = np.flatnonzero(sizes)
        firsts = [first_seen.setdefault((n, both[:, n].tobytes()), day) for n in erring.tolist()]
        for earlier in sorted(set(firsts) - {day}):
            alike = np.array([first == earlier for first in firsts])
            by_error = sizes[erring[alike]].sum() / sizes.sum()
            if by_error >= _ALIKE_BY_ERROR or alike.mean() >= _ALIKE_BY_NUMBER:
                originals[day] = earlier
    return originals
