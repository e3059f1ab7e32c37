"""The bids of one owner for one horizon. It sees the scenarios that fit and validate, no others."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from math import inf

import numpy as np

from pricemaker.bidding.plan import StoragePlan
from pricemaker.bidding.problem import is_separable, labels_from_curves, pose
from pricemaker.errors import InputError
from pricemaker.events import Epoch
from pricemaker.hedging.brief import Brief, Fitted
from pricemaker.hedging.curve_search import best_on_own_curves, search_on_curves
from pricemaker.hedging.market_search import MarketSearch
from pricemaker.hedging.offer_choice import Choice, choose_offers
from pricemaker.hedging.outlook import Outlook
from pricemaker.hedging.panel import LARGEST_PANEL, panel_of
from pricemaker.market.base import Market
from pricemaker.scenarios.scenario import FORECAST, Scenario, Sets
from pricemaker.scheme.admission import BudgetTooSmall
from pricemaker.scheme.clock import Clock
from pricemaker.scheme.history import Iteration
from pricemaker.storage.fleet import Fleet
from pricemaker.workspace import Workspace


def plan_for(fleet: Fleet, market: Market, sets: Sets, brief: Brief) -> StoragePlan | None:
    """For a search on one scenario. It refuses at once what cannot run.

    Where that search only gives the start of another, it has half of the budget.
    """
    if (method := brief.method) is None:
        return None
    if len(sets.fit) == 1 or labels_from_curves(fleet, market, brief.labels):
        return StoragePlan(fleet, market, method, brief.labels, brief.solver)
    most, minutes = method.scheme.max_clearings, method.scheme.max_minutes
    half = {"max_clearings": most and (most + 1) // 2, "max_minutes": minutes and minutes / 2}
    method = method.model_copy(update={"scheme": method.scheme.model_copy(update=half)})
    try:
        return StoragePlan(fleet, market, method, brief.labels, brief.solver)
    except BudgetTooSmall:
        raise InputError(
            f"scheme.max_clearings={most} allows no iteration, as the forecast gets half of it and "
            "the scenarios the rest. Raise it, or lower scheme.members."
        ) from None


class Bidder:
    """Each bid is made when it is first asked for."""

    def __init__(
        self,
        outlook: Outlook,
        fleet: Fleet,
        sets: Sets,
        brief: Brief,
        workspace: Workspace,
        clock: Clock,
    ) -> None:
        self.outlook, self.fleet, self.brief, self.workspace = outlook, fleet, brief, workspace
        self._sets, self._clock = replace(sets, test=()), clock
        self._plan = plan_for(fleet, outlook.market, sets, brief)
        self.separable = is_separable(fleet, outlook.market)
        self._budget = (brief.method.scheme.max_clearings if brief.method else None) or inf
        self._panel = int(np.clip(self._budget / 16, 1, LARGEST_PANEL))

    @cached_property
    def deterministic(self) -> Fitted:
        """For the forecast alone."""
        if self._fits_forecast:
            return self.schedule
        if self._plan is None or labels_from_curves(
            self.fleet, self.outlook.market, self.brief.labels
        ):
            return self.on_curves([FORECAST])

        def relay(event: object) -> None:
            if not isinstance(event, Iteration | Epoch):
                self.workspace.listen(event)

        return self._alone(FORECAST, replace(self.workspace / "forecast", listen=relay))

    @cached_property
    def optimum(self) -> Fitted:
        """The best on the curves of the fitting scenarios."""
        return self.on_curves(self._sets.fit)

    @cached_property
    def schedule(self) -> Fitted:
        fit, brief, outlook, fleet = self._sets.fit, self.brief, self.outlook, self.fleet
        if brief.method is None:
            return self.optimum
        if len(fit) == 1:
            return self._alone(fit[0], self.workspace)
        if labels_from_curves(fleet, outlook.market, brief.labels):
            curves = outlook.curves(fleet, fit, brief.tolerance_for(len(fit)))
            return search_on_curves(fleet, curves, brief, self.workspace, self._clock)
        before, starts = outlook.clearings, [self.deterministic.decision]
        if not self.separable:
            rng = np.random.default_rng(0)
            starts.append(self.on_curves(panel_of(fit, LARGEST_PANEL, rng)).decision)
        for_offers = self._panel + 3 * len(self._sets.validation) if self._sets.validation else 0
        left = self._budget - (outlook.clearings - before) - for_offers
        search = MarketSearch(outlook, fleet, brief, self.workspace, left)
        return search.run(fit, np.array(starts), self._clock)

    @cached_property
    def offers(self) -> Choice:
        panel, schedule = None if self.separable else self._panel, self.schedule.decision
        return choose_offers(self.outlook, self.fleet, self._sets, self.brief, schedule, panel)

    def on_curves(self, scenarios: Sequence[Scenario]) -> Fitted:
        tolerance, count = self.brief.tolerance_for(len(scenarios)), len(self.fleet.batteries)
        curves = [self.outlook.curves(self.fleet, scenarios, tolerance, b) for b in range(count)]
        return best_on_own_curves(self.fleet, curves, self.brief.risk)

    @property
    def _fits_forecast(self) -> bool:
        case, fit = self.outlook.market.case, self._sets.fit
        return len(fit) == 1 and np.array_equal(fit[0].applied_to(case).conditions, case.conditions)

    def _alone(self, scenario: Scenario, workspace: Workspace) -> Fitted:
        """What a run without uncertainty finds, if this scenario is its forecast."""
        assert self._plan and self.brief.method
        method, market = self.brief.method, self.outlook.alone(scenario)
        margin = max(method.scheme.epsilon, 0.1)
        problem = pose(self.fleet, market, workspace, margin=margin, tolerance=self.brief.tolerance)
        found = self._plan.carry_out(problem, self._clock)
        self.outlook.clearings += found.clearings
        self.outlook.solves += found.solves + (
            problem.curves.market_solves if problem.curves else 0
        )
        return Fitted(found.decision, found.profit, found.iterations)
