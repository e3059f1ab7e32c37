"""Takes price spikes out of the days that a forecast is made from, and leaves lasting changes in.

One hour at the cap would outweigh weeks of usual prices in any mean. A price is a spike if it lies
far beyond what most days of the last week had at that time of day. Once it has come on three of
those days it is none, and the earlier ones count again.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d

from pricemaker.runtime.arrays import Array

_WINDOW = 8  # days, the latest included
_USUAL = 3  # of those days must have come near a price
_FAR = 2.0  # times the usual price, and at least so many times the mean size of prices


class SpikeFilter:
    """Takes the days' prices (powers, steps) in their order, and has them as ``days``, less spikes.

    ``idle`` is the row of the prices without the battery, by which a spike is told. In its place
    stands the median curve of the last week.
    """

    def __init__(self, idle: int) -> None:
        self._idle, self._published, self._spikes = idle, list[Array](), list[Array]()
        self.days: list[Array] = []

    def add(self, prices: Array) -> bool:
        """Take the next day, and return whether it has changed any earlier one of the ``days``."""
        self._published.append(prices)
        self._spikes.append(np.zeros(prices.shape[1], dtype=bool))
        self.days.append(prices)
        if (count := len(self.days)) < _USUAL:
            return False
        window, has_changed = np.array(self._published[-_WINDOW:]), False
        far = _far_out(window[:, self._idle])
        for day, own in enumerate(far, count - len(window)):
            is_new = day == count - 1 or count == _USUAL
            if ((spikes := own & (is_new | self._spikes[day])) != self._spikes[day]).any():
                self.days[day] = np.where(spikes, np.median(window, axis=0), self._published[day])
                self._spikes[day], has_changed = spikes, has_changed or day < count - 1
        return has_changed

    def has_spike(self, day: int) -> bool:
        return bool(self._spikes[day].any())


def _far_out(idle: Array) -> Array:
    """Return a mask of the prices (days, steps) that lie far above or below the usual ones."""
    level, reach = np.median(np.abs(idle).mean(axis=1)), 2 * (idle.shape[1] // 24) + 1
    found = np.zeros(idle.shape, dtype=bool)
    for own in (idle, -idle):
        usual = np.sort(maximum_filter1d(own, reach, mode="nearest"), axis=0)[-_USUAL]
        found |= own > usual + _FAR * np.maximum(level, np.abs(usual))
    return found & (level > 0)
