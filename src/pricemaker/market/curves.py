"""Price curves for a whole horizon: a cheap stand-in for a market with independent steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from pricemaker.arrays import Array, Box
from pricemaker.events import Progress
from pricemaker.market.curve import Curve, Resolution, trace
from pricemaker.market.hourly import HourlyMarket
from pricemaker.market.reach import reach_mw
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
    reach_solves: int = 0

    @property
    def market_solves(self) -> int:
        points = sum(len(curve.price) for row in self.curves for curve in row)
        return points + self.errors.size + self.reach_solves

    @property
    def extent(self) -> Box:
        """The powers traced. They cover what the battery can use, or else all that clears."""
        ends = np.array([row[0].power_mw[[0, -1]] for row in self.curves])
        return Box(*np.repeat(ends.T[:, :, None], len(self.level_of_step), axis=2))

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
    market: HourlyMarket, usable: Box, margin: float, tolerance: float, workspace: Workspace
) -> PriceCurves:
    """Curves over the powers that both battery and network can use, and ``margin`` beyond them.

    ``tolerance`` is relative to the revenue of one step at such a power and the median idle price.
    Each curve is checked against real clearings.
    """
    market.prepare(workspace.pool)
    levels, sides = (
        len(market.first_steps),
        zip(usable.lower.min(1), usable.upper.max(1), strict=True),
    )
    probes = [(battery, float(end)) for battery, ends in enumerate(sides) for end in ends]
    reaches = _recall(_reach, market, probes, "Range", workspace)
    tasks, resolutions = [], []
    for battery, ends in enumerate(np.reshape([reach["mw"] for reach in reaches], (-1, 2))):
        grid = np.outer(ends, [*np.linspace(0, 1, _INTERVALS_A_SIDE + 1), 1 + margin])
        power = max(float(np.abs(ends).max()), 1e-6)
        prices = np.maximum([abs(idle.prices[battery].item()) for idle in market.idle], 1.0)
        revenue, spike = tolerance * power * float(np.median(prices)), 2 * float(prices.max())
        resolutions.append(Resolution(revenue, 1e-4 * power, 2e-3 * power, spike))
        knots = np.unique(grid + 0.0).tolist()
        tasks += [(battery, level, knots, resolutions[-1]) for level in range(levels)]
    bundles = _recall(_trace_and_check, market, tasks, "Price curves", workspace)
    curves = [Curve(bundle["power_mw"], bundle["price"]) for bundle in bundles]
    rows = [curves[start : start + levels] for start in range(0, len(curves), levels)]
    errors = np.concatenate([bundle["errors"] for bundle in bundles])
    solves = sum(int(reach["solves"]) for reach in reaches)
    return PriceCurves(rows, market.level_of_step, resolutions, errors, reach_solves=solves)


def _recall(
    compute: Callable[..., Bundle],
    market: HourlyMarket,
    tasks: Sequence[tuple[Any, ...]],
    stage: str,
    workspace: Workspace,
) -> list[Bundle]:
    """``compute(market, *task)`` for each task, from the journal or the cache if it is there."""
    journal, cache = workspace.journal / "curves", workspace.cache / "curves"
    names = [digest(market.fingerprint, task) for task in tasks]
    stored = [journal.load(name) or cache.load(name) for name in names]
    shared = share(market, workspace.pool)
    missing = [(shared, *task) for task, bundle in zip(tasks, stored, strict=True) if not bundle]
    computed, bundles = workspace.pool.map(compute, missing), []
    workspace.listen(Progress(stage, 0, len(names)))
    for name, bundle in zip(names, stored, strict=True):
        bundles.append(bundle or next(computed))
        journal.save(name, bundles[-1])
        if not bundle:
            cache.save(name, bundles[-1])
        workspace.listen(Progress(stage, len(bundles), len(names)))
    return bundles


def _reach(shared: PerProcess[HourlyMarket], battery: int, end_mw: float) -> Bundle:
    mw, solves = reach_mw(shared.get(), battery, end_mw)
    return {"mw": np.array(mw), "solves": np.array(solves)}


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
