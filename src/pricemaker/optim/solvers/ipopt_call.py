"""One call of CasADi's Ipopt, and what its status means."""

from enum import Enum
from typing import Any

import casadi
import numpy as np

from pricemaker.optim.solvers.base import Start
from pricemaker.optim.solvers.compiled import Compiled
from pricemaker.optim.solvers.interrupts import interruptible
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import SolverError

QUIET = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "inputs_check": False,  # it prints warnings; Ipopt reports the same as a failure
    "no_nlp_grad": True,
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
}
# Ipopt's own idea of "acceptable" allows a mismatch of 0.01 per unit, too loose to be a price.
TOLERANCES = {
    "tol": 1e-8,
    "acceptable_tol": 1e-6,
    "acceptable_constr_viol_tol": 1e-6,
    "acceptable_compl_inf_tol": 1e-6,
}
DERIVATIVES = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}
PUSHES = ("warm_start_bound_push", "warm_start_slack_bound_push", "warm_start_mult_bound_push")
SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")
INFEASIBLE = "Infeasible_Problem_Detected"
ALL_BUT_FEASIBLE = "Feasible_Point_Found"  # with no degree of freedom, and a violation above tol
_CRASHED = (
    "Insufficient_Memory",
    "Internal_Error",
    "Invalid_Option",
    "NonIpopt_Exception_Thrown",
    "Unrecoverable_Exception",
    "User_Requested_Stop",
)


def guess_from(start: Start) -> dict[str, Any]:
    return {"x0": start.primal, "lam_x0": start.bound_duals, "lam_g0": start.row_duals}


@interruptible()
def call_ipopt(ipopt: casadi.Function, **arguments: Any) -> tuple[dict[str, casadi.DM], str]:
    """The last iterate and Ipopt's status. A crash is a ``SolverError``."""
    try:
        found = ipopt(**arguments)
        status = ipopt.stats()["return_status"]
    except RuntimeError as error:
        raise SolverError(f"Ipopt failed: {str(error).splitlines()[-1]}") from error
    if status in _CRASHED:
        raise SolverError(f"Ipopt failed with {status}. Check solver.options and the free memory.")
    return found, status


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
