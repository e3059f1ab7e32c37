"""A schedule for a day whose market is known, beside the baselines and with its impact."""

from dataclasses import replace
from typing import Any

from pricemaker.baselines.compare import Comparison, tested_baselines
from pricemaker.bidding.bidder import Bidder
from pricemaker.bidding.problem import labels_from_curves
from pricemaker.bidding.scenario_markets import Bid, ScenarioMarkets
from pricemaker.reporting.run_result import RunResult
from pricemaker.runtime.errors import NotConverged, PricemakerError
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.scenario import FORECAST, ScenarioSets
from pricemaker.scheme.budget import Clock
from pricemaker.scheme.confirmation import confirm
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.results import SearchResult, Verified
from pricemaker.study.horizon import HorizonBid, work_of
from pricemaker.study.impact import impact_of
from pricemaker.study.inputs import Inputs
from pricemaker.study.sensitivity import sensitivities
from pricemaker.study.settings import RunSettings
from pricemaker.study.stages import Bilevel
from pricemaker.study.tables import ClearedBid, fresh_summary, known_day_summary


class KnownDay(HorizonBid, Bilevel):
    """The forecast comes true. Without a scheme, the bid is that of the best baseline."""

    def __init__(
        self, settings: RunSettings, inputs: Inputs, given: Bid | None, workspace: Workspace
    ) -> None:
        fleet, market = inputs.fleet, inputs.market
        Bilevel.__init__(self, settings, inputs.title, fleet, market, workspace.listen)
        super().__init__(
            settings, inputs, ScenarioSets([FORECAST], [], [FORECAST]), given, workspace
        )
        self.about = {"currency": market.currency}
        self.free_labels = labels_from_curves(fleet, market, settings.labels)

    def phases(self, of_schedule: tuple[str, ...]) -> tuple[str, ...]:
        return of_schedule if self.request.method else ("baselines",)

    def made(self, bidder: Bidder) -> ClearedBid:
        if self.request.method:
            search, bid = bidder.schedule.search, bidder.submitted(bidder.schedule).decision
            facts, baselines = work_of(bidder), self._baselines(bidder)
            assert search is not None
            answer = search.best
        else:
            search, curves, baselines = None, bidder.problem.curves, self._baselines(bidder)
            name, best = _best_baseline(baselines)
            confirmed = confirm(bidder.problem.oracle(), [best])
            answer, bid = confirmed.answer, confirmed.answer.decision
            facts = {"method": name, "market_solves": curves.market_solves if curves else 0}
            facts |= fresh_summary(confirmed.clearings, confirmed.standard_error)
        bidder.markets.remember(FORECAST, answer)  # a baseline may have drawn the same schedule
        found = self.tested(bidder.markets, bid, baselines=baselines, search=search)
        more = sensitivities(bidder.problem, found.tested.first, self.settings.solver_seeds)
        return replace(found, facts=facts | more)

    def tested(self, markets: ScenarioMarkets, bid: Bid, **fields: Any) -> ClearedBid:
        found = super().tested(markets, bid, **fields)
        if not found.idle.cleared.all():
            raise NotConverged(
                f"The idle market gave no prices. {found.idle.failure or ''}".strip()
            )
        return found

    def analysed(self, found: ClearedBid, markets: ScenarioMarkets) -> ClearedBid:
        self.tell(found.final_state_note())
        rival = found.baselines.get("competitive")
        others = {"a competitive battery": rival.tested.first} if rival and rival.tested else {}
        impact = impact_of(markets.market, found.tested.first, others)
        self.tell(impact.notes() if impact else ())
        return replace(found, impact=impact)

    def summary(self, found: ClearedBid) -> dict[str, Any]:
        return known_day_summary(found)

    def oracle(self, workspace: Workspace, clock: Clock) -> Oracle:
        self._staged = bidder = self.bidder(workspace, clock)
        oracle, curves = bidder.problem.oracle(), bidder.problem.curves
        oracle.solves += bidder.markets.solves
        if self.free_labels and curves:  # price spikes would swamp any network with a squared error
            oracle.stand_in = replace(curves, without_spikes=True)
        return oracle

    def picked(self, search: SearchResult) -> RunResult:
        markets, baselines = self._staged.markets, self._baselines(self._staged)
        markets.remember(FORECAST, search.best)
        bid = markets.market.submitted(self.inputs.fleet, search.decision)
        facts = {"market_solves": search.solves}
        found = self.tested(markets, bid, baselines=baselines, search=search, facts=facts)
        return RunResult(self.summary(found), self.tables(found))

    def _baselines(self, bidder: Bidder) -> dict[str, Comparison]:
        settings = self.settings
        return tested_baselines(bidder, self.sets.test, settings.baselines, settings.baseline, {})


def _best_baseline(baselines: dict[str, Comparison]) -> tuple[str, Verified]:
    """Return the name and the clearing of the baseline that earns most. A tie goes to the first."""
    verified = [
        (name, one.verified, one.tested.mean_value)
        for name, one in baselines.items()
        if one.verified and one.tested
    ]
    if not verified:
        reasons = " ".join(f"{name}: {c.reason or c.status}" for name, c in baselines.items())
        raise PricemakerError(f"No baseline gave a schedule that clears. {reasons}")
    name, best, _ = max(verified, key=lambda one: round(one[2], 4))
    return name, best
