"""The settings of ``market=ac_ramping``: a multi-period AC optimal power flow with ramp limits."""

from typing import TYPE_CHECKING, Literal

from pricemaker.market.kinds import MarketSettings
from pricemaker.runtime.settings import Positive

if TYPE_CHECKING:
    from pricemaker.market.base import Market
    from pricemaker.market.case import Case
    from pricemaker.optim.solvers.base import Solver


class AcRampingMarket(MarketSettings):
    """Settings of a market that clears the whole horizon as one AC OPF with ramp limits.

    The ramp limits couple the steps. The first step is free, and units whose output follows a
    series have no limit. Buses × steps may be at most 250,000.

    Args:
        name: Always "ac_ramping", its name in ``market=``.
        ramp_fraction: The most that a unit's output may change in an hour, as a fraction of its
            Pmax. The default, None, takes the case's own rates, or 0.2 if it has none.

    Example:
        >>> from pricemaker import AcRampingMarket
        >>> AcRampingMarket(ramp_fraction=0.1)  # for Study(market=...)
        AcRampingMarket(name='ac_ramping', ramp_fraction=0.1)
    """

    name: Literal["ac_ramping"] = "ac_ramping"
    ramp_fraction: Positive | None = None

    def build(self, case: "Case", solver: "Solver") -> "Market":
        from pricemaker.market.power_flow.ac import AcFlow
        from pricemaker.market.ramping import RampingMarket

        return RampingMarket(case, AcFlow(), solver, self.ramp_fraction)
