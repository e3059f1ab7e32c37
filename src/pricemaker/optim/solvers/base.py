"""The interface of NLP solvers: open a model once, then solve it for many parameter values."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pricemaker.runtime.arrays import Array


@dataclass(frozen=True)
class Program:
    """A Pyomo model with the mutable parameters to set and the results to read.

    ``inputs`` are the parameters, ``duals`` the constraints whose duals are wanted, and ``values``
    the expressions to evaluate at the solution.
    """

    model: Any
    inputs: Sequence[Any] = ()
    duals: Sequence[Any] = ()
    values: Sequence[Any] = ()
    distant_starts: bool = False  # whether the active set will differ from a warm start's
    margins: Sequence[tuple[Any, float]] = ()  # (constraint, slack above which it is screened out)


@dataclass(frozen=True)
class Start:
    """A primal-dual point for a warm start. Only the solver that made it knows its order."""

    primal: Array
    bound_duals: Array
    row_duals: Array

    def flat(self) -> Array:
        return np.concatenate([self.primal, self.bound_duals, self.row_duals])

    @staticmethod
    def from_flat(flat: Array, variables: int) -> "Start":
        return Start(*np.split(flat, [variables, 2 * variables]))


@dataclass(frozen=True)
class Solution:
    """The optimum of a ``Program``, with its ``duals`` and ``values`` in the program's order.

    A dual is the change of the objective for a unit rise of the constraint's right-hand side.
    """

    objective: float
    duals: Array
    values: Array
    start: Start | None = None


class Session(Protocol):
    """A program that a solver has opened, and can solve for any values of its inputs."""

    def solve(self, inputs: Array, start: Start | None = None) -> Solution | None:
        """Return the solution, or None if the program is infeasible.

        A failed warm start is retried cold. A ``SolverError`` means that the solver could neither
        solve the program nor show it to be infeasible.
        """


class Solver(Protocol):
    """An NLP solver that returns duals."""

    def open(self, program: Program) -> Session:
        """Prepare a program for repeated solves."""
