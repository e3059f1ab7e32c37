"""``Bidder``: choose and run the search for one horizon's schedule or offers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

import numpy as np

from pricemaker.bidding.best_responses import best_response, best_response_in_scenarios
from pricemaker.bidding.dynamic_programming import best_on_own_curves
from pricemaker.bidding.offers.choice import OfferChoice, choose_offers
from pricemaker.bidding.problem import (
    StoragePlan,
    StorageProblem,
    build_problem,
    is_separable,
    is_traced_by_clearing,
    labels_from_curves,
)
from pricemaker.bidding.request import BidRequest, FittedSchedule
from pricemaker.bidding.scenario_markets import ScenarioMarkets
from pricemaker.bidding.stochastic_search import (
    LARGEST_SAMPLE,
    plan_on_markets,
    search_on_curves,
    search_on_markets,
)
from pricemaker.market.base import Market
from pricemaker.market.rivals import ExchangeWithRivals
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.events import Epoch
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.sampling import sample_of
from pricemaker.scenarios.scenario import FORECAST, Scenario, ScenarioSets
from pricemaker.scheme.budget import BudgetTooSmall, Clock
from pricemaker.scheme.plan import Plan
from pricemaker.scheme.results import Iteration
from pricemaker.storage.fleet import Fleet


@dataclass(frozen=True)
class BidPlan:
    """The plans of a schedule: for ``one`` scenario, and then on real clearings of ``many``."""

    one: StoragePlan | None = None
    many: Plan | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the phases, in order."""
        first = self.one.plan.names if self.one else ("dynamic_programming",)
        return (*first, *(f"scenario_{name}" for name in (self.many.names if self.many else ())))


def plan_for(fleet: Fleet, market: Market, sets: ScenarioSets, request: BidRequest) -> BidPlan:
    """Return the plan of a schedule, or raise at once if that cannot run.

    Where a search on the forecast only gives the start of one on many scenarios, it has half of the
    budget.
    """
    if (method := request.method) is None:
        return BidPlan()
    if len(sets.fit) == 1 or labels_from_curves(fleet, market, request.labels):
        return BidPlan(StoragePlan(fleet, market, method, request.labels, request.solver))
    most, minutes = method.scheme.max_clearings, method.scheme.max_minutes
    half = {"max_clearings": most and (most + 1) // 2, "max_minutes": minutes and minutes / 2}
    first = method.model_copy(update={"scheme": method.scheme.model_copy(update=half)})
    try:
        one = StoragePlan(fleet, market, first, request.labels, request.solver)
    except BudgetTooSmall:
        raise InputError(
            f"scheme.max_clearings={most} allows no iteration, as the forecast gets half of it and "
            "the scenarios the rest. Raise it, or lower scheme.members."
        ) from None
    return BidPlan(one, plan_on_markets(fleet, market, method, request.solver))


class Bidder:
    """Makes a schedule or offers from the fitting and validation scenarios.

    Each bid is computed when it is first read. The test scenarios are dropped, so no bid can depend
    on them. A known day has one fitting scenario, the forecast.
    """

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
        self.separable = is_separable(fleet, markets.market)
        self.optimum_name = "exact" if self.separable else "uncoupled"  # in a run's results
        self._on_curves = labels_from_curves(fleet, markets.market, request.labels)
        self._fits_forecast = len(sets.fit) == 1 and markets.is_forecast(sets.fit[0])
        budget = (request.method.scheme.max_clearings if request.method else None) or inf
        self._offer_sample = int(np.clip(budget / 16, 1, LARGEST_SAMPLE))

    @cached_property
    def _plan(self) -> BidPlan:
        return plan_for(self.fleet, self.markets.market, self._sets, self.request)

    @cached_property
    def problem(self) -> StorageProblem:
        """The forecast's problem, with its price curves traced."""
        if self._fits_forecast:
            return self._problem_in(FORECAST, self.workspace)

        def relay(event: object) -> None:  # only the search for the bid itself is shown
            if not isinstance(event, Iteration | Epoch):
                self.workspace.listen(event)

        return self._problem_in(FORECAST, replace(self.workspace / "forecast", listen=relay))

    @cached_property
    def deterministic(self) -> FittedSchedule:
        """The best schedule for the forecast alone, or for an exchange's recent days.

        Recent days are taken as they were, without any simulated rivals.
        """
        if self._sets.recent_days:
            return self._on_own_curves([self._sets.recent_days])
        if self._fits_forecast:
            return self.schedule
        if self._plan.one is None or self._on_curves:
            return self.on_curves([FORECAST])
        return self._search(self.problem)

    @property
    def plain_market(self) -> Market:
        """The market of the forecast that ``deterministic`` is for."""
        return self.markets.alone(self._sets.recent_days or FORECAST)

    @cached_property
    def optimum(self) -> FittedSchedule:
        """The best schedule on the curves of the fitting scenarios, by dynamic programming.

        With rivals on an exchange, it is the best response to them.
        """
        market, fit = self.markets.market, self._sets.fit
        if len(fit) == 1 or not isinstance(market, ExchangeWithRivals):
            return self.on_curves(self._fitted)
        start, risk = self.ignoring_rivals, self.request.risk
        return best_response_in_scenarios(self.fleet, market, fit, risk, start.decision) or start

    @cached_property
    def ignoring_rivals(self) -> FittedSchedule:
        """The ``optimum`` as it would be without any rivals."""
        return self._on_own_curves(self._fitted)

    @property
    def _fitted(self) -> Sequence[Scenario]:
        """The fitting scenarios, or their mean where that is enough."""
        mean = None if self.request.risk.weight else self._sets.mean
        return [mean] if mean else self._sets.fit

    @cached_property
    def schedule(self) -> FittedSchedule:
        """The scheme's schedule for the fitting scenarios, or without a scheme the ``optimum``."""
        fit, request, markets, fleet = self._sets.fit, self.request, self.markets, self.fleet
        if request.method is None:
            return self.optimum
        if len(fit) == 1:
            own = self.problem if self._fits_forecast else self._problem_in(fit[0], self.workspace)
            return self._search(own)
        if (plan := self._plan.many) is None:
            curves = markets.curves(fleet, fit, request.tolerance_for(len(fit)))
            return search_on_curves(fleet, curves, request, self.workspace, self._clock)
        before, starts = markets.clearings, [self.deterministic.decision]
        if not self.separable:
            sample = sample_of(fit, LARGEST_SAMPLE, np.random.default_rng(0))
            starts.append(self.on_curves(sample).decision)
        validation = len(self._sets.validation)
        reserved = markets.clearings - before + (validation and self._offer_sample + 3 * validation)
        return search_on_markets(
            plan,
            markets,
            fleet,
            fit,
            np.array(starts),
            request.risk,
            reserved,
            self.workspace,
            self._clock,
        )

    @cached_property
    def offers(self) -> OfferChoice:
        """Offer curves fitted from the ``schedule``, or that schedule if they earn no more."""
        sample, schedule = None if self.separable else self._offer_sample, self.schedule.decision
        return choose_offers(self.markets, self.fleet, self._sets, self.request, schedule, sample)

    def submitted(self, fitted: FittedSchedule, plain: bool = False) -> FittedSchedule:
        """Return a schedule as the market takes it. A ``plain`` one is for the ``plain_market``."""
        market, impact = self.markets.market, self.request.impact
        market, impact = (self.plain_market, 1.0) if plain else (market, impact)
        return replace(fitted, decision=market.submitted(self.fleet, fitted.decision, impact))

    def on_curves(self, scenarios: Sequence[Scenario]) -> FittedSchedule:
        """Return the best schedule on these scenarios' curves, each channel as if alone.

        In a single scenario with rivals, best responses to them may improve it.
        """
        market, found = self.markets.market, None
        if market.has_rivals and len(scenarios) == 1:
            found = best_response(self.fleet, market.in_scenario(scenarios[0]))
        return found or self._on_own_curves(scenarios)

    def _on_own_curves(self, scenarios: Sequence[Scenario]) -> FittedSchedule:
        tolerance, count = self.request.tolerance_for(len(scenarios)), len(self.fleet.channels)
        curves = [self.markets.curves(self.fleet, scenarios, tolerance, c) for c in range(count)]
        return best_on_own_curves(self.fleet, curves, self.request.risk)

    def _problem_in(self, scenario: Scenario, workspace: Workspace) -> StorageProblem:
        """Return the problem that a run would have if this scenario were its forecast."""
        request, market = self.request, self.markets.alone(scenario)
        margin = max(request.method.scheme.epsilon if request.method else 0.0, 0.1)
        plan = self._plan.one if is_traced_by_clearing(market) else None
        problem = build_problem(
            self.fleet,
            market,
            workspace,
            margin=margin,
            tolerance=request.tolerance,
            seed=request.seed,
            most_clearings=plan.tracing_budget(market, workspace.journal) if plan else inf,
        )
        self.markets.solves += problem.curves.market_solves if problem.curves else 0
        return problem

    def _search(self, problem: StorageProblem) -> FittedSchedule:
        """Run the scheme on one scenario's problem, and add its work to the markets' counts."""
        assert self._plan.one is not None
        found = self._plan.one.run(problem, self._clock)
        self.markets.clearings += found.clearings
        self.markets.solves += found.solves
        if problem.market is self.markets.market:
            self.markets.remember(FORECAST, found.best)
        return FittedSchedule.of(found)
