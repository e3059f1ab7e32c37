"""Clear bids and trace price curves in each scenario of a market.

A known day is the case of one scenario, the forecast, which any market can serve. Other scenarios
need one that overrides ``Market.in_scenario``, as those on a grid and an exchange do.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import nan
from typing import Any, TypeVar

import numpy as np

from pricemaker.bidding.scenario_curves import ScenarioCurves
from pricemaker.market.awards import Award
from pricemaker.market.base import Market, cut_short_note
from pricemaker.market.case import Case
from pricemaker.market.curves.price_curves import NO_CURVE, Curve, packed, unpacked
from pricemaker.market.curves.tracing import curves_by_step
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError, NotConverged, listed, quoted
from pricemaker.runtime.events import Note
from pricemaker.runtime.pool import PerProcess, share
from pricemaker.runtime.store import Bundle, Store, digest
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.scenario import Scenario, weights_of
from pricemaker.scheme.oracle import ask
from pricemaker.scheme.results import Verified
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.offers import Offers

T = TypeVar("T")
Bid = Array | Offers  # an array is a self-schedule, of shape (channels, steps)
CLEARED, NOT_CLEARED, SOLVER_FAILED = "cleared", "does not clear", "solver failed"


@dataclass(frozen=True)
class ScenarioResults:
    """A bid's real clearing in each of some scenarios. One without prices trades nothing.

    ``decisions`` are the awards in MW and ``prices`` are in $/MWh, both of shape (scenarios,
    channels, steps). ``profits`` are in $, net of the ``charges`` for missing the final state of
    energy and the ``excess_costs`` of trading back ``excess_mwh``. ``values`` add the worth of the
    energy that is left, and are what a bid is chosen by.
    ``records`` are what a commitment market keeps of each clearing, or None.
    """

    scenarios: Sequence[Scenario]
    statuses: Array
    decisions: Array
    prices: Array
    profits: Array
    charges: Array
    excess_mwh: Array
    excess_costs: Array
    values: Array
    records: Sequence[Array | None]
    failure: str | None = None  # the cause, where the solver first gave up

    @property
    def cleared(self) -> Array:
        return self.statuses == CLEARED

    @property
    def weights(self) -> Array:
        return weights_of(self.scenarios)

    @property
    def mean(self) -> float:
        """The expected profit in $."""
        return float(self.weights @ self.profits) + 0.0

    @property
    def mean_value(self) -> float:
        """The expected profit in $, plus the worth of the energy that is left."""
        return float(self.weights @ self.values) + 0.0

    @property
    def mean_prices(self) -> Array:
        """The expected prices over the scenarios that cleared, of shape (channels, steps)."""
        weights = self.weights[self.cleared]
        if not weights.size:
            return self.prices[0]
        return np.tensordot(weights / weights.sum(), self.prices[self.cleared], 1)

    @property
    def first(self) -> Verified:
        """The clearing of the first scenario, which on a known day is the only one."""
        return Verified(self.decisions[0], self.prices[0], float(self.profits[0]), self.records[0])

    def or_better(self, other: "ScenarioResults") -> "ScenarioResults":
        """In each scenario, take the clearing that earned more. A tie goes to this one."""
        better = other.cleared & (other.values > self.values)
        changes: dict[str, Any] = {"records": [None] * len(better)}
        for name in (key for key, value in vars(self).items() if isinstance(value, np.ndarray)):
            changes[name] = getattr(self, name).copy()
            changes[name][better] = getattr(other, name)[better]
        return replace(self, **changes)


class ScenarioMarkets:
    """The forecast's ``market``, and that market under any scenario.

    ``build`` makes a market of the same kind from another case. ``clearings`` and ``solves`` count
    the work that has been asked for, whether it was stored or not. ``excess_cost`` is the user's
    cost in $ of trading back a MWh, or None for the market's own.
    """

    def __init__(
        self,
        market: Market,
        build: Callable[[Case], Market],
        workspace: Workspace,
        excess_cost: float | None = None,
    ) -> None:
        self.excess_cost = excess_cost
        market.prepare(workspace.pool)
        self.market, self._build, self.workspace = market, build, workspace
        self._clearing = market.for_pricing(workspace)
        self._shared = share(market, self._clearing.pool)
        self.clearings = self.solves = 0
        self._cut_short = 0  # clearings in which a time limit ended a MILP
        self._curves: dict[tuple[object, ...], list[Curve]] = {}
        self._cleared: dict[str, Bundle] = {}
        self._told: set[str] = set()

    def notes(self) -> list[str]:
        """Return a note for the user if a time limit has ended any clearing's MILP."""
        where = f"in {self._cut_short} clearings of scenarios"
        return [cut_short_note(where)] * bool(self._cut_short)

    def is_forecast(self, scenario: Scenario) -> bool:
        """Whether the scenario leaves all series as they are."""
        return self.market.in_scenario(scenario) is self.market

    def alone(self, scenario: Scenario) -> Market:
        """Return the market that a run would have if this scenario were its forecast."""
        if (market := self.market.alone(scenario, self._build)) is not self.market:
            market.prepare(self.workspace.pool)
        return market

    def map(self, work: Callable[..., T], tasks: Sequence[tuple[object, ...]]) -> list[T]:
        """Return ``work(market, *task)`` for each task, computed in the pool."""
        return list(self._clearing.pool.map(work, [(self._shared, *task) for task in tasks]))

    def map_journalled(
        self, work: Callable[..., Bundle], tasks: Sequence[tuple[object, ...]], stage: str
    ) -> list[Bundle]:
        """As ``map``, with the results kept in the run's journal and not in the shared cache."""
        workspace = replace(self._clearing, cache=Store())
        return workspace.map_on(self._shared, self.market.fingerprint, work, tasks, stage)

    def remember(self, scenario: Scenario, found: Verified) -> None:
        """Cache a clearing that was made elsewhere, so that the schedule is not cleared again."""
        record = {} if found.record is None else {"record": found.record}
        bundle = {"decision": found.decision, "prices": found.outcome} | record
        self._cleared[digest(scenario, found.decision, None)] = bundle

    def clear(
        self, fleet: Fleet, bid: Bid, scenarios: Sequence[Scenario], stage: str
    ) -> ScenarioResults:
        """Clear one bid in each scenario. ``stage`` names the progress bar."""
        return self.clear_each(fleet, [bid] * len(scenarios), scenarios, stage)

    def clear_each(
        self, fleet: Fleet, bids: Sequence[Bid], scenarios: Sequence[Scenario], stage: str
    ) -> ScenarioResults:
        """Clear each bid in its own scenario. A pair that was cleared before is not counted."""
        owner, idle = fleet.without_targets(), np.zeros(fleet.bounds.lower.shape)
        tasks = [
            (scenario, bid, owner if isinstance(bid, Offers) else None)
            for scenario, bid in zip(scenarios, bids, strict=True)
        ]
        keys = [digest(*task) for task in tasks]
        new = {key: task for key, task in zip(keys, tasks, strict=True) if key not in self._cleared}
        fresh = self.map_journalled(_clear, list(new.values()), stage) if new else []
        self._cleared.update(zip(new, fresh, strict=True))
        self.clearings += len(new)
        self.solves += len(new) * self.market.solves(idle + np.arange(1, fleet.steps + 1))
        self._cut_short += sum(bool(one.get("cut_short", False)) for one in fresh)

        found = [self._cleared[key] for key in keys]
        statuses = [
            CLEARED if "prices" in one else SOLVER_FAILED if "failure" in one else NOT_CLEARED
            for one in found
        ]
        decisions = np.array([one.get("decision", idle) for one in found])
        prices = np.array([one.get("prices", idle + nan) for one in found])
        charges = [fleet.miss_charge(*pair) for pair in zip(decisions, prices, strict=True)]
        charged = np.nan_to_num(charges) * ~fleet.is_feasible(decisions)
        excess_mwh = np.array([float(one.get("excess_mwh", 0.0)) for one in found])
        excess = np.array(list(map(self._cost_of_excess, scenarios, excess_mwh)))
        values = (
            fleet.revenue(decisions, np.nan_to_num(prices))
            - fleet.cost(decisions)
            - charged
            - excess
        )
        profits = values - fleet.final_value(decisions)
        records = [one.get("record") for one in found]
        failure = next((str(one["failure"]) for one in found if "failure" in one), None)
        outcome = decisions, prices, profits + 0.0, charged, excess_mwh, excess, values + 0.0
        return ScenarioResults(scenarios, np.array(statuses), *outcome, records, failure)

    def _cost_of_excess(self, scenario: Scenario, mwh: float) -> float:
        if not mwh:
            return 0.0
        auction = self.market.in_scenario(scenario).auction()
        idle = auction.respond(auction.idle_mw)
        assert idle is not None
        cost = auction.excess_cost(idle, self.excess_cost)
        return 0.0 if cost is None else mwh * cost.item()

    def rows(
        self, fleet: Fleet, scenarios: Sequence[Scenario], tolerance: float, channel: int = 0
    ) -> list[list[Curve] | None]:
        """Return one channel's curve in each step of each scenario, on the uncoupled market.

        A scenario that has no prices with the battery idle gets None.
        """
        plant, product = fleet.channels[channel]
        most_out, most_in = fleet.plants[plant].range_mw
        if product:
            most_out, most_in = fleet.batteries[plant].ratings_mw[not product.is_up], 0.0
        keys = [(s.checksum, channel, -most_out, most_in, tolerance) for s in scenarios]
        fresh = {key: s for key, s in zip(keys, scenarios, strict=True) if key not in self._curves}
        tasks = [(scenario, *key[1:]) for key, scenario in fresh.items()]
        market = self._shared, self.market.fingerprint
        found = self._clearing.map_on(*market, _trace, tasks, "Scenario curves")
        self._check_failures(list(fresh.values()), found, len(set(keys)))
        for key, bundle in zip(fresh, found, strict=True):
            self._curves[key] = [NO_CURVE] if "failure" in bundle else unpacked(bundle)
            self.solves += 0 if "failure" in bundle else bundle["points"].shape[1]
        rows = (self._curves[key] for key in keys)
        return [row if all(np.isfinite(c(np.zeros(1))) for c in row) else None for row in rows]

    def curves(
        self, fleet: Fleet, scenarios: Sequence[Scenario], tolerance: float, channel: int = 0
    ) -> ScenarioCurves:
        """Return one channel's price curves in each scenario.

        A scenario that does not clear with the battery idle is left out, with a note.
        """
        rows = self.rows(fleet, scenarios, tolerance, channel)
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
        """Return the seconds on one core to trace a scenario's curves, and to clear a schedule.

        Only the last of the ``scenarios`` is timed. The others run first, to compile the models.
        """
        most_out, most_in = fleet.plants[0].range_mw
        cycling = np.resize([most_in / 4, -most_out / 4], (1, *fleet.bounds.lower.shape))
        task = scenarios, fleet.repair(cycling)[0], -most_out, most_in, tolerance
        ((tracing, clearing),) = self.map(_time, [task])
        return tracing * len(fleet.channels), clearing

    def _check_failures(
        self, scenarios: Sequence[Scenario], found: Sequence[Bundle], wanted: int
    ) -> None:
        """Report the scenarios whose curves the solver gave up on, and raise if all ``wanted``."""
        pairs = zip(scenarios, found, strict=True)
        failed = [(quoted(s.name), str(one["failure"])) for s, one in pairs if "failure" in one]
        if failed and len(failed) == wanted:
            raise NotConverged(failed[0][1])
        if failed:
            names = listed((name for name, _ in failed), 6)
            self.workspace.listen(Note(f"There are no price curves for {names}. {failed[0][1]}"))


def market_in(shared: PerProcess[Market], scenario: Scenario) -> Market:
    """Return a worker's market under the scenario."""
    return shared.get().in_scenario(scenario)


def _clear(shared: PerProcess[Market], scenario: Scenario, bid: Bid, owner: Fleet | None) -> Bundle:
    """Return the award's fields, a solver's ``failure``, or a mark that it does not clear."""
    market = market_in(shared, scenario)
    try:
        if isinstance(bid, Offers):
            assert owner is not None
            if award := market.auction().award(bid, owner):
                return vars(award)
        else:
            prices, record = ask(market, bid)
            if prices is not None:
                found = vars(Award(bid, prices, market.was_cut_short(record)))
                return found if record is None else found | {"record": record}
    except NotConverged as error:
        return {"failure": np.array(str(error))}
    return {"cleared": np.array(False)}


def _trace(
    shared: PerProcess[Market],
    scenario: Scenario,
    channel: int,
    least_mw: float,
    most_mw: float,
    tolerance: float,
) -> Bundle:
    market = market_in(shared, scenario).uncoupled()
    assert market is not None  # ``check_market`` has seen to that
    try:
        return packed(curves_by_step(market, channel, np.array([least_mw, most_mw]), tolerance))
    except NotConverged as error:
        return {"failure": np.array(str(error))}


def _time(
    shared: PerProcess[Market], scenarios: Sequence[Scenario], schedule: Array, *tracing: float
) -> tuple[float, float]:
    for scenario in scenarios:
        started = time.perf_counter()
        _trace(shared, scenario, 0, *tracing)
        traced = time.perf_counter()
        _clear(shared, scenario, schedule, None)
    return traced - started, time.perf_counter() - traced
