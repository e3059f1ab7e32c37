"""The reserve of one step of a dispatch, per unit: what units hold, and what zones require.

    held by units + sold by batteries + shortfall ≥ requirement     for each requirement
    output + Σ up reserve ≤ Pmax,  output − Σ down reserve ≥ Pmin   for each unit that is on

A requirement's dual is its price. Reserve costs its offer, and also the energy that it displaces.
"""

from collections import defaultdict
from collections.abc import Sequence
from math import isfinite
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_potentially_variable

from pricemaker.grid.reserves import Product, Reserves
from pricemaker.grid.system import System
from pricemaker.runtime.arrays import Array

_NO_LIMIT = 1e4  # per unit; lets an unlimited offer be switched off


def reserve_conditions(system: System) -> Array:
    """Return the inputs of the reserve model, with a row for each step and no columns without it.

    The columns are each requirement's MW, and for each unit that follows a series 1 if it can move
    and else 0. A requirement of 0 is given as −1 MW. It then cannot bind, so its price is 0, where
    any price up to the cheapest offer would be a valid dual.
    """
    needs = [np.where(need.mw > 0, need.mw, -1.0) for need in system.reserves.requirements]
    movable = [most > least for least, most in system.output.values() if needs]
    return np.reshape([*needs, *movable], (-1, system.load.steps)).T


def add_reserves(
    block: Any,
    reserves: Reserves,
    base_mva: float,
    limits: Sequence[tuple[Any, Any]],
    on: Any,
    movable: Sequence[Any],
    purchases: Sequence[tuple[int, Product | None, Any]],
) -> tuple[Any, Any]:
    """Add ``block.reserve`` to a step's block that has ``pg`` and ``required_mw``.

    ``limits``, ``on`` and ``movable`` hold each unit's output limits, its state, and 0 if those
    limits are equal or else 1. ``purchases`` has the bus, the product and the MW of each reserve
    row of the decision. Each gets an equality ``sale``, whose dual is the price of that row.

    Returns the cost of the units' reserve and that of the shortfall, in $/h divided by the base.
    """
    block.reserve = part = pyo.Block()
    offers, needs = reserves.offers, reserves.requirements
    part.held = pyo.Var(range(len(offers)), initialize=0.0)
    part.shortfall = pyo.Var(range(len(needs)), bounds=(0, None), initialize=0.0)
    part.sold = pyo.Var(range(len(purchases)), initialize=0.0)
    part.sale = pyo.Constraint(
        range(len(purchases)), rule=lambda _, i: -part.sold[i] == purchases[i][2] / base_mva
    )
    _add_room(part, reserves, base_mva, block.pg, limits, on, movable)
    part.requirement = pyo.Constraint(range(len(needs)))
    for r, need in enumerate(needs):
        units, terms = set(need.units), [part.shortfall[r]]
        for offer, held in zip(offers, part.held.values(), strict=True):
            terms += [held] * (offer.product == need.product and offer.unit in units)
        for (bus, product, _), sold in zip(purchases, part.sold.values(), strict=True):
            terms += [sold] * (need in reserves.served_from(bus, product))
        part.requirement[r] = sum(terms) >= block.required_mw[r] / base_mva
    cost = sum(offer.cost * part.held[i] for i, offer in enumerate(offers) if offer.cost)
    return cost, sum(reserves.shortfall_price * short for short in part.shortfall.values())


def _add_room(
    part: Any,
    reserves: Reserves,
    base_mva: float,
    output: Any,
    limits: Sequence[tuple[Any, Any]],
    on: Any,
    movable: Sequence[Any],
) -> None:
    """Keep each unit's reserve within its offers, and within the room beside its output.

    A unit that is off or cannot move has its reserve fixed at 0 and its limit on room lifted, since
    an interior-point solver needs an interior.
    """
    part.switched, part.room = pyo.ConstraintList(), pyo.ConstraintList()
    sides = defaultdict(list)
    for offer, held in zip(reserves.offers, part.held.values(), strict=True):
        k, most = offer.unit, min(offer.most_mw / base_mva, _NO_LIMIT)
        sides[k, offer.product.is_up].append(held)
        if is_potentially_variable(on[k]):
            held.bounds = 0, most * movable[k]
            if most < pyo.value(limits[k][1] - limits[k][0]):
                part.switched.add(held <= most * on[k])
        else:
            held.bounds = 0, most * movable[k] * on[k]
    for (k, is_up), own in sides.items():
        sign, limit = 1 if is_up else -1, limits[k][is_up]
        ready = movable[k] * (1 if is_potentially_variable(on[k]) else on[k])
        if isfinite(pyo.value(limit)):
            part.room.add(sign * output[k] + sum(own) <= sign * limit * on[k] + (1 - ready))
