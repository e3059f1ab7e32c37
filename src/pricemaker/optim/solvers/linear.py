"""Linear programs that HiGHS solves many times: parametric analysis and bound tightening.

``ParametricLp`` finds a constraint's dual exactly, as a step function of a move in its right-hand
side. The optimal cost is convex and piecewise linear in that move. Where the tangents at two points
meet, it has either its only kink between them or a new tangent. So a step takes two solves of the
simplex method, each a pivot or two from the last.

``Ranges`` maximises many linear expressions over one feasible set, and ``solve_lp`` solves a
small program with little overhead.
"""

import time
from collections.abc import Sequence
from math import isfinite, nan
from typing import Any, NamedTuple

import casadi
import highspy
import numpy as np
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler
from scipy.sparse import csr_array

from pricemaker.optim.solvers.base import Program
from pricemaker.optim.solvers.compiled import compile_program
from pricemaker.optim.solvers.interrupts import interruptible
from pricemaker.optim.solvers.milp import OutOfTime, own_threads
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import NotConverged

_SAME_DUAL = 1e-5
_Status = highspy.HighsModelStatus


class Tangent(NamedTuple):
    """The optimal cost and its slope, the dual, at one move of the right-hand side."""

    move: float
    cost: float
    dual: float  # NaN where there is no solution


class ParametricLp:
    """A linear program in which one equality's right-hand side is swept to trace its dual.

    It applies only if ``is_linear``: the program minimises, is linear, and has inputs that change
    nothing but bounds and right-hand sides.
    """

    @interruptible()
    def __init__(self, program: Program) -> None:
        self._compiled = c = compile_program(program)
        slopes = casadi.jacobian(casadi.vertcat(c.sense * c.f, c.g), c.x)
        self.is_linear = c.sense > 0 and not casadi.depends_on(slopes, casadi.vertcat(c.x, c.p))
        self._rows, self._rest = c.rows_of(program.duals), np.zeros(c.x.numel())
        self._offsets = casadi.Function("offsets", [c.x, c.p], [c.g])
        self._slopes = casadi.evalf(slopes).sparse().tocsr() if self.is_linear else None

    @interruptible()
    def steps(self, inputs: Array, dual: int, ends: Array, edge: float) -> list[Array]:
        """Trace the dual of ``program.duals[dual]`` as a step function, for each set of inputs.

        The right-hand side moves between the two ``ends``. Each row of ``inputs`` gives an array of
        shape (3, pieces): the moves at which the pieces start, those at which they end, and their
        duals. The pieces stop within ``edge`` of where the program turns infeasible. There are none
        if it is infeasible at a move of 0.
        """
        with own_threads():
            highs = self._load()  # afresh, so that rounding does not depend on earlier calls
            return [self._sweep(highs, own, self._rows[dual], ends, edge) for own in inputs]

    def _load(self) -> highspy.Highs:
        assert self._slopes is not None
        highs: Any = highspy.Highs()  # its annotations are incomplete
        costs, rows = self._slopes[:1].toarray()[0], self._slopes[1:]
        for option, value in (("output_flag", False), ("threads", 1), ("presolve", "off")):
            highs.setOptionValue(option, value)
        highs.addVars(len(costs), self._rest, self._rest)
        highs.changeColsCost(len(costs), np.arange(len(costs)), costs)
        limits = np.zeros((2, rows.shape[0]))
        highs.addRows(rows.shape[0], *limits, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
        return highs

    def _sweep(self, highs: Any, inputs: Array, row: int, ends: Array, edge: float) -> Array:
        lbx, ubx, lbg, ubg = (np.array(x.nonzeros()) for x in self._compiled.limits(inputs))
        offsets = np.array(self._offsets(self._rest, inputs).nonzeros())
        highs.changeColsBounds(len(lbx), np.arange(len(lbx)), lbx, ubx)
        highs.changeRowsBounds(len(lbg), np.arange(len(lbg)), lbg - offsets, ubg - offsets)

        def solve(move: float) -> Tangent:
            highs.changeRowBounds(row, *[lbg[row] - offsets[row] + move] * 2)
            return _tangent(highs, move, row)

        outer = [solve(end) for end in ends]
        if not all(isfinite(end.dual) for end in outer):
            if not isfinite((idle := solve(0.0)).dual):
                return np.empty((3, 0))
            for side, outside in enumerate(outer):
                inside = outside if isfinite(outside.dual) else idle
                while abs(inside.move - outside.move) > edge:
                    middle = solve((inside.move + outside.move) / 2)
                    inside, outside = (
                        (middle, outside) if isfinite(middle.dual) else (inside, middle)
                    )
                outer[side] = inside
        left, pending = outer[0], outer[1:]
        starts, duals = [left.move], [left.dual]
        while pending:
            right = pending[-1]
            if (rise := right.dual - left.dual) > _SAME_DUAL:
                lag = right.cost - left.cost - left.dual * (right.move - left.move)
                kink = min(max(right.move - lag / rise, left.move), right.move)
                if left.dual + _SAME_DUAL < (found := solve(kink)).dual < right.dual - _SAME_DUAL:
                    pending.append(found)
                    continue
                starts.append(kink)
                duals.append(right.dual)
            left = pending.pop()
        return np.array([starts, [*starts[1:], outer[1].move], duals])


def _tangent(highs: highspy.Highs, move: float, row: int) -> Tangent:
    """Solve the LP from its last basis, and once more from scratch if that gives no verdict."""
    for _ in range(2):
        highs.run()
        if (status := highs.getModelStatus()) == _Status.kOptimal:
            return Tangent(move, highs.getObjectiveValue(), highs.getSolution().row_dual[row])
        if status == _Status.kInfeasible:
            return Tangent(move, nan, nan)
        highs.clearSolver()
    raise NotConverged(f"HiGHS ended a dispatch with '{highs.modelStatusToString(status)}'.")


def solve_lp(
    costs: Array, columns: Sequence[Array], sides: Array, lower: Array, upper: Array
) -> tuple[Array, Array] | None:
    """Minimise costs · x where A x = sides, and return x and the duals, or None if infeasible.

    ``columns`` are the number of entries in each column of A, and the rows and values of all those.
    HiGHS is called directly, since building the model would take longer than solving it. So would
    its presolve, which therefore runs only if the solve without it gives no verdict.
    """
    highs: Any = highspy.Highs()
    for option, value in (("output_flag", False), ("threads", 1)):
        highs.setOptionValue(option, value)
    (counts, rows, values), none = columns, np.empty(0)
    highs.addRows(len(sides), sides, sides, 0, none, none, none)
    highs.addCols(
        len(costs), costs, lower, upper, len(rows), counts.cumsum() - counts, rows, values
    )
    for presolve in ("off", "on"):
        highs.setOptionValue("presolve", presolve)
        with interruptible(), own_threads():
            highs.run()
        if (status := highs.getModelStatus()) == _Status.kInfeasible:
            return None
        if status == _Status.kOptimal:
            solution = highs.getSolution()
            return np.array(solution.col_value), np.array(solution.row_dual)
        highs.clearSolver()
    raise NotConverged(f"HiGHS ended a dispatch with '{highs.modelStatusToString(status)}'.")


class Ranges:
    """The feasible set of a linear Pyomo model, over which many objectives are maximised.

    It calls HiGHS directly, since Pyomo's interface is too slow for thousands of objectives.
    """

    def __init__(self, model: Any, deadline: float) -> None:
        """``deadline`` is a reading of ``time.monotonic``."""
        form = LinearStandardFormCompiler().write(model, set_sense=None)  # A x ≤ rhs
        self._deadline, self._column = deadline, {id(v): j for j, v in enumerate(form.columns)}
        ends = np.array([variable.bounds for variable in form.columns], dtype=float)
        rows = csr_array(form.A)
        self._highs = highs = highspy.Highs()
        for key, value in {"output_flag": False, "threads": 1, "simplex_strategy": 4}.items():
            highs.setOptionValue(key, value)
        lower, upper = np.where(np.isnan(ends), [-np.inf, np.inf], ends).T
        highs.addVars(len(ends), lower, upper)
        lower, upper = np.full(len(form.rhs), -np.inf), np.array(form.rhs, dtype=float)
        highs.addRows(len(upper), lower, upper, rows.nnz, rows.indptr, rows.indices, rows.data)
        highs.changeObjectiveSense(highspy.ObjSense.kMaximize)

    def most(self, matrix: Any, variables: Sequence[Any]) -> Array:
        """Maximise each entry of matrix @ variables. It is infinite where no bound is proven.

        Raises ``OutOfTime`` once the deadline has passed.
        """
        columns = np.array([self._column[id(variable)] for variable in variables], dtype=np.int32)
        rows, found = csr_array(matrix), []
        with interruptible(), own_threads():
            for first, end in zip(rows.indptr[:-1], rows.indptr[1:], strict=True):
                if time.monotonic() > self._deadline:
                    raise OutOfTime("The time ran out.")
                found.append(self._maximise(columns[rows.indices[first:end]], rows.data[first:end]))
        return np.array(found)

    def _maximise(self, columns: Array, weights: Array) -> float:
        highs = self._highs
        highs.changeColsCost(len(columns), columns, weights)
        highs.run()
        solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        value = highs.getObjectiveValue() if solved else np.inf
        highs.changeColsCost(len(columns), columns, 0 * weights)
        return float(value)
