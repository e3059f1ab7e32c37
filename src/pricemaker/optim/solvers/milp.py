"""Mixed-integer linear models, solved by HiGHS."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import highspy
import pyomo.environ as pyo
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.solvers.highs import Highs

from pricemaker.optim.solvers.interrupts import interruptible
from pricemaker.runtime.errors import NotConverged, SolverError

_INFEASIBLE = (TerminationCondition.provenInfeasible, TerminationCondition.infeasibleOrUnbounded)
_LIMITS = (TerminationCondition.maxTimeLimit, TerminationCondition.iterationLimit)


@dataclass(frozen=True)
class MilpResult:
    """The objective of the best solution that HiGHS found, and how far its search got."""

    objective: float
    bound: float  # no solution is better than this
    complete: bool  # False if a limit on time or nodes ended the search


class OutOfTime(NotConverged):
    """A limit on time or nodes was reached before the first solution was found."""


def is_linear(model: Any) -> bool:
    bodies = [row.body for row in model.component_data_objects(pyo.Constraint, active=True)]
    bodies += [goal.expr for goal in model.component_data_objects(pyo.Objective, active=True)]
    return all(body.polynomial_degree() in (0, 1) for body in bodies)


def solve_milp(
    model: Any,
    *,
    gap: float = 1e-9,
    seconds: float | None = None,
    nodes: int | None = None,
    seed: int = 0,
    warm: bool = False,
) -> MilpResult | None:
    """Solve a model with HiGHS and load its best solution. Returns None if it is infeasible.

    ``gap`` is the relative MIP gap. A limit on ``nodes`` keeps the answer reproducible, which a
    limit on ``seconds`` does not. A ``warm`` search starts from the current values of the integer
    variables.
    """
    options: dict[str, Any] = {"threads": 1, "mip_rel_gap": gap, "random_seed": seed}
    if nodes is not None:
        options["mip_max_nodes"] = nodes
    with interruptible(), own_threads():
        results = Highs().solve(
            model,
            time_limit=seconds,
            solver_options=options,
            warmstart_discrete_vars=warm,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
        )
    condition, objective = results.termination_condition, results.incumbent_objective
    if condition in _INFEASIBLE:
        return None
    complete = condition == TerminationCondition.convergenceCriteriaSatisfied
    if condition in _LIMITS and objective is None:
        raise OutOfTime("HiGHS reached its limit before it found a solution.")
    if objective is None or not (complete or condition in _LIMITS):
        log = " ".join(results.solver_log.split())[-300:]
        raise SolverError(f"HiGHS failed with the status '{condition.name}'. Its log ends: {log}")
    results.solution_loader.load_vars()
    bound = results.objective_bound
    if bound is None:
        (goal,) = model.component_data_objects(pyo.Objective, active=True)
        bound = objective if complete else -int(goal.sense) * float("inf")
    return MilpResult(objective, bound, complete)


@contextmanager
def own_threads() -> Iterator[None]:
    """Reset HiGHS's thread pool before and after the block.

    HiGHS keeps its threads between solves, and refuses a solve that asks for another number.
    """
    reset = getattr(highspy.Highs, "resetThreadScheduler", highspy.Highs.resetGlobalScheduler)
    reset(True)
    try:
        yield
    finally:
        reset(True)
