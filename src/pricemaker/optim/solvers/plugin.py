"""The default solver under Pyomo's usual interface, as ``SolverFactory("casadi_ipopt")``."""

from typing import Any, Self

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from pricemaker.optim.solvers.base import Program, Solution, Start
from pricemaker.optim.solvers.ipopt import GaveUp, IpoptSession
from pricemaker.runtime.arrays import Array

_CONDITIONS = {
    "Maximum_Iterations_Exceeded": TerminationCondition.maxIterations,
    "Maximum_CpuTime_Exceeded": TerminationCondition.maxTimeLimit,
    "Maximum_WallTime_Exceeded": TerminationCondition.maxTimeLimit,
    "Diverging_Iterates": TerminationCondition.unbounded,
}
_WITHOUT_EFFECT = {"keepfiles", "symbolic_solver_labels", "report_timing", "warmstart", "suffixes"}


@pyo.SolverFactory.register("casadi_ipopt", doc="Ipopt in process, through CasADi")
class CasadiIpopt:
    """A Pyomo solver for continuous models, which runs CasADi's Ipopt in this process.

    It needs no executable. Importing it also registers ``SolverFactory("casadi_ipopt")``.

    It solves the model as it stands, starting from the values of its variables. A model is compiled
    at its first solve, and again after any change other than to a mutable parameter.

    Args:
        options: Ipopt's options for every solve, such as ``{"max_iter": 1000}``. The default is
            None, for no changes.

    Example:
        >>> import pyomo.environ as pyo
        >>> from pricemaker import CasadiIpopt
        >>> model = pyo.ConcreteModel()
        >>> model.x = pyo.Var(bounds=(1, 3))
        >>> model.cost = pyo.Objective(expr=(model.x - 2) ** 2)
        >>> pyo.check_optimal_termination(CasadiIpopt().solve(model))
        True
        >>> round(model.x.value, 6)
        2.0
        >>> isinstance(pyo.SolverFactory("casadi_ipopt"), CasadiIpopt)
        True
    """

    name = "casadi_ipopt"

    def __init__(self, options: dict[str, Any] | None = None) -> None:
        self.options = Bunch(**(options or {}))
        self._instance: _Instance | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._instance = None

    def available(self, exception_flag: bool = False) -> bool:
        """Return True, since Ipopt comes with CasADi."""
        return True

    def license_is_valid(self) -> bool:
        """Return True, since Ipopt needs no licence key."""
        return True

    def version(self) -> tuple[int, ...]:
        """Return the version of CasADi."""
        return tuple(int(part) for part in casadi.__version__.split(".") if part.isdecimal())

    def set_instance(self, model: Any) -> None:
        """Compile the model now. ``solve`` does so whenever it has to."""
        self._instance = _Instance(model, dict(self.options))

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        options: dict[str, Any] | None = None,
        load_solutions: bool = True,
        timelimit: float | None = None,
        logfile: str | None = None,
        **others: Any,
    ) -> SolverResults:
        """Solve a continuous Pyomo model to a local optimum.

        Args:
            model: The model. Any integer variables must be fixed.
            tee: Whether to print Ipopt's log. The default is False.
            options: Ipopt's options for this solve alone. The default is None.
            load_solutions: Whether to load the solution into the model. The default is True.
            timelimit: A limit on Ipopt's wall time in seconds. The default is no limit.
            logfile: A file for Ipopt's log. The default is no file.
            **others: Pyomo's ``keepfiles``, ``symbolic_solver_labels``, ``report_timing``,
                ``warmstart`` and ``suffixes`` are accepted, and have no effect.

        Returns:
            Pyomo's results, with the verdict in ``solver.termination_condition``.

        Raises:
            SolverError: Ipopt crashed.
        """
        if unknown := others.keys() - _WITHOUT_EFFECT:
            raise TypeError(f"casadi_ipopt takes no argument {min(unknown)}.")
        chosen: dict[str, Any] = {"print_level": 5} if tee else {}
        chosen |= {"max_wall_time": float(timelimit)} if timelimit else {}
        chosen |= {"output_file": str(logfile), "file_print_level": 5} if logfile else {}
        chosen |= dict(self.options) | dict(options or {})
        if self._instance is None or not self._instance.describes(model, chosen):
            self._instance = _Instance(model, chosen)
        results = self._instance.solve()
        if load_solutions and len(results.solution):
            model.solutions.load_from(results)
            results.solution.clear()
        return results


class _Instance:
    """A compiled model, with a snapshot of all that the compilation treated as constant."""

    def __init__(self, model: Any, options: dict[str, Any]) -> None:
        parameters = [p for p in model.component_objects(pyo.Param) if p.mutable]
        inputs = [entry for parameter in parameters for entry in parameter.values()]
        self._parts = _parts(model)
        rows = list(model.component_data_objects(pyo.Constraint, active=True))
        # Ipopt takes a constraint on fixed variables alone for one equation too many.
        self._settled = [row for row in rows if pyo.is_fixed(row.body)]
        for row in self._settled:
            row.deactivate()
        try:
            self._program = Program(model, inputs, [row for row in rows if row.active])
            self._session = IpoptSession(self._program, options)
        finally:
            for row in self._settled:
                row.activate()
        if not all(variable.is_continuous() for variable in self._session.compiled.variables):
            raise ValueError("casadi_ipopt solves continuous models; fix or relax the integers.")
        self._options, self._states = options, self._read_states()
        self._last: Start | None = None

    def describes(self, model: Any, options: dict[str, Any]) -> bool:
        """Tell whether this compilation is still valid for the model and the options."""
        return (
            model is self._program.model
            and options == self._options
            and list(map(id, _parts(model))) == list(map(id, self._parts))
            and _same(self._read_states(), self._states)
        )

    def solve(self) -> SolverResults:
        results = SolverResults()
        results.solver.name, results.solver.status = CasadiIpopt.name, SolverStatus.warning
        try:
            solution = self._find()
        except GaveUp as error:
            condition = _CONDITIONS.get(error.status, TerminationCondition.solverFailure)
            results.solver.termination_condition, results.solver.message = condition, error.status
            return results
        if solution is None:
            results.solver.termination_condition = TerminationCondition.infeasible
            return results
        results.solver.status = SolverStatus.ok
        results.solver.termination_condition = TerminationCondition.optimal
        self._record(solution, results)
        return results

    def _find(self) -> Solution | None:
        """Solve, with a warm start if the variables still have the last solution's values."""
        last, self._last = self._last, None
        if any(min(row.lslack(), row.uslack()) < -1e-8 for row in self._settled):
            return None
        guess: Array = self._session.compiled.initial_point()
        untouched = last is not None and np.array_equal(guess, last.primal)
        inputs = np.array([p.value or 0.0 for p in self._program.inputs], dtype=float)
        solution = self._session.solve(inputs, last if untouched else None, guess)
        self._last = solution.start if solution else None
        return solution

    def _record(self, solution: Solution, results: SolverResults) -> None:
        """Add the solution to ``results``, in the form that ``model.solutions.load_from`` takes."""
        assert solution.start is not None
        symbols, entry = SymbolMap(), results.solution.add()
        entry.status = SolutionStatus.optimal
        values = zip(self._session.compiled.variables, solution.start.primal.tolist(), strict=True)
        for i, (variable, value) in enumerate(values):
            symbols.addSymbol(variable, f"x{i}")
            entry.variable[f"x{i}"] = {"Value": value}
        duals = [*solution.duals.tolist(), *[0.0] * len(self._settled)]
        for i, row in enumerate([*self._program.duals, *self._settled]):
            symbols.addSymbol(row, f"c{i}")
            entry.constraint[f"c{i}"] = {"Dual": duals[i]}
        results._smap = symbols

    def _read_states(self) -> list[Any]:
        """Read the bounds, domains, fixed values and named expressions that were compiled in."""
        states: list[Any] = []
        for node in self._session.compiled.leaves:
            if node.is_variable_type():
                states += [node.value] if node.fixed else [node.lb, node.ub, node.domain]
                states.append(node.fixed)
            else:
                states.append(node.expr if node.is_named_expression_type() else pyo.value(node))
        return [*states, *(pyo.is_fixed(row.body) for row in self._settled)]


def _parts(model: Any) -> list[Any]:
    """List the model's constraints and objectives, as objects that any edit of them replaces."""
    rows = model.component_data_objects(pyo.Constraint, active=True)
    goals = model.component_data_objects(pyo.Objective, active=True)
    parts = [part for row in rows for part in (row, row.expr)]
    return parts + [part for goal in goals for part in (goal.expr, goal.sense)]


def _same(these: list[Any], those: list[Any]) -> bool:
    """Compare numbers by value and all else by identity, as Pyomo's == builds a constraint."""
    return len(these) == len(those) and all(
        a is b or (isinstance(a, int | float) and isinstance(b, int | float) and a == b)
        for a, b in zip(these, those, strict=True)
    )
