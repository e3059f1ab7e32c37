"""A known day's optimum by dynamic programming alone, which is how a backtest bids."""

from dataclasses import replace
from math import ceil, log2

from pricemaker.bidding.bidder import Bidder
from pricemaker.bidding.dynamic_programming import best_on_own_curves
from pricemaker.bidding.scenario_curves import ScenarioCurves
from pricemaker.bidding.scenario_markets import ScenarioMarkets
from pricemaker.runtime.workspace import Workspace
from pricemaker.storage.battery import Battery
from pricemaker.study.inputs import Inputs
from pricemaker.study.known_day import KnownDay
from pricemaker.study.settings import RunSettings
from pricemaker.study.tables import ClearedBid


class QuickDay(KnownDay):
    """A day whose price curves describe the market, with no baselines and no analysis.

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
        fleet, request = bidder.fleet, self.request
        if (mw := 2.0 ** ceil(log2(max(fleet.batteries[0].ratings_mw)))) not in self._traced:
            large = replace(fleet, batteries=[Battery(power_mw=mw, energy_mwh=48 * mw)])
            self._traced[mw] = bidder.markets.curves(large, self.sets.fit, request.tolerance)
        best = best_on_own_curves(fleet, [self._traced[mw]], request.risk)
        return self.tested(bidder.markets, bidder.submitted(best).decision)

    def analysed(self, found: ClearedBid, markets: ScenarioMarkets) -> ClearedBid:
        return found
