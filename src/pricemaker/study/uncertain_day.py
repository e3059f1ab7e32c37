"""A bid for many scenarios, or one of offers, which is tested on scenarios of its own."""

from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np
import pandas as pd

from pricemaker.baselines.compare import Comparison, tested_baselines, tested_foresight
from pricemaker.bidding.bidder import Bidder
from pricemaker.bidding.offers.choice import OfferChoice
from pricemaker.bidding.scenario_markets import ScenarioMarkets, ScenarioResults
from pricemaker.market.awards import Award
from pricemaker.reporting.run_result import FORESIGHT
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.settings import GivenScenarios
from pricemaker.scheme.budget import Clock
from pricemaker.storage.offers import Offers
from pricemaker.study.duration import tell_duration
from pricemaker.study.horizon import HorizonBid, work_of
from pricemaker.study.run import Task
from pricemaker.study.scenario_sets import check_market, foresight_clearings
from pricemaker.study.tables import ClearedBid, fan_table, out_of_sample_summary, scenarios_table


class UncertainDay(HorizonBid):
    """The bid is fitted on some scenarios, and the bidder's simpler bids join the baselines."""

    def bid(self) -> Task:
        revised = {} if isinstance(self.settings.uncertainty, GivenScenarios) else {"scenarios": 2}
        checksums = self.checksums | {"scenarios": self.sets.checksum}
        return replace(super().bid(), checksums=checksums, revised=revised)

    def prepare(self) -> None:
        super().prepare()
        check_market(self.settings, self.inputs.market, self.sets, self.offers)

    def bidder(self, workspace: Workspace, clock: Clock) -> Bidder:
        bidder, is_bidding = super().bidder(workspace, clock), self.given is None
        tell_duration(self.settings, bidder.markets, bidder.fleet, self.sets, is_bidding=is_bidding)
        return bidder

    def made(self, bidder: Bidder) -> ClearedBid:
        bid = bidder.offers.offers if self.offers else bidder.submitted(bidder.schedule).decision
        facts = work_of(bidder) | {"fitted_profit": bidder.schedule.value + 0.0}
        if self.offers:
            facts["validation"] = self._validation(bidder.offers)
        found = self.tested(bidder.markets, bid, search=bidder.schedule.search, facts=facts)
        return replace(found, baselines=self.compared(bidder, found.tested))

    def compared(self, bidder: Bidder, own: ScenarioResults) -> dict[str, Comparison]:
        """Return the tested baselines, and perfect foresight, which also knows the ``own`` bid."""
        settings, test = self.settings, self.sets.test
        simpler = {"deterministic": lambda: bidder.submitted(bidder.deterministic, plain=True)}
        if self.offers:
            simpler["scenario_schedule"] = lambda: bidder.submitted(bidder.schedule)
        found = tested_baselines(bidder, test, settings.baselines, settings.baseline, simpler)
        if clearings := foresight_clearings(settings, len(test)):
            known = [own, *(one.tested for one in found.values() if one.tested)]
            found[FORESIGHT] = tested_foresight(bidder, test, clearings, known)
        return found

    def analysed(self, found: ClearedBid, markets: ScenarioMarkets) -> ClearedBid:
        # Offers that were fitted for a market which cuts awards itself are meant to be cut.
        if isinstance(found.bid, Offers) and (self.given or self.settings.exchange):
            excess_mwh = self._excess_mwh(found.bid, found.tested)
            found = replace(found, facts={**found.facts, "excess_mwh": excess_mwh})
        self.tell((*found.notes(), *markets.notes()))
        return found

    def summary(self, found: ClearedBid) -> dict[str, Any]:
        return out_of_sample_summary(found)

    def tables(self, found: ClearedBid) -> dict[str, pd.DataFrame]:
        each = scenarios_table(found.tested, found.baselines)
        fan = fan_table(found.idle, len(self.inputs.fleet.batteries))
        return super().tables(found) | {"price_fan": fan, "scenarios": each}

    def _validation(self, choice: OfferChoice) -> dict[str, object]:
        """Tell the user whether offers or the schedule won in validation, and return the values."""
        money = self.inputs.market.money
        verdict = "is the schedule, offered at any price" if choice.fell_back else "is the offers"
        note = (
            f"In validation the fitted offers are worth {choice.offers_value:,.2f} {money} and the "
            f"schedule {choice.schedule_value:,.2f} {money}, so the bid {verdict}."
        )
        if choice.fell_back and self.settings.exchange:
            note += " Offers must lead by two standard errors. bid=schedule gives the same, sooner."
        self.tell([note])
        values = {"offers": choice.offers_value + 0.0, "schedule": choice.schedule_value + 0.0}
        return {**values, "chosen": "schedule" if choice.fell_back else "offers"}

    def _excess_mwh(self, offers: Offers, tested: ScenarioResults) -> float:
        """Return the mean MWh of the offers that the batteries could not follow, and name any."""
        market, fleet = self.inputs.market, self.inputs.fleet
        awards = map(Award, tested.decisions, tested.prices, repeat(False), tested.excess_mwh)
        rows = zip(tested.scenarios, awards, strict=True)
        each = [market.in_scenario(s).auction().excess_mwh(offers, own, fleet) for s, own in rows]
        if mwh := round(float(tested.weights @ (np.array(each) * tested.cleared)), 2):
            where = "On average over the test scenarios" if len(each) > 1 else "In this clearing"
            self.tell([market.auction().excess_note(mwh, where)])
        return mwh
