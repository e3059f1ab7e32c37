"""Converts MATPOWER's ``gen`` and ``gencost`` tables, and unit names and fuels, to generators."""

import re
from collections.abc import Sequence
from math import hypot, inf

import numpy as np

from pricemaker.grid.model import CapabilityLimit, Cost, Generator, PolynomialCost
from pricemaker.io.matpower.case import CaseTable, MatpowerCase
from pricemaker.io.matpower.equipment import in_service, read_costs
from pricemaker.runtime.errors import InputError

_TOKEN = re.compile(r"'((?:[^'\n]|'')*)'|%[^\n]*|(\})")
Labels = list[tuple[str, str]]  # a name and a fuel for each row of gen; either may be empty


def read_labels(text: str, count: int) -> Labels:
    """Return each unit's name and fuel from ``gen_name`` and ``genfuel`` in a case's text.

    A list that does not fit ``count`` units is ignored, since labels change no price.
    """
    names, fuels = _cells(text, "gen_name"), _cells(text, "genfuel")
    if len(names) == 3 * count:  # name, type and fuel, as in RTS-GMLC
        names, fuels = names[::3], fuels or names[2::3]
    names = names if len(set(names)) == len(names) == count else [""] * count
    return list(zip(names, fuels if len(fuels) == count else [""] * count, strict=True))


def names_of(labels: Labels, row: int) -> tuple[str, ...]:
    """Return a unit's names: its label, if any, and its row number in ``gen``, counted from 1."""
    return tuple(filter(None, (labels[row][0], str(row + 1))))


def _cells(text: str, field: str) -> list[str]:
    """Return the quoted strings in the cell array ``field`` of a case's text."""
    cells = []
    if start := re.search(rf"^[ \t]*\w+\.{field}\s*=\s*\{{", text, re.MULTILINE):
        for token in _TOKEN.finditer(text, start.end()):
            if token[2]:
                break
            if token[1] is not None:
                cells.append(token[1].replace("''", "'").strip())
    return cells


_CURVE = ("PC1", "PC2", "QC1MIN", "QC1MAX", "QC2MIN", "QC2MAX")
_RAMPS = ("RAMP_AGC", "RAMP_10", "RAMP_30")


def read_generators(case: MatpowerCase, labels: Labels, notes: list[str]) -> list[Generator]:
    """Validate and return the generators in service. Warnings are added to ``notes``."""
    count = len(case.gen)
    active = in_service(case.gen, "GEN_STATUS", ("GEN_BUS",), case.bus)
    if not active.any():
        raise InputError(f"{case.gen.source} has no generator in service; set a status to 1")
    if len(case.gencost) not in (count, 2 * count):
        problem = f"gencost has {len(case.gencost)} rows and gen has {count}"
        fix = "give one cost row a generator, or two with reactive costs"
        raise InputError(f"{case.gen.source}: {problem}; {fix}")
    gen = case.gen.select(active)
    gen.require_range("PMIN", "PMAX")
    gen.require_range("QMIN", "QMAX")
    gen.require_finite(*_CURVE)
    gencost = case.gencost.select(slice(count)).select(active)
    costs = read_costs(gencost)
    single = [isinstance(cost, PolynomialCost) for cost in costs] & (gencost["MODEL"] == 1)
    if free := (single & (gen["PMIN"] < gen["PMAX"])).sum():
        notes.append(
            "A cost curve that is a single point is read as a fixed cost, so more output costs "
            f"nothing (generators: {free})."
        )
    reactive_costs: Sequence[Cost | None] = [None] * len(gen)
    if len(case.gencost) > count:
        reactive_costs = read_costs(case.gencost.select(slice(count, None)).select(active))
    switching = list(gencost.records("STARTUP", "SHUTDOWN"))
    curves = list(gen.records(*_CURVE))
    ramps, ratios = _ramps_mw_per_hour(gen, notes), _load_q_per_p(gen, notes)
    limits = gen.records("GEN_BUS", "PMIN", "PMAX", "QMIN", "QMAX", "VG")
    return [
        Generator(
            int(bus),
            pmin,
            pmax,
            qmin,
            qmax,
            cost=costs[i],
            reactive_cost=reactive_costs[i],
            startup_cost=switching[i][0],
            shutdown_cost=switching[i][1],
            ramp_mw_per_hour=ramps[i],
            capability=_capability(curves[i], (pmin, pmax), qmin, qmax),
            q_per_p=ratios[i],
            names=names_of(labels, gen.rows[i]),
            fuel=labels[gen.rows[i]][1],
            vm_set_point=vm if 0 < vm < inf else None,
        )
        for i, (bus, pmin, pmax, qmin, qmax, vm) in enumerate(limits)
    ]


def _ramps_mw_per_hour(gen: CaseTable, notes: list[str]) -> list[float]:
    """Return each unit's ramp limit in MW/h, which is infinite if it has none.

    RAMP_30 and RAMP_10 are MW in 30 and 10 minutes, and RAMP_AGC is MW a minute.
    """
    for name in _RAMPS:
        gen.refuse(~(gen[name] >= 0), f"has {name} = {{}}; give a rate, or 0 for no limit", name)
    agc, ten, thirty = (gen[name] for name in _RAMPS)
    rate = np.select([thirty > 0, ten > 0, agc > 0], [2 * thirty, 6 * ten, 60 * agc], inf)
    repeated = (agc > 0) & (agc < inf) & (agc == ten) & (ten == thirty)
    if repeated.any():
        notes.append(
            "RAMP_AGC, RAMP_10 and RAMP_30 hold the same figure, which is read as MW a minute "
            f"(generators: {repeated.sum()})."
        )
    return np.where(repeated, 60 * agc, rate).tolist()


def _load_q_per_p(gen: CaseTable, notes: list[str]) -> list[float | None]:
    """Return the ratio Q/P of each dispatchable load at constant power factor, or else None.

    The ratio is that of the load's one non-zero Q limit to its Pmin. MATPOWER refuses a load with
    two such limits. PGLib has them, and leaves their Q free. With both limits at 0 the bounds alone
    hold the power factor.
    """
    pmin, qmin, qmax = gen["PMIN"], gen["QMIN"], gen["QMAX"]
    reactive_load = (pmin < 0) & (gen["PMAX"] == 0) & ((qmin != 0) | (qmax != 0))
    ratio = (qmin + qmax) / pmin
    tied = reactive_load & ((qmin == 0) | (qmax == 0)) & np.isfinite(ratio) & np.isfinite(pmin)
    if free := (reactive_load & ~tied).sum():
        notes.append(
            "Dispatchable loads whose limits define no power factor may take any reactive power "
            f"from QMIN to QMAX (generators: {free})."
        )
    return [q if is_tied else None for q, is_tied in zip(ratio.tolist(), tied, strict=True)]


def _capability(
    curve: tuple[float, ...], p_limits: tuple[float, float], qmin: float, qmax: float
) -> tuple[CapabilityLimit, ...]:
    """Return the capability curve's sloped edges that cut into the box of P and Q limits.

    Each edge runs through (Pc1, Qc1) and (Pc2, Qc2).
    """
    p1, p2, q1_min, q1_max, q2_min, q2_max = curve
    if p1 == p2:
        return ()
    edges = []
    for sign, q1, q2, q_box in ((1.0, q1_max, q2_max, qmax), (-1.0, q1_min, q2_min, qmin)):
        slope = (q2 - q1) / (p2 - p1)
        q_at_limits = [q1 + slope * (p - p1) if slope else q1 for p in p_limits]
        if any(sign * q < sign * q_box for q in q_at_limits):
            scale = sign / hypot(slope, 1.0)
            edges.append(CapabilityLimit(-slope * scale, scale, (q1 - slope * p1) * scale))
    return tuple(edges)
