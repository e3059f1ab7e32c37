"""What common valuation tools do: optimise against the prices without the battery."""

import pyomo.environ as pyo

from pricemaker.baselines.base import TIME_RAN_OUT, NoSolution, Proposal
from pricemaker.baselines.settings import BaselineSettings
from pricemaker.bidding.problem import StorageProblem
from pricemaker.formulations.decision import decision_model
from pricemaker.solvers.milp import solve_milp


def price_taker(problem: StorageProblem, settings: BaselineSettings) -> Proposal:
    fleet = problem.fleet
    upper = decision_model(fleet.constrain, fleet.bounds)
    revenue = fleet.revenue(upper.decision, problem.idle_prices())
    upper.model.profit = pyo.Objective(expr=revenue - upper.cost, sense=pyo.maximize)
    result = solve_milp(upper.model, seconds=60 * settings.max_minutes)
    if result is None:
        raise NoSolution("No schedule meets the storage settings.")
    return Proposal(
        upper.values(), result.objective, caveat=None if result.complete else TIME_RAN_OUT
    )
