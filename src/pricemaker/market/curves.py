"""Price curves for a whole horizon: a cheap stand-in for a market with independent steps."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pricemaker.arrays import Array, Box
from pricemaker.events import Listener, Progress, ignore
from pricemaker.market.curve import Curve, Resolution, trace
from pricemaker.market.hourly import HourlyMarket
from pricemaker.parallel.pool import PerProcess, Pool, share
from pricemaker.store import Store, digest

_INTERVALS_A_SIDE = 4
_CHECKS_A_LEVEL = 6


@dataclass(frozen=True)
class PriceCurves:
    """One curve a load level. ``errors`` are interpolated less real revenue, in $/h."""

    curves: Sequence[Curve]
    level_of_step: Sequence[int]
    resolution: Resolution
    errors: Array

    @property
    def solves(self) -> int:
        return sum(len(curve.price) for curve in self.curves) + self.errors.size

    @property
    def domain(self) -> Box:
        """The powers that clear, step by step."""
        ranges = np.array([curve.clearing_range() for curve in self.curves])
        lower, upper = ranges[list(self.level_of_step)].T
        return Box(lower[None], upper[None])

    def outcomes(self, decisions: Array) -> Array:
        prices = np.empty(decisions.shape)
        for step, level in enumerate(self.level_of_step):
            prices[..., step] = self.curves[level](decisions[..., step])
        return prices


def price_curves(
    market: HourlyMarket,
    knots_mw: Sequence[float],
    tolerance: float,
    pool: Pool,
    stores: Sequence[Store] = (),
    listen: Listener = ignore,
) -> PriceCurves:
    """Curves through ``knots_mw``, checked against real clearings at random powers.

    ``tolerance`` is relative to the revenue of one step at full power and the median idle price.
    Curves are read from the first of ``stores`` that has them, and written to all.
    """
    market.prepare(pool)
    lowest, highest = min(knots_mw), max(knots_mw)
    power = max(-lowest, highest)
    prices = np.maximum([abs(clearing.prices.item()) for clearing in market.idle], 1.0)
    revenue, spike = tolerance * power * float(np.median(prices)), 2 * float(prices.max())
    resolution = Resolution(revenue, 1e-4 * power, 2e-3 * power, spike)
    grid = np.outer([lowest, highest], np.linspace(0, 1, _INTERVALS_A_SIDE + 1))
    knots = sorted({*knots_mw, *grid.ravel().tolist()})
    levels = range(len(market.first_steps))
    names = [digest(market.fingerprint, level, knots, resolution) for level in levels]
    bundles = [next(filter(None, (store.load(name) for store in stores)), None) for name in names]
    shared = share(market, pool)
    tasks = [(shared, level, knots, resolution) for level in levels if bundles[level] is None]
    traced = pool.map(_trace_and_check, tasks)
    curves, errors = [], []
    for level, name in enumerate(names):
        listen(Progress("Price curves", level, len(names)))
        bundle = bundles[level] or next(traced)
        for store in stores:
            store.save(name, bundle)
        curves.append(Curve(bundle["power_mw"], bundle["price"]))
        errors.append(bundle["errors"])
    listen(Progress("Price curves", len(names), len(names)))
    return PriceCurves(curves, market.level_of_step, resolution, np.concatenate(errors))


def _trace_and_check(
    shared: PerProcess[HourlyMarket], level: int, knots: list[float], resolution: Resolution
) -> dict[str, Array]:
    market = shared.get()
    curve = trace(market, level, knots, resolution)
    errors = []
    for power in np.random.default_rng(level).uniform(*curve.clearing_range(), (_CHECKS_A_LEVEL, 1)):
        if clearing := market.clear_level(level, power, None):
            errors.append((power * (curve(power) - clearing.prices)).item())
    return {"power_mw": curve.power_mw, "price": curve.price, "errors": np.array(errors)}
