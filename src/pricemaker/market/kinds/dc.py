"""The settings of ``market=dc``: a DC optimal power flow for each step."""

from typing import TYPE_CHECKING, ClassVar, Literal

from pricemaker.market.kinds import MarketSettings, Susceptance

if TYPE_CHECKING:
    from pricemaker.market.base import Market
    from pricemaker.market.case import Case
    from pricemaker.optim.solvers.base import Solver


class DcMarket(MarketSettings):
    """Settings of a market that clears each step by a lossless DC optimal power flow.

    Args:
        name: Always "dc", its name in ``market=``.
        susceptance: The formula for a branch's flow: x / (r² + x²) · Δθ for "pglib", (Δθ − shift) /
            (x · tap) for "matpower", and Δθ / x for "reactance". The default, None, is "pglib" for
            a MATPOWER case and "reactance" for a system folder.

    Example:
        >>> from pricemaker import DcMarket
        >>> DcMarket(susceptance="matpower")  # for Study(market=...)
        DcMarket(name='dc', susceptance='matpower')
    """

    independent_steps = True
    file_defaults: ClassVar = {"susceptance": "pglib"}
    folder_defaults: ClassVar = {"susceptance": "reactance"}

    name: Literal["dc"] = "dc"
    susceptance: Susceptance | None = None

    def build(self, case: "Case", solver: "Solver") -> "Market":
        from pricemaker.market.power_flow.dc import DcFlow
        from pricemaker.market.ramping import without_ramps

        return without_ramps(case, DcFlow(self.susceptance or "pglib"), solver)
