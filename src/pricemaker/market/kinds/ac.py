"""``market=ac``."""

from typing import TYPE_CHECKING, Literal

from pricemaker.market.kinds import MarketSettings

if TYPE_CHECKING:
    from pricemaker.market.base import Market
    from pricemaker.market.case import Case
    from pricemaker.optim.solvers.base import Solver


class AcMarket(MarketSettings):
    """The paper's market: an exact AC optimal power flow for each step."""

    independent_steps = True

    name: Literal["ac"] = "ac"

    def build(self, case: "Case", solver: "Solver") -> "Market":
        from pricemaker.market.hourly import HourlyMarket
        from pricemaker.market.power_flow.ac import AcFlow

        return HourlyMarket(case, AcFlow(), solver)
