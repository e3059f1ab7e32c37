"""How many more clearings the user's limits allow."""

from math import inf

from pricemaker.scheme.clock import Clock
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.settings import Scheme


class Budget:
    """A limit in minutes becomes one in clearings, at the pace of the search so far."""

    def __init__(self, scheme: Scheme, oracle: Oracle, clock: Clock) -> None:
        self._oracle, self._clock, self._started = oracle, clock, clock.read()
        self._clearings = scheme.max_clearings or inf
        self._deadline = 60 * (scheme.max_minutes or inf)
        self.limited = min(self._clearings, self._deadline) < inf

    def left(self, share: float = 1.0) -> float:
        """Clearings that can still be spent within ``share`` of the budget."""
        used = self._oracle.clearings
        if self._deadline == inf:
            return share * self._clearings - used
        now = self._clock.read()
        seconds = share * (self._deadline - self._started) - (now - self._started)
        in_time = seconds * max(used, 1) / max(now - self._started, 1e-3)
        return min(share * self._clearings - used, in_time)
