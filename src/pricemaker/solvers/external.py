"""Any ordinary Pyomo NLP solver, called through ``SolverFactory``."""

import importlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.common.log import LoggingIntercept

from pricemaker.arrays import Array
from pricemaker.errors import InputError
from pricemaker.solvers.base import Program, Solution, Start
from pricemaker.solvers.symbolic import Evaluation


@dataclass(frozen=True)
class PyomoSolver:
    """``plugin`` is a module that registers the solver with Pyomo when it is imported."""

    name: str
    executable: str | None = None
    plugin: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    version: str | None = None  # tells apart the cached prices of two releases

    def open(self, program: Program) -> "PyomoSession":
        return PyomoSession(program, self.create())

    def create(self) -> Any:
        missing = InputError(
            f"Pyomo cannot find the solver '{self.name}'. Install it, set solver.executable, "
            "or use the built-in solver=casadi."
        )
        try:
            if self.plugin:
                importlib.import_module(self.plugin)
        except ImportError as error:
            raise missing from error
        location = {"executable": self.executable} if self.executable else {}
        with LoggingIntercept(module="pyomo"):
            solver = pyo.SolverFactory(self.name, **location)
            if not solver.available(exception_flag=False):
                raise missing
        solver.options.update(self.options)
        return solver


class PyomoSession:
    """Every solve starts from the model's initial values, so none depends on an earlier one."""

    def __init__(self, program: Program, solver: Any) -> None:
        self._program, self._solver = program, solver
        program.model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        self._initial = [(v, v.value) for v in program.model.component_data_objects(pyo.Var)]

    def solve(self, inputs: Array, start: Start | None = None) -> Solution | None:
        model = self._program.model
        for parameter, value in zip(self._program.inputs, inputs, strict=True):
            parameter.set_value(float(value))
        for variable, value in self._initial:
            variable.set_value(value, skip_validation=True)
        with LoggingIntercept(module="pyomo"):
            try:
                results = self._solver.solve(model, load_solutions=False)
            except ApplicationError:
                return None
            if not pyo.check_optimal_termination(results):
                return None
            model.solutions.load_from(results)
        (objective,) = model.component_data_objects(pyo.Objective, active=True)
        return Solution(
            objective=float(Evaluation().scalar(objective.expr)),
            duals=np.array([model.dual[constraint] for constraint in self._program.duals]),
            values=np.array([pyo.value(value) for value in self._program.values]),
        )
