"""One reference bus for each island, and no island that cannot hold a market."""

from collections import defaultdict
from dataclasses import replace

from pricemaker.errors import InputError
from pricemaker.grid.islands import find_islands
from pricemaker.grid.network import Network


def with_one_reference_per_island(network: Network, source: str) -> Network:
    buses = {bus.number: bus for bus in network.buses}
    capacity_mw: dict[int, float] = defaultdict(float)
    for generator in network.generators:
        capacity_mw[generator.bus] += generator.pmax_mw
    for line in network.dc_lines:  # either end can feed its island
        for end in (line.bus_fr, line.bus_to):
            capacity_mw[end] += 0.0
    dead: list[int] = []
    promoted: list[int] = []
    demoted: list[int] = []
    for island in find_islands(buses, network.branches):
        powered = [number for number in island if number in capacity_mw]
        marked = [number for number in island if buses[number].is_reference]
        if not powered:
            if loaded := [n for n in island if buses[n].pd_mw or buses[n].qd_mvar]:
                raise InputError(
                    f"{source}: no generator in service can reach the load at "
                    f"{_listed(loaded, network)}; "
                    "put a branch or generator in service, or set the type to 4 to drop a bus"
                )
            dead += island
        elif marked:
            demoted += sorted(marked, key=network.position.__getitem__)[1:]
        else:
            promoted.append(max(powered, key=capacity_mw.__getitem__))

    for number in promoted + demoted:
        buses[number] = replace(buses[number], is_reference=not buses[number].is_reference)
    for number in dead:
        del buses[number]
    changes = (
        (dead, "Islands with neither load nor generation are left out: {}."),
        (promoted, "An island with no reference bus gets one at its largest plant: {}."),
        (demoted, "An island keeps only its first reference bus; the angle is free at {}."),
    )
    return replace(
        network,
        buses=tuple(buses.values()),
        branches=tuple(branch for branch in network.branches if branch.bus_fr in buses),
        notes=network.notes
        + tuple(note.format(_listed(which, network)) for which, note in changes if which),
    )


def _listed(numbers: list[int], network: Network, most: int = 5) -> str:
    rest = f" and {len(numbers) - most} more" if len(numbers) > most else ""
    names = ", ".join(map(network.bus_name, numbers[:most]))
    return f"{'bus' if len(numbers) == 1 else 'buses'} {names}{rest}"
