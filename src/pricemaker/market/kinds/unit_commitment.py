"""The settings of ``market=unit_commitment``: a commitment MILP, then a dispatch for prices."""

from typing import TYPE_CHECKING, ClassVar, Literal

from pricemaker.market.kinds import MarketSettings, Susceptance
from pricemaker.runtime.settings import Each, Fraction, NonNegative, Positive, ProperFraction

if TYPE_CHECKING:
    from pricemaker.market.base import Market
    from pricemaker.market.case import Case
    from pricemaker.optim.solvers.base import Solver


class UnitCommitmentMarket(MarketSettings):
    """Settings of a market that commits units by a MILP (SCUC), and then prices their dispatch.

    The MILP is on DC flows. Prices are the LMPs of the dispatch with the commitment fixed, and
    there are no uplift payments. Every clearing solves a MILP, so set ``Scheme(max_clearings=...)``
    on a large case.

    Args:
        name: Always "unit_commitment", its name in ``market=``.
        pricing: The power flow of the dispatch, "ac" (the default) or "dc".
        susceptance: The formula for a DC flow, as in ``DcMarket``: "pglib", "matpower" or
            "reactance". The default, None, is "pglib" for a MATPOWER case and "reactance" for a
            system folder.
        min_up_hours: The minimum up time in hours, rounded up to whole steps: one number, or a list
            over the units in service. The default, None, is 3 for a MATPOWER case and each unit's
            own for a system folder.
        min_down_hours: The minimum down time, in the same form. The default, None, is 2 for a
            MATPOWER case and each unit's own for a system folder.
        ramps: Whether the units' own ramp limits apply, where the data has them. The default is
            True.
        reserve_fraction: The capacity committed beyond the load to cover losses, as a fraction of
            the load. With ``reserves=case`` it comes on top of the up reserve. The default is 0.03.
        mip_gap: The relative gap at which the MILP stops. The default, None, is 1e-4 for a MATPOWER
            case and 1e-3 for a system folder.
        max_minutes: The time limit of each MILP in minutes, after which the best commitment so far
            is used. The default is 5, and None is no limit.

    Example:
        >>> from pricemaker import UnitCommitmentMarket
        >>> market = UnitCommitmentMarket(pricing="dc", min_up_hours=4)  # for Study(market=...)
        >>> market.min_up_hours, market.reserve_fraction
        (4.0, 0.03)
    """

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
