"""The Pyomo model that every optimisation over a leader's decision starts from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pricemaker.arrays import Array, Box
from pricemaker.solvers.milp import is_linear, solve_milp

Constrain = Callable[[Any, Array], Any]


@dataclass(frozen=True)
class DecisionModel:
    """A model without an objective, its decision variables as an array, and the leader's cost."""

    model: Any
    decision: Array
    cost: Any

    def values(self) -> Array:
        return np.array([[variable.value for variable in row] for row in self.decision])

    def choose_integers(self, decision: Array) -> bool:
        """Give all variables values that go with a feasible decision; False if HiGHS cannot."""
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
    """The leader's constraints (1.2, 1.3, 1.9–1.11) on a decision inside ``box`` (1.12)."""
    model = pyo.ConcreteModel()
    places, centre = list(np.ndindex(box.lower.shape)), box.centre
    model.decision = pyo.Var(
        places,
        bounds=lambda _, *at: (float(box.lower[at]), float(box.upper[at])),
        initialize=lambda _, *at: float(centre[at]),
    )
    decision = np.empty(box.lower.shape, dtype=object)
    for at in places:
        decision[at] = model.decision[at]
    model.leader = pyo.Block()
    cost = constrain(model.leader, decision)
    return DecisionModel(model, decision, 0.0 if cost is None else cost)
