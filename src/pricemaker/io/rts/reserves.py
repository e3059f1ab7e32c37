"""Reads a folder's reserve products from ``reserves.csv``, and their requirement series."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf
from pathlib import Path

import numpy as np

from pricemaker.grid.reserves import Product, Requirement, ReserveOffer, Reserves
from pricemaker.grid.system import System
from pricemaker.io.rts.equipment import read_buses
from pricemaker.io.rts.reader import source_folder
from pricemaker.io.rts.series import read_pointers, read_series
from pricemaker.io.rts.sheet import Entry, read_sheet
from pricemaker.io.series.settings import LoadSettings
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError, listed, quoted

_CATEGORIES = "Eligible Device SubCategories", "Eligible Gen Types"  # the second is the README's
_CONSTANT = "Requirement (MW)"


@dataclass(frozen=True)
class ProductRule:
    """Who may give a product: the units of some ``categories`` in the ``areas`` of these names.

    With no categories, any unit may. It gives at most what it can ramp in ``minutes``. ``mw`` is
    the requirement if the product has no series.
    """

    product: Product
    minutes: float
    areas: Sequence[str]
    categories: Sequence[str] = ()
    mw: float | None = None


_ELIGIBLE = "Coal", "Gas CC", "Gas CT", "Oil CT", "Oil ST", "Solar PV", "Wind"
_AREAS = "1", "2", "3"
RTS_GMLC_PRODUCTS = (
    *(ProductRule(Product(f"Spin_Up_R{area}", True), 10, [area], _ELIGIBLE) for area in _AREAS),
    *(
        ProductRule(Product(f"{kind}_{side}", side == "Up"), minutes, _AREAS, _ELIGIBLE)
        for kind, minutes in (("Flex", 20), ("Reg", 5))
        for side in ("Up", "Down")
    ),
)
"""The seven products of RTS-GMLC, whose pip package has their series and lacks their table."""


def with_folder_reserves(
    system: System, root: Path, settings: LoadSettings, rules: Sequence[ProductRule] = ()
) -> System:
    """Add the folder's reserves to the system that was read from it with these ``settings``.

    The products are ``rules``, or else those of ``reserves.csv``. Each has one requirement, and
    the units offer it at no cost.
    """
    folder, grid = source_folder(root), system.grid
    areas = read_buses(folder)[2]
    rules = rules or _read_rules(folder / "reserves.csv", areas)
    rows = {row.text("GEN UID"): row for row in read_sheet(folder / "gen.csv")}
    required_mw, notes = _required_mw(system, folder, settings, rules)
    requirements, offers = [], []
    for rule, mw in zip(rules, required_mw, strict=True):
        buses = [bus.number for bus in grid.buses if bus.area in map(areas.get, rule.areas)]
        categories = {category.casefold() for category in rule.categories}
        units = [
            k
            for k, unit in enumerate(grid.generators)
            if unit.bus in buses and (not categories or categories & _kinds_of(rows[unit.name]))
        ]
        for k in units:
            rate = rows[grid.generators[k].name].number("Ramp Rate MW/Min", 0.0, least=0)
            offers.append(ReserveOffer(k, rule.product, 0.0, rate * rule.minutes if rate else inf))
        requirements.append(Requirement(rule.product.name, rule.product, (*units,), (*buses,), mw))
    known = set[str]().union(*map(_kinds_of, rows.values()))
    if unknown := sorted(
        {c for rule in rules for c in rule.categories if c.casefold() not in known}
    ):
        notes.append(f"No unit in gen.csv is of these eligible categories: {listed(unknown)}.")
    if unmet := [need.name for need in requirements if not need.units]:
        notes.append(f"No unit may give these reserve products: {listed(unmet)}.")
    notes.append(
        "An eligible unit offers each reserve product at no cost, up to its ramp rate times the "
        "product's time frame. A battery is eligible for every product of its area."
    )
    grid = replace(grid, notes=(*grid.notes, *notes))
    return replace(system, grid=grid, reserves=Reserves(tuple(requirements), tuple(offers)))


def _read_rules(path: Path, areas: dict[str, int]) -> list[ProductRule]:
    if not (rows := read_sheet(path) if path.exists() else []):
        raise InputError(
            f"{path.parent} has no reserve data. List its products in reserves.csv, or set "
            "reserves=none."
        )
    rules: dict[str, ProductRule] = {}
    for row in rows:
        name, direction = row.text("Reserve Product"), row.text("Direction").lower()
        if name in rules:
            raise row.error("Reserve Product", "give each product a name of its own")
        if direction not in ("up", "down"):
            raise row.error("Direction", "give Up or Down")
        regions = _names_in(row, "Eligible Regions")
        if not regions or not areas.keys() >= set(regions):
            raise row.error("Eligible Regions", f"choose from the areas {listed(areas)} of bus.csv")
        title = next(filter(row.has_column, _CATEGORIES), _CATEGORIES[0])
        rules[name] = ProductRule(
            Product(name, direction == "up"),
            row.number("Timeframe (sec)", least=0) / 60,
            regions,
            () if row.has_column(title) and not row.has(title) else _names_in(row, title),
            row.number(_CONSTANT, least=0) if row.has(_CONSTANT) else None,
        )
    return list(rules.values())


def _names_in(row: Entry, column: str) -> list[str]:
    """Return the names in a cell such as ``(Gas CT,Coal)``."""
    return [name.strip() for name in row.text(column).strip("()").split(",") if name.strip()]


def _kinds_of(unit: Entry) -> set[str]:
    """Return the names in lower case by which ``reserves.csv`` may refer to this unit."""
    return {unit.text(title).casefold() for title in ("Category", "Unit Type") if unit.has(title)}


def _required_mw(
    system: System, folder: Path, settings: LoadSettings, rules: Sequence[ProductRule]
) -> tuple[list[Array], list[str]]:
    """Return each product's requirement in MW on the load's steps, and notes on their sources."""
    pointers = read_pointers(folder, kinds={("reserve", "Requirement")})
    settings = replace(settings, step_minutes=system.load.horizon.step_minutes)
    required_mw, constant, steps = [], [], system.load.steps
    for rule in rules:
        name = rule.product.name
        if path := pointers.pop(key := ("Requirement", name), None):
            mw = read_series({key: path}, settings).values[:, 0]
            if len(mw) != steps:
                raise InputError(
                    f"{path} has {len(mw)} periods and the load has {steps}; use one length."
                )
        elif rule.mw is None:
            raise InputError(
                f"{folder}: the reserve product {quoted(name)} has no requirement; give its "
                f"'{_CONSTANT}' in reserves.csv, or its series in timeseries_pointers.csv."
            )
        else:
            mw = np.full(steps, rule.mw)
            constant.append(name)
        required_mw.append(mw)
    remarks = {
        f"These reserve products have no series, so their '{_CONSTANT}' holds": constant,
        "These requirement series are of no product in reserves.csv, and are left out": [
            name for _, name in pointers
        ],
    }
    return required_mw, [f"{text}: {listed(names)}." for text, names in remarks.items() if names]
