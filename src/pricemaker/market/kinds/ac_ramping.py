"""``market=ac_ramping``."""

from typing import TYPE_CHECKING, Literal

from pricemaker.market.kinds import MarketSettings
from pricemaker.runtime.settings import Positive

if TYPE_CHECKING:
    from pricemaker.market.base import Market
    from pricemaker.market.case import Case
    from pricemaker.optim.solvers.base import Solver


class AcRampingMarket(MarketSettings):
    """The whole horizon as one AC optimal power flow, with limits on how fast units move."""

    name: Literal["ac_ramping"] = "ac_ramping"
    ramp_fraction: Positive | None = None

    def build(self, case: "Case", solver: "Solver") -> "Market":
        from pricemaker.market.power_flow.ac import AcFlow
        from pricemaker.market.ramping import RampingMarket

        return RampingMarket(case, AcFlow(), solver, self.ramp_fraction)
