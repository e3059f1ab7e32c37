"""A grid's connectivity: its islands, their reference buses and the angles at no load."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from pricemaker.grid.model import Branch, DcLine, Grid
from pricemaker.runtime.errors import InputError


def find_islands(
    bus_numbers: Iterable[int], branches: Iterable[Branch | DcLine]
) -> list[list[int]]:
    """Return the connected groups of buses. Each starts with its first bus in ``bus_numbers``."""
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


def island_of(grid: Grid, bus_number: int) -> frozenset[int]:
    """Return the numbers of all buses that branches or DC lines join to this one, and its own."""
    for island in find_islands(grid.position, grid.links):
        if bus_number in island:
            return frozenset(island)
    raise InputError(f"{grid.name} has no bus {bus_number} in service; choose one of its buses")


def no_load_angles(grid: Grid) -> dict[int, float]:
    """Return each bus's voltage angle in radians when no power flows, by bus number.

    The angle is the sum of the phase shifts on the path from the reference bus. A shift inside a
    mesh drives a loop flow instead of turning the buses behind it, and is ignored.
    """
    plain = [branch for branch in grid.branches if not branch.shift_rad]
    groups = find_islands(grid.position, plain)
    group_of = {number: k for k, group in enumerate(groups) for number in group}
    turns: dict[int, list[tuple[int, float]]] = {k: [] for k in range(len(groups))}
    for branch in grid.branches:
        fr, to = group_of[branch.bus_fr], group_of[branch.bus_to]
        turns[fr].append((to, -branch.shift_rad))
        turns[to].append((fr, branch.shift_rad))
    reached = [group_of[bus.number] for bus in grid.buses if bus.is_reference]
    angles = dict.fromkeys(reached, 0.0)
    for group in reached:  # grows as the search goes
        for other, turn in turns[group]:
            if other not in angles:
                angles[other] = angles[group] + turn
                reached.append(other)
    return {number: angles.get(group, 0.0) for number, group in group_of.items()}


def without_stranded_units(grid: Grid) -> Grid:
    """Return the grid without the islands that have no load and whose output cannot net to zero.

    A note names the buses of their units. If no bus would remain, the grid is unchanged.
    """
    stranded: set[int] = set()
    for island in map(set, find_islands(grid.position, grid.links)):
        units = [unit for unit in grid.generators if unit.bus in island]
        buses = [grid.buses[grid.position[number]] for number in island]
        if not any(bus.pd_mw or bus.qd_mvar or bus.gs_mw for bus in buses):
            active = sum(u.pmin_mw for u in units) <= 0 <= sum(u.pmax_mw for u in units)
            reactive = sum(u.qmin_mvar for u in units) <= 0 <= sum(u.qmax_mvar for u in units)
            stranded |= set() if active and (reactive or len(island) > 1) else island
    if not stranded or len(stranded) == len(grid.buses):
        return grid
    unit_buses = ", ".join(map(str, sorted({u.bus for u in grid.generators} & stranded)))
    return replace(
        grid,
        buses=tuple(bus for bus in grid.buses if bus.number not in stranded),
        branches=tuple(branch for branch in grid.branches if branch.bus_fr not in stranded),
        dc_lines=tuple(line for line in grid.dc_lines if line.bus_fr not in stranded),
        generators=tuple(unit for unit in grid.generators if unit.bus not in stranded),
        notes=(
            *grid.notes,
            f"Units that must run and can reach no load are left out (at bus {unit_buses}).",
        ),
    )


def with_one_reference_per_island(grid: Grid, source: str) -> Grid:
    """Return the grid with exactly one reference bus in each AC island, and notes on the changes.

    An island keeps its first reference bus, or gets one at the bus with the most capacity. An
    island with no generator or DC line is dropped, or raises ``InputError`` if it has load.
    ``source`` names the file in that error.
    """
    buses = {bus.number: bus for bus in grid.buses}
    capacity_mw: dict[int, float] = defaultdict(float)
    for generator in grid.generators:
        capacity_mw[generator.bus] += generator.pmax_mw
    for line in grid.dc_lines:  # either end can feed its island
        for end in (line.bus_fr, line.bus_to):
            capacity_mw[end] += 0.0
    dead: list[int] = []
    promoted: list[int] = []
    demoted: list[int] = []
    for island in find_islands(buses, grid.branches):
        powered = [number for number in island if number in capacity_mw]
        marked = [number for number in island if buses[number].is_reference]
        if not powered:
            if loaded := [n for n in island if buses[n].pd_mw or buses[n].qd_mvar]:
                raise InputError(
                    f"{source}: no generator in service can reach the load at "
                    f"{_listed(loaded, grid)}; "
                    "put a branch or generator in service, or set the type to 4 to drop a bus"
                )
            dead += island
        elif marked:
            demoted += sorted(marked, key=grid.position.__getitem__)[1:]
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
        grid,
        buses=tuple(buses.values()),
        branches=tuple(branch for branch in grid.branches if branch.bus_fr in buses),
        notes=grid.notes
        + tuple(note.format(_listed(which, grid)) for which, note in changes if which),
    )


def _listed(numbers: list[int], grid: Grid, most: int = 5) -> str:
    rest = f" and {len(numbers) - most} more" if len(numbers) > most else ""
    names = ", ".join(map(grid.bus_name, numbers[:most]))
    return f"{'bus' if len(numbers) == 1 else 'buses'} {names}{rest}"
