"""Mixed-integer linear models, solved by HiGHS."""

from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.solver.solvers.highs import Highs


@dataclass(frozen=True)
class MilpResult:
    objective: float
    bound: float  # no solution is better than this


def is_linear(model: Any) -> bool:
    bodies = [row.body for row in model.component_data_objects(pyo.Constraint, active=True)]
    bodies += [goal.expr for goal in model.component_data_objects(pyo.Objective, active=True)]
    return all(body.polynomial_degree() in (0, 1) for body in bodies)


def solve_milp(
    model: Any, *, gap: float = 1e-9, seconds: float | None = None, nodes: int | None = None
) -> MilpResult | None:
    """Load the best solution found into the model; None if none was found.

    A limit on ``nodes`` keeps the answer reproducible, which a limit on ``seconds`` does not.
    """
    options: dict[str, Any] = {"threads": 1, "mip_rel_gap": gap}
    if nodes is not None:
        options["mip_max_nodes"] = nodes
    results = Highs().solve(
        model,
        time_limit=seconds,
        solver_options=options,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    if results.incumbent_objective is None:
        return None
    results.solution_loader.load_vars()
    bound = results.objective_bound
    objective = results.incumbent_objective
    return MilpResult(objective, objective if bound is None else bound)
