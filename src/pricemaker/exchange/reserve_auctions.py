"""Auctions for reserve capacity as one more seller meets them: their accepted bids and their rule.

The operator buys a fixed number of MW in each auction. So every MW that a new seller wins displaces
the dearest one that is left of the others.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pricemaker.grid.reserves import Product
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.store import digest

_NOISE_MW = 1e-7


class Block(NamedTuple):
    """What one of each day's auctions buys: a ``product`` for a span of the wall clock.

    ``name`` is the auction's own, such as POS_00_04. The span is in minutes from midnight, so it is
    an hour shorter or longer on a day when the clocks change within it.
    """

    name: str
    product: Product
    start_minute: int
    end_minute: int


@dataclass(frozen=True, eq=False)
class MeritOrder:
    """The accepted bids of one auction, from the dearest down. Both arrays have the shape (bids,).

    ``price`` is for a MW and an hour, and ``depth_mw`` is the running total of the bids' MW.

    >>> order = MeritOrder.of(np.array([4.0, 9.0]), np.array([30.0, 10.0]))
    >>> order.at(np.array([1, 10, 11, 41])).tolist(), order.average
    ([9.0, 9.0, 4.0, nan], 5.25)
    """

    price: Array
    depth_mw: Array

    @staticmethod
    def of(prices: Array, quantities_mw: Array) -> "MeritOrder":
        """Return the merit order of bids in any order."""
        negated, at = np.unique(-prices, return_inverse=True)
        return MeritOrder(-negated + 0.0, np.bincount(at, quantities_mw).cumsum())

    def at(self, depth_mw: Array) -> Array:
        """Return the price of the MW that lies so deep, or NaN beyond all that is bought."""
        return np.r_[self.price, np.nan][self.depth_mw.searchsorted(depth_mw - _NOISE_MW)]

    def after(self, mw: float) -> "MeritOrder":
        """Return the bids that are left once another seller has displaced so many MW."""
        if not (left := self.depth_mw > mw + _NOISE_MW).any():
            return MeritOrder(np.zeros(1), self.depth_mw[-1:])
        return MeritOrder(self.price[left], self.depth_mw[left] - mw)

    @property
    def average(self) -> float:
        """The mean price of the accepted MW."""
        return float(np.average(self.price, weights=np.diff(self.depth_mw, prepend=0)))


@dataclass(frozen=True, eq=False)
class PredictedOrder:
    """A merit order in several equally likely scenarios, which is linear between its depths.

    ``price`` has the shape (scenarios, depths), and ``depth_mw`` the shape (depths,).
    """

    price: Array
    depth_mw: Array

    def at(self, depth_mw: Array) -> Array:
        """Return the price of the MW that lie so deep, of shape (scenarios, depths)."""
        shares = [np.interp(depth_mw, self.depth_mw, one) for one in np.eye(len(self.depth_mw))]
        return self.price @ np.array(shares)


Order = MeritOrder | PredictedOrder


@dataclass(frozen=True, eq=False)
class ReserveAuctions:
    """All that a study has read of a reserve market. Its ``days`` are in their order.

    Each day has a merit order for each of the ``blocks``, and the blocks of one product do not
    overlap. ``source`` names the files in messages, and ``notes`` tell the user how they were
    understood. ``currency`` is an ISO 4217 code, or None if the files name none.
    """

    source: str
    blocks: Sequence[Block]
    days: Mapping[date, Sequence[MeritOrder]]
    currency: str | None = None
    notes: tuple[str, ...] = ()

    @cached_property
    def products(self) -> tuple[Product, ...]:
        return tuple(dict.fromkeys(block.product for block in self.blocks))

    def orders_of(self, day: date, advice: str) -> Sequence[MeritOrder]:
        """Return a day's merit orders, or raise an ``InputError`` that names the missing day."""
        if day not in self.days:
            raise InputError(
                f"{self.source} has no reserve auctions for {day}; its days run from "
                f"{min(self.days)} to {max(self.days)}. Add that day's file, or {advice}."
            )
        return self.days[day]

    def check_before(self, day: date) -> None:
        """Raise an ``InputError`` if there is no earlier day to predict this one from."""
        if day <= min(self.days):
            raise InputError(
                f"{self.source} has no reserve auctions before {day}, so there is nothing to "
                "offer from. Add earlier days, or choose a later case.day."
            )

    def missing_before(self, day: date) -> list[date]:
        """Return the days without auctions, from the first that has any up to ``day``."""
        every = (min(self.days) + timedelta(n) for n in range((day - min(self.days)).days))
        return [one for one in every if one not in self.days]

    def checksum(self, days: Sequence[date]) -> str:
        """Return a hash of the blocks, and of the bids on those of these days that have any."""
        orders = (order for day in days for order in self.days.get(day, ()))
        return digest(self.blocks, *(x for one in orders for x in (one.price, one.depth_mw)))
