"""The settings of ``market=ac``: an AC optimal power flow for each step."""

from typing import TYPE_CHECKING, Literal

from pricemaker.market.kinds import MarketSettings

if TYPE_CHECKING:
    from pricemaker.market.base import Market
    from pricemaker.market.case import Case
    from pricemaker.optim.solvers.base import Solver


class AcMarket(MarketSettings):
    """Settings of the paper's market: an exact AC optimal power flow for each step (A.1–A.13).

    A price is the LMP at a battery's bus in $/MWh, the dual of its active power balance. The
    problem is not convex, so the solver finds a local optimum.

    Args:
        name: Always "ac", its name in ``market=``.

    Example:
        >>> from pricemaker import AcMarket
        >>> AcMarket()  # for Study(market=...), where it is the default
        AcMarket(name='ac')
    """

    independent_steps = True

    name: Literal["ac"] = "ac"

    def build(self, case: "Case", solver: "Solver") -> "Market":
        from pricemaker.market.power_flow.ac import AcFlow
        from pricemaker.market.ramping import without_ramps

        return without_ramps(case, AcFlow(), solver)
