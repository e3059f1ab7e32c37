"""What every solver offers: open a model once, then solve it for many parameter values."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from pricemaker.runtime.arrays import Array


@dataclass(frozen=True)
class Program:
    """A Pyomo model with the mutable parameters to set and the results to read."""

    model: Any
    inputs: Sequence[Any] = ()
    duals: Sequence[Any] = ()
    values: Sequence[Any] = ()
    distant_starts: bool = False  # other limits will bind than in the solution started from
    margins: Sequence[tuple[Any, float]] = ()  # limits, and the slack at which each is far off


@dataclass(frozen=True)
class Start:
    """A point to start from. Only the solver that made it knows the order of the entries."""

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
    """A dual is the change of the objective for a unit rise of the constraint's right side."""

    objective: float
    duals: Array
    values: Array
    start: Start | None = None


class Session(Protocol):
    def solve(self, inputs: Array, start: Start | None = None) -> Solution | None:
        """The solution, or None if there is none. A ``SolverError`` says that neither is known.

        A failed warm start is retried cold.
        """


class Solver(Protocol):
    def open(self, program: Program) -> Session: ...
