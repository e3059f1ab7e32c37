"""Evaluates the MATLAB arithmetic in case files: numbers, matrices and scaled columns."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from pricemaker.io.matpower.case import Matrix, Unknown, UnreadableError, Value
from pricemaker.io.matpower.scanner import Scanner

_CONSTANTS = {"pi": math.pi, "Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
_FUNCTIONS: dict[str, Callable[[float], float]] = {
    "abs": abs,
    **{name: getattr(math, name) for name in ("sqrt", "exp", "log", "log10")},
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan")},
}
_OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": np.divide,
    "^": np.power,
}


class Evaluator:
    """A recursive-descent evaluator of MATLAB expressions, with MATLAB's operator precedence.

    In its methods, ``listed`` means directly inside [ ], where a blank may separate elements.
    """

    def __init__(self, scanner: Scanner, variables: dict[str, Value]) -> None:
        self.scanner = scanner
        self.variables = variables

    def expression(self, listed: bool = False) -> Value:
        value, scanner = self._product(listed), self.scanner
        while scanner.token.text in ("+", "-"):
            if listed and scanner.token.spaced and not scanner.peek().spaced:
                break  # [1 -2] has two elements, and [1 - 2] one
            value = self._apply(scanner.take().text, value, self._product(listed))
        return value

    def number(self, listed: bool = False) -> float:
        return self._scalar(self.expression(listed))

    def matrix(self, check_rows: Callable[[int], None] | None = None) -> Matrix:
        """Parse a literal in square brackets. ``check_rows`` gets the row count as it grows."""
        scanner = self.scanner
        scanner.expect("[")
        rows: list[tuple[int, list[float]]] = []
        while not scanner.accept("]"):
            if not (scanner.accept("\n") or scanner.accept(";")):
                rows += scanner.plain_rows() or self._row()
            if check_rows:
                check_rows(len(rows))
        if not rows:
            return Matrix(np.empty((0, 0)))
        first_line, width = rows[0][0], len(rows[0][1])
        for line, row in rows:
            if len(row) != width:
                problem = (
                    f"this row has {len(row)} values and that on line {first_line} has {width}"
                )
                raise scanner.unreadable(f"{problem}; give every row the same number", line)
        return Matrix(np.array([row for _, row in rows]), tuple(line for line, _ in rows))

    def subscripts(self, table: Matrix) -> tuple[list[int], list[int]]:
        """Parse ``(rows, columns)``, and return the 0-based indices that it selects."""
        self.scanner.expect("(")
        rows = self._subscript(table.values.shape[0])
        self.scanner.expect(",")
        columns = self._subscript(table.values.shape[1])
        self.scanner.expect(")")
        return rows, columns

    def _subscript(self, size: int) -> list[int]:
        if self.scanner.accept(":"):
            return list(range(size))
        value = self.expression()
        is_range = self.scanner.accept(":")
        if is_range:
            picks = [self._scalar(value), self.number()]
        else:
            picks = list(value.values.flat) if isinstance(value, Matrix) else [self._scalar(value)]
        if len(picks) > size + is_range or not all(1 <= k <= size and k % 1 == 0 for k in picks):
            raise self.scanner.unreadable(f"an index is outside the table; use 1 to {size}")
        indices = [int(pick) - 1 for pick in picks]
        return list(range(indices[0], indices[1] + 1)) if is_range else indices

    def _row(self) -> list[tuple[int, list[float]]]:
        scanner, row = self.scanner, list[float]()
        line, separated = scanner.token.line, True
        while scanner.token.text not in (";", "\n", "]"):
            if not (separated or scanner.token.spaced):
                raise scanner.unexpected()
            row.append(self.number(listed=True))
            separated = scanner.accept(",")
        return [(line, row)] if row else []

    def _product(self, listed: bool) -> Value:
        value = self._signed(listed, self._power)
        while self.scanner.token.text in ("*", "/", ".*", "./"):
            symbol = self.scanner.take().text[-1]
            value = self._apply(symbol, value, self._signed(listed, self._power))
        return value

    def _signed(self, listed: bool, operand: Callable[[bool], Value]) -> Value:
        if self.scanner.token.text not in ("+", "-"):
            return operand(listed)
        sign = -1.0 if self.scanner.take().text == "-" else 1.0
        return self._apply("*", sign, self._signed(listed, operand))

    def _power(self, listed: bool) -> Value:
        value = self._atom(listed)
        while self.scanner.accept("^") or self.scanner.accept(".^"):
            value = self._apply("^", value, self._signed(listed, self._atom))
        return value

    def _atom(self, listed: bool) -> Value:
        scanner = self.scanner
        if scanner.token.kind == "number":
            return float(scanner.take().text.lower().replace("d", "e"))
        if scanner.token.kind == "string":
            return scanner.take().text[1:-1]
        if scanner.token.kind == "name":
            return self._named(listed)
        if scanner.token.text == "[":
            return self.matrix()
        scanner.expect("(")
        value = self.expression()
        scanner.expect(")")
        return value

    def _named(self, listed: bool) -> Value:
        scanner = self.scanner
        name = scanner.take().text
        called = scanner.token.text == "(" and not (listed and scanner.token.spaced)
        value = self.variables.get(name, _CONSTANTS.get(name))
        if isinstance(value, Unknown):
            raise UnreadableError(value.reason)
        if value is None and called and name in _FUNCTIONS:
            argument = self._scalar(self._atom(listed))
            try:
                return _FUNCTIONS[name](argument)
            except (ValueError, OverflowError):
                raise scanner.unreadable(f"{name}({argument:g}) is not real; correct it") from None
        if value is None:
            raise scanner.unreadable(f"{name[:40]} is not known here; write its value instead")
        if called and isinstance(value, Matrix):
            return Matrix(value.values[np.ix_(*self.subscripts(value))])
        return value

    def _apply(self, symbol: str, left: Value, right: Value) -> Value:
        operation = _OPERATORS[symbol]
        if symbol in "*/" and isinstance(left, Matrix) and left.values.size != 1:
            return Matrix(operation(left.values, self._scalar(right)), left.lines)
        if symbol == "*" and isinstance(right, Matrix) and right.values.size != 1:
            return Matrix(self._scalar(left) * right.values, right.lines)
        return float(operation(self._scalar(left), self._scalar(right)))

    def _scalar(self, value: Value) -> float:
        if isinstance(value, Matrix) and value.values.size == 1:
            return float(value.values.item())
        if not isinstance(value, float):
            raise self.scanner.unreadable("a single number is needed here; write the values out")
        return value
