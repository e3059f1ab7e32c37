"""Any ordinary Pyomo NLP solver, called through ``SolverFactory``."""

import importlib
import io
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.opt import TerminationCondition

from pricemaker.optim.solvers.base import Program, Solution, Start
from pricemaker.optim.solvers.compiled import Compiled, Evaluation, compile_program
from pricemaker.optim.solvers.interrupts import interruptible
from pricemaker.optim.solvers.ipopt_call import TOLERANCES, Feasibility, Missing
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError, NotConverged, SolverError

_GAVE_UP = (
    TerminationCondition.maxIterations,
    TerminationCondition.maxEvaluations,
    TerminationCondition.maxTimeLimit,
    TerminationCondition.minStepLength,
)
_LOG_CHARACTERS = 400


@dataclass(frozen=True)
class PyomoSolver:
    """A ``Solver`` that Pyomo's ``SolverFactory`` knows by ``name``, such as ipopt or knitro.

    ``plugin`` is a module that registers the solver with Pyomo when it is imported.
    """

    name: str
    executable: str | None = None
    plugin: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    version: str | None = None  # tells apart the cached prices of two releases

    def open(self, program: Program) -> "PyomoSession":
        return PyomoSession(program, self.name, self.create())

    def with_version(self) -> "PyomoSolver":
        solver = self.create()
        try:
            return replace(self, version=str(solver.version()))
        except Exception as error:
            raise _failure(self.name, f"it tells no version ({error})") from error

    def create(self) -> Any:
        """Return Pyomo's solver with its options set, or raise ``InputError`` if it is missing."""
        is_ipopt = "ipopt" in self.name or self.name == "pounce"
        location = {"executable": self.executable} if self.executable else {}
        try:
            if self.plugin:
                importlib.import_module(self.plugin)
            with LoggingIntercept(module="pyomo"):
                solver = pyo.SolverFactory(self.name, **location)
                available = solver.available(exception_flag=False)
        except (ImportError, ValueError, TypeError, OSError):
            available = False
        if not available:
            raise InputError(
                f"Pyomo cannot find the solver '{self.name}'. Install it, set solver.executable, "
                "or use the built-in solver=casadi."
            )
        for key, value in ((TOLERANCES if is_ipopt else {}) | self.options).items():
            solver.options[key] = value
        return solver


class PyomoSession:
    """A program that is solved through a Pyomo solver's own ``solve``.

    Every solve starts from the model's initial values, so none depends on an earlier one.
    """

    def __init__(self, program: Program, name: str, solver: Any) -> None:
        self._program, self._name, self._solver = program, name, solver
        program.model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        self._initial = [(v, v.value) for v in program.model.component_data_objects(pyo.Var)]

    @interruptible()
    def solve(self, inputs: Array, start: Start | None = None) -> Solution | None:
        model, log = self._program.model, io.StringIO()
        for parameter, value in zip(self._program.inputs, inputs, strict=True):
            parameter.set_value(float(value))
        self._reset()
        try:
            with LoggingIntercept(log, module="pyomo"):
                results = self._solver.solve(model, load_solutions=False)
                if solved := pyo.check_optimal_termination(results):
                    model.solutions.load_from(results)
        except Exception as error:  # each solver's interface has exceptions of its own
            raise _failure(
                self._name, f"{type(error).__name__}: {error}", log.getvalue()
            ) from error
        if solved:
            return self._solution()
        condition = results.solver.termination_condition
        if condition == TerminationCondition.infeasible or self._is_infeasible(inputs):
            return None
        told = getattr(self._solver, "_log", None) or str(results.solver.message)
        raise _failure(self._name, str(condition), told, gave_up=condition in _GAVE_UP)

    def _reset(self) -> None:
        self._program.model.dual.clear()
        for variable, value in self._initial:
            variable.set_value(value, skip_validation=True)

    def _solution(self) -> Solution:
        model = self._program.model
        if not all(constraint in model.dual for constraint in self._program.duals):
            raise _failure(self._name, "it returns no duals, and prices are duals")
        (objective,) = model.component_data_objects(pyo.Objective, active=True)
        return Solution(
            objective=float(Evaluation().scalar(objective.expr)),
            duals=np.array([model.dual[constraint] for constraint in self._program.duals]),
            values=np.array([pyo.value(value) for value in self._program.values]),
        )

    def _is_infeasible(self, inputs: Array) -> bool:
        """Ask the built-in Ipopt whether the program is infeasible, when the solver cannot say."""
        self._reset()
        compiled, feasibility = self._probe
        return feasibility.find(inputs, compiled.initial_point()) is Missing.INFEASIBLE

    @cached_property
    def _probe(self) -> tuple[Compiled, Feasibility]:
        compiled = compile_program(self._program)
        return compiled, Feasibility(compiled)


def _failure(name: str, cause: str, log: str = "", *, gave_up: bool = False) -> SolverError:
    tail = " ".join(log.split())[-_LOG_CHARACTERS:]
    return (NotConverged if gave_up else SolverError)(
        f"The solver '{name}' failed: {cause[:_LOG_CHARACTERS].rstrip('. ')}. "
        + (f"Its log ends: {tail} " if tail else "")
        + "Check its licence, its options and that it takes nonlinear models, or use solver=casadi."
    )
