"""The bids of one owner for one horizon. It sees the scenarios that fit and validate, no others."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from math import inf

import numpy as np

from pricemaker.bidding.offers.choice import OfferChoice, choose_offers
from pricemaker.bidding.problem import StoragePlan, build_problem, is_separable, labels_from_curves
from pricemaker.bidding.request import BidRequest, FittedSchedule
from pricemaker.bidding.scenario_markets import ScenarioMarkets
from pricemaker.bidding.stochastic_search import (
    LARGEST_SAMPLE,
    MarketSearch,
    best_on_own_curves,
    sample_of,
    search_on_curves,
)
from pricemaker.market.base import Market
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.events import Epoch
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.scenario import FORECAST, Scenario, ScenarioSets
from pricemaker.scheme.budget import BudgetTooSmall, Clock
from pricemaker.scheme.results import Iteration
from pricemaker.storage.fleet import Fleet


def plan_for(
    fleet: Fleet, market: Market, sets: ScenarioSets, request: BidRequest
) -> StoragePlan | None:
    """For a search on one scenario. It refuses at once what cannot run.

    Where that search only gives the start of another, it has half of the budget.
    """
    if (method := request.method) is None:
        return None
    if len(sets.fit) == 1 or labels_from_curves(fleet, market, request.labels):
        return StoragePlan(fleet, market, method, request.labels, request.solver)
    most, minutes = method.scheme.max_clearings, method.scheme.max_minutes
    half = {"max_clearings": most and (most + 1) // 2, "max_minutes": minutes and minutes / 2}
    method = method.model_copy(update={"scheme": method.scheme.model_copy(update=half)})
    try:
        return StoragePlan(fleet, market, method, request.labels, request.solver)
    except BudgetTooSmall:
        raise InputError(
            f"scheme.max_clearings={most} allows no iteration, as the forecast gets half of it and "
            "the scenarios the rest. Raise it, or lower scheme.members."
        ) from None


class Bidder:
    """Each bid is made when it is first asked for."""

    def __init__(
        self,
        markets: ScenarioMarkets,
        fleet: Fleet,
        sets: ScenarioSets,
        request: BidRequest,
        workspace: Workspace,
        clock: Clock,
    ) -> None:
        self.markets, self.fleet, self.request, self.workspace = markets, fleet, request, workspace
        self._sets, self._clock = replace(sets, test=()), clock
        self._plan = plan_for(fleet, markets.market, sets, request)
        self.separable = is_separable(fleet, markets.market)
        self._budget = (request.method.scheme.max_clearings if request.method else None) or inf
        self._panel = int(np.clip(self._budget / 16, 1, LARGEST_SAMPLE))

    @cached_property
    def deterministic(self) -> FittedSchedule:
        """For the forecast alone."""
        if self._fits_forecast:
            return self.schedule
        if self._plan is None or labels_from_curves(
            self.fleet, self.markets.market, self.request.labels
        ):
            return self.on_curves([FORECAST])

        def relay(event: object) -> None:
            if not isinstance(event, Iteration | Epoch):
                self.workspace.listen(event)

        return self._alone(FORECAST, replace(self.workspace / "forecast", listen=relay))

    @cached_property
    def optimum(self) -> FittedSchedule:
        """The best on the curves of the fitting scenarios."""
        return self.on_curves(self._sets.fit)

    @cached_property
    def schedule(self) -> FittedSchedule:
        fit, request, markets, fleet = self._sets.fit, self.request, self.markets, self.fleet
        if request.method is None:
            return self.optimum
        if len(fit) == 1:
            return self._alone(fit[0], self.workspace)
        if labels_from_curves(fleet, markets.market, request.labels):
            curves = markets.curves(fleet, fit, request.tolerance_for(len(fit)))
            return search_on_curves(fleet, curves, request, self.workspace, self._clock)
        before, starts = markets.clearings, [self.deterministic.decision]
        if not self.separable:
            rng = np.random.default_rng(0)
            starts.append(self.on_curves(sample_of(fit, LARGEST_SAMPLE, rng)).decision)
        for_offers = self._panel + 3 * len(self._sets.validation) if self._sets.validation else 0
        left = self._budget - (markets.clearings - before) - for_offers
        search = MarketSearch(markets, fleet, request, self.workspace, left)
        return search.run(fit, np.array(starts), self._clock)

    @cached_property
    def offers(self) -> OfferChoice:
        panel, schedule = None if self.separable else self._panel, self.schedule.decision
        return choose_offers(self.markets, self.fleet, self._sets, self.request, schedule, panel)

    def on_curves(self, scenarios: Sequence[Scenario]) -> FittedSchedule:
        tolerance, count = self.request.tolerance_for(len(scenarios)), len(self.fleet.batteries)
        curves = [self.markets.curves(self.fleet, scenarios, tolerance, b) for b in range(count)]
        return best_on_own_curves(self.fleet, curves, self.request.risk)

    @property
    def _fits_forecast(self) -> bool:
        case, fit = self.markets.market.case, self._sets.fit
        return len(fit) == 1 and np.array_equal(fit[0].applied_to(case).conditions, case.conditions)

    def _alone(self, scenario: Scenario, workspace: Workspace) -> FittedSchedule:
        """What a run without uncertainty finds, if this scenario is its forecast."""
        assert self._plan and self.request.method
        method, market = self.request.method, self.markets.alone(scenario)
        margin = max(method.scheme.epsilon, 0.1)
        problem = build_problem(
            self.fleet, market, workspace, margin=margin, tolerance=self.request.tolerance
        )
        found = self._plan.run(problem, self._clock)
        self.markets.clearings += found.clearings
        self.markets.solves += found.solves + (
            problem.curves.market_solves if problem.curves else 0
        )
        return FittedSchedule(found.decision, found.profit, found.iterations)
