"""One call of CasADi's Ipopt, and what its status means."""

from typing import Any

import casadi

from pricemaker.errors import SolverError
from pricemaker.solvers.base import Start
from pricemaker.solvers.interrupts import interruptible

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
