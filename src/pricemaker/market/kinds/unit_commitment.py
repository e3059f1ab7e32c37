"""``market=unit_commitment``."""

from typing import TYPE_CHECKING, ClassVar, Literal

from pricemaker.market.kinds import MarketSettings, Susceptance
from pricemaker.runtime.settings import Each, Fraction, NonNegative, Positive, ProperFraction

if TYPE_CHECKING:
    from pricemaker.market.base import Market
    from pricemaker.market.case import Case
    from pricemaker.optim.solvers.base import Solver


class UnitCommitmentMarket(MarketSettings):
    """A mixed-integer model chooses which units run, and their dispatch sets the prices."""

    commits_units = True
    file_defaults: ClassVar = {
        "susceptance": "pglib",
        "min_up_hours": 3.0,
        "min_down_hours": 2.0,
        "mip_gap": 1e-4,
    }
    folder_defaults: ClassVar = {"susceptance": "reactance", "mip_gap": 1e-3}

    name: Literal["unit_commitment"] = "unit_commitment"
    pricing: Literal["ac", "dc"] = "ac"
    susceptance: Susceptance | None = None
    min_up_hours: Each[NonNegative] | None = None
    min_down_hours: Each[NonNegative] | None = None
    ramps: bool = True
    reserve_fraction: Fraction = 0.03
    mip_gap: ProperFraction | None = None
    max_minutes: Positive | None = 5.0

    def build(self, case: "Case", solver: "Solver") -> "Market":
        from pricemaker.market.commitment.market import CommitmentMarket
        from pricemaker.market.commitment.model import CommitmentRules
        from pricemaker.market.power_flow.ac import AcFlow
        from pricemaker.market.power_flow.dc import DcFlow

        rules = CommitmentRules(
            self.min_up_hours, self.min_down_hours, self.reserve_fraction, self.ramps
        )
        flow, seconds = (
            DcFlow(self.susceptance or "pglib"),
            self.max_minutes and 60 * self.max_minutes,
        )
        pricing = AcFlow() if self.pricing == "ac" else flow
        return CommitmentMarket(case, pricing, solver, rules, self.mip_gap or 0.0, seconds, flow)
