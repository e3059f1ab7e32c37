"""The ``exact`` baseline for one battery with reserve: dynamic programming on real clearings.

A lattice has some states of energy after each step, and some MW of each reserve product. A move
between two states gives the step's power, and the reserve that it can back. The recursion values a
point of the lattice that has not been cleared at the best prices of its nearest cleared points. The
best path is then cleared, until it has no unknown point. Finer lattices follow around that path.
"""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import qmc

from pricemaker.baselines.base import NoSolution, NotApplicable, Proposal
from pricemaker.baselines.settings import BaselineSettings
from pricemaker.bidding.problem import StorageProblem
from pricemaker.market.base import Market
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import NotConverged
from pricemaker.scheme.oracle import resting_decision
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.reserve import backed_mw

_CELLS = 40  # into which the first lattice divides the usable energy
_WINDOW = 12  # cells on either side of the best path, in each finer lattice
_FINER, _LATTICES = 2.5, 8
_MOST_RESERVES, _MOST_PRODUCTS = 250, 6  # combinations of MW in a step, and products in them
_FIRST_POINTS = 16  # that are cleared for each channel before the first recursion
_NEIGHBOURS, _FURTHEST = 4, 3.0  # of a point, and their distance in that of the nearest
_PATHS = 150, 40  # the most that are cleared on the first lattice, and on each finer one
_SAME_MW, _FREE = 1e-7, 1e-4  # a lower price of reserve is the solver's noise


def obstacle(fleet: Fleet, market: Market) -> str | None:
    """Return why the lattice cannot describe this study, or None if it can."""
    if len(fleet.batteries) > 1 or not market.independent_steps:
        return "It needs independent steps and one battery; see `uncoupled`."
    if fleet.has_generation or fleet.batteries[0].max_cycles_per_day is not None:
        return "With reserve, it heeds neither site.generation nor storage.max_cycles_per_day."
    if len(fleet.reserves) > _MOST_PRODUCTS:
        return f"It takes at most {_MOST_PRODUCTS} reserve products."
    return None


def best_on_lattices(problem: StorageProblem, settings: BaselineSettings) -> Proposal:
    """Return the best schedule found within ``settings.clearings`` and ``settings.max_minutes``."""
    fleet, market = problem.fleet, problem.market
    if reason := obstacle(fleet, market):
        raise NotApplicable(reason)
    (plant,), box, best = fleet.plants, fleet.bounds, resting_decision(fleet)
    known = _KnownPoints(market, settings.clearings, 60 * settings.max_minutes)
    shares = qmc.Halton(len(best), scramble=False).random(_FIRST_POINTS * len(best))
    without_reserve = np.c_[np.linspace(0, 1, 9), np.ones((9, len(fleet.reserves)))]
    known.clear(best)
    for share in np.r_[without_reserve, shares]:
        known.clear(box.lower + 2 * box.half_width * share[:, None])
    usable_mwh = min(
        plant.highest_mwh.max() - plant.lowest_mwh.min(),
        2 * box.half_width[0].sum() * fleet.step_hours,
    )
    for number in range(_LATTICES):
        lattice = _Lattice(fleet, known, best, usable_mwh, number)
        for _ in range(_PATHS[number > 0]):
            if not ((path := lattice.best_path(_FURTHEST)) and known.clear(path[0])):
                break
        if (path := lattice.best_path(0.0)) is None:
            raise NoSolution("It found no schedule that clears.")
        best = path[0]
    caveat = "With reserve it is the best found on a lattice of real clearings, and is not proven."
    if known.is_spent:
        caveat += " Its search was cut short. Raise baseline.clearings or baseline.max_minutes."
    assert path is not None
    return Proposal(*path, {"clearings": known.clearings}, caveat)


class _KnownPoints:
    """The real prices at every point that has been cleared, which the steps of one level share.

    A point has the MW of each channel in one step. Its prices are NaN if it does not clear.
    """

    def __init__(self, market: Market, most_clearings: int, seconds: float) -> None:
        stepwise = market.uncoupled()
        assert stepwise is not None
        self._market, self._most, self._deadline = (
            market,
            most_clearings,
            time.monotonic() + seconds,
        )
        shared = {level: dict[tuple[float, ...], Array]() for level in stepwise.level_of_step}
        self._levels = [shared[level] for level in stepwise.level_of_step]
        self.clearings, self.is_spent = 0, False

    def count(self, step: int) -> int:
        return len(self._levels[step])

    def of(self, step: int) -> tuple[Array, Array]:
        """Return a step's points and their prices, both of shape (points, channels)."""
        return np.array([*self._levels[step]]), np.array([*self._levels[step].values()])

    def clear(self, decision: Array) -> bool:
        """Clear the steps of a decision that are new, and tell whether that was done for any."""
        points = list(map(tuple, decision.T.round(8).tolist()))
        steps = [t for t, point in enumerate(points) if point not in self._levels[t]]
        if steps and self.clearings:
            self.is_spent = self.clearings >= self._most or time.monotonic() > self._deadline
        if steps and not self.is_spent:
            self._clear(points, steps)
        return bool(steps) and not self.is_spent

    def _clear(self, points: Sequence[tuple[float, ...]], steps: list[int]) -> None:
        """Clear some steps with the others idle. One that fails is found by halving them."""
        decision, prices = np.transpose(points) * np.isin(range(len(points)), steps), None
        self.clearings += 1
        with suppress(NotConverged):
            prices = self._market.respond(decision)
        if prices is None and len(steps) > 1:
            self._clear(points, steps[::2])
            self._clear(points, steps[1::2])
            return
        for t in steps:
            self._levels[t][points[t]] = np.nan * decision[:, t] if prices is None else prices[:, t]


@dataclass(frozen=True)
class _Moves:
    """What a lattice allows in one step.

    ``points`` has the shape (powers, reserves, channels), and ``sold_mw`` (2, reserves) is the up
    and down MW of those reserves. For the move from each state to each other, ``power`` is the
    index of its power, or -1 if it is not allowed, and ``backed_mw`` (2, states, states) is the
    most reserve that it backs.
    """

    points: Array
    sold_mw: Array
    power: Array
    backed_mw: Array

    def best(self, profits: Array) -> Array:
        """Return the most that each move earns, from the ``profits`` (powers, reserves)."""
        sizes = [np.unique(mw) for mw in self.sold_mw]
        table = np.full((len(profits) + 1, *(len(own) + 1 for own in sizes)), -np.inf)
        up, down = map(np.searchsorted, sizes, self.sold_mw)
        np.maximum.at(table, (np.arange(len(profits))[:, None], up + 1, down + 1), profits)
        table = np.maximum.accumulate(np.maximum.accumulate(table, axis=1), axis=2)
        up, down = map(np.searchsorted, sizes, self.backed_mw)
        return table[self.power, up, down]


class _Lattice:
    """The lattice of this ``number``, counted from the coarsest, around a feasible ``centre``."""

    def __init__(
        self, fleet: Fleet, known: _KnownPoints, centre: Array, usable_mwh: float, number: int
    ) -> None:
        self._fleet, self._known = fleet, known
        self._valued: dict[int, tuple[object, Array, Array]] = {}
        (plant,), hours, steps = fleet.plants, fleet.step_hours, np.arange(fleet.steps)
        battery, box, reach = plant.battery, fleet.bounds, _WINDOW if number else _CELLS
        # Cells that decay with the charge give all moves of one length the same power.
        cell_mwh = usable_mwh / _CELLS / _FINER**number * battery.retention(hours) ** steps
        offsets, lengths = np.arange(-reach, reach + 1), np.arange(-2 * reach, 2 * reach + 1)
        stored_mw = battery.stored_mw(centre[0]) + lengths[:, None] * cell_mwh / hours
        power_mw = battery.grid_mw(stored_mw)
        self._states = plant.soe_mwh(centre[0]) + offsets[:, None] * cell_mwh
        allowed = _within(self._states, plant.lowest_mwh, plant.highest_mwh)
        allowed[:, -1] &= plant.final_mwh is None
        allowed[reach] = True
        # The paths that swing between two states make every move, in all steps at once.
        even, odd = np.meshgrid(offsets, offsets, indexing="ij")
        swings = np.where(steps % 2, odd[..., None], even[..., None])
        length = np.diff(swings, prepend=0) + 2 * reach
        backed = backed_mw(plant, power_mw[length, steps], fleet.backing_hours) + _SAME_MW
        for each_move in (length, backed):  # in an even step, the move is from the odd state
            each_move[..., ::2] = each_move[..., ::2].swapaxes(0, 1).copy()
        self._start, self._moves = np.where(offsets, -np.inf, 0.0), list[_Moves]()
        for t in steps.tolist():
            is_rated = _within(mw := power_mw[:, t], box.lower[0, t], box.upper[0, t])
            index = np.where(is_rated, is_rated.cumsum() - 1, -1)[length[..., t]]
            reserves = self._reserves(t, centre, number)
            points = np.empty((is_rated.sum(), len(reserves), len(centre)))
            points[..., 0], points[..., 1:] = mw[is_rated, None], reserves
            sold_mw = fleet.reserve_mw(points[0].T, 0)
            most = np.moveaxis(backed[..., t], -1, 0)
            self._moves.append(_Moves(points, sold_mw, np.where(allowed[:, t], index, -1), most))

    def _reserves(self, step: int, centre: Array, number: int) -> Array:
        """Return a step's combinations of MW (reserves, products), in those that have a price."""
        is_paid = np.nanmax(self._known.of(step)[1][:, 1:], axis=0, initial=0) > _FREE
        reach = int(np.clip((_MOST_RESERVES ** (1 / max(is_paid.sum(), 1)) - 1) / 2, 1, _WINDOW))
        shares = (np.arange(-reach, reach + 1) - reach * (number == 0)) / (2 * reach)
        axes = [
            np.unique(np.clip(mw - least * shares * paid / _FINER**number, least, 0))
            for mw, least, paid in zip(
                centre[1:, step], self._fleet.bounds.lower[1:, step], is_paid, strict=True
            )
        ]
        return np.array(list(product(*axes)))

    def best_path(self, furthest: float) -> tuple[Array, float] | None:
        """Return the best schedule with its profit in $, or None if the lattice has none.

        A point takes prices from as far as ``furthest`` times its nearest cleared point. With 0,
        only cleared points count.
        """
        earned, choices = self._start, []
        for t in range(len(self._moves)):
            totals = earned[:, None] + self._values(t, furthest)[1]
            earned = totals.max(axis=0)
            choices.append(totals.argmax(axis=0))
        earned = earned + self._fleet.batteries[0].final_value_per_mwh * self._states[:, -1]
        if not np.isfinite(earned.max()):
            return None
        after, points = int(np.argmax(earned)), []
        for t, moves in reversed(list(enumerate(self._moves))):
            before = choices[t][after]
            fits = (moves.sold_mw < moves.backed_mw[:, before, after, None]).all(axis=0)
            power, after = moves.power[before, after], before
            profits = np.where(fits, self._values(t, furthest)[0][power], -np.inf)
            points.append(moves.points[power, np.argmax(profits)])
        return np.transpose(points[::-1]), float(earned.max())

    def _values(self, step: int, furthest: float) -> tuple[Array, Array]:
        """Return a step's profit in $ at each point, and the most that each move earns."""
        state = self._known.count(step), furthest
        if step not in self._valued or self._valued[step][0] != state:
            (cleared, prices), moves = self._known.of(step), self._moves[step]
            count = min(_NEIGHBOURS, len(cleared))
            distances, nearest = KDTree(cleared).query(moves.points, range(1, count + 1))
            revenues = -np.einsum("prc,prnc->prn", moves.points, prices[nearest])
            counts = distances <= np.maximum(furthest * distances[..., :1], _SAME_MW)
            revenue = revenues.max(axis=-1, initial=-np.inf, where=counts & np.isfinite(revenues))
            (battery,), mw = self._fleet.batteries, moves.points[..., 0]
            profits = (revenue - battery.fees(mw) - battery.wear(mw)) * self._fleet.step_hours
            self._valued[step] = state, profits, moves.best(profits)
        return self._valued[step][1:]


def _within(values: Array, lower: Array, upper: Array) -> Array:
    return (lower - _SAME_MW <= values) & (values <= upper + _SAME_MW)
