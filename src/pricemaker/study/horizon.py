"""The pipeline of one horizon's bid: make it or take the user's, test it, and tabulate."""

import time
from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pricemaker.baselines.compare import Comparison
from pricemaker.baselines.site_alone import schedule_without_batteries
from pricemaker.bidding.bidder import Bidder, plan_for
from pricemaker.bidding.scenario_markets import Bid, ScenarioMarkets, ScenarioResults
from pricemaker.reporting.run_result import ENERGY_ONLY, RunResult
from pricemaker.runtime.errors import InputError, NotConverged
from pricemaker.runtime.events import Planned, Progress
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.scenario import FORECAST, ScenarioSets
from pricemaker.scheme.budget import Clock
from pricemaker.storage.offers import Offers
from pricemaker.storage.ticks import check_ratings
from pricemaker.study.inputs import Inputs
from pricemaker.study.problem import Problem
from pricemaker.study.rivals import rival_results
from pricemaker.study.run import Task
from pricemaker.study.scenario_sets import markets_of, request_of, risk_of
from pricemaker.study.settings import RunSettings
from pricemaker.study.tables import ClearedBid, tables_of

_SLOW_SECONDS = 30


def is_offers(settings: RunSettings, given: Bid | None) -> bool:
    """Tell whether a run is on offers: those ``given``, or else those that it will make."""
    return settings.bid.name == "offers" if given is None else isinstance(given, Offers)


class HorizonBid(Problem):
    """A bid for the fleet and market of ``inputs``, or the pricing of a ``given`` one.

    A subclass says how the bid is made, and what its test shows. A known day is the case of one
    scenario, the forecast. The ``workspace`` is that of the checks, and has no journal.
    """

    def __init__(
        self,
        settings: RunSettings,
        inputs: Inputs,
        sets: ScenarioSets,
        given: Bid | None,
        workspace: Workspace,
    ) -> None:
        Problem.__init__(self, settings, workspace.listen)
        self.inputs, self.sets, self.given, self._pool = inputs, sets, given, workspace.pool
        self.offers, self.request = is_offers(settings, given), request_of(settings)
        self.checksums = inputs.checksums
        if inputs.sale and isinstance(given, np.ndarray):  # it was read before the award was known
            inputs.fleet.check_schedule(given, inputs.market.tick_mw)

    @abstractmethod
    def made(self, bidder: Bidder) -> ClearedBid:
        """Make the bid, compare it with the baselines, and test it."""

    @abstractmethod
    def analysed(self, found: ClearedBid, markets: ScenarioMarkets) -> ClearedBid:
        """Tell the user what the test has shown, and add what else is to be found out."""

    @abstractmethod
    def summary(self, found: ClearedBid) -> dict[str, Any]:
        """Return the entries of result.json."""

    def bid(self) -> Task:
        if self.given is not None:
            self.prepare()
            return Task(self.solve, Planned(("evaluate",)), self.checksums)
        fleet, market = self.inputs.fleet, self.inputs.market
        if self.offers or market.tick_mw:
            check_ratings(fleet)
        plan = plan_for(fleet, market, self.sets, self.request)
        started = time.perf_counter()
        self.prepare()
        seconds = time.perf_counter() - started
        if seconds > _SLOW_SECONDS and plan.one and not market.independent_steps:
            advice = "scheme.max_clearings or scheme.max_minutes limits how many more are made"
            self.tell([f"The first clearing took {seconds:.0f} s; {advice}."])
        first = ("reserve_offers",) * bool(self.inputs.sale and self.inputs.sale.offers)
        planned = self.planned(first + self.phases(plan.names), plan.one.plan if plan.one else None)
        return Task(self.solve, planned, self.checksums, reserves=fleet.reserves)

    def phases(self, of_schedule: tuple[str, ...]) -> tuple[str, ...]:
        """Return the names of the run's phases, given those of the bidder's schedule."""
        return of_schedule + ("offers",) * self.offers

    def prepare(self) -> None:
        """Clear the market without the battery, which raises if it cannot."""
        self.tell((*self.inputs.notes, *self.sets.notes))
        self._listen(Progress("Idle market", 0, 1))
        self.inputs.market.prepare(self._pool)
        self._listen(Progress("Idle market", 1, 1))

    def bidder(self, workspace: Workspace, clock: Clock) -> Bidder:
        markets = markets_of(self.settings, self.inputs, workspace)
        return Bidder(markets, self.inputs.fleet, self.sets, self.request, workspace, clock)

    def solve(self, workspace: Workspace, clock: Clock) -> RunResult:
        bidder = self.bidder(workspace, clock)
        found = self.made(bidder) if self.given is None else self.tested(bidder.markets, self.given)
        if bidder.fleet.has_generation:
            schedule, fleet = (
                schedule_without_batteries(bidder, self.sets),
                bidder.fleet.without_batteries(),
            )
            found = replace(
                found, site_alone=bidder.markets.clear(fleet, schedule, self.sets.test, "Baselines")
            )
        if bidder.fleet.award and found.baselines:
            own = {ENERGY_ONLY: self._energy_only(bidder, clock)}
            found = replace(found, baselines={**found.baselines, **own})
        found = self.analysed(found, bidder.markets)
        facts, tables = rival_results(bidder.markets.market, found.tested)
        return RunResult(facts | self.summary(found), self.tables(found) | tables)

    def tested(self, markets: ScenarioMarkets, bid: Bid, **fields: Any) -> ClearedBid:
        """Clear the bid, and the market without the battery, in each test scenario."""
        fleet, test = self.inputs.fleet, self.sets.test
        tested = markets.clear(fleet, bid, test, "Test")
        self._check_cleared(bid, tested)
        idle = markets.clear(fleet, np.zeros(fleet.bounds.lower.shape), test, "Idle market")
        awards = markets.clear(fleet, bid, [FORECAST], "Test") if self.offers else None
        risk = risk_of(self.settings)
        return ClearedBid(self.inputs, self.sets, risk, bid, tested, idle, awards, **fields)

    def tables(self, found: ClearedBid) -> dict[str, pd.DataFrame]:
        """Return the run's tables, by the names of their files."""
        return tables_of(found)

    def _energy_only(self, bidder: Bidder, clock: Clock) -> Comparison:
        """Return the baseline that sells no reserve. All other baselines hold the bid's award."""
        fleet, markets = replace(bidder.fleet, award=None), bidder.markets
        own = Bidder(markets, fleet, self.sets, self.request, bidder.workspace, clock)
        best = own.submitted(own.optimum)
        tested = markets.clear(fleet, best.decision, self.sets.test, "Baselines")
        reason = "It sells no reserve, and the others hold the bid's."
        return Comparison("verified", reason=reason, expected_profit=best.value, tested=tested)

    def _check_cleared(self, bid: Bid, tested: ScenarioResults) -> None:
        """Raise if the solver failed throughout, or if a bid without uncertainty does not clear."""
        if tested.failure and not tested.cleared.any():
            raise NotConverged(tested.failure)
        if self.settings.uncertainty or tested.cleared.all():
            return
        if isinstance(bid, Offers):
            raise InputError(
                "The market does not clear with these offers, so they have no profit. "
                "Offer to trade what storage.min_soe and any storage.limits need."
            )
        raise InputError(
            f"{self.inputs.market.why_not(bid)}. So it has no profit; lower the power."
        )


def work_of(bidder: Bidder) -> dict[str, Any]:
    """Return the entries of result.json on how the bidder has made its bid."""
    return {
        "method": "scheme" if bidder.request.method else bidder.optimum_name,
        "market_solves": bidder.markets.solves,
        "clearings": bidder.markets.clearings,
    }
