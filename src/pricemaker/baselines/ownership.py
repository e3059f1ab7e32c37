"""What all the storage would do under one owner, and under competition, beside its real owners."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import isclose
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pricemaker.bidding.curve_milp import revenue_of
from pricemaker.bidding.game import Game, Owners, Play
from pricemaker.bidding.place_curves import area_under
from pricemaker.market.base import Market
from pricemaker.market.curves.price_curves import Curve
from pricemaker.optim.formulations.separable import Gain, maximise_separable
from pricemaker.runtime.arrays import Array, Box
from pricemaker.storage.battery import Battery
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.profile import Profile

_POINTS = 150  # over a step's powers, between which the market's cost is taken to be linear
_WINDOWS = 2.0, 0.04  # as shares of the usable power; the first covers all of it
_TOLERANCE = 5e-4  # as a share of the revenue of a window's power
_NODES = 200  # the limit on a MILP's branch-and-bound nodes


def is_multiple(battery: Battery, other: Battery, factor: float) -> bool:
    """Tell whether the ``other`` battery is this one, made so many times as large."""
    pairs = zip(dict(battery.scaled(factor)).values(), dict(other).values(), strict=True)
    return all(a == b or (type(a) is type(b) is float and isclose(a, b)) for a, b in pairs)


def as_one(groups: Sequence[Owners]) -> Owners:
    """Return one owner of all the storage. Batteries at a place are merged if only sizes differ."""
    first = groups[0].fleet
    batteries = [battery.scaled(groups[0].count) for battery in first.batteries]
    places = list(groups[0].places)
    for own in groups[1:]:
        added = own.fleet.batteries[0].scaled(own.count)
        factor = added.energy_mwh / batteries[0].energy_mwh
        is_beside = own.places[0] == places[0] and not first.profiles
        if is_beside and is_multiple(batteries[0], added, factor):
            batteries[0] = batteries[0].scaled(1 + factor)
        else:
            batteries.append(added)
            places += own.places
    more = [Profile.unlimited(first.steps)] * (len(batteries) - len(first.profiles))
    profiles = [*first.profiles, *more] * bool(first.profiles)
    return Owners(replace(first, batteries=batteries, profiles=profiles), tuple(places))


def monopoly(game: Game, start: Play | None, seconds: float) -> Play | None:
    """Clear the best schedule that is found for one owner of all the storage.

    A search begins at ``start``, which is a play of that one owner.
    """
    owner = as_one(game.groups)
    if len(owner.places) == 1 or not (game.curves.shared and game.market.independent_steps):
        start = start or game.at_rest([owner])
        return game.moved(start, game.responses(start, [0]))

    def revenue(curve: Curve, ends_mw: Array, tolerance: float) -> Gain:
        return revenue_of(curve, ends_mw[0], ends_mw[1], tolerance / 16, game.market.step_hours)

    return _cleared(game, owner, _on_one_curve(game, owner.fleet, revenue, seconds), 1.0)


def competition(
    game: Game, market_at: Callable[[Sequence[int]], Market], seconds: float
) -> Play | None:
    """Clear the schedule of least cost for the market, as the baseline ``competitive`` defines it.

    ``market_at`` builds the market with a battery at each of some places.
    """

    def saving(curve: Curve, ends_mw: Array, tolerance: float) -> Gain:
        power_mw = np.union1d(
            curve.power_mw.clip(*ends_mw), np.linspace(ends_mw[0], ends_mw[1], _POINTS)
        )
        return Gain(power_mw, -area_under(curve, power_mw) * game.market.step_hours)

    owner = as_one(game.groups)
    if game.curves.shared and game.market.independent_steps:
        return _cleared(game, owner, _on_one_curve(game, owner.fleet, saving, seconds), None)

    def solve() -> dict[str, Array]:
        (market := market_at(owner.places)).prepare(game.workspace.pool)
        found = market.least_cost(owner.fleet, seconds)
        return {"schedule": found.decision} if found else {}

    schedule = game.workspace.journal.load_or_compute("competition", solve).get("schedule")
    return _cleared(game, owner, schedule, None)


def _on_one_curve(
    game: Game, fleet: Fleet, gain: Callable[[Curve, Array, float], Gain], seconds: float
) -> Array | None:
    """Maximise a ``gain`` in each step's total power, for batteries that share one price.

    Each MILP after the first is finer, and keeps the totals near those of the one before.
    """
    box, curves = fleet.bounds, game.curves.shared
    cleared = Box(*np.transpose([curve.power_mw[[0, -1]] for curve in curves]))
    usable = Box(box.lower.sum(axis=0), box.upper.sum(axis=0)).within(cleared)
    power_mw = max(float(usable.half_width.max()), 1e-6)
    price = max(float(np.median([abs(curve(np.zeros(1))) for curve in curves])), 1.0)
    none = [Gain(np.array(own), np.zeros(2)) for own in np.c_[box.lower.flat, box.upper.flat]]

    def constrain(block: Any, power: Array) -> Any:  # the last row is the total
        block.total = pyo.Constraint(
            range(fleet.steps), rule=lambda _, t: power[-1, t] == sum(power[:-1, t])
        )
        return fleet.constrain(block, power[:-1])

    def solve() -> dict[str, Array]:
        best, total_mw = dict[str, Array](), np.zeros(fleet.steps)
        for window in _WINDOWS:
            near = Box(total_mw - window * power_mw, total_mw + window * power_mw).within(usable)
            tolerance, ends = _TOLERANCE * window * power_mw * price, np.c_[near.lower, near.upper]
            gains = [gain(curve, own, tolerance) for curve, own in zip(curves, ends, strict=True)]
            both = Box(np.vstack([box.lower, near.lower]), np.vstack([box.upper, near.upper]))
            limits = {"gap": 1e-6, "nodes": _NODES, "seconds": seconds}
            if not (
                found := maximise_separable(constrain, both, none + gains, tolerance, **limits)
            ):
                break
            best, total_mw = {"schedule": found.decision[:-1]}, found.decision[-1]
        return best

    return game.workspace.journal.load_or_compute(gain.__name__, solve).get("schedule")


def _cleared(
    game: Game, owner: Owners, schedule: Array | None, impact: float | None
) -> Play | None:
    """Put each battery on the tick in turn, with ``impact`` as in ``Market.submitted``."""
    if schedule is None:
        return None
    schedule = owner.fleet.repair(schedule[None])[0]
    for b in range(len(schedule) * bool(game.market.tick_mw)):
        market = game.market_of([0], schedule.sum(axis=0, keepdims=True) - schedule[b])
        schedule[b] = market.submitted(owner.fleet.alone(b), schedule[[b]], impact)[0]
    rest = game.at_rest([owner])
    return None if (play := game.moved(rest, {0: schedule})) is rest else play
