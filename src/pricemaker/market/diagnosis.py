"""Why a market does not clear with the batteries idle."""

import numpy as np

from pricemaker.arrays import Array
from pricemaker.errors import InputError
from pricemaker.grid.islands import island_of
from pricemaker.limits import MAX_COUPLED_BUS_STEPS
from pricemaker.market.case import Case

_LOSS_ALLOWANCE = 0.03  # a shortfall this close to capacity is put down to losses


def step_name(case: Case, step: int) -> str:
    return f"Step {step + 1} ({case.load.labels[step]})"


def total_load_mw(case: Case) -> Array:
    return case.load.factors @ np.array([bus.pd_mw for bus in case.network.buses])


def uncleared(case: Case, step: int, *, units_can_stop: bool = False) -> InputError:
    cause = supply_problem(case, step, units_can_stop=units_can_stop) or (
        "capacity is sufficient, so line, voltage or reactive limits are the likely cause. "
        "Raise case.line_rating_scale or change the load"
    )
    return InputError(f"{step_name(case, step)} does not clear with the battery idle: {cause}.")


def supply_problem(case: Case, step: int, *, units_can_stop: bool) -> str | None:
    """Compares each island's load with what its generators can and must produce."""
    network = case.network
    references = [bus.number for bus in network.buses if bus.is_reference]
    for reference in references:
        island = island_of(network, reference)
        units = [generator for generator in network.generators if generator.bus in island]
        loads = zip(network.buses, case.load.factors[step], strict=True)
        load = sum(bus.pd_mw * factor for bus, factor in loads if bus.number in island)
        most, least = sum(unit.pmax_mw for unit in units), sum(unit.pmin_mw for unit in units)
        where = f" in the island of bus {reference}" if len(references) > 1 else ""
        if load * (1 + _LOSS_ALLOWANCE) > most:
            return (
                f"too little capacity{where}, {most:.6g} MW for a load of {load:.6g} MW plus "
                "losses. Lower the load or add generation"
            )
        if load < least and not units_can_stop:
            return (
                f"the units' minimum output{where}, {least:.6g} MW, is above the load of "
                f"{load:.6g} MW. Choose another day, or let units stop with market=unit_commitment"
            )
    return None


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
