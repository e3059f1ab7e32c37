"""The ``single_level_ac`` baseline: the MPEC of the AC market, solved as one nonlinear program.

The upper level is (1.1)-(1.6). The lower level, the AC OPF (A.1)-(A.13), is replaced by its KKT
conditions with smoothed complementarity.
"""

from concurrent.futures import BrokenExecutor

import numpy as np

from pricemaker.baselines.base import NoSolution, NotApplicable, Proposal, uncoupled_case
from pricemaker.baselines.settings import BaselineSettings
from pricemaker.bidding.problem import StorageProblem
from pricemaker.market.case import Case
from pricemaker.market.power_flow.ac import AcFlow
from pricemaker.market.power_flow.dispatch import DispatchModel
from pricemaker.optim.formulations.decision import decision_model
from pricemaker.optim.formulations.optimality import StandardForm, maximise_smoothed
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import NotConverged, SolverError
from pricemaker.runtime.local_pool import call_within
from pricemaker.storage.fleet import Fleet


def single_level_ac(problem: StorageProblem, settings: BaselineSettings) -> Proposal:
    """Solve the MPEC in a process of its own, which is stopped at the time limit.

    The model treats the steps as independent, even if the real market couples them.
    """
    case = uncoupled_case(problem)
    if np.ptp(np.equal(*case.limits_mw()).astype(int), axis=0).any():
        raise NotApplicable("It needs each unit's output to be fixed in all steps or in none.")
    try:
        found = call_within(60 * settings.max_minutes, _solve, problem.fleet, case)
    except TimeoutError:
        raise NoSolution(f"It passed baseline.max_minutes={settings.max_minutes:g}.") from None
    except BrokenExecutor as error:
        raise SolverError("Its process died, most often for lack of memory.") from error
    if found is None:
        raise NotConverged("Ipopt did not converge on the single-level problem.")
    return Proposal(*found)


def _solve(fleet: Fleet, case: Case) -> tuple[Array, float] | None:
    """Return the schedule in MW and the model's profit in $, or None if Ipopt does not converge."""
    idle = np.hstack([case.conditions, case.idle.T])
    lower = StandardForm(DispatchModel.of(case, AcFlow()).build(), idle[0])
    starts = [point for point in map(lower.solve, idle) if point is not None]
    if len(starts) < len(idle):
        return None
    upper = decision_model(fleet.constrain, fleet.bounds)
    for variable in upper.decision.flat:
        variable.set_value(0.0)
    return maximise_smoothed(upper, lower, case.conditions, starts, fleet.step_hours)
