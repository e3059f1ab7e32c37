"""``market=dc_ramping``."""

from typing import TYPE_CHECKING, ClassVar, Literal

from pricemaker.market.kinds import MarketSettings, Susceptance
from pricemaker.market.kinds.dc import DcMarket
from pricemaker.runtime.settings import Positive

if TYPE_CHECKING:
    from pricemaker.market.base import Market
    from pricemaker.market.case import Case
    from pricemaker.optim.solvers.base import Solver


class DcRampingMarket(MarketSettings):
    """The whole horizon as one DC optimal power flow, with limits on how fast units move."""

    file_defaults: ClassVar = DcMarket.file_defaults
    folder_defaults: ClassVar = DcMarket.folder_defaults

    name: Literal["dc_ramping"] = "dc_ramping"
    susceptance: Susceptance | None = None
    ramp_fraction: Positive | None = None

    def build(self, case: "Case", solver: "Solver") -> "Market":
        from pricemaker.market.power_flow.dc import DcFlow
        from pricemaker.market.ramping import RampingMarket

        return RampingMarket(case, DcFlow(self.susceptance or "pglib"), solver, self.ramp_fraction)
