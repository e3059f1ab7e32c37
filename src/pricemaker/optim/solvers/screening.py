"""Constraint screening: leave out the limits that are far from binding at a given point.

A solution of the smaller program that meets those limits too is a solution of the whole.
"""

from dataclasses import replace

import casadi
import numpy as np

from pricemaker.optim.solvers.base import Program, Start
from pricemaker.optim.solvers.compiled import Compiled
from pricemaker.runtime.arrays import Array


class Screen:
    """A program without the limits whose slack at ``primal`` exceeds their margin.

    ``compiled`` is the smaller program. The limits in ``program.margins`` must not depend on the
    inputs.
    """

    def __init__(self, program: Program, whole: Compiled, primal: Array) -> None:
        margins = {id(constraint): margin for constraint, margin in program.margins}
        margin = np.array([margins.get(id(constraint), np.inf) for constraint in whole.constraints])
        listed = np.flatnonzero(np.isfinite(margin)).tolist()
        lbx, ubx, lbg, ubg = whole.limits(whole.p)
        slack = casadi.fmin((whole.g - lbg)[listed], (ubg - whole.g)[listed])
        far = casadi.Function("slack", [whole.x], [slack])(primal).full().ravel() > margin[listed]
        self._least_slack = casadi.Function(
            "least",
            [whole.x],
            [casadi.mmin(casadi.vertcat(1, slack[np.flatnonzero(far).tolist()]))],
        )
        self._rows = len(margin)
        self._kept = kept = np.delete(np.arange(self._rows), np.array(listed, int)[far]).tolist()
        limits = [lbx, ubx, lbg[kept], ubg[kept]]
        self.compiled = replace(
            whole,
            g=whole.g[kept],
            limits=casadi.Function("limits", [whole.p], limits, ["p"], whole.limits.name_out()),
            constraints=[whole.constraints[row] for row in kept],
        )

    def shrink(self, start: Start) -> Start:
        """Convert a point of the whole program to one of the smaller program."""
        return replace(start, row_duals=start.row_duals[self._kept])

    def expand(self, point: Start) -> Start | None:
        """Convert a point back to the whole program, or return None if it violates a limit."""
        duals = np.zeros(self._rows)
        duals[self._kept] = point.row_duals
        return replace(point, row_duals=duals) if self._least_slack(point.primal) > 0 else None
