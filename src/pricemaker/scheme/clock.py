"""A clock whose readings are journalled, so that a resumed run repeats its earlier choices."""

import time
from collections.abc import Callable

from pricemaker.store import Store


class Clock:
    def __init__(self, journal: Store, seconds: float = 0.0) -> None:
        """``seconds`` have passed already, unless the journal tells otherwise."""
        self._journal = journal
        stored = journal.load("clock")
        self._readings: list[float] = stored["seconds"].tolist() if stored else []
        self._next = 0
        self._origin = time.perf_counter() - (self._readings[-1] if stored else seconds)

    def now(self) -> float:
        return time.perf_counter() - self._origin

    def read(self) -> float:
        if self._next == len(self._readings):
            self._readings.append(self.now())
            self._journal.save("clock", {"seconds": self._readings})
        self._next += 1
        return self._readings[self._next - 1]

    def stopwatch(self) -> Callable[[str], dict[str, float]]:
        """A function that ends a named lap, and returns the seconds of all laps so far."""
        started, laps = self.read(), dict[str, float]()

        def lap(name: str) -> dict[str, float]:
            laps[name] = self.read() - started - sum(laps.values())
            return laps

        return lap
