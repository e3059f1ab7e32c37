"""Why a market does not clear, in words, with the advice that follows from it."""

from dataclasses import replace

import numpy as np

from pricemaker.grid.model import Grid
from pricemaker.grid.topology import island_of
from pricemaker.market.case import Case
from pricemaker.market.diagnosis.relaxation import Breach, Kind, Relaxation
from pricemaker.market.power_flow.dispatch import DispatchModel, inputs_of
from pricemaker.runtime.arrays import Array

_ADD_SUPPLY = "Lower the load, add generation, or set case.price_cap"
_STOP_UNITS = "Set case.commitment=relaxed, market=unit_commitment or case.price_floor"
_WORDS = {  # the limit, and what helps
    Kind.RAMP: ("the ramp limit", "Raise market.ramp_fraction"),
    Kind.RATING: ("the rating", "Raise case.line_rating_scale"),
    Kind.LOW_VOLTAGE: (
        "the lower voltage limit",
        "Lower the load or the file's VMIN, or use market=dc, which has no voltages",
    ),
    Kind.ANGLE: ("the angle limit", "Widen the file's ANGMIN and ANGMAX"),
    Kind.REACTIVE: (
        "the reactive power limit",
        "Widen the file's reactive limits, or use market=dc, which has no reactive power",
    ),
    Kind.MOST_OUTPUT: ("the capacity", _ADD_SUPPLY),
    Kind.LEAST_OUTPUT: ("the minimum output", _STOP_UNITS),
    Kind.HIGH_VOLTAGE: (
        "the upper voltage limit",
        "Raise the file's VMAX, or use market=dc, which has no voltages",
    ),
}


def step_name(case: Case, step: int) -> str:
    return f"Step {step + 1} ({case.load.labels[step]})"


def supply_problem(case: Case, step: int) -> str | None:
    """Compare each island's load in a step with what its generators can and must produce.

    Returns a mismatch in words, with advice, or None if there is none.
    """
    grid, limits = case.grid, case.price_limits
    references = [bus.number for bus in grid.buses if bus.is_reference]
    lower, upper = (mw[step] for mw in case.limits_mw())
    for reference in references:
        island = island_of(grid, reference)
        units = [generator.bus in island for generator in grid.generators]
        load = case.load_mw[step, [bus.number in island for bus in grid.buses]].sum()
        most, least = upper[units].sum(), lower[units].sum()
        where = f" in the island of bus {grid.bus_name(reference)}" if len(references) > 1 else ""
        if load > most and limits.cap is None:
            return (
                f"too little capacity{where}, {most:.6g} MW for a load of {load:.6g} MW. "
                f"{_ADD_SUPPLY}."
            )
        if load < least and limits.floor is None:
            return (
                f"the units' minimum output{where}, {least:.6g} MW, is above the load of "
                f"{load:.6g} MW. {_STOP_UNITS}."
            )
    return None


def limit_at_fault(
    dispatch: DispatchModel, conditions: Array, storage_mw: Array
) -> tuple[Breach | None, str, str]:
    """Find why a dispatch is infeasible.

    Returns the largest violation that it would take to clear (None if no limit is at fault), the
    cause in words, and advice.
    """
    inputs = inputs_of(conditions, storage_mw)
    breaches = Relaxation(dispatch).culprits(inputs)
    if breaches is None:
        return None, "the network cannot carry the power even without its limits", "Lower the load"
    if not breaches:
        cause = "a dispatch within all limits exists, but the solver does not find it"
        return None, cause, "Try other solver.options or another solver"
    worst = breaches[0]
    limit, advice = _WORDS[worst.kind]
    cause = f"{limit} {_location(dispatch.grid, worst)} cannot be met"
    if worst.unit:
        cause += f" ({worst.needed:.4g} against {worst.limit:.4g} {worst.unit}"
        cause += _at_set_points(dispatch, inputs, worst) + ")"
    if len(breaches) > 1:
        cause += ", the worst of several"
    if worst.kind is Kind.RATING and all(b.kind is Kind.RATING for b in breaches):
        factor = max(breach.needed / breach.limit for breach in breaches)
        advice += f" by a factor of {np.ceil(100 * factor - 1e-4) / 100:g}, or lower the load"
    return worst, cause, advice


def _location(grid: Grid, breach: Breach) -> str:
    if breach.kind in (Kind.LOW_VOLTAGE, Kind.HIGH_VOLTAGE):
        return f"at bus {grid.bus_name(grid.buses[breach.element].number)}"
    if breach.kind in (Kind.RATING, Kind.ANGLE):
        branch = grid.branches[breach.element]
        ends = map(grid.bus_name, (branch.bus_fr, branch.bus_to))
        return "of the branch from bus {} to bus {}".format(*ends)
    return f"of the unit at bus {grid.bus_name(grid.generators[breach.element].bus)}"


def _at_set_points(dispatch: DispatchModel, inputs: Array, breach: Breach) -> str:
    """Word how low a bus's voltage is with the generators at their set points, if it is lower.

    That is what a plain power flow shows, and so the figure that a user may know.
    """
    if breach.kind is not Kind.LOW_VOLTAGE:
        return ""
    grid = dispatch.grid
    set_points = {unit.bus: unit.vm_set_point for unit in grid.generators if unit.vm_set_point}
    buses = tuple(
        replace(bus, vm_max=set_points[bus.number]) if bus.number in set_points else bus
        for bus in grid.buses
    )
    relaxation = Relaxation(replace(dispatch, grid=replace(grid, buses=buses)))
    for other in relaxation.breaches(inputs, (breach.kind,)) or ():
        if other.element == breach.element and other.needed < breach.needed - 1e-3:
            return f"; {other.needed:.3g} with the generators at their voltage set points"
    return ""
