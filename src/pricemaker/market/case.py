"""``Case``, the data that a market clears, with checks on it and checksums of it."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np

from pricemaker.grid.model import Grid
from pricemaker.grid.system import System, relaxed
from pricemaker.grid.topology import island_of
from pricemaker.market.power_flow.balance import PriceLimits
from pricemaker.market.power_flow.reserves import reserve_conditions
from pricemaker.market.power_flow.rivals import Rival
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError, listed, quoted
from pricemaker.runtime.limits import MAX_COUPLED_BUS_STEPS
from pricemaker.runtime.store import code_digest, digest
from pricemaker.storage.plant import Channel


@dataclass(frozen=True, kw_only=True)
class Case(System):
    """A power system with the batteries' bus numbers and the market's price cap and floor.

    ``reserve_channels`` are the rows of a decision that follow each battery's row of energy.
    ``rivals`` are competitive, and so a part of the dispatch.
    """

    storage_buses: tuple[int, ...]
    price_limits: PriceLimits = PriceLimits()  # noqa: RUF009 (it is frozen)
    reserve_channels: tuple[Channel, ...] = ()
    rivals: tuple[Rival, ...] = ()

    @property
    def idle(self) -> Array:
        """The decision in which no battery trades: zeros of shape (channels, steps)."""
        return np.zeros((len(self.storage_buses) + len(self.reserve_channels), self.load.steps))

    @property
    def load_mw(self) -> Array:
        """The active load in MW, of shape (steps, buses)."""
        return self.load.factors * np.array([bus.pd_mw for bus in self.grid.buses])

    @cached_property
    def conditions(self) -> Array:
        """The time-varying inputs of the dispatch, with a row for each step.

        The columns are each bus's load factor, the minimum and maximum MW of each unit that follows
        a series, any ``reserve_conditions``, and each unit's state if a commitment is given.
        """
        series = [np.transpose(limits) for limits in self.output.values()]
        states = [] if self.on is None else [self.on]
        return np.hstack([self.load.factors, *series, reserve_conditions(self), *states])

    def without_rivals(self) -> "Case":
        return replace(self, rivals=()) if self.rivals else self

    def relaxed(self) -> "Case":
        """Return the case in which every unit that could stop may instead run down to zero."""
        return replace(self, grid=replace(self.grid, generators=relaxed(self)))

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all in the case that affects a price, and of the code that clears it."""
        layout = tuple(self.output), self.storage_buses, self.price_limits
        data = self.grid, self.conditions, self.load.step_hours, self.reserves
        return digest(*data, layout, self.reserve_channels, self.rivals, code_digest())


def check_coupled_size(case: Case) -> None:
    """Raise an ``InputError`` if the horizon is too large to be cleared as one model."""
    buses, steps = len(case.grid.buses), case.load.steps
    if buses * steps > MAX_COUPLED_BUS_STEPS:
        raise InputError(
            f"{buses} buses × {steps} steps pass the limit of {MAX_COUPLED_BUS_STEPS:,} for a "
            "coupled market. Shorten the horizon or use market=ac."
        )


def storage_buses_of(
    grid: Grid, given: Sequence[int | str], key: str = "case.storage_bus"
) -> tuple[int, ...]:
    """Return the numbers of the buses that the setting ``key`` gives by number or name.

    A bus that is unknown, or connected to no generator, raises an ``InputError``.
    """
    known = {grid.bus_name(number): number for number in grid.position}
    known = {name.casefold(): number for name, number in known.items()} | known
    numbers = []
    for bus in given:
        if (number := known.get(str(bus), known.get(str(bus).casefold()))) is None:
            near = bus if isinstance(bus, int) else 0
            nearest = sorted(sorted(grid.position, key=lambda other: abs(other - near))[:5])
            names = listed(map(grid.bus_name, nearest))
            raise InputError(
                f"{grid.name} has no bus {bus} that is in service and connected. Set "
                f"{key} to one that is, such as {names}."
            )
        island = island_of(grid, number)
        if not any(generator.bus in island for generator in grid.generators):
            raise InputError(f"Bus {bus} is connected to no generator. Choose another {key}.")
        numbers.append(number)
    return tuple(numbers)


def selling_reserve(case: Case, names: Sequence[str] | None, shortfall_price: float) -> Case:
    """Return the case in which each battery sells the products that count at its bus.

    ``names`` narrows those products. An unknown name, or a battery that is left with no product,
    raises an ``InputError``. The grid's notes gain what each battery sells, and the market's rules.
    """
    grid, reserves = case.grid, replace(case.reserves, shortfall_price=shortfall_price)
    known = [product.name for product in reserves.products]
    if unknown := [name for name in names or () if name not in known]:
        raise InputError(
            f"{grid.name} has no reserve product {quoted(unknown[0])}. Choose reserves.products "
            f"from {listed(known)}."
        )
    channels, notes = [], []
    for plant, bus in enumerate(case.storage_buses):
        battery = f"The battery at bus {grid.bus_name(bus)}"
        local = [product for product in reserves.products if reserves.served_from(bus, product)]
        if not local:
            raise InputError(
                f"{battery} is in no reserve zone. Choose another case.storage_bus, or on a "
                "MATPOWER case name its zones in reserves.zones."
            )
        if not (sold := [product for product in local if product.name in (names or known)]):
            raise InputError(
                f"{battery} can sell none of reserves.products. Choose from "
                f"{listed(product.name for product in local)}."
            )
        channels += [Channel(plant, product) for product in sold]
        served = (need.name for product in sold for need in reserves.served_from(bus, product))
        notes.append(f"{battery} sells reserve towards these requirements: {listed(served)}.")
    notes.append(
        f"Each MW of reserve that a requirement lacks costs {shortfall_price:,g} $ an hour "
        "(reserves.shortfall_price). Reserve is held and never activated."
    )
    if (cap := case.price_limits.cap) is not None and cap <= shortfall_price:
        notes.append(
            "case.price_cap is not above reserves.shortfall_price, so in scarcity the market "
            "leaves load unserved before it lets reserve fall short."
        )
    grid = replace(grid, notes=(*grid.notes, *dict.fromkeys(notes)))
    return replace(case, grid=grid, reserves=reserves, reserve_channels=tuple(channels))


_BUS = "number pd_mw qd_mvar gs_mw bs_mvar vm_min vm_max"
_BRANCH = "bus_fr bus_to r x b rating_mva tap shift_rad va_diff_min_rad va_diff_max_rad"
_GENERATOR = "bus pmin_mw pmax_mw qmin_mvar qmax_mvar startup_cost ramp_mw_per_hour"


def checksums(case: Case) -> dict[str, str]:
    """Return checksums of the numbers in a user's files, which a resumed run must match.

    Run folders store them, so the way each is computed must never change. New data gets a checksum
    with a new name.
    """
    sums = {"inputs": _first(case), "unit_details": _unit_details(case), "series": _series(case)}
    return sums | ({"reserves": _reserves(case)} if case.reserves.requirements else {})


def _first(case: Case) -> str:
    """Hash the buses, branches, generators, costs and load."""
    grid = case.grid
    return _digest(
        _table(grid.buses, _BUS),
        _table(grid.branches, _BRANCH),
        _table(grid.generators, _GENERATOR),
        [x for g in grid.generators for terms in astuple(g.cost) for x in terms],
        case.load.factors,
        [grid.base_mva, case.load.step_hours],
    )


def _unit_details(case: Case) -> str:
    """Hash the details that ``_first`` leaves out, and which unit each cost term belongs to."""
    parts: list[Any] = [[bus.is_reference for bus in case.grid.buses]]
    for unit in case.grid.generators:
        parts += [astuple(unit.cost), astuple(unit.reactive_cost) if unit.reactive_cost else ()]
        parts.append(_table(unit.capability, "p_weight q_weight limit"))
        parts.append([unit.shutdown_cost, *([] if unit.q_per_p is None else [unit.q_per_p])])
    return _digest(*parts)


def _series(case: Case) -> str:
    """Hash the available output, a given commitment, the minimum times and the DC lines."""
    grid = case.grid
    parts: list[Any] = [
        list(case.output),
        *case.output.values(),
        [] if case.on is None else case.on,
    ]
    parts.append(_table(grid.generators, "min_up_hours min_down_hours"))
    for line in grid.dc_lines:
        parts.append(_table([line], "bus_fr bus_to pmin_mw pmax_mw loss_mw loss_share"))
        parts += [line.q_fr_mvar, line.q_to_mvar, astuple(line.cost) if line.cost else ()]
    return _digest(*parts)


def _reserves(case: Case) -> str:
    """Hash the reserve requirements, who can meet them, and the units' offers."""
    reserves, index = case.reserves, case.reserves.products.index
    parts: list[Any] = [[(k, index(product), *rest) for k, product, *rest in reserves.offers]]
    for need in reserves.requirements:
        parts += [(index(need.product), need.product.is_up), need.units, need.buses, need.mw]
    return _digest(*parts)


def _table(rows: Any, columns: str) -> list[Any]:
    return list(map(attrgetter(*columns.split()), rows))


def _digest(*parts: Any) -> str:
    return digest(*(np.array(part, dtype=float) for part in parts))
