"""A battery owner's price-quantity offers to buy and sell, over a whole horizon."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pricemaker.runtime.arrays import Array, Box
from pricemaker.runtime.limits import MAX_SEGMENTS
from pricemaker.runtime.store import digest

SIDES = "buy", "sell"
SIGNS = np.array([1.0, -1.0])  # of each side's power; charging is positive
PRICE_TICK = 0.01  # in $/MWh, unless an exchange has its own
QUANTITY_DECIMALS = 1
TICK_MW = 10.0**-QUANTITY_DECIMALS


class Segment(NamedTuple):
    """One price-quantity pair of an offer curve, with the price in $/MWh.

    ``battery`` and ``step`` count from 0, and ``side`` is 0 to buy or 1 to sell. ``quantity_mw`` is
    the segment's own width, not a running total.
    """

    battery: int
    step: int
    side: int
    price: float
    quantity_mw: float


@dataclass(frozen=True, eq=False, repr=False)
class Offers:
    """The stepwise offer curves of all batteries, to buy and to sell in every step.

    ``prices``, in $/MWh, and ``quantities_mw`` have shape (batteries, steps, sides,
    ``MAX_SEGMENTS``) and are padded with zeros. Each side is in merit order: buy prices fall, and
    sell prices rise.
    """

    prices: Array
    quantities_mw: Array

    def __repr__(self) -> str:
        return digest(self.prices, self.quantities_mw)

    @staticmethod
    def of(segments: Iterable[Segment], batteries: int, steps: int) -> "Offers":
        """Build offers from segments in any order."""
        prices, quantities = np.zeros((2, batteries, steps, len(SIDES), MAX_SEGMENTS))
        for one in sorted(segments, key=lambda s: -SIGNS[s.side] * s.price):
            at = *one[:3], np.count_nonzero(quantities[one[:3]])
            prices[at], quantities[at] = one.price + 0.0, one.quantity_mw
        return Offers(prices, quantities)

    @staticmethod
    def at_any_price(decision: Array, floor: float, cap: float) -> "Offers":
        """Express a self-schedule as offers that buy at the price cap and sell at the floor.

        ``decision`` is the net MW with charging positive, of shape (batteries, steps). Powers are
        rounded towards zero to the quantity tick, and the two prices must be on their own tick.
        """
        ticks = down_to_tick(np.abs(decision) + 1e-4, QUANTITY_DECIMALS)
        prices = cap, floor
        segments = (
            Segment(b, t, side := int(decision[b, t] < 0), float(prices[side]), float(mw))
            for (b, t), mw in np.ndenumerate(ticks)
            if mw
        )
        return Offers.of(segments, *decision.shape)

    def segments(self) -> Iterator[Segment]:
        """Yield the segments that have a quantity, by battery, step, side and merit order."""
        for at in np.argwhere(self.quantities_mw):
            values = self.prices[tuple(at)], self.quantities_mw[tuple(at)]
            yield Segment(*at[:3].tolist(), *map(float, values))

    @property
    def span(self) -> Box:
        """The net MW from all of the sales to all of the purchases, of shape (batteries, steps)."""
        totals = self.quantities_mw.sum(axis=-1)
        return Box(-totals[..., 1], totals[..., 0])

    def in_step(self, step: int) -> "Offers":
        return Offers(self.prices[:, step : step + 1], self.quantities_mw[:, step : step + 1])

    def first_steps(self, count: int) -> "Offers":
        return Offers(self.prices[:, :count], self.quantities_mw[:, :count])

    def cut(self, most_mw: Array) -> "Offers":
        """Limit each curve's total to ``most_mw``, of shape (batteries, steps, sides).

        The least competitive segments are cut first.
        """
        before = self.quantities_mw.cumsum(axis=-1) - self.quantities_mw
        left = np.maximum(most_mw[..., None] - before, 0)
        return replace(self, quantities_mw=np.minimum(self.quantities_mw, left))

    def without_first(self, net_mw: Array) -> "Offers":
        """Remove the most competitive offers that make up ``net_mw[battery, step]``."""
        first = self.cut(np.maximum(net_mw[..., None] * SIGNS, 0))
        return replace(self, quantities_mw=self.quantities_mw - first.quantities_mw)


def down_to_tick(values: Array | float, decimals: int) -> Array:
    """Round down to ``decimals`` places, allowing for floating-point error."""
    return np.floor(np.multiply(values, 10**decimals) + 1e-6) / 10**decimals


def down_to_price(prices: Array | float, tick: float) -> Array:
    """Round down to a multiple of the price ``tick``, allowing for floating-point error."""
    return np.round(np.floor(np.divide(prices, tick) + 1e-6) * tick, 9) + 0.0
