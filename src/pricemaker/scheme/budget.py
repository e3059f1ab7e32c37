"""The search's budget of clearings and minutes, and a clock that survives a resumed run."""

import time
from collections.abc import Callable
from math import inf

from pricemaker.runtime.errors import InputError
from pricemaker.runtime.store import Store
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.settings import Scheme

Lap = Callable[[str], dict[str, float]]
"""Ends a named lap of a stopwatch, and returns the seconds of all laps so far."""


class BudgetTooSmall(InputError):
    """The user's limits leave no room for a first iteration."""


class Clock:
    """A run's elapsed time in seconds, with its readings stored in the journal.

    A resumed run replays the stored readings, so a time limit leads it to the same decisions.
    """

    def __init__(self, journal: Store, seconds: float = 0.0) -> None:
        """Start at the journal's last reading, or at ``seconds`` if it has none."""
        self._journal = journal
        stored = journal.load("clock")
        self._readings: list[float] = stored["seconds"].tolist() if stored else []
        self._next = 0
        self._origin = time.perf_counter() - (self._readings[-1] if stored else seconds)

    def now(self) -> float:
        """Return the elapsed seconds, without storing them."""
        return time.perf_counter() - self._origin

    def read(self) -> float:
        """Return the next stored reading, or else take a new one and store it."""
        if self._next == len(self._readings):
            self._readings.append(self.now())
            self._journal.save("clock", {"seconds": self._readings})
        self._next += 1
        return self._readings[self._next - 1]

    def stopwatch(self) -> Lap:
        started, laps = self.read(), dict[str, float]()

        def lap(name: str) -> dict[str, float]:
            laps[name] = self.read() - started - sum(laps.values())
            return laps

        return lap


class Budget:
    """The clearings that ``scheme.max_clearings`` and ``scheme.max_minutes`` still allow.

    The remaining time is converted to clearings at the pace of the search so far.
    """

    def __init__(self, scheme: Scheme, oracle: Oracle, clock: Clock) -> None:
        self._oracle, self._clock, self._started = oracle, clock, clock.read()
        self._clearings = (scheme.max_clearings or inf) - oracle.reserved
        self._deadline = 60 * (scheme.max_minutes or inf)

    def left(self, share: float = 1.0) -> float:
        """Return the clearings that can still be spent within ``share`` of the budget."""
        used = self._oracle.clearings
        left = min(share * self._clearings, self._clearings - self._oracle.final) - used
        if self._deadline == inf:
            return left
        now = self._clock.read()
        seconds = share * (self._deadline - self._started) - (now - self._started)
        in_time = seconds * max(used, 1) / max(now - self._started, 1e-3)
        return min(left, in_time)
