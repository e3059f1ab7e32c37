"""The Pyomo model of a leader's feasible decisions, and the projection onto them.

Every optimisation over a leader's decision starts from this model.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pricemaker.optim.solvers.base import Program
from pricemaker.optim.solvers.ipopt import InProcessIpopt
from pricemaker.optim.solvers.milp import is_linear, solve_milp
from pricemaker.runtime.arrays import Array, Box
from pricemaker.runtime.errors import InputError

Constrain = Callable[[Any, Array], Any]


@dataclass(frozen=True)
class DecisionModel:
    """A Pyomo model of the leader's constraints, without an objective.

    ``decision`` is an array (channels, steps) of its variables, and ``cost`` is the leader's cost
    as an expression.
    """

    model: Any
    decision: Array
    cost: Any

    def values(self) -> Array:
        return np.array([[variable.value for variable in row] for row in self.decision])

    def choose_integers(self, decision: Array) -> bool:
        """Set all variables, including the integers, to values that fit a feasible decision.

        Returns False if the model is not linear or HiGHS finds no such values.
        """
        model, slack = self.model, 1e-5 * max(1.0, float(np.abs(decision).max()))
        model.pinned = pyo.Block()
        model.pinned.near = pyo.ConstraintList()
        model.pinned.objective = pyo.Objective(expr=0)
        for variable, value in zip(self.decision.flat, decision.ravel().tolist(), strict=True):
            model.pinned.near.add((value - slack, variable, value + slack))
        try:
            return is_linear(model) and solve_milp(model) is not None
        finally:
            model.del_component(model.pinned)


def decision_model(constrain: Constrain, box: Box) -> DecisionModel:
    """Build the leader's constraints (1.2, 1.3, 1.9–1.11) on a decision inside ``box`` (1.12)."""
    model = pyo.ConcreteModel()
    indices, centre = list(np.ndindex(box.lower.shape)), box.centre
    model.decision = pyo.Var(
        indices,
        bounds=lambda _, *at: (float(box.lower[at]), float(box.upper[at])),
        initialize=lambda _, *at: float(centre[at]),
    )
    decision = np.empty(box.lower.shape, dtype=object)
    for at in indices:
        decision[at] = model.decision[at]
    model.leader = pyo.Block()
    cost = constrain(model.leader, decision)
    return DecisionModel(model, decision, 0.0 if cost is None else cost)


def nearest_feasible(constrain: Constrain, box: Box, decisions: Array) -> Array:
    """Project each decision of a batch (..., channels, steps) onto the feasible set.

    Distance is measured in the 1-norm. An empty feasible set raises an ``InputError``.
    """
    upper = decision_model(constrain, box)
    model = upper.model
    if next(model.component_data_objects(pyo.Constraint, active=True), None) is None:
        return box.clip(decisions)
    indices = model.decision.index_set()
    model.target = pyo.Param(indices, mutable=True, initialize=0.0)
    model.distance = pyo.Var(indices, bounds=(0, None))
    model.above = pyo.Constraint(
        indices, rule=lambda m, *at: m.decision[at] - m.distance[at] <= m.target[at]
    )
    model.below = pyo.Constraint(
        indices, rule=lambda m, *at: m.decision[at] + m.distance[at] >= m.target[at]
    )
    model.objective = pyo.Objective(expr=sum(model.distance.values()))
    program = Program(model, list(model.target.values()), values=list(upper.decision.flat))
    solve = _linear(program) if is_linear(model) else _nonlinear(program)
    nearest = [solve(target) for target in decisions.reshape(-1, box.lower.size)]
    if any(point is None for point in nearest):
        raise InputError("No decision meets the leader's constraints. Loosen them or its bounds.")
    return box.clip(np.reshape(nearest, decisions.shape))


def _linear(program: Program) -> Any:
    """Return a function that projects one flattened decision with HiGHS."""

    def solve(target: Array) -> list[float] | None:
        for parameter, value in zip(program.inputs, target, strict=True):
            parameter.set_value(float(value))
        return [v.value for v in program.values] if solve_milp(program.model) else None

    return solve


def _nonlinear(program: Program) -> Any:
    """Return a function that projects one flattened decision with Ipopt."""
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
