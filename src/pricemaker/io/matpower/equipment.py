"""Converts MATPOWER's tables of buses, branches, costs and DC lines to the grid model."""

from collections.abc import Sequence
from itertools import pairwise
from math import inf, isfinite, radians

import numpy as np

from pricemaker.grid.model import Branch, Bus, Cost, DcLine, PiecewiseCost, PolynomialCost
from pricemaker.io.matpower.case import CaseTable, Mask, Value, table_of
from pricemaker.runtime.errors import InputError

_REFERENCE, _ISOLATED = 3, 4


def read_buses(table: CaseTable) -> list[Bus]:
    """Validate the ``bus`` table, and return the buses that are not isolated (type 4)."""
    numbers = table["BUS_I"]
    table.require_finite("BUS_I")
    problem = "has bus number {}; use a whole number that is not negative"
    table.refuse((numbers < 0) | (numbers % 1 != 0), problem, "BUS_I")
    repeated = np.ones(len(table), dtype=bool)
    repeated[np.unique(numbers, return_index=True)[1]] = False
    table.refuse(repeated, "repeats bus number {}; give each bus its own", "BUS_I")
    known_type = np.isin(table["BUS_TYPE"], (1, 2, _REFERENCE, _ISOLATED))
    table.refuse(~known_type, "has type {}; use 1, 2, 3 or 4", "BUS_TYPE")

    table = table.select(table["BUS_TYPE"] != _ISOLATED)
    table.require_finite("PD", "QD", "GS", "BS", "BUS_AREA")
    table.require_range("VMIN", "VMAX")
    table.refuse(table["VMAX"] <= 0, "has VMAX = {}; give a positive limit, such as 1.1", "VMAX")
    records = table.records("BUS_I", "BUS_TYPE", "PD", "QD", "GS", "BS", "VMIN", "VMAX", "BUS_AREA")
    return [
        Bus(int(number), kind == _REFERENCE, pd, qd, gs, bs, max(vm_min, 0.0), vm_max, int(area))
        for number, kind, pd, qd, gs, bs, vm_min, vm_max, area in records
    ]


def in_service(table: CaseTable, status: str, ends: tuple[str, ...], bus: CaseTable) -> Mask:
    """Return a mask of the rows that are switched on and whose buses are not isolated.

    ``status`` and ``ends`` name the table's status column and its columns of bus numbers.
    """
    table.require_finite(status)
    active = table[status] > 0
    isolated = bus["BUS_I"][bus["BUS_TYPE"] == _ISOLATED]
    for end in ends:
        problem = "names bus {}, which is not in the bus table; add the bus or correct the number"
        table.refuse(active & ~np.isin(table[end], bus["BUS_I"]), problem, end)
        active &= ~np.isin(table[end], isolated)
    return active


def read_branches(table: CaseTable, bus: CaseTable, notes: list[str]) -> list[Branch]:
    """Validate and return the branches in service. Warnings are added to ``notes``."""
    status = table["BR_STATUS"]
    table.refuse(~np.isin(status, (0, 1)), "has status {}; use 0 or 1", "BR_STATUS")
    table = table.select(in_service(table, "BR_STATUS", ("F_BUS", "T_BUS"), bus))
    table.require_finite("BR_R", "BR_X", "BR_B", "TAP", "SHIFT")
    loop = table["F_BUS"] == table["T_BUS"]
    table.refuse(loop, "joins bus {} to itself; correct one end or set its status to 0", "F_BUS")
    short = table["BR_R"] ** 2 + table["BR_X"] ** 2 == 0
    table.refuse(short, "has no impedance; give it a small x or merge its two buses")
    table.refuse(~(table["RATE_A"] >= 0), "has RATE_A = {}; give MVA, or 0 for no limit", "RATE_A")
    table.refuse(table["TAP"] < 0, "has tap ratio {}; give a positive one, or 0 for a line", "TAP")
    records = table.records("F_BUS", "T_BUS", "BR_R", "BR_X", "BR_B", "RATE_A", "TAP", "SHIFT")
    return [
        Branch(int(fr), int(to), r, x, b, rating or inf, tap or 1.0, radians(shift), low, high)
        for (fr, to, r, x, b, rating, tap, shift), low, high in zip(
            records, *_angle_limits_rad(table, notes), strict=True
        )
    ]


def _angle_limits_rad(table: CaseTable, notes: list[str]) -> tuple[list[float], list[float]]:
    """Return each branch's lower and upper angle difference limit in radians.

    A limit at or beyond ±90°, or a pair of zeros, becomes infinite.
    """
    table.require_range("ANGMIN", "ANGMAX")
    low, high = table["ANGMIN"], table["ANGMAX"]
    problem = "allows only angles from {}° to {}°; use limits that reach inside ±90°"
    table.refuse((low >= 90) | (high <= -90), problem, "ANGMIN", "ANGMAX")
    wide = ((low <= -90) & (low > -360)) | ((high >= 90) & (high < 360))
    if wide.any():
        notes.append(f"Angle limits at or beyond ±90° are left out (branches: {wide.sum()}).")
    unset = (low == 0) & (high == 0)
    return (
        np.radians(np.where(unset | (low <= -90), -inf, low)).tolist(),
        np.radians(np.where(unset | (high >= 90), inf, high)).tolist(),
    )


_PIECEWISE, _POLYNOMIAL = 1, 2

# Taking the largest segment lifts a non-convex curve above its own points. Up to this share of
# the curve's largest cost, that is put down to rounding.
_ROUNDING = 1e-4


def read_costs(table: CaseTable) -> list[Cost]:
    """Return a cost function for each row of a ``gencost`` or ``dclinecost`` table."""
    known = (table["MODEL"] == _PIECEWISE) | (table["MODEL"] == _POLYNOMIAL)
    table.refuse(~known, "has model {}; use 1 (piecewise linear) or 2 (polynomial)", "MODEL")
    table.require_finite("STARTUP", "SHUTDOWN", "NCOST")
    counts = table["NCOST"]
    table.refuse((counts < 0) | (counts % 1 != 0), "has NCOST = {}; give a count", "NCOST")
    return [_cost(table, index, row) for index, row in enumerate(table.values.tolist())]


def _cost(table: CaseTable, index: int, row: list[float]) -> Cost:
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


def _piecewise(table: CaseTable, index: int, points: list[tuple[float, float]]) -> PiecewiseCost:
    """Return the cost through (power, $/h) ``points``, which must be convex up to rounding."""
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


_LIMITS = ("DC_PMIN", "DC_PMAX", "QMINF", "QMAXF", "QMINT", "QMAXT")


def read_dc_lines(
    fields: dict[str, Value], source: str, bus: CaseTable, notes: list[str]
) -> list[DcLine]:
    """Return the DC lines in service. Warnings about their losses are added to ``notes``."""
    if "dcline" not in fields:
        return []
    whole = table_of(fields, source, "dcline", 17)
    active = in_service(whole, "DC_STATUS", ("F_BUS", "T_BUS"), bus)
    table = whole.select(active)
    table.require_finite("LOSS0", "LOSS1")
    table.refuse(np.abs(table["LOSS1"]) >= 1, "has LOSS1 = {}; give a share below 1", "LOSS1")
    for low, high in zip(_LIMITS[::2], _LIMITS[1::2], strict=True):
        table.require_range(low, high)
    if ((table["LOSS1"] > 0) & (table["DC_PMIN"] < 0)).any():
        notes.append(
            "A DC line loses LOSS1 of its flow in either direction, where MATPOWER would let a "
            "backward flow gain. At a negative price, a line that can flow both ways may lose more."
        )
    if ((table["LOSS1"] < 0) & (table["DC_PMAX"] > 0)).any():
        notes.append("A DC line has a negative LOSS1, so a forward flow on it makes energy.")
    costs: Sequence[Cost | None] = [None] * len(table)
    if "dclinecost" in fields and len(rows := table_of(fields, source, "dclinecost", 4)):
        if len(rows) != len(whole):
            raise InputError(
                f"{source}: dclinecost and dcline differ in length; give a cost a line"
            )
        costs = read_costs(rows.select(active))
    records = table.records("F_BUS", "T_BUS", "LOSS0", "LOSS1", *_LIMITS)
    return [
        DcLine(int(fr), int(to), low, high, loss0, loss1, (q[0], q[1]), (q[2], q[3]), cost)
        for (fr, to, loss0, loss1, low, high, *q), cost in zip(records, costs, strict=True)
    ]
