"""A market in its scenarios: the one way to their clearings and price curves."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import nan
from typing import TypeVar

import numpy as np

from pricemaker.bidding.scenario_curves import ScenarioCurves
from pricemaker.market.awards import Award
from pricemaker.market.base import GridMarket, cut_short_note
from pricemaker.market.case import Case
from pricemaker.market.curves.price_curves import Curve, packed, unpacked
from pricemaker.market.hourly import HourlyMarket
from pricemaker.market.recall import recall
from pricemaker.market.sections import NO_CURVE, curves_by_step
from pricemaker.problem import Recording
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError, NotConverged, listed, quoted
from pricemaker.runtime.events import Note
from pricemaker.runtime.pool import PerProcess, share
from pricemaker.runtime.store import Bundle, Store, digest
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.scenario import Scenario, weights_of
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.offers import Offers

T = TypeVar("T")
Bid = Array | Offers  # an array is a schedule
CLEARED, NOT_CLEARED, SOLVER_FAILED = "cleared", "does not clear", "solver failed"


@dataclass(frozen=True)
class ScenarioResults:
    """Real clearings, one for each scenario. Where one has no prices, nothing is traded.

    ``profits`` are net of the ``charges`` for missing the final state of energy.
    """

    scenarios: Sequence[Scenario]
    statuses: Array
    decisions: Array
    prices: Array
    profits: Array
    charges: Array
    failure: str | None = None  # the cause, where the solver first gave up

    def or_better(self, other: "ScenarioResults") -> "ScenarioResults":
        """In each scenario, whichever of the two clearings earned more. A tie goes to this one."""
        better = np.flatnonzero(other.cleared & (other.profits > self.profits))
        arrays = {}
        for name in ("statuses", "decisions", "prices", "profits", "charges"):
            arrays[name] = getattr(self, name).copy()
            arrays[name][better] = getattr(other, name)[better]
        return replace(self, **arrays)

    @property
    def cleared(self) -> Array:
        return self.statuses == CLEARED

    @property
    def weights(self) -> Array:
        return weights_of(self.scenarios)

    @property
    def mean(self) -> float:
        return float(self.weights @ self.profits) + 0.0

    @property
    def mean_prices(self) -> Array:
        """Over the scenarios that cleared."""
        weights = self.weights[self.cleared]
        if not weights.size:
            return self.prices[0]
        return np.tensordot(weights / weights.sum(), self.prices[self.cleared], 1)


class ScenarioMarkets:
    """``build`` makes a market of the same kind from another case."""

    def __init__(
        self, market: GridMarket, build: Callable[[Case], GridMarket], workspace: Workspace
    ) -> None:
        market.prepare(workspace.pool)
        self.market, self._build, self.workspace = market, build, workspace
        self._shared = share(market, workspace.pool)
        self.clearings = self.solves = 0
        self.cut_short = 0  # clearings in which a time limit ended a MILP
        self._curves: dict[tuple[object, ...], list[Curve]] = {}
        self._cleared: dict[str, Bundle] = {}
        self._told: set[str] = set()

    def notes(self) -> list[str]:
        """What the user should know of the clearings so far."""
        where = f"in {self.cut_short} clearings of scenarios"
        return [cut_short_note(where)] * bool(self.cut_short)

    def alone(self, scenario: Scenario) -> GridMarket:
        """The market that a run would have if this scenario were its forecast."""
        case = scenario.applied_to(self.market.case)
        if np.array_equal(case.conditions, self.market.case.conditions):
            return self.market
        (market := self._build(case)).prepare(self.workspace.pool)
        return market

    def idle_prices(self) -> Array:
        """Under the forecast."""
        prices = self.market.respond(self.market.case.idle)
        assert prices is not None
        return prices

    def map(self, work: Callable[..., T], tasks: Sequence[tuple[object, ...]]) -> list[T]:
        """``work(market, *task)``, in the pool."""
        return list(self.workspace.pool.map(work, [(self._shared, *task) for task in tasks]))

    def each(
        self, work: Callable[..., Bundle], tasks: Sequence[tuple[object, ...]], stage: str
    ) -> list[Bundle]:
        """As ``map``, and journalled."""
        workspace = replace(self.workspace, cache=Store())
        return recall(work, self.market, tasks, stage, workspace, self._shared)

    def trial(
        self, fleet: Fleet, bid: Bid, scenarios: Sequence[Scenario], stage: str
    ) -> ScenarioResults:
        return self.trials(fleet, [bid] * len(scenarios), scenarios, stage)

    def trials(
        self, fleet: Fleet, bids: Sequence[Bid], scenarios: Sequence[Scenario], stage: str
    ) -> ScenarioResults:
        """Each bid on its own scenario. A schedule must be feasible. A repeat costs nothing."""
        owner, idle = fleet.without_targets(), self.market.case.idle
        tasks = [
            (scenario, bid, owner if isinstance(bid, Offers) else None)
            for scenario, bid in zip(scenarios, bids, strict=True)
        ]
        keys = [digest(*task) for task in tasks]
        new = {key: task for key, task in zip(keys, tasks, strict=True) if key not in self._cleared}
        self._cleared.update(zip(new, self.each(_clear, list(new.values()), stage), strict=True))
        self.clearings += len(new)
        self.cut_short += sum(bool(self._cleared[key].get("cut_short", False)) for key in new)
        self.solves += len(new) * self.market.solves(idle + np.arange(1, fleet.steps + 1))
        found = [self._cleared[key] for key in keys]
        statuses = [
            CLEARED if "prices" in one else SOLVER_FAILED if "failure" in one else NOT_CLEARED
            for one in found
        ]
        decisions = np.array([one.get("decision", idle) for one in found])
        prices = np.array([one.get("prices", idle + nan) for one in found])
        charges = np.nan_to_num(
            [fleet.miss_charge(*p) for p in zip(decisions, prices, strict=True)]
        )
        profits = fleet.revenue(decisions, np.nan_to_num(prices)) - fleet.cost(decisions) - charges
        failure = next((str(one["failure"]) for one in found if "failure" in one), None)
        return ScenarioResults(
            scenarios, np.array(statuses), decisions, prices, profits + 0.0, charges, failure
        )

    def rows(
        self, fleet: Fleet, scenarios: Sequence[Scenario], tolerance: float, battery: int = 0
    ) -> list[list[Curve] | None]:
        """Each scenario's curves on the uncoupled market; None if that has no idle prices."""
        most_out, most_in = fleet.batteries[battery].usable_mw(fleet.step_hours)
        keys = [(s.checksum, battery, -most_out, most_in, tolerance) for s in scenarios]
        fresh = {key: s for key, s in zip(keys, scenarios, strict=True) if key not in self._curves}
        tasks = [(scenario, *key[1:]) for key, scenario in fresh.items()]
        found = recall(_trace, self.market, tasks, "Scenario curves", self.workspace, self._shared)
        self._check_failures(list(fresh.values()), found)
        for key, bundle in zip(fresh, found, strict=True):
            if "failure" in bundle:
                self._curves[key] = [NO_CURVE]
                continue
            self._curves[key] = unpacked(bundle)
            self.solves += bundle["points"].shape[1]
        rows = (self._curves[key] for key in keys)
        return [row if all(np.isfinite(c(np.zeros(1))) for c in row) else None for row in rows]

    def curves(
        self, fleet: Fleet, scenarios: Sequence[Scenario], tolerance: float, battery: int = 0
    ) -> ScenarioCurves:
        """Without the scenarios that have none."""
        rows = self.rows(fleet, scenarios, tolerance, battery)
        kept = [scenario for scenario, row in zip(scenarios, rows, strict=True) if row]
        lost = [quoted(s.name) for s, row in zip(scenarios, rows, strict=True) if not row]
        if not kept:
            raise InputError(
                f"No fitting scenario clears with the battery idle: {listed(lost, 6)}. "
                "Make the errors smaller, or set case.price_cap and case.price_floor."
            )
        if not self._told.issuperset(lost):
            self._told.update(lost)
            self.workspace.listen(
                Note(
                    f"{len(lost)} of {len(rows)} fitting scenarios have no prices with the battery "
                    f"idle, and take no part in the bid: {listed(lost, 6)}."
                )
            )
        return ScenarioCurves([row for row in rows if row], weights_of(kept))

    def seconds_for_one(
        self, fleet: Fleet, scenarios: Sequence[Scenario], tolerance: float
    ) -> tuple[float, float]:
        """How long one core takes to trace a scenario's curves, and to clear a schedule in it.

        The last of the ``scenarios`` is timed, after the others have had the models compiled.
        """
        most_out, most_in = fleet.batteries[0].usable_mw(fleet.step_hours)
        schedule = fleet.repair(
            np.resize([most_in, -most_out], self.market.case.idle.shape)[None] / 4
        )[0]
        (seconds,) = self.map(_time, [(scenarios, schedule, -most_out, most_in, tolerance)])
        return seconds[0] * len(fleet.batteries), seconds[1]

    def _check_failures(self, scenarios: Sequence[Scenario], found: Sequence[Bundle]) -> None:
        """A solver that gives up on the curves of a few scenarios does not stop the run."""
        pairs = zip(scenarios, found, strict=True)
        failed = [(quoted(s.name), str(one["failure"])) for s, one in pairs if "failure" in one]
        if failed and len(failed) == len(found):
            raise NotConverged(failed[0][1])
        if failed:
            names = listed((name for name, _ in failed), 6)
            self.workspace.listen(Note(f"There are no price curves for {names}. {failed[0][1]}"))


def market_in(shared: PerProcess[GridMarket], scenario: Scenario) -> GridMarket:
    return shared.get().under(scenario.applied_to(shared.get().case))


def _clear(
    shared: PerProcess[GridMarket], scenario: Scenario, bid: Bid, owner: Fleet | None
) -> Bundle:
    market, award = market_in(shared, scenario), None
    try:
        if isinstance(bid, Offers):
            assert owner is not None
            award = market.award(bid, owner)
        elif isinstance(market, Recording):
            found = market.respond_with_record(bid)
            award = found and Award(bid, found[0], market.was_cut_short(found[1]))
        elif (prices := market.respond(bid)) is not None:
            award = Award(bid, prices)
    except NotConverged as error:
        return {"failure": np.array(str(error))}
    return vars(award) if award else {"cleared": np.array(False)}


def _trace(
    shared: PerProcess[GridMarket],
    scenario: Scenario,
    battery: int,
    least_mw: float,
    most_mw: float,
    tolerance: float,
) -> Bundle:
    market = market_in(shared, scenario).uncoupled()
    assert isinstance(market, HourlyMarket)
    try:
        curves = curves_by_step(market, battery, np.array([least_mw, most_mw]), tolerance)
    except NotConverged as error:
        return {"failure": np.array(str(error))}
    return packed(curves)


def _time(
    shared: PerProcess[GridMarket],
    scenarios: Sequence[Scenario],
    schedule: Array,
    *tracing: float,
) -> tuple[float, float]:
    for scenario in scenarios:
        started = time.perf_counter()
        _trace(shared, scenario, 0, *tracing)
        traced = time.perf_counter()
        _clear(shared, scenario, schedule, None)
    return traced - started, time.perf_counter() - traced
