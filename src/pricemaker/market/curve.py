"""The price in one step as a function of one battery's power, traced adaptively."""

from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from math import inf, isfinite, nan

import numpy as np

from pricemaker.arrays import Array
from pricemaker.market.hourly import HourlyMarket
from pricemaker.solvers.base import Start


@dataclass(frozen=True)
class Curve:
    """Prices at ascending powers, joined by straight lines; NaN where the market fails."""

    power_mw: Array
    price: Array

    def __call__(self, power_mw: Array) -> Array:
        return np.interp(power_mw, self.power_mw, self.price, left=nan, right=nan)

    def clearing_range(self, price_limit: float = inf) -> tuple[float, float]:
        """The widest interval around zero in which every traced power clears within the limit."""
        failed = self.power_mw[~(np.abs(self.price) <= price_limit)]
        below, above = (
            failed[failed < 0].max(initial=-np.inf),
            failed[failed > 0].min(initial=np.inf),
        )
        inside = self.power_mw[(below < self.power_mw) & (self.power_mw < above)]
        return float(inside[0]), float(inside[-1])


@dataclass(frozen=True)
class Resolution:
    """When an interval is fine enough."""

    revenue: float  # $/h: the price error at its midpoint, times the power
    step_mw: float  # width to which a price step is located
    edge_mw: float  # width to which the edge of the clearing range is located
    spike: float  # $/MWh; prices soar at that edge, and past this they are traced more loosely

    def suffices(self, powers: Sequence[float], prices: Sequence[float]) -> bool:
        """For an interval's ends and, between them, its midpoint."""
        width, cleared = (powers[2] - powers[0]) / 2, sum(map(isfinite, prices))
        if cleared < 3:
            return cleared == 0 or width <= self.edge_mw
        error = abs(prices[1] - (prices[0] + prices[2]) / 2) * max(map(abs, powers))
        looser = max(1.0, min(map(abs, prices)) / self.spike) ** 4
        return error <= self.revenue * looser or width <= self.step_mw


def trace(
    market: HourlyMarket,
    battery: int,
    level: int,
    intervals: Sequence[Sequence[float]],
    resolution: Resolution,
    known: Curve | None = None,
) -> Curve:
    """Bisect ``intervals`` until interpolation is good, with other batteries idle.

    The points of ``known`` are kept and not solved again.
    """
    alone = np.eye(len(market.case.storage_buses))[battery]
    prices: dict[float, float] = {}
    if known is not None:
        prices.update(zip(known.power_mw.tolist(), known.price.tolist(), strict=True))
    solved: list[float] = [0.0]
    starts: dict[float, Start | None] = {0.0: None}

    def price_at(power_mw: float) -> float:
        if power_mw not in prices:
            place = bisect(solved, power_mw)
            nearest = min(solved[max(place - 1, 0) : place + 1], key=lambda p: abs(p - power_mw))
            clearing = market.clear_level(level, power_mw * alone, starts[nearest])
            prices[power_mw] = clearing.prices[battery].item() if clearing else nan
            if clearing:
                solved.insert(place, power_mw)
                starts[power_mw] = clearing.start
        return prices[power_mw]

    for end in sorted({end for interval in intervals for end in interval}, key=abs):
        price_at(end)
    pending = list(intervals)
    while pending:
        left, right = pending.pop()
        if isfinite(prices[left]) or isfinite(prices[right]):
            powers = left, (left + right) / 2, right
            if not resolution.suffices(powers, [price_at(power) for power in powers]):
                pending += pairwise(powers)
    return Curve(*np.array(sorted(prices.items())).T)
