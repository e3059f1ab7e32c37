"""Price curves for a whole horizon: a cheap stand-in for a market with independent steps."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from pricemaker.arrays import Array, Box
from pricemaker.events import Progress
from pricemaker.market.curve import Curve, Resolution, trace
from pricemaker.market.hourly import HourlyMarket
from pricemaker.parallel.pool import PerProcess, share
from pricemaker.problem import Follower
from pricemaker.store import Bundle, digest
from pricemaker.workspace import Workspace

_INTERVALS_A_SIDE = 4
_CHECKS_A_CURVE = 6


@dataclass(frozen=True)
class PriceCurves(Follower):
    """``curves[battery][level]``. With several batteries, each curve has the others idle.

    ``errors`` are interpolated less real revenue in $/h, at random powers.
    """

    curves: Sequence[Sequence[Curve]]
    level_of_step: Sequence[int]
    resolutions: Sequence[Resolution]
    errors: Array
    independent_steps: bool = True
    without_spikes: bool = False

    @property
    def market_solves(self) -> int:
        return sum(len(curve.price) for row in self.curves for curve in row) + self.errors.size

    @property
    def domain(self) -> Box:
        """The powers that clear, step by step; ``without_spikes``, at ordinary prices only."""
        limits = [r.spike if self.without_spikes else np.inf for r in self.resolutions]
        rows = zip(self.curves, limits, strict=True)
        ranges = np.array([[curve.clearing_range(limit) for curve in row] for row, limit in rows])
        return Box(*ranges[:, list(self.level_of_step)].transpose(2, 0, 1))

    def outcomes(self, decisions: Array) -> Array:
        prices = np.empty(decisions.shape)
        for battery, row in enumerate(self.curves):
            for step, level in enumerate(self.level_of_step):
                prices[..., battery, step] = row[level](decisions[..., battery, step])
        return prices

    def respond(self, decision: Array) -> Array:
        return self.outcomes(decision)

    def solves(self, decision: Array) -> int:
        return 0


def price_curves(
    market: HourlyMarket, ratings: Box, margin: float, tolerance: float, workspace: Workspace
) -> PriceCurves:
    """Curves over the ratings and ``margin`` beyond them, checked against real clearings.

    ``tolerance`` is relative to the revenue of one step at full power and the median idle price.
    """
    market.prepare(workspace.pool)
    levels = len(market.first_steps)
    tasks, resolutions = [], []
    for battery, ends in enumerate(zip(ratings.lower.min(1), ratings.upper.max(1), strict=True)):
        grid = np.outer(ends, [*np.linspace(0, 1, _INTERVALS_A_SIDE + 1), 1 + margin])
        power = float(np.abs(ends).max())
        prices = np.maximum([abs(idle.prices[battery].item()) for idle in market.idle], 1.0)
        revenue, spike = tolerance * power * float(np.median(prices)), 2 * float(prices.max())
        resolutions.append(Resolution(revenue, 1e-4 * power, 2e-3 * power, spike))
        knots = np.unique(grid + 0.0).tolist()
        tasks += [(battery, level, knots, resolutions[-1]) for level in range(levels)]

    journal, cache = workspace.journal / "curves", workspace.cache / "curves"
    names = [digest(market.fingerprint, task) for task in tasks]
    stored = [journal.load(name) or cache.load(name) for name in names]
    shared = share(market, workspace.pool)
    missing = [(shared, *task) for task, bundle in zip(tasks, stored, strict=True) if not bundle]
    traced, bundles = workspace.pool.map(_trace_and_check, missing), []
    workspace.listen(Progress("Price curves", 0, len(names)))
    for name, bundle in zip(names, stored, strict=True):
        bundles.append(bundle or next(traced))
        journal.save(name, bundles[-1])
        if not bundle:
            cache.save(name, bundles[-1])
        workspace.listen(Progress("Price curves", len(bundles), len(names)))
    curves = [Curve(bundle["power_mw"], bundle["price"]) for bundle in bundles]
    rows = [curves[start : start + levels] for start in range(0, len(curves), levels)]
    errors = np.concatenate([bundle["errors"] for bundle in bundles])
    return PriceCurves(rows, market.level_of_step, resolutions, errors)


def _trace_and_check(
    shared: PerProcess[HourlyMarket],
    battery: int,
    level: int,
    knots: list[float],
    resolution: Resolution,
) -> Bundle:
    market = shared.get()
    curve = trace(market, battery, level, list(pairwise(knots)), resolution)
    alone, errors = np.eye(len(market.case.storage_buses))[battery], []
    for power in np.random.default_rng(level).uniform(*curve.clearing_range(), _CHECKS_A_CURVE):
        if clearing := market.clear_level(level, power * alone, None):
            errors.append(power * (curve(power) - clearing.prices[battery].item()))
    return {"power_mw": curve.power_mw, "price": curve.price, "errors": np.array(errors)}
