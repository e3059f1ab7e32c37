"""Cost curves from the rows of ``gencost``."""

from itertools import pairwise
from math import isfinite

import numpy as np

from pricemaker.grid.matpower.case import Table
from pricemaker.grid.network import Cost, PiecewiseCost, PolynomialCost

_PIECEWISE, _POLYNOMIAL = 1, 2

# Taking the largest segment lifts a non-convex curve above its own points. Up to this share of
# the curve's largest cost, that is put down to rounding.
_ROUNDING = 1e-4


def read_costs(table: Table) -> list[Cost]:
    known = (table["MODEL"] == _PIECEWISE) | (table["MODEL"] == _POLYNOMIAL)
    table.refuse(~known, "has model {}; use 1 (piecewise linear) or 2 (polynomial)", "MODEL")
    table.require_finite("STARTUP", "SHUTDOWN", "NCOST")
    counts = table["NCOST"]
    table.refuse((counts < 0) | (counts % 1 != 0), "has NCOST = {}; give a count", "NCOST")
    return [_cost(table, index, row) for index, row in enumerate(table.values.tolist())]


def _cost(table: Table, index: int, row: list[float]) -> Cost:
    model, _, _, count, *terms = row
    needed = int(count) * (2 if model == _PIECEWISE else 1)
    if needed > len(terms):
        problem = f"has NCOST = {count:g} but only {len(terms)} values after it"
        raise table.error(index, f"{problem}; correct NCOST or add the rest")
    terms = terms[:needed]
    if not all(map(isfinite, terms)):
        raise table.error(index, "has a cost term that is Inf or NaN; give finite numbers")
    if model == _POLYNOMIAL:
        return PolynomialCost(tuple(reversed(terms)) or (0.0,))
    points = list(zip(terms[::2], terms[1::2], strict=True))
    if len(set(points)) <= 1:  # as for a condenser, which has no range of output to span
        return PolynomialCost((points[0][1] if points else 0.0,))
    return _piecewise(table, index, points)


def _piecewise(table: Table, index: int, points: list[tuple[float, float]]) -> PiecewiseCost:
    segments = [(start, end) for start, end in pairwise(points) if start != end]
    if any(x1 <= x0 for (x0, _), (x1, _) in segments):
        raise table.error(index, "is not a curve; give two or more points in rising order of power")
    slopes = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in segments]
    intercepts = [y - slope * x for ((x, y), _), slope in zip(segments, slopes, strict=True)]
    if not all(map(isfinite, slopes + intercepts)):
        raise table.error(index, "has a segment that is too steep; move its points apart")
    if any(after < before for before, after in pairwise(slopes)):
        powers, costs = np.array(points).T
        allowed = costs + _ROUNDING * np.abs(costs).max()
        if any((m * powers + c > allowed).any() for m, c in zip(slopes, intercepts, strict=True)):
            problem = "is not convex, so it gives no clear price"
            raise table.error(index, f"{problem}; make each segment at least as steep as the last")
    return PiecewiseCost(tuple(slopes), tuple(intercepts))
