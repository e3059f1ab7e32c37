"""Translate a Pyomo model into CasADi's symbols, keeping mutable parameters as parameters."""

import operator
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import Any

import casadi
import pyomo.environ as pyo
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.expr import numeric_expr as nodes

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
    """Symbols for the expressions of one model.

    Variables are numbered as they are met. Fixed variables, and mutable parameters other than
    ``inputs``, become constants. ``leaves`` are the objects met whose state a user can change.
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
    """The current value of expressions.

    ``pyo.value`` evaluates a shared subexpression at every use, which on a deep network never ends.
    """

    def __init__(self) -> None:
        super().__init__(())

    def _translate(self, node: Any) -> Any:
        return node.value if node.is_variable_type() else super()._translate(node)
