"""Converts MATPOWER's ``reserves`` struct to the requirements and offers of one up product."""

from collections.abc import Sequence

import numpy as np

from pricemaker.grid.model import Grid
from pricemaker.grid.reserves import Product, Requirement, ReserveOffer, Reserves
from pricemaker.io.matpower.case import CaseTable, Value, matrix_of
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError

_PRODUCT = Product("reserve", is_up=True)


def read_reserves(
    fields: dict[str, Value], gen: CaseTable, grid: Grid, steps: int, served: Sequence[int] | None
) -> Reserves:
    """Return the reserves of the units in ``grid``, with the same requirement in all ``steps``.

    A battery counts in the zones ``served``, numbered from 1. With None, it counts in the zones
    that hold every unit that can generate, and in those of the units at its bus.
    """
    source = gen.source
    if "reserves" not in fields:
        raise InputError(
            f"{grid.name} has no reserve data. Add mpc.reserves with zones, req and cost to its "
            "file, or set reserves=none."
        )
    zones = _zones(fields, gen)
    if (required_mw := _amounts(fields, source, "req")).size != len(zones):
        raise InputError(
            f"{source}: reserves.req has {required_mw.size} values and reserves.zones has "
            f"{len(zones)} rows; give one requirement for each zone"
        )
    if max(served or [0]) > len(zones):
        raise InputError(
            f"reserves.zones names zone {max(served or [0])}, and {grid.name} has {len(zones)}. "
            f"Choose from 1 to {len(zones)}."
        )
    rows = [int(unit.names[-1]) - 1 for unit in grid.generators]
    cost = _of_each_unit(fields, source, "cost", zones)[rows]
    most_mw = np.where(gen["RAMP_10"] > 0, gen["RAMP_10"], np.inf)[rows]
    if "reserves.qty" in fields:
        most_mw = np.minimum(most_mw, _of_each_unit(fields, source, "qty", zones)[rows])
    zones, units = zones[:, rows], grid.generators
    generating = [unit.pmax_mw > 0 for unit in units]
    requirements = []
    for number, (zone, mw) in enumerate(zip(zones, required_mw, strict=True), 1):
        members = np.flatnonzero(zone).tolist()
        everywhere = number in served if served else zone[generating].all()
        buses = grid.position if everywhere else () if served else {units[k].bus for k in members}
        requirements.append(
            Requirement(
                f"zone {number}", _PRODUCT, (*members,), (*sorted(buses),), np.full(steps, mw)
            )
        )
    offers = (
        ReserveOffer(k, _PRODUCT, float(cost[k]), float(most_mw[k]))
        for k in np.flatnonzero(zones.any(axis=0)).tolist()
    )
    return Reserves(tuple(requirements), tuple(offers))


def _zones(fields: dict[str, Value], gen: CaseTable) -> Array:
    """Return whether each row of ``gen`` is in each zone, of shape (zones, generators)."""
    if not any(name.startswith("reserves.") for name in fields):
        raise InputError(
            f"{gen.source}: reserves is not written field by field; assign mpc.reserves.zones, "
            "mpc.reserves.req and mpc.reserves.cost"
        )
    zones = matrix_of(fields, gen.source, "reserves.zones").values
    if zones.shape[1] != len(gen):
        raise InputError(
            f"{gen.source}: reserves.zones has {zones.shape[1]} columns and gen has {len(gen)} "
            "rows; give a row for each zone and a column for each generator"
        )
    if not np.isin(zones, (0, 1)).all():
        raise InputError(f"{gen.source}: reserves.zones must hold only 0 and 1; correct it")
    return zones == 1


def _amounts(fields: dict[str, Value], source: str, name: str) -> Array:
    """Return a field that is a list of numbers from 0 up. Only ``qty`` may hold Inf."""
    values = matrix_of(fields, source, f"reserves.{name}").values
    if min(values.shape) > 1:
        raise InputError(f"{source}: reserves.{name} is a matrix; give one column of numbers")
    for value in values[~(values >= 0) | (np.isinf(values) & (name != "qty"))]:
        raise InputError(f"{source}: reserves.{name} holds {value:g}; give a number of 0 or more")
    return values.ravel()


def _of_each_unit(fields: dict[str, Value], source: str, name: str, zones: Array) -> Array:
    """Return a value for each row of ``gen``, from a list of all or of those in some zone."""
    values, in_a_zone = _amounts(fields, source, name), np.asarray(zones.any(axis=0))
    if len(values) == len(in_a_zone):
        return values
    if len(values) != in_a_zone.sum():
        raise InputError(
            f"{source}: reserves.{name} has {len(values)} values; give one for each of the "
            f"{len(in_a_zone)} generators, or for each of the {in_a_zone.sum()} in a zone"
        )
    spread = np.zeros(len(in_a_zone))
    spread[in_a_zone] = values
    return spread
