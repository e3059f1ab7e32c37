"""Query a market with independent steps for its price at one power after another.

A *probe* is a generator that yields a power in MW and is sent the LMP there in $/MWh, or NaN if the
market does not clear. Steps with the same data share a *level*. Probes advance together, so a
market that can only clear all its steps at once answers those of all levels in one clearing.
"""

from abc import abstractmethod
from bisect import bisect
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import suppress
from math import ceil, inf, isfinite, log2, nan
from typing import Protocol

from pricemaker.market.curves.price_curves import Curve
from pricemaker.market.power_flow.dispatch import Clearing
from pricemaker.optim.solvers.base import Start
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.pool import Pool

Probe = Generator[float, float, None]
_SMALLEST_MW = 1e-3


class BudgetSpent(Exception):
    """A ``Pricer`` has made all the clearings that it was allowed."""


class Pricer(Protocol):
    """Maps one channel's MW at each level to its price, with the other channels idle.

    The price is NaN where the market does not clear. ``solves`` counts the solves so far.
    ``clearings`` counts those of the whole horizon, which a market that can solve a single step
    does not need. ``failures`` has the cause of each unusable answer.
    """

    solves: int
    clearings: int = 0
    failures: Sequence[str] = ()

    def __call__(self, power_by_level: Mapping[int, float]) -> dict[int, float]: ...


class Stepwise(Protocol):
    """A market with independent steps, whose price curves are given or can be traced.

    Each of its ``groups`` lists levels that it clears together.
    """

    fingerprint: str | None
    level_of_step: Sequence[int]
    groups: Sequence[Sequence[int]] = ()

    @abstractmethod
    def prepare(self, pool: Pool) -> None: ...

    @abstractmethod
    def idle_prices(self) -> Array:
        """Return the prices with all batteries idle, of shape (channels, levels)."""

    def pricer(self, battery: int, most_clearings: float = inf) -> Pricer:
        """Return the pricer of one row of a decision, which may make so many ``clearings``."""
        raise TypeError(f"{type(self).__name__} has neither given_curves nor a pricer.")

    def given_curves(self, ends_mw: Array) -> list[Curve] | None:
        """Return a lone battery's curve at each level between two powers, if none needs tracing."""
        return None

    def exact_curves(self, battery: int, ends_mw: Array) -> list[Curve] | None:
        """Return each level's curve between two powers in MW, if it needs no bisection."""
        return self.given_curves(ends_mw)


class WarmStartPricer(Pricer):
    """A ``Pricer`` that starts each solve from the nearest power that has cleared at its level.

    ``clear(level, power_mw, start)`` solves one step. With ``from_idle``, a start of None stands
    for the solution with the battery idle, and so counts as one at 0 MW.
    """

    def __init__(
        self,
        clear: Callable[[int, float, Start | None], Clearing | None],
        battery: int,
        from_idle: bool = True,
    ) -> None:
        self._clear, self._battery, self._from_idle, self.solves = clear, battery, from_idle, 0
        self._solved: dict[int, list[tuple[float, Start | None]]] = {}

    def __call__(self, power_by_level: Mapping[int, float]) -> dict[int, float]:
        return {level: self._price(level, power) for level, power in power_by_level.items()}

    def _price(self, level: int, power_mw: float) -> float:
        solved = self._solved.setdefault(level, [(0.0, None)] if self._from_idle else [])
        at = bisect(solved, power_mw, key=lambda pair: pair[0])
        near = solved[max(at - 1, 0) : at + 1] or [(power_mw, None)]
        clearing = self._clear(level, power_mw, min(near, key=lambda p: abs(p[0] - power_mw))[1])
        self.solves += 1
        if clearing is None:
            return nan
        solved.insert(at, (power_mw, clearing.start))
        return float(clearing.prices[self._battery].item())


def answer(probes: Mapping[int, Probe], pricer: Pricer) -> bool:
    """Run the probes of all levels in lockstep. Return False if the budget ends before they do."""
    prices: Mapping[int, float | None] = dict.fromkeys(probes)
    while prices:
        asked = {}
        for level, price in prices.items():
            with suppress(StopIteration):
                asked[level] = next(probes[level]) if price is None else probes[level].send(price)
        try:
            prices = pricer(asked) if asked else {}
        except BudgetSpent:
            return False
    return True


def reach_mw(pricer: Pricer, levels: int, end_mw: float) -> float:
    """Return the power in MW up to which curves are traced, on the side of ``end_mw``.

    It is ``end_mw``, halved for as long as no level clears at half of it.
    """

    def clears(level: int, power_mw: float) -> bool:
        return isfinite(pricer({level: power_mw})[level])

    if abs(end_mw) <= 2 * _SMALLEST_MW or clears(0, end_mw / 2):
        return end_mw
    power_mw = end_mw / 2 ** ceil(log2(abs(end_mw) / _SMALLEST_MW))
    for level in range(levels):
        while power_mw != end_mw and clears(level, power_mw):
            power_mw *= 2
    return power_mw
