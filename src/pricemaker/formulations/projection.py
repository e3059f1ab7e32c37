"""The feasible decision nearest to a given one, for any leader's Pyomo constraints."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from pricemaker.arrays import Array, Box
from pricemaker.errors import InputError
from pricemaker.formulations.decision import Constrain, decision_model
from pricemaker.solvers.base import Program
from pricemaker.solvers.ipopt import InProcessIpopt
from pricemaker.solvers.milp import is_linear, solve_milp


def nearest_feasible(constrain: Constrain, box: Box, decisions: Array) -> Array:
    """Nearest in the 1-norm, for a batch of decisions."""
    upper = decision_model(constrain, box)
    model = upper.model
    if next(model.component_data_objects(pyo.Constraint, active=True), None) is None:
        return box.clip(decisions)
    places = model.decision.index_set()
    model.target = pyo.Param(places, mutable=True, initialize=0.0)
    model.distance = pyo.Var(places, bounds=(0, None))
    model.above = pyo.Constraint(
        places, rule=lambda m, *at: m.decision[at] - m.distance[at] <= m.target[at]
    )
    model.below = pyo.Constraint(
        places, rule=lambda m, *at: m.decision[at] + m.distance[at] >= m.target[at]
    )
    model.objective = pyo.Objective(expr=sum(model.distance.values()))
    program = Program(model, list(model.target.values()), values=list(upper.decision.flat))
    solve = _linear(program) if is_linear(model) else _nonlinear(program)
    nearest = [solve(target) for target in decisions.reshape(-1, box.lower.size)]
    if any(point is None for point in nearest):
        raise InputError("No decision meets the leader's constraints. Loosen them or its bounds.")
    return box.clip(np.reshape(nearest, decisions.shape))


def _linear(program: Program) -> Any:
    def solve(target: Array) -> list[float] | None:
        for parameter, value in zip(program.inputs, target, strict=True):
            parameter.set_value(float(value))
        return [v.value for v in program.values] if solve_milp(program.model) else None

    return solve


def _nonlinear(program: Program) -> Any:
    if any(v.is_integer() for v in program.model.component_data_objects(pyo.Var)):
        raise InputError(
            "The leader has both integer variables and nonlinear constraints. "
            "Give it a repair method of its own."
        )
    session = InProcessIpopt({"bound_relax_factor": 0.0}).open(program)

    def solve(target: Array) -> Array | None:
        solution = session.solve(target)
        return solution.values if solution else None

    return solve
