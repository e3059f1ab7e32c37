"""A continuous Pyomo model as CasADi vectors, ready for Ipopt."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

import casadi
import numpy as np
import pyomo.environ as pyo

from pricemaker.arrays import Array
from pricemaker.solvers.base import Program
from pricemaker.solvers.interrupts import interruptible
from pricemaker.solvers.symbolic import Translation


@dataclass(frozen=True)
class Compiled:
    """min f(x, p) with limits on x and on g(x, p). Integer variables are relaxed."""

    x: casadi.SX
    p: casadi.SX
    f: casadi.SX
    g: casadi.SX
    sense: float  # 1 if the Pyomo model minimises, -1 if it maximises
    limits: casadi.Function  # p -> lbx, ubx, lbg, ubg
    values: casadi.Function  # x, p -> Program.values
    variables: list[Any]
    constraints: list[Any]
    leaves: list[Any]  # see Translation

    @property
    def problem(self) -> dict[str, casadi.SX]:
        return {"x": self.x, "p": self.p, "f": self.f, "g": self.g}

    def rows_of(self, constraints: Sequence[Any]) -> list[int]:
        row = {id(constraint): i for i, constraint in enumerate(self.constraints)}
        return [row[id(constraint)] for constraint in constraints]

    def initial_point(self) -> Array:
        return np.array([variable.value or 0.0 for variable in self.variables])


@interruptible()
def compile_program(program: Program) -> Compiled:
    """The variables among ``program.values`` come first in x, in their order."""
    symbols = Translation(program.inputs)
    values = symbols.vector(program.values)
    goals = list(program.model.component_data_objects(pyo.Objective, active=True))
    if len(goals) > 1:
        raise ValueError("The model has several active objectives. Deactivate all but one.")
    sense = -1.0 if goals and goals[0].sense == pyo.maximize else 1.0
    f = casadi.densify(sense * symbols.vector([goals[0].expr if goals else 0.0]))
    constraints = list(program.model.component_data_objects(pyo.Constraint, active=True))
    rows = [constraint.to_bounded_expression() for constraint in constraints]
    g = casadi.densify(symbols.vector(body for _, body, _ in rows))
    variables = symbols.variables
    x, p = symbols.vector(variables), symbols.parameters
    limits = [
        symbols.limits((variable.lower for variable in variables), -inf),
        symbols.limits((variable.upper for variable in variables), inf),
        symbols.limits((lower for lower, _, _ in rows), -inf),
        symbols.limits((upper for _, _, upper in rows), inf),
    ]
    return Compiled(
        x=x,
        p=p,
        f=f,
        g=g,
        sense=sense,
        limits=casadi.Function("limits", [p], limits, ["p"], ["lbx", "ubx", "lbg", "ubg"]),
        values=casadi.Function("values", [x, p], [values]),
        variables=variables,
        constraints=constraints,
        leaves=symbols.leaves,
    )
