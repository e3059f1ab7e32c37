"""Solve a program with a log barrier on its inequalities, and differentiate its duals.

Ipopt is stopped at a barrier parameter μ > 0. Each inequality then has the multiplier μ / slack,
even where it does not bind, so the duals change smoothly where those of the real program jump.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import casadi
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pricemaker.optim.solvers.base import Program, Start
from pricemaker.optim.solvers.compiled import Compiled, compile_program
from pricemaker.optim.solvers.interrupts import interruptible
from pricemaker.optim.solvers.ipopt_call import (
    DERIVATIVES,
    PUSHES,
    QUIET,
    SOLVED,
    call_ipopt,
    guess_from,
)
from pricemaker.optim.solvers.screening import Screen
from pricemaker.runtime.arrays import Array

_OPTIONS = {
    "tol": 1e-7,
    "acceptable_tol": 1e-5,
    "acceptable_iter": 3,
    "acceptable_constr_viol_tol": 1e-6,
    "max_iter": 80,
    "kappa_d": 0.0,  # these three would change the barrier problem
    "bound_relax_factor": 0.0,
    "nlp_scaling_method": "none",
    "mumps_pivot_order": 0,
    "mumps_mem_percent": 30,
}
_WARM = {"warm_start_init_point": "yes"} | dict.fromkeys(PUSHES, 1e-9)
_REGULARISATION = 1e-11


@dataclass(frozen=True)
class SmoothSolution:
    """A solution of the barrier problem, with its sensitivities.

    Derivatives are with respect to the right-hand sides of the constraints that ``duals`` belong
    to. ``jacobian`` (duals, duals) is that of the duals. ``limit_slopes`` has the shape
    (inequalities, duals); its row k is the derivative of inequality k's slack, divided by that
    slack.
    """

    objective: float  # with the barrier's terms
    duals: Array
    jacobian: Array
    limit_slopes: Array
    start: Start


class BarrierSession:
    """A minimising program, compiled once and solved for any inputs and barrier parameter.

    It reports the first ``count`` of ``program.duals``, which must belong to equalities. Limits
    that are far from binding at ``near`` are left out, unless the solution violates one of them.
    """

    @interruptible()
    def __init__(self, program: Program, count: int, near: Start | None) -> None:
        self._compiled, self._duals = compile_program(program), program.duals[:count]
        self._screen = Screen(program, self._compiled, near.primal) if near else None
        self._screened = _Barrier(self._screen.compiled, self._duals) if self._screen else None

    @interruptible()
    def solve(self, inputs: Array, mu: float, start: Array | None) -> SmoothSolution | None:
        """Solve at the barrier parameter ``mu``, from an earlier ``Start.flat()`` if given.

        Returns None if Ipopt does not converge, for whatever reason. That is safe, because no
        reported price comes from this solve.
        """
        point = None if start is None else Start.from_flat(start, len(self._compiled.variables))
        if self._screen and self._screened:
            found = self._screened.solve(inputs, mu, point and self._screen.shrink(point))
            if found is None:
                return None
            if whole := self._screen.expand(found.start):
                return replace(found, start=whole)
        return self._whole.solve(inputs, mu, point)

    @cached_property
    def _whole(self) -> "_Barrier":
        return _Barrier(self._compiled, self._duals)


class _Barrier:
    """The barrier problem of one compiled program, which may be the screened or the whole one."""

    def __init__(self, compiled: Compiled, duals: Sequence[Any]) -> None:
        self._compiled, self._initial = compiled, compiled.initial_point()
        self._rows = compiled.rows_of(duals)
        first = casadi.nlpsol("barrier", "ipopt", compiled.problem, QUIET)
        self._shared = {key: first.get_function(name) for key, name in DERIVATIVES.items()}
        self._solver: tuple[tuple[float, bool], casadi.Function] | None = None

    def solve(self, inputs: Array, mu: float, start: Start | None) -> SmoothSolution | None:
        guess = guess_from(start) if start else {"x0": self._initial}
        limits = self._compiled.limits(p=inputs)
        found, status = call_ipopt(self._ipopt(mu, start is not None), p=inputs, **guess, **limits)
        if status not in SOLVED:
            return None
        x, g, lam_x, lam_g = (
            np.array(found[name].nonzeros()) for name in ("x", "g", "lam_x", "lam_g")
        )
        lower, upper = (
            np.r_[limits[f"{side}g"].nonzeros(), limits[f"{side}x"].nonzeros()]
            for side in ("lb", "ub")
        )
        point = Start(x, lam_x, lam_g)
        try:
            jacobian, slopes, slacks = self._differentiate(
                inputs, mu, point, np.r_[g, x], lower, upper
            )
        except RuntimeError:  # the KKT matrix is singular
            return None
        objective = float(found["f"]) - mu * np.log(slacks).sum()
        return SmoothSolution(objective, -lam_g[self._rows], jacobian, slopes, point)

    def _ipopt(self, mu: float, warm: bool) -> casadi.Function:
        if self._solver is None or self._solver[0] != (mu, warm):
            chosen = (
                _OPTIONS
                | {"mu_target": mu, "mu_init": mu if warm else max(mu, 0.1)}
                | (_WARM if warm else {})
            )
            options = (
                QUIET | self._shared | {f"ipopt.{key}": value for key, value in chosen.items()}
            )
            self._solver = (
                (mu, warm),
                casadi.nlpsol("barrier", "ipopt", self._compiled.problem, options),
            )
        return self._solver[1]

    def _differentiate(
        self, inputs: Array, mu: float, point: Start, values: Array, lower: Array, upper: Array
    ) -> tuple[Array, Array, Array]:
        """Compute the sensitivities with one factorisation of the KKT matrix.

        ``values``, ``lower`` and ``upper`` list the constraints and then the variables. Returns the
        ``jacobian`` and ``limit_slopes`` of a ``SmoothSolution``, and the inequalities' slacks.
        """
        size = len(point.primal)
        half = self._shared["hess_lag"](point.primal, inputs, 1, point.row_duals).sparse()
        gradients = sparse.vstack(
            [self._shared["jac_g"](point.primal, inputs)[1].sparse(), sparse.eye(size)], "csr"
        )
        equal = lower == upper
        slacks, edges = [], []
        for sign, bound in ((1, lower), (-1, upper)):
            limited = np.isfinite(bound) & ~equal
            slacks.append(np.maximum(sign * (values - bound)[limited], 1e-14))
            edges.append(sign * gradients[limited])
        relative = sparse.diags(1 / np.concatenate(slacks)) @ sparse.vstack(edges, "csr")
        hessian = half + sparse.triu(half, 1).T + mu * relative.T @ relative
        rows = gradients[equal]
        kkt = sparse.bmat(
            [
                [hessian + _REGULARISATION * sparse.eye(size), rows.T],
                [rows, -_REGULARISATION * sparse.eye(rows.shape[0])],
            ],
            "csc",
        )
        dual_rows = size + np.cumsum(equal)[self._rows] - 1
        right_sides = np.zeros((kkt.shape[0], len(dual_rows)))
        right_sides[dual_rows, np.arange(len(dual_rows))] = 1
        moves = splu(kkt).solve(right_sides)
        return (
            -(moves[dual_rows] + moves[dual_rows].T) / 2,
            relative @ moves[:size],
            np.concatenate(slacks),
        )
