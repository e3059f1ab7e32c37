"""Checks of a case that need no solver."""

from pricemaker.errors import InputError
from pricemaker.grid.islands import island_of
from pricemaker.limits import MAX_COUPLED_BUS_STEPS
from pricemaker.market.case import Case


def check_coupled_size(case: Case) -> None:
    buses, steps = len(case.network.buses), case.load.steps
    if buses * steps > MAX_COUPLED_BUS_STEPS:
        raise InputError(
            f"{buses} buses × {steps} steps pass the limit of {MAX_COUPLED_BUS_STEPS:,} for a "
            "coupled market. Shorten the horizon or use market=ac."
        )


def check_storage_buses(case: Case) -> None:
    network = case.network
    for number in case.storage_buses:
        if number not in network.position:
            nearest = sorted(network.position, key=lambda other: abs(other - number))[:5]
            raise InputError(
                f"{network.name} has no bus {number} that is in service and connected. Set "
                f"case.storage_bus to one that is, such as {', '.join(map(str, sorted(nearest)))}."
            )
        island = island_of(network, number)
        if not any(generator.bus in island for generator in network.generators):
            raise InputError(
                f"Bus {number} is connected to no generator. Choose another case.storage_bus."
            )
