"""The powers and prices that one step's offers choose from, and what each choice is awarded."""

from collections.abc import Iterator, Sequence

import numpy as np

from pricemaker.market.curves.price_curves import Curve
from pricemaker.runtime.arrays import Array
from pricemaker.storage.offers import QUANTITY_DECIMALS, down_to_price, down_to_tick


def power_nodes(
    least_mw: float, most_mw: float, scheduled_mw: float, cells: int, narrowest: float
) -> Array:
    """Return the powers in MW at which a step's segments may end, in ascending order.

    They are on the tick, and have zero and the schedule's power among them. No two lie closer than
    the share ``narrowest`` of a cell, so a schedule's power that is nearer to zero is left out.
    """
    shares = np.linspace(0, 1, cells + 1)
    nodes, gap = (
        np.r_[least_mw * shares, most_mw * shares],
        narrowest * max(-least_mw, most_mw) / cells,
    )
    nodes = np.r_[
        nodes[np.abs(nodes - scheduled_mw) >= gap], scheduled_mw * (abs(scheduled_mw) >= gap), 0
    ]
    return np.unique(np.sign(nodes) * down_to_tick(np.abs(nodes), QUANTITY_DECIMALS) + 0.0)


def price_ticks(prices: Array, tick: float, count: int) -> Array:
    """The ticks on either side of some of these prices, and others spread evenly among them."""
    some = np.quantile(prices, np.linspace(0, 1, count), method="nearest")
    below, above = (sign * down_to_price(sign * some - tick / 100, tick) for sign in (1, -1))
    even = np.linspace(some[0], some[-2], count // 2)
    return np.unique(np.r_[below, above, down_to_price(even + tick / 2, tick)] + 0.0)


class CurveStack:
    """One step's curves in all scenarios, each with a price throughout.

    They are laid end to end along one axis, so that one interpolation serves them all.
    """

    def __init__(self, curves: Sequence[Curve]) -> None:
        self.curves = curves
        self._least, self._most = np.array([curve.power_mw[[0, -1]] for curve in curves]).T[
            ..., None
        ]
        self._shifts = np.arange(len(curves))[:, None] * (self._most.max() - self._least.min() + 1)
        shifted = zip(curves, self._shifts, strict=True)
        self._power_mw = np.concatenate([curve.power_mw + shift for curve, shift in shifted])
        self._price = np.concatenate([curve.price for curve in curves])

    def __call__(self, power_mw: Array) -> Array:
        """Map MW of shape (scenarios, n) to prices. Past a curve's end, its last price holds."""
        within = np.minimum(np.maximum(power_mw, self._least), self._most)
        return np.interp(within + self._shifts, self._power_mw, self._price)


class Lattice:
    """A *staircase* gives each cell between two ``nodes`` the number of one of the ``prices``.

    The market takes a cell's power up to where its own curve crosses that price. So an award is
    one of the ``options``: a node, or the power at which a scenario's price is one of ours.
    """

    def __init__(self, stack: CurveStack, nodes: Array, prices: Array) -> None:
        self.market_prices, self.nodes, curves = stack, nodes, stack.curves
        self.prices = np.r_[-np.inf, prices, np.inf]
        self.zero = int(np.searchsorted(nodes, 0))  # the number of cells that sell
        inner = np.array([_power_at(curve, prices) for curve in curves])
        ends = np.tile(nodes, (len(curves), 1))
        self._crossings = np.column_stack([ends[:, 0], inner, ends[:, -1]])
        self.options = np.hstack([ends, self._crossings])
        own = np.tile(np.r_[0, prices, 0], (len(curves), 1))
        self.option_prices = np.hstack([self.market_prices(ends), own])

    def fixed(self, power_mw: float) -> Array:
        """The staircase that takes this power at any price."""
        below, sells = self.nodes[1:] + self.nodes[:-1] < 2 * power_mw, self.nodes[:-1] < 0
        return np.where(below, len(self.prices) - 2, 0) + sells

    def awarded(self, staircase: Array) -> Array:
        """The number of each scenario's option."""
        if not len(staircase):  # an outage leaves only the node at 0 MW
            return np.zeros(len(self.options), dtype=int)
        crossings = self._crossings[:, staircase]
        node = (crossings >= self.nodes[1:]).sum(axis=1)
        cell = np.minimum(node, len(staircase) - 1)
        partly = (node == cell) & (crossings[np.arange(len(cell)), cell] > self.nodes[cell])
        return np.where(partly, len(self.nodes) + staircase[cell], node)

    def trimmed(self, staircase: Array) -> Array:
        """Return the staircase without the cells that no scenario's award reaches."""
        awards = self.options[np.arange(len(self.options)), self.awarded(staircase)]
        staircase = np.where(self.nodes[:-1] >= max(awards.max(), 0), 0, staircase)
        return np.where(self.nodes[1:] <= min(awards.min(), 0), len(self.prices) - 1, staircase)

    def gains_by_cell(self, gains: Array) -> Array:
        """From those of each scenario's options to those of each cell's prices.

        Over the cells of a staircase, they add up to the gains of its awards and a constant.
        """
        at_nodes, inside = np.hsplit(gains, [len(self.nodes)])
        # A cell counts in full for the prices that the market crosses beyond it, and in part for
        # those that it crosses inside it.
        cell = self.nodes.searchsorted(self._crossings, "right") - 1
        count, prices = len(self.nodes) - 1, inside.shape[1]
        whole = np.einsum(
            "sc,scp->cp", np.diff(at_nodes), cell[:, None] > np.arange(count)[:, None]
        )
        own = np.clip(cell, 0, count - 1)
        is_inside = (cell == own) & (self._crossings > self.nodes[own])
        parts = (inside - np.take_along_axis(at_nodes, own, axis=1)) * is_inside
        places = own * prices + np.arange(prices)
        return whole + np.bincount(places.ravel(), parts.ravel(), whole.size).reshape(whole.shape)

    def segments(self, staircase: Array) -> Iterator[tuple[int, float, float]]:
        """The side, price and width of each."""
        widths, sells = np.diff(self.nodes), np.arange(len(staircase)) < self.zero
        for side in (0, 1):
            for level in np.unique(staircase[sells == side]):
                if np.isfinite(price := float(self.prices[level])):
                    own = (staircase == level) & (sells == side)
                    yield side, price, round(float(widths[own].sum()), QUANTITY_DECIMALS)


def _power_at(curve: Curve, prices: Array) -> Array:
    rising = np.maximum.accumulate(curve.price) + 1e-9 * np.arange(len(curve.price))
    return np.interp(prices, rising, curve.power_mw)


def best_staircase(buy: Array, sell: Array, segments: int) -> tuple[Array, Array]:
    """The number of a price for each cell of either side, with the most gain in all.

    ``buy[cell, price]`` and ``sell[cell, price]`` are gains, with cells from zero outwards and
    prices rising. The lowest price stands for no offer to buy, and the highest for none to sell.
    A side has at most so many ``segments``, and every buy price is below every sell price.
    """
    buying, selling = _side(buy, segments), _side(sell[:, ::-1], segments)
    bid, ask = buying[-1].max(axis=0), selling[-1].max(axis=0)[::-1]
    lowest_ask = 1 + int(np.argmax(np.maximum.accumulate(bid)[:-1] + ask[1:]))
    highest_bid, last = int(np.argmax(bid[:lowest_ask])), len(ask) - 1
    return _trace(buying, highest_bid), last - _trace(selling, last - lowest_ask)


def _side(gains: Array, segments: int) -> list[Array]:
    """From the outermost cell inwards, the best gain so far by segments used and by keenness."""
    totals = [np.full((segments + 1, gains.shape[1]), -np.inf)]
    totals[0][0, 0] = 0
    for gain in gains[::-1]:
        best = totals[-1].copy()
        keener = np.maximum.accumulate(best[:-1, :-1], axis=1)
        best[1:, 1:] = np.maximum(best[1:, 1:], keener)
        totals.append(best + gain)
    return totals


def _trace(totals: list[Array], level: int) -> Array:
    used, levels = int(np.argmax(totals[-1][:, level])), []
    for before in totals[-2::-1]:
        levels.append(level)
        if level and before[used - 1, :level].max() > before[used, level]:
            used, level = used - 1, int(np.argmax(before[used - 1, :level]))
    return np.array(levels, dtype=int)
