"""The price curves of one market, in one piece of work: exact steps where the market is linear."""

from itertools import pairwise
from math import nan

import numpy as np

from pricemaker.market.curves.price_curves import Curve, Resolution
from pricemaker.market.curves.tracing import trace_curve
from pricemaker.market.hourly import HourlyMarket
from pricemaker.market.power_flow.dispatch import inputs_of
from pricemaker.runtime.arrays import Array

_INTERVALS_A_SIDE = 2
_SPIKE = 5  # times the typical price
_RISER = 5e-5  # of the usable power: half the width over which a curve climbs a step
NO_CURVE = Curve(np.zeros(1), np.full(1, nan))


def curves_by_step(
    market: HourlyMarket, battery: int, ends_mw: Array, tolerance: float
) -> list[Curve]:
    """With the other batteries idle. A step that does not clear when idle has no price at zero.

    ``tolerance`` is relative to a step's typical revenue. A linear market needs none.
    """
    power = max(float(np.abs(ends_mw).max()), 1e-6)
    if market.convex and (linear := market.linear.get()).is_linear:
        base, idle = market.case.grid.base_mva, market.case.idle[:, :1]
        inputs = np.array(
            [inputs_of(market.case.conditions[[t]], idle) for t in market.first_steps]
        )
        found = linear.steps(inputs, battery, ends_mw / base, 1e-3 * power / base)
        curves = [_stairs(steps * [[base], [base], [1]], _RISER * power) for steps in found]
    else:
        curves = _bisected(market, battery, ends_mw, power, tolerance)
    return [curves[level] for level in market.level_of_step]


def _stairs(steps: Array, riser: float) -> Curve:
    """The price at the very edge of a step is not defined, so the treads stop short of it."""
    starts, ends, prices = steps
    if not len(prices):
        return NO_CURVE
    wide = (ends - starts > 2.5 * riser) | (ends - starts == (ends - starts).max())
    treads = np.column_stack([starts + riser, ends - riser])[wide]
    treads[0, 0], treads[-1, 1] = starts[0], ends[-1]
    power_mw, first = np.unique(treads.round(9), return_index=True)
    return Curve(power_mw, prices[wide].repeat(2)[first].round(9))


def _bisected(
    market: HourlyMarket, battery: int, ends_mw: Array, power: float, tolerance: float
) -> list[Curve]:
    pricer = market.pricer(battery)
    idle = pricer(dict.fromkeys(range(len(market.first_steps)), 0.0))
    prices = np.maximum(np.abs([price for price in idle.values() if np.isfinite(price)]), 1.0)
    typical = float(np.median(prices)) if len(prices) else 1.0
    widths = 2 * tolerance * power, max(2e-3, 5 * tolerance) * power
    resolution = Resolution(tolerance * power * typical, *widths, _SPIKE * typical)
    knots = np.unique(np.outer(ends_mw, np.linspace(0, 1, _INTERVALS_A_SIDE + 1)) + 0.0).tolist()

    def trace(level: int) -> Curve:
        return trace_curve(lambda mw: pricer({level: mw})[level], list(pairwise(knots)), resolution)

    return [trace(level) if np.isfinite(price) else NO_CURVE for level, price in idle.items()]
