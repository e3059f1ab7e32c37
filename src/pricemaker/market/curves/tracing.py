"""Trace price curves by bisection, for a known day, a scenario or a fixed commitment.

All three use ``trace_levels``, each with its own powers and resolution. A *level* is a set of steps
with the same market data, which share one curve.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from heapq import heappop, heappush
from itertools import pairwise
from math import inf, isfinite

import numpy as np

from pricemaker.market.curves.price_curves import NO_CURVE, Curve, PriceCurves, Resolution
from pricemaker.market.curves.probing import (
    BudgetSpent,
    Pricer,
    Probe,
    Stepwise,
    answer,
    reach_mw,
)
from pricemaker.runtime.arrays import Array, Box
from pricemaker.runtime.errors import NotConverged
from pricemaker.runtime.events import Note, failure_note
from pricemaker.runtime.pool import PerProcess, Pool, share
from pricemaker.runtime.store import Bundle
from pricemaker.runtime.workspace import Workspace

_INTERVALS_A_SIDE = 4
FEWEST_CLEARINGS = 4  # for a battery's curves: its two limits, and the margin beyond each
_CHECKS_A_CURVE = 6
_SHARE_FOR_RANGE = 1 / 4  # of a budget
_SPIKE = 5  # times the typical price; in a scenario, higher prices are traced more loosely


def trace_curves(
    market: Stepwise,
    usable: Box,
    margin: float,
    tolerance: float,
    workspace: Workspace,
    most_clearings: float = inf,
) -> PriceCurves:
    """Trace the curves of a known day, in the pool, unless they are stored.

    They cover the powers that both battery and grid can use, and a share ``margin`` beyond them.
    ``tolerance`` is relative to the revenue of one step at such a power and the median idle price.
    Each curve is checked against real clearings. A user's market is called ``most_clearings`` times
    at most, first where the curves err most.
    """
    ends = (1 + margin) * np.array([usable.lower.min(), usable.upper.max()])
    if row := market.given_curves(ends):
        resolution = _resolution(market.idle_prices()[0], ends / (1 + margin), tolerance)
        return PriceCurves([row], market.level_of_step, [resolution], np.empty(0))
    market.prepare(workspace.pool)
    sides = zip(usable.lower.min(1), usable.upper.max(1), strict=True)
    each = np.floor(_SHARE_FOR_RANGE * most_clearings / (2 * len(usable.lower)))
    probes = [(battery, float(end), each) for battery, ends in enumerate(sides) for end in ends]
    shared = share(market, workspace.pool), market.fingerprint
    reaches = workspace.map_on(*shared, _reach, probes, "Range")
    left = most_clearings - sum(int(reach["clearings"]) for reach in reaches)
    each = np.floor(left / (len(usable.lower) * len(market.groups)))
    intervals = int(np.clip(each / FEWEST_CLEARINGS, 1, _INTERVALS_A_SIDE))
    tasks, resolutions = [], []
    for battery, ends in enumerate(np.reshape([reach["mw"] for reach in reaches], (-1, 2))):
        grid = np.outer(ends, [*np.linspace(0, 1, intervals + 1), 1 + margin])
        resolutions.append(_resolution(market.idle_prices()[battery], ends, tolerance))
        knots = np.unique(grid + 0.0).tolist()
        tasks += [(battery, levels, knots, resolutions[-1], each) for levels in market.groups]
    bundles = workspace.map_on(*shared, _trace_and_check, tasks, "Price curves")
    rows: list[list[Curve]] = [[] for _ in resolutions]
    for (battery, levels, *_), bundle in zip(tasks, bundles, strict=True):
        rows[battery] += [Curve(*bundle[f"level_{level}"]) for level in levels]
    errors = np.concatenate([bundle["errors"] for bundle in bundles])
    solves, clearings = (
        sum(int(bundle[work]) for bundle in (*reaches, *bundles))
        for work in ("solves", "clearings")
    )
    curves = PriceCurves(
        rows,
        market.level_of_step,
        resolutions,
        errors,
        solves,
        clearings=clearings,
        spare_clearings=most_clearings - clearings,
        complete=all(bundle["complete"] for bundle in bundles),
    )
    if failures := [str(cause) for one in (*reaches, *bundles) for cause in one.get("failure", ())]:
        if not curves.domain.half_width.any():
            raise NotConverged(
                f"{failures[0]} No power had a price. Mend that, and resume the run."
            )
        workspace.listen(Note(failure_note(failures)))
    return curves


def _resolution(idle_prices: Array, ends_mw: Array, tolerance: float) -> Resolution:
    power, prices = max(float(np.abs(ends_mw).max()), 1e-6), np.maximum(np.abs(idle_prices), 1.0)
    revenue, spike = tolerance * power * float(np.median(prices)), 2 * float(prices.max())
    return Resolution(revenue, 1e-4 * power, 2e-3 * power, spike)


def refine_curves(
    market: Stepwise, curves: PriceCurves, power_mw: Array, reach: float, pool: Pool
) -> PriceCurves:
    """Trace a lone battery's curves more finely within ``reach`` MW of its power in each step."""
    (row,), (coarse,) = curves.curves, curves.resolutions
    fine = Resolution(coarse.revenue / 25, coarse.step_mw / 8, coarse.edge_mw / 16, coarse.spike)
    if market.given_curves(np.array([power_mw.min() - reach, power_mw.max() + reach])):
        return replace(curves, resolutions=[fine])

    def near(level: int) -> tuple[Curve, list[list[float]]]:
        intervals = np.array(list(pairwise(row[level].power_mw)))
        at = power_mw[np.equal(curves.level_of_step, level)]
        distance = np.maximum(intervals[:, :1] - at, at - intervals[:, 1:]).min(axis=1)
        return row[level], intervals[distance <= reach].tolist()

    shared, each = share(market, pool), curves.spare_clearings / len(market.groups)
    tasks = [(shared, {n: near(n) for n in levels}, fine, each) for levels in market.groups]
    parts, clearings = zip(*pool.map(_refine, tasks), strict=True)
    finer = {level: curve for part in parts for level, curve in part.items()}
    return replace(
        curves,
        curves=[[finer[n] for n in range(len(row))]],
        resolutions=[fine],
        spare_clearings=curves.spare_clearings - sum(clearings),
    )


def curves_by_step(market: Stepwise, battery: int, ends_mw: Array, tolerance: float) -> list[Curve]:
    """Return one battery's curve in each step of a scenario, traced in this process.

    The other batteries are idle. ``tolerance`` is relative to a step's typical revenue, and a
    linear market needs none. A step that does not clear with the battery idle gets ``NO_CURVE``.
    """
    if (exact := market.exact_curves(battery, ends_mw)) is not None:
        return [exact[level] for level in market.level_of_step]
    pricer, power = market.pricer(battery), max(float(np.abs(ends_mw).max()), 1e-6)
    idle = {
        n: x for n, x in pricer(dict.fromkeys(market.level_of_step, 0.0)).items() if isfinite(x)
    }
    typical = float(np.median(np.maximum(np.abs([*idle.values()]), 1.0))) if idle else 1.0
    widths = 2 * tolerance * power, max(2e-3, 5 * tolerance) * power
    resolution = Resolution(tolerance * power * typical, *widths, _SPIKE * typical)
    knots = np.unique(np.outer(ends_mw, (0, 0.5, 1)) + 0.0).tolist()
    curves, _ = trace_levels(pricer, idle, knots, resolution)
    return [curves.get(level, NO_CURVE) for level in market.level_of_step]


def trace_levels(
    pricer: Pricer, levels: Iterable[int], knots: Sequence[float], resolution: Resolution
) -> tuple[dict[int, Curve], bool]:
    """Return each level's curve, priced at the ascending ``knots`` in MW and bisected between.

    The second result is False if the pricer's budget ended before the ``resolution`` was met.
    """
    prices: dict[int, dict[float, float]] = {level: {} for level in levels}
    intervals = list(pairwise(knots)) or [(knots[0], knots[0])]  # an outage leaves only 0 MW
    probes = {n: _bisect(own, intervals, resolution) for n, own in prices.items()}
    complete = answer(probes, pricer)
    return _as_curves(prices), complete


def _as_curves(prices: dict[int, dict[float, float]]) -> dict[int, Curve]:
    return {level: Curve(*np.array(sorted(own.items())).T) for level, own in prices.items()}


def _bisect(
    prices: dict[float, float], intervals: Sequence[Sequence[float]], resolution: Resolution
) -> Probe:
    """Halve ``intervals`` of MW until ``resolution`` is met, and add to the ``prices`` by power.

    The interval over which the revenue is least certain comes first, in case the budget ends.
    """
    for end in sorted({end for interval in intervals for end in interval}, key=abs):
        if end not in prices:
            prices[end] = yield end
    pending: list[tuple[float, float, float]] = []

    def add(left: float, right: float) -> None:
        if known := [prices[end] for end in (left, right) if isfinite(prices[end])]:
            rise = abs(known[0] - known[1]) if len(known) == 2 else abs(known[0])
            heappush(pending, (-rise * (right - left) * max(abs(left), abs(right)), left, right))

    for interval in intervals:
        add(*interval)
    while pending:
        _, left, right = heappop(pending)
        powers = left, middle, right = left, (left + right) / 2, right
        if middle not in prices:
            prices[middle] = yield middle
        if not resolution.suffices(powers, [prices[power] for power in powers]):
            add(left, middle)
            add(middle, right)


def _check(curve: Curve, seed: int, errors: list[float]) -> Probe:
    """Add a curve's errors in $/h at random powers: interpolated minus real revenue."""
    for power in np.random.default_rng(seed).uniform(*curve.clearing_range(), _CHECKS_A_CURVE):
        error = power * (curve(power) - (yield float(power)))
        errors += [error] * isfinite(error)


def _work(*pricers: Pricer) -> Bundle:
    """Return what some pricers have done. A ``failure`` keeps the bundle out of every store."""
    failures = [cause for one in pricers for cause in one.failures]
    return {
        "solves": np.array(sum(one.solves for one in pricers)),
        "clearings": np.array(sum(one.clearings for one in pricers)),
    } | ({"failure": np.array(failures)} if failures else {})


def _reach(market: PerProcess[Stepwise], battery: int, end_mw: float, most: float) -> Bundle:
    pricer = market.get().pricer(battery, most)
    with suppress(BudgetSpent):
        end_mw = reach_mw(pricer, max(market.get().level_of_step) + 1, end_mw)
    return {"mw": np.array(end_mw)} | _work(pricer)


def _trace_and_check(
    market: PerProcess[Stepwise],
    battery: int,
    levels: Sequence[int],
    knots: list[float],
    resolution: Resolution,
    most_clearings: float,
) -> Bundle:
    tracer, errors = market.get().pricer(battery, most_clearings), list[float]()
    curves, complete = trace_levels(tracer, levels, knots, resolution)
    checker = market.get().pricer(battery, most_clearings - tracer.clearings)
    answer({level: _check(curves[level], level, errors) for level in levels}, checker)
    found = {f"level_{n}": np.stack([c.power_mw, c.price]) for n, c in curves.items()}
    found |= {"errors": np.array(errors), "complete": np.array(complete)}
    return found | _work(tracer, checker)


def _refine(
    market: PerProcess[Stepwise],
    near: dict[int, tuple[Curve, list[list[float]]]],
    resolution: Resolution,
    most_clearings: float,
) -> tuple[dict[int, Curve], int]:
    """Return the curves with the intervals ``near`` bisected, and the clearings that this took."""
    prices = {n: dict(np.transpose([c.power_mw, c.price]).tolist()) for n, (c, _) in near.items()}
    pricer = market.get().pricer(0, most_clearings)
    answer({n: _bisect(prices[n], own, resolution) for n, (_, own) in near.items()}, pricer)
    return _as_curves(prices), pricer.clearings
