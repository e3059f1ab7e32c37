"""The game between owners of storage: what their schedules earn, and each one's best response.

Identical owners at one place form a group, and share one schedule. On a price curve λ, the n owners
of a group respond together, with the total power Q that maximises

    −(1/n) · Q · λ(Q) − (1 − 1/n) · ∫ λ dQ,

summed over the steps. That is their profit for n = 1, and nears the market's saving as n grows.
Where λ never falls, one owner who leaves that schedule gains no more than this sum does. So none of
them gains by leaving its maximum, even on a curve with steps.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pricemaker.bidding.curve_milp import best_on_curves
from pricemaker.bidding.dynamic_programming import best_on_own_curves
from pricemaker.bidding.place_curves import PlaceCurves, area_under
from pricemaker.bidding.problem import StoragePlan, is_separable
from pricemaker.bidding.request import BidRequest
from pricemaker.bidding.scenario_curves import ScenarioCurves
from pricemaker.market.among_owners import among_owners, with_schedule
from pricemaker.market.base import Market
from pricemaker.market.curves.price_curves import Curve, PriceCurves, Resolution, packed, unpacked
from pricemaker.problem import profit
from pricemaker.runtime.arrays import Array, Box
from pricemaker.runtime.errors import InputError, NotConverged
from pricemaker.runtime.events import Progress
from pricemaker.runtime.pool import PerProcess, share
from pricemaker.runtime.store import Bundle, Store, digest
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.risk import Risk
from pricemaker.scheme.budget import BudgetTooSmall, Clock
from pricemaker.scheme.oracle import NoOutcome, Oracle, ask, resting_decision
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.ticks import on_ticks

_POINTS = 400  # over a group's powers, between which its curve is taken to be linear
_MILP_TOLERANCE, _NODES = 5e-5, 2000  # as a share of a step's revenue, and the MILP's limit
_VERIFYING = 4  # clearings of a search's share, for its answer and the move that follows
_Work = Callable[..., Bundle]
_SHARES = 1.0, 0.9, 0.5, 0.25, 0.1  # of a move, which are tried until the market clears


@dataclass(frozen=True)
class Owners:
    """A group of ``count`` identical owners, each with a ``fleet`` at these ``places``."""

    fleet: Fleet
    places: tuple[int, ...]
    count: int = 1

    def value(self, schedule: Array, prices: Array) -> float:
        """Return what one of them maximises, in $, at the whole market's prices (places, steps)."""
        fleet, own = self.fleet, prices[list(self.places)]
        missed = 0.0 if fleet.is_feasible(schedule) else fleet.miss_charge(schedule, own)
        return float(profit(fleet, schedule, own)) - missed

    def profit(self, schedule: Array, prices: Array) -> float:
        """Return that value without the worth of the energy that is left."""
        return self.value(schedule, prices) - float(self.fleet.final_value(schedule)) + 0.0


@dataclass(frozen=True)
class Play:
    """One real clearing of all the ``groups``, each of whose owners has its group's schedule.

    ``total_mw`` and ``prices`` have the shape (places, steps). ``record`` is as in ``Recording``.
    """

    groups: Sequence[Owners]
    schedules: Sequence[Array]
    total_mw: Array
    prices: Array
    record: Array | None

    @cached_property
    def profits(self) -> Array:
        """The profit in $ of one owner of each group."""
        pairs = zip(self.groups, self.schedules, strict=True)
        return np.array([group.profit(schedule, self.prices) for group, schedule in pairs])

    @property
    def total_profit(self) -> float:
        return float(self.profits @ [group.count for group in self.groups])

    @property
    def total_value(self) -> float:
        return sum(group.count * self.value(g) for g, group in enumerate(self.groups))

    def value(self, group: int) -> float:
        return self.groups[group].value(self.schedules[group], self.prices)

    def without(self, group: int) -> Array:
        """Return the MW of all the other groups, of shape (places, steps)."""
        own = self.groups[group]
        return with_schedule(self.total_mw, own.places, -own.count * self.schedules[group])

    def with_one_apart(self, group: int) -> "Play":
        """Return the same play with one owner of a group as a last group of its own."""
        groups, own = list(self.groups), self.groups[group]
        groups[group] = replace(own, count=own.count - 1)
        schedules = *self.schedules, self.schedules[group]
        return replace(self, groups=(*groups, replace(own, count=1)), schedules=schedules)


class Game:
    """Clears the schedules of all owners on the whole ``market``, and finds their responses.

    The market has a row for each place. All ``groups`` together set the range of its curves. Where
    curves do not describe an owner's market, the scheme searches, and the budget of the ``request``
    is split into so many ``searches``. ``clearings`` and ``solves`` count the work.
    """

    def __init__(
        self,
        market: Market,
        groups: Sequence[Owners],
        request: BidRequest,
        workspace: Workspace,
        clock: Clock,
        searches: int,
    ) -> None:
        def relay(event: object) -> None:  # a response's profits are not those of the run
            if isinstance(event, Progress):
                workspace.listen(event)

        self.market, self.groups, self.request, self._clock = market, groups, request, clock
        self.workspace = replace(workspace, listen=relay)
        self._searches, self._searches_made = searches, 0
        self.clearings = self.solves = 0
        self.places = 1 + max(place for group in groups for place in group.places)
        self._shared = share(market, workspace.pool)
        self._clearing = replace(market.for_pricing(self.workspace), cache=Store())
        usable = np.zeros((2, self.places, market.steps))
        for own in groups:
            ends = own.count * own.fleet.bounds.lower, own.count * own.fleet.bounds.upper
            usable = np.array(
                [with_schedule(mw, own.places, end) for mw, end in zip(usable, ends, strict=True)]
            )
        self.curves = PlaceCurves(market, Box(*usable), request, self.workspace)
        self._known: dict[str, Any] = {}

    @property
    def searches_left(self) -> int:
        """The searches that the budget still allows, which are more if some have ended early."""
        scheme = self.request.method.scheme if self.request.method else None
        if scheme is None or scheme.max_minutes or not scheme.max_clearings:
            return self._searches - self._searches_made
        return (scheme.max_clearings - self.clearings) * self._searches // scheme.max_clearings

    def market_of(self, places: Sequence[int], others_mw: Array) -> Market:
        """Return the market of batteries at these places, beside the others' fixed MW."""
        return among_owners(self.market, places, others_mw, self.curves.shared)

    def is_searched(self, owners: Owners) -> bool:
        """Tell whether a response of these owners takes one of the scheme's searches."""
        return bool(self.request.method) and not is_separable(owners.fleet, self.market)

    def clear(self, groups: Sequence[Owners], schedules: Sequence[Array]) -> Play | None:
        """Clear all the schedules at once. A solver's failure raises ``NotConverged``."""
        total_mw = np.zeros((self.places, self.market.steps))
        for own, schedule in zip(groups, schedules, strict=True):
            total_mw = with_schedule(total_mw, own.places, own.count * schedule)
        if (key := digest(total_mw)) not in self._known:
            shared = self._shared, self.market.fingerprint
            (self._known[key],) = self._clearing.map_on(*shared, _clear, [(total_mw,)], "Pricing")
            self.clearings += 1
            self.solves += self.market.solves(total_mw)
        if "failure" in (found := self._known[key]):
            raise NotConverged(str(found["failure"]))
        if "prices" not in found:
            return None
        return Play(groups, schedules, total_mw, found["prices"], found.get("record"))

    def at_rest(self, groups: Sequence[Owners], given: Array | None = None) -> Play:
        """Clear the schedules nearest to doing nothing, or for the first group a ``given`` one."""
        schedules = [self._submitted(own, resting_decision(own.fleet)) for own in groups]
        schedules[0] = schedules[0] if given is None else given
        if play := self.clear(groups, schedules):
            return play
        raise InputError(
            "The market does not clear while the rivals trade as little as their states of energy "
            "allow. Lower the battery's power, or loosen storage.final_soe and rivals.final_soe."
        )

    def moved(self, play: Play, targets: dict[int, Array], damping: float = 1.0) -> Play:
        """Move some groups' schedules by the share ``damping`` of the way to their ``targets``.

        A move that does not clear is shortened, and at last given up.
        """
        failures = []
        for part in damping * np.array(_SHARES):
            schedules = list(play.schedules)
            for g, target in targets.items():
                schedules[g] = self._between(play.groups[g], schedules[g], target, part)
            try:
                if found := self.clear(play.groups, schedules):
                    return found
            except NotConverged as error:
                failures.append(error)
        if len(failures) == len(_SHARES):
            raise failures[0]
        return play

    def deviations(self, play: Play, groups: Sequence[int]) -> dict[int, Play]:
        """Clear the best response of one owner of each of these groups, as the play's last."""
        return self._deviations(play, groups, _by_recursion)

    def deviations_by_milp(self, play: Play, groups: Sequence[int]) -> dict[int, Play]:
        """As ``deviations``, for the groups whose market one curve describes in each step.

        The MILP is slower than dynamic programming, but finds narrow price steps that lie between
        the states on the recursion's first grid.
        """
        separable = [g for g in groups if is_separable(play.groups[g].fleet, self.market)]
        return self._deviations(play, separable, _by_milp)

    def responses(self, play: Play, groups: Sequence[int]) -> dict[int, Array]:
        """Return the schedule with which each of these groups answers all the others.

        Without curves, a group of n goes 2 / (n + 1) of the way to one owner's best response, which
        on linear prices ends where none of them would move.
        """
        on_curves = [g for g in groups if not self.is_searched(play.groups[g])]
        found = dict(
            zip(on_curves, self._best([(play, g) for g in on_curves], _by_recursion), strict=True)
        )
        for g in (g for g in groups if g not in found):
            own = play.groups[g]
            (best,) = self._best([(play.with_one_apart(g), len(play.groups))], _by_recursion)
            found[g] = self._between(own, play.schedules[g], best, 2 / (own.count + 1))
        return found

    def _deviations(self, play: Play, groups: Sequence[int], work: _Work) -> dict[int, Play]:
        apart, last = {g: play.with_one_apart(g) for g in groups}, len(play.groups)
        found = self._best([(one, last) for one in apart.values()], work)
        return {g: self.moved(apart[g], {last: best}) for g, best in zip(apart, found, strict=True)}

    def _best(self, wanted: Sequence[tuple[Play, int]], work: _Work) -> list[Array]:
        """Return the best schedule of a group in each play. The ``work`` on curves is parallel."""
        tasks = [(play.groups[g], play.without(g), play.schedules[g]) for play, g in wanted]
        keys = [digest(work.__name__, *task[:2]) for task in tasks]
        new = {key: task for key, task in zip(keys, tasks, strict=True) if key not in self._known}
        jobs = [
            (own, mw, *packed(self.curves.of(own.places, mw, own.count * schedule)).values())
            for own, mw, schedule in new.values()
        ]
        found = self.workspace.map_on(self._shared, None, work, jobs, "Best responses")
        for (key, (*_, own)), bundle in zip(new.items(), found, strict=True):
            self._known[key] = bundle.get("schedule", own)
        return [
            self._searched(*task, best) if self.is_searched(task[0]) else best
            for best, task in zip((self._known[key] for key in keys), tasks, strict=True)
        ]

    def _searched(self, owners: Owners, others_mw: Array, own: Array, on_curves: Array) -> Array:
        """Return the scheme's answer, which starts from one's ``own`` schedule and the curves'."""
        if (key := digest(owners, others_mw, own)) not in self._known:
            self._searches_made += 1
            market, made = self.market_of(owners.places, others_mw), self._searches_made
            plan = plan_of_search(owners.fleet, market, self.request, self._searches, made)
            oracle = Oracle(owners.fleet, market, self.workspace / f"response-{key}")
            with suppress(BudgetTooSmall, NoOutcome):  # the best of its starts remains
                plan.plan.run(oracle, self._clock, starts=np.array([own, on_curves]))
            self.clearings += oracle.clearings
            self.solves += oracle.solves
            self._known[key] = oracle.best.decision if oracle.best else own
        return np.asarray(self._known[key])

    def _between(self, owners: Owners, schedule: Array, target: Array, part: float) -> Array:
        if part == 1:
            return target
        mixed = schedule + part * (target - schedule)
        return self._submitted(owners, owners.fleet.repair(mixed[None])[0])

    def _submitted(self, owners: Owners, schedule: Array) -> Array:
        """Return the nearest schedule that the market takes, battery by battery."""
        each = (
            self.market.submitted(owners.fleet.alone(b), mw[None], None)
            for b, mw in enumerate(schedule)
        )
        return np.vstack(list(each))


def plan_of_search(
    fleet: Fleet, market: Market, request: BidRequest, searches: int, number: int = 1
) -> StoragePlan:
    """Return the plan of the search with this ``number``, where so many share the run's budget."""
    assert request.method is not None
    scheme = request.method.scheme
    most, minutes = scheme.max_clearings, scheme.max_minutes
    own = {
        "max_clearings": most and max(most // searches - _VERIFYING, 1),
        "max_minutes": minutes and minutes * number / searches,  # from the start of the run
    }
    method = request.method.model_copy(update={"scheme": scheme.model_copy(update=own)})
    try:
        return StoragePlan(fleet, market, method, "market", request.solver)
    except BudgetTooSmall:
        raise InputError(
            f"scheme.max_clearings={most} allows no iteration, as {searches} searches for best "
            "responses share it. Raise it, lower scheme.members, or set scheme=none."
        ) from None


def curve_of_group(curve: Curve, count: int) -> Curve:
    """Return the curve on which one owner's best schedule is that of a group of ``count``.

    >>> linear = Curve(np.array([-300.0, 300]), np.array([-10.0, 50]))
    >>> curve_of_group(linear, 3)(np.array([0.0, 75])).round(6)
    array([20., 35.])
    """
    if count == 1:
        return curve
    total_mw = np.union1d(
        curve.power_mw, np.linspace(curve.power_mw[0], curve.power_mw[-1], _POINTS)
    )
    price, is_idle = curve(total_mw), np.abs(total_mw) < 1e-6
    mean = np.divide(area_under(curve, total_mw), total_mw, out=price.copy(), where=~is_idle)
    return Curve(total_mw / count, mean + (price - mean) / count)


def _by_recursion(
    market: PerProcess[Market], owners: Owners, others_mw: Array, points: Array, sizes: Array
) -> Bundle:
    """Return a group's best ``schedule`` on its packed curves, and on the market's tick."""
    fleet, whole = owners.fleet, market.get()
    curves = [curve_of_group(c, owners.count) for c in unpacked({"points": points, "sizes": sizes})]
    rows = [curves[first : first + fleet.steps] for first in range(0, len(curves), fleet.steps)]
    each = [ScenarioCurves([row], np.ones(1)) for row in rows]
    best = best_on_own_curves(fleet, each, Risk()).decision
    if whole.tick_mw and owners.count > 1:  # the ticks that earn most would be a cartel's
        ticked = on_ticks(fleet.plants[0], best[0], curves)
        return {"schedule": whole.submitted(fleet, best, None) if ticked is None else ticked[None]}
    return {"schedule": among_owners(whole, owners.places, others_mw).submitted(fleet, best)}


def _by_milp(
    market: PerProcess[Market], owner: Owners, others_mw: Array, points: Array, sizes: Array
) -> Bundle:
    """As ``_by_recursion``, for one battery alone. It has no ``schedule`` if none is found."""
    row, fleet = unpacked({"points": points, "sizes": sizes}), owner.fleet
    revenue = max(float(np.median(np.abs(points[1]))), 1.0) * float(fleet.bounds.half_width.max())
    resolution = Resolution(_MILP_TOLERANCE * max(revenue, 1e-6), 0, 0, np.inf)
    curves = PriceCurves([row], range(fleet.steps), [resolution], np.empty(0))
    within = replace(fleet, clearing=curves.extent)
    if (best := best_on_curves(within, curves, within.bounds, nodes=_NODES)) is None:
        return {"found": np.array(False)}
    own = among_owners(market.get(), owner.places, others_mw)
    return {"schedule": own.submitted(fleet, best.decision)}


def _clear(market: PerProcess[Market], total_mw: Array) -> Bundle:
    """Return the ``prices`` and any ``record``, a solver's ``failure``, or a mark of neither."""
    try:
        prices, record = ask(market.get(), total_mw)
    except NotConverged as error:
        return {"failure": np.array(str(error))}
    found = {"prices": prices, "record": record, "cleared": np.array(prices is not None)}
    return {key: value for key, value in found.items() if value is not None}
