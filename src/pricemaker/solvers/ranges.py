"""How far linear functions range over the linear relaxation of a Pyomo model."""

import time
from collections.abc import Sequence
from typing import Any

import highspy
import numpy as np
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler
from scipy.sparse import csr_array

from pricemaker.arrays import Array
from pricemaker.solvers.interrupts import interruptible
from pricemaker.solvers.milp import OutOfTime, own_threads


class Ranges:
    """Thousands of objectives on one HiGHS model, which Pyomo's own interface is too slow for."""

    def __init__(self, model: Any, deadline: float) -> None:
        """``deadline`` is a reading of ``time.monotonic``."""
        form = LinearStandardFormCompiler().write(model, set_sense=None)  # A x ≤ rhs
        self._deadline, self._place = deadline, {id(v): j for j, v in enumerate(form.columns)}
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
        """The largest value of each entry of matrix @ variables; infinite where none is proven."""
        places = np.array([self._place[id(variable)] for variable in variables], dtype=np.int32)
        rows, found = csr_array(matrix), []
        with interruptible(), own_threads():
            for first, end in zip(rows.indptr[:-1], rows.indptr[1:], strict=True):
                if time.monotonic() > self._deadline:
                    raise OutOfTime("The time ran out.")
                found.append(self._maximise(places[rows.indices[first:end]], rows.data[first:end]))
        return np.array(found)

    def _maximise(self, columns: Array, weights: Array) -> float:
        highs = self._highs
        highs.changeColsCost(len(columns), columns, weights)
        highs.run()
        solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        value = highs.getObjectiveValue() if solved else np.inf
        highs.changeColsCost(len(columns), columns, 0 * weights)
        return float(value)
