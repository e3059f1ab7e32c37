"""The reserve auctions of a horizon as the battery's market, which clears before energy does.

The battery's k-th MW is accepted if its price is below that of the others' k-th dearest. It is paid
its own price, or in a marginal auction the highest price that is still accepted.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pricemaker.exchange.reserve_auctions import Block, MeritOrder, Order
from pricemaker.grid.reserves import Product
from pricemaker.grid.time_axis import DAY_MINUTES, Horizon
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError
from pricemaker.storage.reserve import ReserveAward

PRICE_TICK = 0.01  # for a MW and an hour
_NOISE = 1e-9


class Lot(NamedTuple):
    """The auction of one ``block`` on one ``day``, for these ``steps`` of the horizon.

    ``number`` is the block's index among those of a day.
    """

    day: date
    block: Block
    number: int
    steps: list[int]


class ReserveOffers(NamedTuple):
    """A ``price`` for a MW and an hour, and the ``mw`` at that price, each of shape (lots,)."""

    price: Array
    mw: Array


@dataclass(frozen=True)
class ReserveMarket:
    """The auctions of these ``blocks`` on each day of a ``horizon``, with a ``tick_mw``."""

    blocks: Sequence[Block]
    horizon: Horizon
    tick_mw: float = 1.0
    is_marginal: bool = False

    @cached_property
    def lots(self) -> list[Lot]:
        """The auctions, by day and block. It raises ``InputError`` if a block splits a step."""
        assert self.horizon.starts
        days = np.array([start.date() for start in self.horizon.starts])
        minutes, length = np.array(self.horizon.walls) % DAY_MINUTES, self.horizon.step_minutes
        for block in self.blocks:
            if block.start_minute % length or block.end_minute % length:
                raise InputError(
                    f"The reserve product {block.name} begins or ends within one of the exchange's "
                    f"periods of {length} minutes. Give prices for shorter periods."
                )
        spans = [(one.start_minute <= minutes) & (minutes < one.end_minute) for one in self.blocks]
        return [
            Lot(day, block, number, steps)
            for day in dict.fromkeys(days)
            for number, block in enumerate(self.blocks)
            if (steps := np.flatnonzero((days == day) & spans[number]).tolist())
        ]

    @cached_property
    def products(self) -> list[Product]:
        return list(dict.fromkeys(block.product for block in self.blocks))

    @cached_property
    def hours(self) -> Array:
        """How long each lot lasts, of shape (lots,)."""
        return np.array([len(lot.steps) for lot in self.lots]) * self.horizon.step_minutes / 60

    def of_lots(self, orders: Sequence[Order]) -> list[Order]:
        """Return each lot's merit order, from those of the blocks of a horizon's only day."""
        return [orders[lot.number] for lot in self.lots]

    def index_pay(self, orders: Sequence[MeritOrder], up_mw: float, down_mw: float) -> float:
        """Return what a revenue index counts: all MW sold both ways, at each lot's mean price."""
        mw = [up_mw if lot.block.product.is_up else down_mw for lot in self.lots]
        return float(np.multiply(mw, [order.average for order in orders]) @ self.hours)

    def award(self, accepted: ReserveOffers) -> ReserveAward:
        """Return the MW that are accepted of each lot, and the prices paid, by product and step."""
        price, mw = np.zeros((2, len(self.products), self.horizon.steps))
        for lot, *own in zip(self.lots, *accepted, strict=True):
            at = self.products.index(lot.block.product), lot.steps
            price[at], mw[at] = own
        return ReserveAward(self.products, mw, price * (mw > 0))

    def accepted(self, offers: ReserveOffers, orders: Sequence[Order]) -> ReserveOffers:
        """Clear the offers on each lot's merit order. Its scenarios give a leading axis."""
        paid, won = [], []
        for price, mw, order in zip(*offers, orders, strict=True):
            others = order.at(self.tick_mw * np.arange(1, round(mw / self.tick_mw) + 2))
            count = (others[..., :-1] > price + _NOISE).sum(axis=-1, keepdims=True)
            highest = np.fmax(np.take_along_axis(others, count, axis=-1)[..., 0], price)
            paid.append(highest if self.is_marginal else np.full_like(highest, price))
            won.append(np.round(self.tick_mw * count[..., 0], 9))
        return ReserveOffers(np.transpose(paid), np.transpose(won))

    def income(self, accepted: ReserveOffers) -> Array:
        """Return what the accepted MW are paid in all lots, in each of their scenarios."""
        return (accepted.price * accepted.mw) @ self.hours

    def expected(self, order: Order, sizes_mw: Array, prices: Array) -> tuple[Array, Array]:
        """Return the mean MW won and the mean pay an hour of each offer, as (sizes, prices).

        ``sizes_mw`` ascend from above 0. The MW between two of them fare as the last one does.
        """
        is_won = np.atleast_2d(order.at(sizes_mw))[..., None] > prices + _NOISE
        won_mw = (is_won.mean(axis=0) * np.diff(sizes_mw, prepend=0)[:, None]).cumsum(axis=0)
        if not self.is_marginal:
            return won_mw, won_mw * prices
        margin = np.fmax(np.atleast_2d(order.at(sizes_mw + self.tick_mw))[..., None] - prices, 0)
        return won_mw, won_mw * prices + sizes_mw[:, None] * margin.mean(axis=0)
