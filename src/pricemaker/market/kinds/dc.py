"""``market=dc``."""

from typing import TYPE_CHECKING, Literal

from pricemaker.market.kinds import MarketSettings

if TYPE_CHECKING:
    from pricemaker.market.base import Market
    from pricemaker.market.case import Case
    from pricemaker.solvers.base import Solver


class DcMarket(MarketSettings):
    """A lossless DC optimal power flow for each step."""

    independent_steps = True

    name: Literal["dc"] = "dc"
    susceptance: Literal["pglib", "matpower"] = "pglib"

    def build(self, case: "Case", solver: "Solver") -> "Market":
        from pricemaker.market.dc import DcFlow
        from pricemaker.market.hourly import HourlyMarket

        return HourlyMarket(case, DcFlow(self.susceptance), solver)
