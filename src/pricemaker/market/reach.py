"""How much of a battery's power the network can take."""

from math import ceil, log2

import numpy as np

from pricemaker.market.hourly import HourlyMarket

_SMALLEST_MW = 1e-3


def reach_mw(market: HourlyMarket, battery: int, end_mw: float) -> tuple[float, int]:
    """``end_mw``, halved as long as no step clears at half of it, and the solves that took."""
    alone, solves = np.eye(len(market.case.storage_buses))[battery], 0

    def clears(level: int, power_mw: float) -> bool:
        nonlocal solves
        solves += 1
        return market.clear_level(level, power_mw * alone, None) is not None

    if abs(end_mw) <= 2 * _SMALLEST_MW or clears(0, end_mw / 2):
        return end_mw, solves
    power_mw = end_mw / 2 ** ceil(log2(abs(end_mw) / _SMALLEST_MW))
    for level in range(len(market.first_steps)):
        while power_mw != end_mw and clears(level, power_mw):
            power_mw *= 2
    return power_mw, solves
