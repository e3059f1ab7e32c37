"""Translate a continuous Pyomo model into CasADi expressions, ready for Ipopt."""

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from math import inf
from typing import Any

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.expr import numeric_expr as nodes

from pricemaker.optim.solvers.base import Program
from pricemaker.optim.solvers.interrupts import interruptible
from pricemaker.runtime.arrays import Array

_OPERATIONS: tuple[tuple[type, Callable[..., Any]], ...] = (
    (nodes.SumExpression, lambda *terms: reduce(operator.add, terms, 0.0)),
    (nodes.ProductExpression, operator.mul),
    (nodes.DivisionExpression, operator.truediv),
    (nodes.PowExpression, operator.pow),
    (nodes.NegationExpression, operator.neg),
    (nodes.AbsExpression, casadi.fabs),
    (nodes.MaxExpression, lambda *terms: reduce(casadi.fmax, terms)),
    (nodes.MinExpression, lambda *terms: reduce(casadi.fmin, terms)),
)


class Translation:
    """A translator from the Pyomo expressions of one model to CasADi's symbols.

    Variables are numbered as they are met. Fixed variables, and mutable parameters other than
    ``inputs``, become constants. ``leaves`` collects the variables, parameters and named
    expressions that were met, since a user can change their state afterwards.
    """

    def __init__(self, inputs: Sequence[Any]) -> None:
        self.parameters = casadi.SX.sym("p", len(inputs))
        self.variables: list[Any] = []
        self.leaves: list[Any] = []
        # Holding the node keeps its id from being reused by a later, temporary expression.
        self._seen = {id(p): (p, self.parameters[i]) for i, p in enumerate(inputs)}

    def vector(self, expressions: Iterable[Any]) -> casadi.SX:
        return casadi.SX(casadi.vertcat(*(self.scalar(e) for e in expressions)))

    def limits(self, bounds: Iterable[Any], missing: float) -> casadi.SX:
        """Translate bounds, with ``missing`` in place of each None."""
        return self.vector(missing if bound is None else bound for bound in bounds)

    def scalar(self, node: Any) -> Any:
        if type(node) in native_numeric_types:
            return float(node)
        if id(node) not in self._seen:
            self._seen[id(node)] = node, self._translate(node)
        return self._seen[id(node)][1]

    def _translate(self, node: Any) -> Any:
        if not node.is_expression_type() or node.is_named_expression_type():
            self.leaves.append(node)
        if node.is_variable_type() and not node.fixed:
            self.variables.append(node)
            return casadi.SX.sym("x")
        if not node.is_expression_type():
            return float(pyo.value(node))
        arguments = [self.scalar(argument) for argument in node.args]
        if node.is_named_expression_type():
            return arguments[0]
        for kind, operation in _OPERATIONS:
            if isinstance(node, kind):
                return operation(*arguments)
        if isinstance(node, nodes.UnaryFunctionExpression):
            return getattr(casadi, node.getname())(arguments[0])
        raise NotImplementedError(f"casadi_ipopt cannot express a {type(node).__name__}")


class Evaluation(Translation):
    """A translator that gives the current numerical value of Pyomo expressions.

    It evaluates a shared subexpression once. ``pyo.value`` does so at every use, which on a deep
    network never ends.
    """

    def __init__(self) -> None:
        super().__init__(())

    def _translate(self, node: Any) -> Any:
        return node.value if node.is_variable_type() else super()._translate(node)


@dataclass(frozen=True)
class Compiled:
    """A program in CasADi's form: min f(x, p) with limits on x and on g(x, p).

    Integer variables are relaxed. ``variables`` and ``constraints`` are the Pyomo objects behind
    the entries of x and g.
    """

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
        """Return the position in g of each Pyomo constraint."""
        row = {id(constraint): i for i, constraint in enumerate(self.constraints)}
        return [row[id(constraint)] for constraint in constraints]

    def initial_point(self) -> Array:
        """Return the current values of the Pyomo variables, with 0 for those that have none."""
        return np.array([variable.value or 0.0 for variable in self.variables])


@interruptible()
def compile_program(program: Program) -> Compiled:
    """Translate a program's active objective and constraints to CasADi.

    The variables among ``program.values`` come first in x, in their order.
    """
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
