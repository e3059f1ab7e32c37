"""The default solver under Pyomo's usual interface, as ``SolverFactory("casadi_ipopt")``."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import SolverResults, SolverStatus, TerminationCondition

from pricemaker.solvers.base import Program, Start
from pricemaker.solvers.ipopt import IpoptSession


@pyo.SolverFactory.register("casadi_ipopt", doc="Ipopt in process, through CasADi")
class CasadiIpopt:
    """Compiles a model at its first solve; later solves read its mutable parameters anew.

    After any other change to the model, call ``set_instance``.

    >>> model = pyo.ConcreteModel()
    >>> model.x = pyo.Var(bounds=(1, 3))
    >>> model.cost = pyo.Objective(expr=(model.x - 2) ** 2)
    >>> _ = pyo.SolverFactory("casadi_ipopt").solve(model)
    >>> round(model.x.value, 6)
    2.0
    """

    def __init__(self, options: dict[str, Any] | None = None) -> None:
        self.options = dict(options or {})
        self._program: Program | None = None
        self._start: Start | None = None

    def available(self, exception_flag: bool = False) -> bool:
        return True

    def set_instance(self, model: Any) -> Program:
        parameters = [p for p in model.component_objects(pyo.Param) if p.mutable]
        program = Program(
            model,
            inputs=[entry for parameter in parameters for entry in parameter.values()],
            duals=list(model.component_data_objects(pyo.Constraint, active=True)),
        )
        session = IpoptSession(program, self.options)
        if not all(variable.is_continuous() for variable in session.compiled.variables):
            raise ValueError("casadi_ipopt solves continuous models; fix or relax the integers.")
        self._program, self._session, self._start = program, session, None
        return program

    def solve(self, model: Any) -> SolverResults:
        program = self._program
        if program is None or program.model is not model:
            program = self.set_instance(model)
        solution = self._session.solve(np.array([p.value for p in program.inputs]), self._start)
        self._start = solution.start if solution else None
        results = SolverResults()
        if solution is None or solution.start is None:
            results.solver.status = SolverStatus.warning
            results.solver.termination_condition = TerminationCondition.noSolution
            return results
        variables = self._session.compiled.variables
        for variable, value in zip(variables, solution.start.primal, strict=True):
            variable.set_value(float(value), skip_validation=True)
        if isinstance(model.component("dual"), pyo.Suffix):
            model.dual.update(zip(program.duals, solution.duals.tolist(), strict=True))
        results.solver.status = SolverStatus.ok
        results.solver.termination_condition = TerminationCondition.optimal
        return results
