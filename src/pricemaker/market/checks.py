"""Checks of a case that need no solver."""

from collections.abc import Sequence

from pricemaker.errors import InputError
from pricemaker.grid.islands import island_of
from pricemaker.grid.network import Network
from pricemaker.limits import MAX_COUPLED_BUS_STEPS
from pricemaker.market.case import Case
from pricemaker.tables.source import listed


def check_coupled_size(case: Case) -> None:
    buses, steps = len(case.network.buses), case.load.steps
    if buses * steps > MAX_COUPLED_BUS_STEPS:
        raise InputError(
            f"{buses} buses × {steps} steps pass the limit of {MAX_COUPLED_BUS_STEPS:,} for a "
            "coupled market. Shorten the horizon or use market=ac."
        )


def storage_buses_of(network: Network, given: Sequence[int | str]) -> tuple[int, ...]:
    """The numbers of the buses that ``case.storage_bus`` names. Each must reach a generator."""
    known = {network.bus_name(number): number for number in network.position}
    known = {name.casefold(): number for name, number in known.items()} | known
    numbers = []
    for bus in given:
        if (number := known.get(str(bus), known.get(str(bus).casefold()))) is None:
            near = bus if isinstance(bus, int) else 0
            nearest = sorted(sorted(network.position, key=lambda other: abs(other - near))[:5])
            names = listed(map(network.bus_name, nearest))
            raise InputError(
                f"{network.name} has no bus {bus} that is in service and connected. Set "
                f"case.storage_bus to one that is, such as {names}."
            )
        island = island_of(network, number)
        if not any(generator.bus in island for generator in network.generators):
            raise InputError(
                f"Bus {bus} is connected to no generator. Choose another case.storage_bus."
            )
        numbers.append(number)
    return tuple(numbers)
