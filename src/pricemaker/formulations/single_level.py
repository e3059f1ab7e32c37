"""A bilevel problem as one NLP: each step's lower level becomes its smoothed KKT conditions."""

from collections.abc import Sequence

import casadi
import numpy as np
import pyomo.environ as pyo

from pricemaker.arrays import Array
from pricemaker.formulations.decision import DecisionModel
from pricemaker.formulations.optimality import KktPoint, StandardForm
from pricemaker.solvers.base import Program
from pricemaker.solvers.compiled import compile_program
from pricemaker.solvers.ipopt_call import QUIET, SOLVED, call_ipopt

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
    """Maximise −weight · Σ decision · dual, less the leader's cost, with its binaries relaxed.

    The lower level's parameters in step t are ``data[t]`` followed by the decision. ε falls from
    one solve to the next, and the last solve that converged gives the decision and objective.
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
