"""Buses and branches from their tables."""

from math import inf, radians

import numpy as np

from pricemaker.grid.matpower.case import Mask, Table
from pricemaker.grid.network import Branch, Bus

_REFERENCE, _ISOLATED = 3, 4


def read_buses(table: Table) -> list[Bus]:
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


def in_service(table: Table, status: str, ends: tuple[str, ...], bus: Table) -> Mask:
    """Which rows are switched on and stand at buses that are not isolated."""
    table.require_finite(status)
    active = table[status] > 0
    isolated = bus["BUS_I"][bus["BUS_TYPE"] == _ISOLATED]
    for end in ends:
        problem = "names bus {}, which is not in the bus table; add the bus or correct the number"
        table.refuse(active & ~np.isin(table[end], bus["BUS_I"]), problem, end)
        active &= ~np.isin(table[end], isolated)
    return active


def read_branches(table: Table, bus: Table, notes: list[str]) -> list[Branch]:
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


def _angle_limits_rad(table: Table, notes: list[str]) -> tuple[list[float], list[float]]:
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
