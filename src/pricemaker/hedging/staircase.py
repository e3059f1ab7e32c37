"""The best monotone prices for the cells of one step's power range."""

import numpy as np

from pricemaker.arrays import Array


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
