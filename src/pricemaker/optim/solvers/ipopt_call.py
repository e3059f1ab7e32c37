"""Calls of CasADi's Ipopt: shared options, the meaning of its statuses, and a feasibility test."""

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
    """Return the keywords that warm-start a CasADi solver from ``start``."""
    return {"x0": start.primal, "lam_x0": start.bound_duals, "lam_g0": start.row_duals}


@interruptible()
def call_ipopt(ipopt: casadi.Function, **arguments: Any) -> tuple[dict[str, casadi.DM], str]:
    """Run Ipopt, and return its last iterate and its status. A crash raises ``SolverError``."""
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
    """The reason why ``Feasibility`` found no feasible point."""

    INFEASIBLE = "the least violation is above zero"
    UNKNOWN = "the search failed too"


class Feasibility:
    """The phase-one problem of a program, which minimises the sum of constraint violations.

    It always has a solution, so it can decide feasibility where Ipopt gave up on the program.
    """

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
        """Search from ``guess`` for a feasible point. Like any verdict of Ipopt, it is local."""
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
