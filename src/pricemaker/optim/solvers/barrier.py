"""A program with its inequalities smoothed by a barrier, and how its duals move.

Ipopt is stopped at a barrier weight μ > 0. Each limit then pushes back from afar, with the force
μ / slack, so the duals change smoothly where those of the real program jump.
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
    """Derivatives are in the right sides of the rows that the duals belong to.

    ``limit_slopes[k]`` is the derivative of a limit's slack, over that slack.
    """

    objective: float  # with the barrier's terms
    duals: Array
    jacobian: Array
    limit_slopes: Array
    start: Start


class BarrierSession:
    """For the first ``count`` duals of a program that minimises. They belong to equalities.

    The limits that are far off at ``near`` are left out, for as long as the solution meets them.
    """

    @interruptible()
    def __init__(self, program: Program, count: int, near: Start | None) -> None:
        self._compiled, self._duals = compile_program(program), program.duals[:count]
        self._screen = Screen(program, self._compiled, near.primal) if near else None
        self._screened = _Barrier(self._screen.compiled, self._duals) if self._screen else None

    @interruptible()
    def solve(self, inputs: Array, mu: float, start: Array | None) -> SmoothSolution | None:
        """None if Ipopt does not get there, for whatever reason. No price rests on this."""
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
        """One factorisation of the KKT matrix. ``values`` are the rows' and then the variables'."""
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
        places = size + np.cumsum(equal)[self._rows] - 1
        pushes = np.zeros((kkt.shape[0], len(places)))
        pushes[places, np.arange(len(places))] = 1
        moves = splu(kkt).solve(pushes)
        return (
            -(moves[places] + moves[places].T) / 2,
            relative @ moves[:size],
            np.concatenate(slacks),
        )
