"""Whether a program has a feasible point, measured when a solver gives up without saying."""

from enum import Enum

import casadi
import numpy as np

from pricemaker.arrays import Array
from pricemaker.solvers.compiled import Compiled
from pricemaker.solvers.ipopt_call import QUIET, SOLVED, TOLERANCES, call_ipopt

_VIOLATED = 1e-6


class Missing(Enum):
    """Why no feasible point was found."""

    INFEASIBLE = "the least violation is above zero"
    UNKNOWN = "the search failed too"


class Feasibility:
    """Minimises the sum of the constraints' violations, a problem that always has a solution."""

    def __init__(self, compiled: Compiled) -> None:
        self._compiled, rows = compiled, compiled.g.numel()
        above, below = casadi.SX.sym("above", rows), casadi.SX.sym("below", rows)
        problem = {
            "x": casadi.vertcat(compiled.x, above, below),
            "p": compiled.p,
            "f": casadi.densify(casadi.sum1(above + below)),
            "g": compiled.g - above + below,
        }
        options = {f"ipopt.{key}": value for key, value in TOLERANCES.items()}
        self._ipopt = casadi.nlpsol("violation", "ipopt", problem, QUIET | options)

    def find(self, inputs: Array, guess: Array) -> Array | Missing:
        """A feasible point, sought from ``guess``. Like any verdict of Ipopt's, it is local."""
        limits = {key: v.full().ravel() for key, v in self._compiled.limits(p=inputs).items()}
        if (limits["lbx"] > limits["ubx"]).any() or (limits["lbg"] > limits["ubg"]).any():
            return Missing.INFEASIBLE
        zeros = np.zeros(2 * len(limits["lbg"]))
        limits["lbx"], limits["ubx"] = (
            np.r_[limits["lbx"], zeros],
            np.r_[limits["ubx"], zeros + np.inf],
        )
        found, status = call_ipopt(self._ipopt, x0=np.r_[guess, zeros], p=inputs, **limits)
        if status not in SOLVED:
            return Missing.UNKNOWN
        point, violations = np.split(found["x"].full().ravel(), [len(guess)])
        return Missing.INFEASIBLE if violations.max(initial=0.0) > _VIOLATED else point
