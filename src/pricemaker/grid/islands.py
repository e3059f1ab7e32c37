"""Which buses are joined to which."""

from collections.abc import Iterable
from dataclasses import replace

from pricemaker.errors import InputError
from pricemaker.grid.network import Branch, DcLine, Network


def find_islands(
    bus_numbers: Iterable[int], branches: Iterable[Branch | DcLine]
) -> list[list[int]]:
    """The connected groups of buses. Each starts with its first member in ``bus_numbers``."""
    neighbours: dict[int, list[int]] = {number: [] for number in bus_numbers}
    for branch in branches:
        neighbours[branch.bus_fr].append(branch.bus_to)
        neighbours[branch.bus_to].append(branch.bus_fr)
    seen: set[int] = set()
    islands = []
    for start in neighbours:
        if start in seen:
            continue
        seen.add(start)
        island = [start]
        for member in island:  # grows as the search goes
            for other in neighbours[member]:
                if other not in seen:
                    seen.add(other)
                    island.append(other)
        islands.append(island)
    return islands


def island_of(network: Network, bus_number: int) -> frozenset[int]:
    """The numbers of all buses that power from ``bus_number`` can reach, its own included."""
    for island in find_islands(network.position, network.links):
        if bus_number in island:
            return frozenset(island)
    raise InputError(f"{network.name} has no bus {bus_number} in service; choose one of its buses")


def no_load_angles(network: Network) -> dict[int, float]:
    """Each bus's angle in radians if no power flows: the phase shifts on its way to the reference.

    A shift inside a mesh drives a flow instead of turning the buses behind it, and is passed over.
    """
    plain = [branch for branch in network.branches if not branch.shift_rad]
    groups = find_islands(network.position, plain)
    group_of = {number: k for k, group in enumerate(groups) for number in group}
    turns: dict[int, list[tuple[int, float]]] = {k: [] for k in range(len(groups))}
    for branch in network.branches:
        fr, to = group_of[branch.bus_fr], group_of[branch.bus_to]
        turns[fr].append((to, -branch.shift_rad))
        turns[to].append((fr, branch.shift_rad))
    reached = [group_of[bus.number] for bus in network.buses if bus.is_reference]
    angles = dict.fromkeys(reached, 0.0)
    for group in reached:  # grows as the search goes
        for other, turn in turns[group]:
            if other not in angles:
                angles[other] = angles[group] + turn
                reached.append(other)
    return {number: angles.get(group, 0.0) for number, group in group_of.items()}


def without_stranded_units(network: Network) -> Network:
    """Leave out each island that has no load, and units whose output cannot come to nothing."""
    stranded: set[int] = set()
    for island in map(set, find_islands(network.position, network.links)):
        units = [unit for unit in network.generators if unit.bus in island]
        buses = [network.buses[network.position[number]] for number in island]
        if not any(bus.pd_mw or bus.qd_mvar or bus.gs_mw for bus in buses):
            active = sum(u.pmin_mw for u in units) <= 0 <= sum(u.pmax_mw for u in units)
            reactive = sum(u.qmin_mvar for u in units) <= 0 <= sum(u.qmax_mvar for u in units)
            stranded |= set() if active and (reactive or len(island) > 1) else island
    if not stranded or len(stranded) == len(network.buses):
        return network
    places = ", ".join(map(str, sorted({u.bus for u in network.generators} & stranded)))
    return replace(
        network,
        buses=tuple(bus for bus in network.buses if bus.number not in stranded),
        branches=tuple(branch for branch in network.branches if branch.bus_fr not in stranded),
        dc_lines=tuple(line for line in network.dc_lines if line.bus_fr not in stranded),
        generators=tuple(unit for unit in network.generators if unit.bus not in stranded),
        notes=(
            *network.notes,
            f"Units that must run and can reach no load are left out (at bus {places}).",
        ),
    )
