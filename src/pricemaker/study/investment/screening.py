"""Cheap valuations of a candidate: its bid alone, without the baselines of a run or a backtest."""

from dataclasses import replace
from math import ceil, log2

import numpy as np

from pricemaker.bidding.bidder import Bidder
from pricemaker.bidding.dynamic_programming import best_on_own_curves
from pricemaker.bidding.request import FittedSchedule
from pricemaker.bidding.scenario_curves import ScenarioCurves
from pricemaker.bidding.scenario_markets import ScenarioMarkets
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import NotConverged
from pricemaker.runtime.workspace import Workspace
from pricemaker.scheme.budget import Clock
from pricemaker.storage.battery import Battery
from pricemaker.study.backtest.calendar import Calendar
from pricemaker.study.backtest.day import request_for_days
from pricemaker.study.backtest.exchange_calendar import ExchangeCalendar
from pricemaker.study.backtest.grid_calendar import GridCalendar
from pricemaker.study.inputs import Inputs
from pricemaker.study.known_day import KnownDay
from pricemaker.study.scenario_sets import markets_of
from pricemaker.study.settings import RunSettings
from pricemaker.study.tables import ClearedBid


class QuickDay(KnownDay):
    """A known day that is bid for on its price curves, with no baselines and no analysis.

    The settings have no scheme. The curves are traced up to the next power of two in MW, so that
    batteries of many sizes share them. ``traced`` keeps those of this market by that power.
    """

    def __init__(
        self,
        settings: RunSettings,
        inputs: Inputs,
        traced: dict[float, ScenarioCurves],
        workspace: Workspace,
    ) -> None:
        super().__init__(settings, inputs, None, workspace)
        self._traced = traced

    def made(self, bidder: Bidder) -> ClearedBid:
        best = bidder.optimum if self.inputs.market.has_rivals else self._on_shared_curves(bidder)
        return self.tested(bidder.markets, bidder.submitted(best).decision)

    def _on_shared_curves(self, bidder: Bidder) -> FittedSchedule:
        fleet, request = bidder.fleet, self.request
        if (mw := 2.0 ** ceil(log2(max(fleet.batteries[0].ratings_mw)))) not in self._traced:
            large = replace(fleet, batteries=[Battery(power_mw=mw, energy_mwh=48 * mw)])
            self._traced[mw] = bidder.markets.curves(large, self.sets.fit, request.tolerance)
        return best_on_own_curves(fleet, [self._traced[mw]], request.risk)

    def analysed(self, found: ClearedBid, markets: ScenarioMarkets) -> ClearedBid:
        return found


def has_separate_days(settings: RunSettings) -> bool:
    """Tell whether a backtest bids only a schedule of energy, from the same state on every day."""
    (battery,), (site,), backtest = settings.batteries, settings.sites, settings.backtest
    is_alone = not (settings.auction or backtest.look_ahead_hours) and site.generation is None
    is_cyclic = battery.final_mwh == battery.start_mwh and battery.limits is None
    return bool(backtest.days) and is_alone and is_cyclic and settings.bid.name == "schedule"


def backtest_earnings(settings: RunSettings, inputs: Inputs, workspace: Workspace) -> Array:
    """Return each day's profit in a backtest that ``has_separate_days``, of shape (days,)."""
    calendar: Calendar
    calendar = ExchangeCalendar(settings, inputs) if settings.exchange else GridCalendar(settings)
    profits = []
    for day in (calendar.read(one, workspace) for one in calendar.days):
        fleet, planning = day.inputs.fleet, markets_of(settings, day.planned, workspace)
        request, clock = request_for_days(settings, day.planned), Clock(workspace.journal)
        bidder = Bidder(planning, fleet, day.sets, request, workspace, clock)
        real = (
            planning if day.planned is day.inputs else markets_of(settings, day.inputs, workspace)
        )
        found = real.clear(fleet, bidder.submitted(bidder.schedule).decision, [day.actual], "Test")
        if found.failure:
            raise NotConverged(f"{day.actual.name}: {found.failure}")
        profits.append(found.mean)
    return np.array(profits)
