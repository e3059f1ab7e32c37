"""Which buses are joined to which."""

from collections.abc import Iterable

from pricemaker.errors import InputError
from pricemaker.grid.network import Branch, Network


def find_islands(bus_numbers: Iterable[int], branches: Iterable[Branch]) -> list[list[int]]:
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
    for island in find_islands(network.position, network.branches):
        if bus_number in island:
            return frozenset(island)
    raise InputError(f"{network.name} has no bus {bus_number} in service; choose one of its buses")
