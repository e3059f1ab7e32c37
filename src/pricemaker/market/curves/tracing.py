"""Trace price curves by bisection, for a known day, a scenario or a fixed commitment.

All three use ``trace_levels``, each with its own powers and resolution. A *level* is a set of steps
with the same market data, which share one curve.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from math import isfinite

import numpy as np

from pricemaker.market.curves.price_curves import NO_CURVE, Curve, PriceCurves, Resolution
from pricemaker.market.curves.probing import Pricer, Probe, Stepwise, Tabulated, answer, reach_mw
from pricemaker.market.hourly import HourlyMarket
from pricemaker.runtime.arrays import Array, Box
from pricemaker.runtime.pool import PerProcess, Pool, share
from pricemaker.runtime.store import Bundle
from pricemaker.runtime.workspace import Workspace

_INTERVALS_A_SIDE = 4
_CHECKS_A_CURVE = 6
_SPIKE = 5  # times the typical price; in a scenario, higher prices are traced more loosely


def trace_curves(
    market: Stepwise | Tabulated, usable: Box, margin: float, tolerance: float, workspace: Workspace
) -> PriceCurves:
    """Trace the curves of a known day, in the pool, unless they are stored.

    They cover the powers that both battery and grid can use, and a share ``margin`` beyond them.
    ``tolerance`` is relative to the revenue of one step at such a power and the median idle price.
    Each curve is checked against real clearings.
    """
    if isinstance(market, Tabulated):
        ends = (1 + margin) * np.array([usable.lower.min(), usable.upper.max()])
        resolution = _resolution(market.idle_prices()[0], ends / (1 + margin), tolerance)
        row = market.exact_curves(0, ends)
        return PriceCurves([row], market.level_of_step, [resolution], np.empty(0))
    market.prepare(workspace.pool)
    sides = zip(usable.lower.min(1), usable.upper.max(1), strict=True)
    probes = [(battery, float(end)) for battery, ends in enumerate(sides) for end in ends]
    shared = share(market, workspace.pool), market.fingerprint
    reaches = workspace.map_on(*shared, _reach, probes, "Range")
    tasks, resolutions = [], []
    for battery, ends in enumerate(np.reshape([reach["mw"] for reach in reaches], (-1, 2))):
        grid = np.outer(ends, [*np.linspace(0, 1, _INTERVALS_A_SIDE + 1), 1 + margin])
        resolutions.append(_resolution(market.idle_prices()[battery], ends, tolerance))
        knots = np.unique(grid + 0.0).tolist()
        tasks += [(battery, levels, knots, resolutions[-1]) for levels in market.groups]
    bundles = workspace.map_on(*shared, _trace_and_check, tasks, "Price curves")
    rows: list[list[Curve]] = [[] for _ in resolutions]
    for (battery, levels, *_), bundle in zip(tasks, bundles, strict=True):
        rows[battery] += [Curve(*bundle[f"level_{level}"]) for level in levels]
    errors = np.concatenate([bundle["errors"] for bundle in bundles])
    solves = sum(int(bundle["solves"]) for bundle in (*reaches, *bundles))
    return PriceCurves(rows, market.level_of_step, resolutions, errors, solves)


def _resolution(idle_prices: Array, ends_mw: Array, tolerance: float) -> Resolution:
    power, prices = max(float(np.abs(ends_mw).max()), 1e-6), np.maximum(np.abs(idle_prices), 1.0)
    revenue, spike = tolerance * power * float(np.median(prices)), 2 * float(prices.max())
    return Resolution(revenue, 1e-4 * power, 2e-3 * power, spike)


def refine_curves(
    market: Stepwise | Tabulated, curves: PriceCurves, power_mw: Array, reach: float, pool: Pool
) -> PriceCurves:
    """Trace a lone battery's curves more finely within ``reach`` MW of its power in each step."""
    (row,), (coarse,) = curves.curves, curves.resolutions
    fine = Resolution(coarse.revenue / 25, coarse.step_mw / 8, coarse.edge_mw / 16, coarse.spike)
    if isinstance(market, Tabulated):
        return replace(curves, resolutions=[fine])

    def near(level: int) -> tuple[Curve, list[list[float]]]:
        intervals = np.array(list(pairwise(row[level].power_mw)))
        at = power_mw[np.equal(curves.level_of_step, level)]
        distance = np.maximum(intervals[:, :1] - at, at - intervals[:, 1:]).min(axis=1)
        return row[level], intervals[distance <= reach].tolist()

    shared = share(market, pool)
    tasks = [(shared, {level: near(level) for level in levels}, fine) for levels in market.groups]
    finer = {level: curve for part in pool.map(_refine, tasks) for level, curve in part.items()}
    return replace(curves, curves=[[finer[n] for n in range(len(row))]], resolutions=[fine])


def curves_by_step(
    market: HourlyMarket | Tabulated, battery: int, ends_mw: Array, tolerance: float
) -> list[Curve]:
    """Return one battery's curve in each step of a scenario, traced in this process.

    The other batteries are idle. ``tolerance`` is relative to a step's typical revenue, and a
    linear market needs none. A step that does not clear with the battery idle gets ``NO_CURVE``.
    """
    if (exact := market.exact_curves(battery, ends_mw)) is not None:
        return [exact[level] for level in market.level_of_step]
    assert isinstance(market, HourlyMarket)
    pricer, power = market.pricer(battery), max(float(np.abs(ends_mw).max()), 1e-6)
    idle = {
        n: x for n, x in pricer(dict.fromkeys(market.level_of_step, 0.0)).items() if isfinite(x)
    }
    typical = float(np.median(np.maximum(np.abs([*idle.values()]), 1.0))) if idle else 1.0
    widths = 2 * tolerance * power, max(2e-3, 5 * tolerance) * power
    resolution = Resolution(tolerance * power * typical, *widths, _SPIKE * typical)
    knots = np.unique(np.outer(ends_mw, (0, 0.5, 1)) + 0.0).tolist()
    curves = trace_levels(pricer, idle, knots, resolution)
    return [curves.get(level, NO_CURVE) for level in market.level_of_step]


def trace_levels(
    pricer: Pricer, levels: Iterable[int], knots: Sequence[float], resolution: Resolution
) -> dict[int, Curve]:
    """Return each level's curve, priced at the ascending ``knots`` in MW and bisected between."""
    return answer({n: _bisect(list(pairwise(knots)), resolution) for n in levels}, pricer)


def _bisect(
    intervals: Sequence[Sequence[float]], resolution: Resolution, known: Curve | None = None
) -> Probe[Curve]:
    """Halve ``intervals`` of MW until ``resolution`` is met. Points of ``known`` are kept."""
    prices = {} if known is None else dict(np.transpose([known.power_mw, known.price]).tolist())
    for end in sorted({end for interval in intervals for end in interval}, key=abs):
        if end not in prices:
            prices[end] = yield end
    pending = list(intervals)
    while pending:
        left, right = pending.pop()
        if np.isfinite([prices[left], prices[right]]).any():
            powers = left, middle, right = left, (left + right) / 2, right
            if middle not in prices:
                prices[middle] = yield middle
            if not resolution.suffices(powers, [prices[power] for power in powers]):
                pending += pairwise(powers)
    return Curve(*np.array(sorted(prices.items())).T)


def _check(curve: Curve, seed: int) -> Probe[list[float]]:
    """Return a curve's errors in $/h at random powers: interpolated minus real revenue."""
    errors = []
    for power in np.random.default_rng(seed).uniform(*curve.clearing_range(), _CHECKS_A_CURVE):
        errors.append(power * (curve(power) - (yield float(power))))
    return [error for error in errors if np.isfinite(error)]


def _reach(market: PerProcess[Stepwise], battery: int, end_mw: float) -> Bundle:
    pricer = market.get().pricer(battery)
    mw = reach_mw(pricer, max(market.get().level_of_step) + 1, end_mw)
    return {"mw": np.array(mw), "solves": np.array(pricer.solves)}


def _trace_and_check(
    market: PerProcess[Stepwise],
    battery: int,
    levels: Sequence[int],
    knots: list[float],
    resolution: Resolution,
) -> Bundle:
    tracer, checker = market.get().pricer(battery), market.get().pricer(battery)
    curves = trace_levels(tracer, levels, knots, resolution)
    errors = answer({level: _check(curves[level], level) for level in levels}, checker)
    return {f"level_{n}": np.stack([c.power_mw, c.price]) for n, c in curves.items()} | {
        "errors": np.array([error for level in levels for error in errors[level]]),
        "solves": np.array(tracer.solves + checker.solves),
    }


def _refine(
    market: PerProcess[Stepwise],
    near: dict[int, tuple[Curve, list[list[float]]]],
    resolution: Resolution,
) -> dict[int, Curve]:
    probes = {n: _bisect(intervals, resolution, curve) for n, (curve, intervals) in near.items()}
    return answer(probes, market.get().pricer(0))
