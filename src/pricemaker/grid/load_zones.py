"""Which column of a load file each bus follows."""

import re
from collections.abc import Mapping

from pricemaker.errors import InputError
from pricemaker.grid.network import Network
from pricemaker.tables.source import listed, quoted

_KEY = re.compile(r"(area|bus)[ _]?([0-9]{1,18})|other", re.I)


def profile_of_each_bus(columns: Mapping[str, str | int], network: Network) -> list[int]:
    """For each bus, the position in ``columns`` of its entry: its own, its area's, or other."""
    known = {"bus": set(network.position), "area": {bus.area for bus in network.buses}}
    entries: dict[tuple[str, int], int] = {}
    for position, key in enumerate(columns):
        if not (match := _KEY.fullmatch(str(key).strip())):
            raise InputError(
                f"case.load_column has the key {quoted(key)}; use keys like area1, bus101 or other."
            )
        kind, number = (match[1] or "other").lower(), int(match[2] or 0)
        if kind in known and number not in known[kind]:
            raise InputError(
                f"case.load_column names {kind} {number}, which {network.name} does not have; "
                f"choose from {listed(sorted(known[kind]))}."
            )
        if entries.setdefault((kind, number), position) != position:
            raise InputError(f"case.load_column names {quoted(key)} twice; keep one.")
    chosen = []
    for bus in network.buses:
        keys = [k for k in (("bus", bus.number), ("area", bus.area), ("other", 0)) if k in entries]
        if not keys and (bus.pd_mw or bus.qd_mvar or not entries):
            raise InputError(
                f"case.load_column gives no column for bus {bus.number}; "
                f"add bus{bus.number}, area{bus.area} or other."
            )
        chosen.append(entries[keys[0]] if keys else 0)  # without load, any profile will do
    return chosen
