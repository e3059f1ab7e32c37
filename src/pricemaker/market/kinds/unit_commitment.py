"""``market=unit_commitment``."""

from typing import TYPE_CHECKING, Literal

from pricemaker.market.kinds import MarketSettings
from pricemaker.settings import Each, Fraction, NonNegative, ProperFraction

if TYPE_CHECKING:
    from pricemaker.market.base import Market
    from pricemaker.market.case import Case
    from pricemaker.solvers.base import Solver


class UnitCommitmentMarket(MarketSettings):
    """A mixed-integer model chooses which units run, and their dispatch sets the prices."""

    units_can_stop = True

    name: Literal["unit_commitment"] = "unit_commitment"
    pricing: Literal["ac", "dc"] = "ac"
    min_up_hours: Each[NonNegative] = 3.0
    min_down_hours: Each[NonNegative] = 2.0
    reserve_fraction: Fraction = 0.03
    mip_gap: ProperFraction = 1e-4

    def build(self, case: "Case", solver: "Solver") -> "Market":
        from pricemaker.market.ac import AcFlow
        from pricemaker.market.commitment import CommitmentMarket
        from pricemaker.market.commitment_model import CommitmentRules
        from pricemaker.market.dc import DcFlow

        rules = CommitmentRules(self.min_up_hours, self.min_down_hours, self.reserve_fraction)
        pricing = AcFlow() if self.pricing == "ac" else DcFlow()
        return CommitmentMarket(case, pricing, solver, rules, self.mip_gap)
