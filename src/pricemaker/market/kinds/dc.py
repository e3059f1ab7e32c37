"""``market=dc``."""

from typing import TYPE_CHECKING, ClassVar, Literal

from pricemaker.market.kinds import MarketSettings, Susceptance

if TYPE_CHECKING:
    from pricemaker.market.base import Market
    from pricemaker.market.case import Case
    from pricemaker.optim.solvers.base import Solver


class DcMarket(MarketSettings):
    """A lossless DC optimal power flow for each step."""

    independent_steps = True
    file_defaults: ClassVar = {"susceptance": "pglib"}
    folder_defaults: ClassVar = {"susceptance": "reactance"}

    name: Literal["dc"] = "dc"
    susceptance: Susceptance | None = None

    def build(self, case: "Case", solver: "Solver") -> "Market":
        from pricemaker.market.hourly import HourlyMarket
        from pricemaker.market.power_flow.dc import DcFlow

        return HourlyMarket(case, DcFlow(self.susceptance or "pglib"), solver)
