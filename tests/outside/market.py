"""Two markets from outside the package: one on its grid models, and one that only gives prices."""

from typing import Literal

import numpy as np

from pricemaker.market.base import CostNotShown, Market
from pricemaker.market.hourly import HourlyMarket
from pricemaker.market.kinds import MarketSettings
from pricemaker.market.power_flow.dc import DcFlow


class ByReactance(MarketSettings):
    name: Literal["by_reactance"] = "by_reactance"
    independent_steps = True

    def build(self, case, solver):
        return HourlyMarket(case, DcFlow("reactance"), solver)


class CopperPlate(Market):
    """The price is 10 $/MWh, and 0.2 more for each MW of all load."""

    def __init__(self, case):
        self.steps, self.step_hours = case.load.steps, case.load.step_hours
        self._load_mw = case.load_mw.sum(axis=1)

    def respond(self, decision):
        return np.broadcast_to(10 + 0.2 * (self._load_mw + decision.sum(axis=0)), decision.shape)

    def prepare(self, pool):
        return

    def why_not(self, decision):
        return "It always clears"

    def uncoupled(self):
        return None

    def least_cost(self, owner, seconds):
        raise CostNotShown


class Copper(MarketSettings):
    name: Literal["copper"] = "copper"

    def build(self, case, solver):
        return CopperPlate(case)
