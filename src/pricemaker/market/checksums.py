"""Checksums of the numbers in a user's files, which must not change under a resumed run.

Run folders store them, so no recipe may ever change. New data gets a checksum with a new name.
"""

from dataclasses import astuple
from operator import attrgetter
from typing import Any

import numpy as np

from pricemaker.market.case import Case
from pricemaker.store import digest

_BUS = "number pd_mw qd_mvar gs_mw bs_mvar vm_min vm_max"
_BRANCH = "bus_fr bus_to r x b rating_mva tap shift_rad va_diff_min_rad va_diff_max_rad"
_GENERATOR = "bus pmin_mw pmax_mw qmin_mvar qmax_mvar startup_cost ramp_mw_per_hour"


def checksums(case: Case) -> dict[str, str]:
    return {"inputs": _first(case), "unit_details": _unit_details(case), "series": _series(case)}


def _first(case: Case) -> str:
    network = case.network
    return _digest(
        _table(network.buses, _BUS),
        _table(network.branches, _BRANCH),
        _table(network.generators, _GENERATOR),
        [x for g in network.generators for terms in astuple(g.cost) for x in terms],
        case.load.factors,
        [network.base_mva, case.load.step_hours],
    )


def _unit_details(case: Case) -> str:
    """What the first leaves out, and which unit each cost term belongs to."""
    parts: list[Any] = [[bus.is_reference for bus in case.network.buses]]
    for unit in case.network.generators:
        parts += [astuple(unit.cost), astuple(unit.reactive_cost) if unit.reactive_cost else ()]
        parts.append(_table(unit.capability, "p_weight q_weight limit"))
        parts.append([unit.shutdown_cost, *([] if unit.q_per_p is None else [unit.q_per_p])])
    return _digest(*parts)


def _series(case: Case) -> str:
    """Available output, a given commitment, minimum times and DC lines."""
    network = case.network
    parts: list[Any] = [
        list(case.output),
        *case.output.values(),
        [] if case.on is None else case.on,
    ]
    parts.append(_table(network.generators, "min_up_hours min_down_hours"))
    for line in network.dc_lines:
        parts.append(_table([line], "bus_fr bus_to pmin_mw pmax_mw loss_mw loss_share"))
        parts += [line.q_fr_mvar, line.q_to_mvar, astuple(line.cost) if line.cost else ()]
    return _digest(*parts)


def _table(rows: Any, columns: str) -> list[Any]:
    return list(map(attrgetter(*columns.split()), rows))


def _digest(*parts: Any) -> str:
    return digest(*(np.array(part, dtype=float) for part in parts))
