"""The settings of ``market=dc_ramping``: a multi-period DC optimal power flow with ramp limits."""

from typing import TYPE_CHECKING, ClassVar, Literal

from pricemaker.market.kinds import MarketSettings, Susceptance
from pricemaker.market.kinds.dc import DcMarket
from pricemaker.runtime.settings import Positive

if TYPE_CHECKING:
    from pricemaker.market.base import Market
    from pricemaker.market.case import Case
    from pricemaker.optim.solvers.base import Solver


class DcRampingMarket(MarketSettings):
    """Settings of a market that clears the whole horizon as one DC OPF with ramp limits.

    The ramp limits couple the steps. The first step is free, and units whose output follows a
    series have no limit. Buses × steps may be at most 250,000.

    Args:
        name: Always "dc_ramping", its name in ``market=``.
        susceptance: The formula for a branch's flow, as in ``DcMarket``: "pglib", "matpower" or
            "reactance". The default, None, is "pglib" for a MATPOWER case and "reactance" for a
            system folder.
        ramp_fraction: The most that a unit's output may change in an hour, as a fraction of its
            Pmax. The default, None, takes the case's own rates, or 0.2 if it has none.

    Example:
        >>> from pricemaker import DcRampingMarket
        >>> DcRampingMarket(ramp_fraction=0.1)  # for Study(market=...)
        DcRampingMarket(name='dc_ramping', susceptance=None, ramp_fraction=0.1)
    """

    file_defaults: ClassVar = DcMarket.file_defaults
    folder_defaults: ClassVar = DcMarket.folder_defaults

    name: Literal["dc_ramping"] = "dc_ramping"
    susceptance: Susceptance | None = None
    ramp_fraction: Positive | None = None

    def build(self, case: "Case", solver: "Solver") -> "Market":
        from pricemaker.market.power_flow.dc import DcFlow
        from pricemaker.market.ramping import RampingMarket

        return RampingMarket(case, DcFlow(self.susceptance or "pglib"), solver, self.ramp_fraction)
