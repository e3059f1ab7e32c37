"""What common valuation tools do: optimise against the prices without the battery."""

import pyomo.environ as pyo

from pricemaker.baselines.base import NoSolution, Proposal, Study
from pricemaker.baselines.settings import BaselineSettings
from pricemaker.solvers.decision import decision_model
from pricemaker.solvers.milp import solve_milp


def price_taker(study: Study, settings: BaselineSettings) -> Proposal:
    fleet = study.fleet
    idle, _ = study.oracle().label(study.market.case.idle[None], "Pricing")
    upper = decision_model(fleet.constrain, fleet.bounds)
    revenue = fleet.revenue(upper.decision, idle.outcomes[0])
    upper.model.profit = pyo.Objective(expr=revenue - upper.cost, sense=pyo.maximize)
    result = solve_milp(upper.model, seconds=60 * settings.max_minutes)
    if result is None:
        raise NoSolution("HiGHS found no schedule in time. Raise baseline.max_minutes.")
    return Proposal(upper.values(), result.objective)
