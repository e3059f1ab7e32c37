"""The KKT conditions of a lower-level program, and the smoothed MPEC that is built on them."""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi
import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_matrix

from pricemaker.optim.formulations.decision import DecisionModel
from pricemaker.optim.solvers.base import Program, Solution
from pricemaker.optim.solvers.compiled import compile_program
from pricemaker.optim.solvers.ipopt import IpoptSession
from pricemaker.optim.solvers.ipopt_call import QUIET, SOLVED, call_ipopt
from pricemaker.runtime.arrays import Array


@dataclass(frozen=True)
class KktPoint:
    """A primal point ``x`` of a ``StandardForm``, with its Lagrange multipliers."""

    x: Array
    y: Array  # multipliers of the equalities
    z: Array  # multipliers of the inequalities, not negative


@dataclass(frozen=True)
class QuadraticProgram:
    """The coefficients of a convex QP: min ½ Σ q·x² + c·x with E x = e and G x ≥ h.

    E is ``equalities`` and G is ``inequalities``.
    """

    q: Array
    c: Array
    equalities: csr_matrix
    e: Array
    inequalities: csr_matrix
    h: Array


class StandardForm:
    """A parametric program written as min f(x, p) with equal(x, p) = 0 and slack(x, p) ≥ 0.

    The Lagrangian is f − y·equal − z·slack, and ``y[dual_rows]`` are the duals of
    ``Program.duals``. ``inputs`` is any typical value of p; it tells which limits are equalities
    and which are infinite.
    """

    def __init__(self, program: Program, inputs: Array) -> None:
        self._session = IpoptSession(program, {})
        c = self._session.compiled
        self.x, self.p, self.f = c.x, c.p, c.f
        lbx, ubx, lbg, ubg = c.limits(c.p)
        body, lower, upper = (
            casadi.vertcat(c.g, c.x),
            casadi.vertcat(lbg, lbx),
            casadi.vertcat(ubg, ubx),
        )
        low, high = (v.full().ravel() for v in casadi.Function("f", [c.p], [lower, upper])(inputs))
        self._fixed = np.flatnonzero(low == high).tolist()
        self._above = np.flatnonzero((low < high) & np.isfinite(low)).tolist()
        self._below = np.flatnonzero((low < high) & np.isfinite(high)).tolist()
        self.equal = (body - lower)[self._fixed]
        self.slack = casadi.vertcat((body - lower)[self._above], (upper - body)[self._below])
        row = {id(c.constraints[i]): k for k, i in enumerate(self._fixed) if i < len(c.constraints)}
        self.dual_rows = [row[id(constraint)] for constraint in program.duals]

    def solve(self, inputs: Array) -> KktPoint | None:
        """Solve for p = ``inputs`` with Ipopt. Returns None if the program is infeasible."""
        solution: Solution | None = self._session.solve(inputs)
        if solution is None or solution.start is None:
            return None
        duals = np.concatenate([solution.start.row_duals, solution.start.bound_duals])
        z = np.maximum(np.concatenate([-duals[self._above], duals[self._below]]), 0)
        return KktPoint(solution.start.primal, -duals[self._fixed], z)

    def smoothed_conditions(self) -> casadi.Function:
        """Return the function from ([x, y, z], p, ε) to the smoothed KKT residuals.

        They vanish where the KKT conditions hold with z · slack = ε² in place of complementarity.
        """
        y, z = casadi.SX.sym("y", self.equal.numel()), casadi.SX.sym("z", self.slack.numel())
        epsilon = casadi.SX.sym("epsilon")
        lagrangian = self.f - casadi.dot(y, self.equal) - casadi.dot(z, self.slack)
        smoothed = z + self.slack - casadi.sqrt((z - self.slack) ** 2 + 4 * epsilon**2)
        residuals = casadi.vertcat(casadi.gradient(lagrangian, self.x), self.equal, smoothed)
        unknowns = casadi.vertcat(self.x, y, z)
        return casadi.Function("kkt", [unknowns, self.p, epsilon], [casadi.cse(residuals)])

    def quadratic(self, inputs: Array) -> QuadraticProgram | None:
        """Return the program at p = ``inputs`` as a convex QP, or None if it is not one."""
        hessian, gradient = casadi.hessian(self.f, self.x)
        rows = casadi.vertcat(self.equal, self.slack)
        if casadi.depends_on(hessian, self.x) or not casadi.is_linear(rows, self.x):
            return None
        parts = [casadi.diag(hessian), gradient, self.equal, self.slack]
        parts += [casadi.jacobian(self.equal, self.x), casadi.jacobian(self.slack, self.x)]
        *vectors, equalities, inequalities = casadi.Function("f", [self.x, self.p], parts)(
            0, inputs
        )
        q, c, equal, slack = (vector.full().ravel() for vector in vectors)
        if (q < 0).any():
            return None
        return QuadraticProgram(
            q, c, equalities.sparse().tocsr(), -equal, inequalities.sparse().tocsr(), -slack
        )


_EPSILONS = (1e-2, 1e-3, 1e-4)
_OPTIONS = {
    "ipopt.tol": 1e-7,
    "ipopt.max_iter": 500,
    "ipopt.mu_init": 1e-3,
    "ipopt.bound_push": 1e-5,
    "ipopt.bound_frac": 1e-5,
    "ipopt.mumps_pivot_order": 0,
}


def maximise_smoothed(
    upper: DecisionModel,
    lower: StandardForm,
    data: Array,
    starts: Sequence[KktPoint],
    weight: float,
) -> tuple[Array, float] | None:
    """Solve the bilevel problem as one MPEC, with smoothed KKT conditions for each step.

    It maximises −weight · Σ decision · dual, less the leader's cost, with the leader's binaries
    relaxed. The lower level's parameters in step t are ``data[t]`` followed by the decision, and
    its variables start from ``starts[t]``.

    ε falls from one solve to the next. Returns the decision (channels, steps) and the objective of
    the last solve that converged, or None if none did.
    """
    channels, steps = upper.decision.shape
    upper.model.objective = pyo.Objective(expr=upper.cost)
    leader = compile_program(Program(upper.model, values=list(upper.decision.flat)))
    conditions = lower.smoothed_conditions()
    own, epsilon = casadi.MX.sym("own", leader.x.numel()), casadi.MX.sym("epsilon")
    unknowns = casadi.MX.sym("unknowns", conditions.numel_in(0), steps)
    decision = casadi.reshape(own[: channels * steps], steps, channels).T
    residuals = conditions.map(steps)(unknowns, casadi.vertcat(data.T, decision), epsilon)
    duals = unknowns[[lower.x.numel() + row for row in lower.dual_rows[:channels]], :]
    cost, rows = casadi.Function("leader", [leader.x], [leader.f, leader.g])(own)
    problem = {
        "x": casadi.vertcat(own, casadi.vec(unknowns)),
        "p": epsilon,
        "f": cost + weight * casadi.dot(decision, duals),
        "g": casadi.vertcat(rows, casadi.vec(residuals)),
    }
    ipopt = casadi.nlpsol("single_level", "ipopt", problem, QUIET | _OPTIONS)
    free, zero = np.full(unknowns.numel(), np.inf), np.zeros(residuals.numel())
    rest = {"lbx": -free, "ubx": free, "lbg": zero, "ubg": zero}
    limits = {key: np.append(v.nonzeros(), rest[key]) for key, v in leader.limits(p=[]).items()}
    point = np.concatenate([leader.initial_point(), *(np.r_[s.x, s.y, s.z] for s in starts)])
    answer = None
    for value in _EPSILONS:
        found, status = call_ipopt(ipopt, x0=point, p=value, **limits)
        if status not in SOLVED:
            break
        point = found["x"].full().ravel()
        answer = point[: channels * steps].reshape(channels, steps), -float(found["f"])
    return answer
