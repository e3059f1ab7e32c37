"""Ask a market with independent steps for one price after another.

A *probe* is a generator that yields a power and is sent the price there, NaN if there is none.
Steps with the same data share a *level*. A market that can only clear all its steps at once
answers the probes of all levels in one clearing.
"""

from collections.abc import Callable, Generator, Mapping, Sequence
from math import ceil, isfinite, log2
from typing import Protocol, TypeVar

from pricemaker.runtime.arrays import Array
from pricemaker.runtime.pool import Pool

T = TypeVar("T")
Probe = Generator[float, float, T]
_SMALLEST_MW = 1e-3


class Pricer(Protocol):
    """The prices at one battery, with the others idle. ``solves`` counts what they took."""

    solves: int

    def __call__(self, power_by_level: Mapping[int, float]) -> dict[int, float]: ...


class Stepwise(Protocol):
    """A market with independent steps. ``groups`` are the levels that it clears together."""

    fingerprint: str | None
    level_of_step: Sequence[int]
    groups: Sequence[Sequence[int]]

    def prepare(self, pool: Pool) -> None: ...

    def idle_prices(self) -> Array:
        """Of shape (batteries, levels)."""

    def pricer(self, battery: int) -> Pricer: ...


def answer(
    probes: Mapping[int, Probe[T]], pricer: Callable[[Mapping[int, float]], dict[int, float]]
) -> dict[int, T]:
    """Run the probe of each level to its end, all in step with each other."""
    results: dict[int, T] = {}
    prices: Mapping[int, float | None] = dict.fromkeys(probes)
    while prices:
        asked = {}
        for level, price in prices.items():
            try:
                asked[level] = next(probes[level]) if price is None else probes[level].send(price)
            except StopIteration as end:
                results[level] = end.value
        prices = pricer(asked) if asked else {}
    return results


def reach_mw(pricer: Pricer, levels: int, end_mw: float) -> float:
    """``end_mw``, halved for as long as no level clears at half of it."""

    def clears(level: int, power_mw: float) -> bool:
        return isfinite(pricer({level: power_mw})[level])

    if abs(end_mw) <= 2 * _SMALLEST_MW or clears(0, end_mw / 2):
        return end_mw
    power_mw = end_mw / 2 ** ceil(log2(abs(end_mw) / _SMALLEST_MW))
    for level in range(levels):
        while power_mw != end_mw and clears(level, power_mw):
            power_mw *= 2
    return power_mw
