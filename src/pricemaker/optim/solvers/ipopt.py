"""The default solver: CasADi's Ipopt, in process, compiled once and warm-started."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import casadi
import numpy as np

from pricemaker.optim.solvers.base import Program, Session, Solution, Start
from pricemaker.optim.solvers.compiled import Compiled, compile_program
from pricemaker.optim.solvers.interrupts import interruptible
from pricemaker.optim.solvers.ipopt_call import (
    ALL_BUT_FEASIBLE,
    DERIVATIVES,
    INFEASIBLE,
    PUSHES,
    QUIET,
    SOLVED,
    TOLERANCES,
    Feasibility,
    Missing,
    call_ipopt,
    guess_from,
)
from pricemaker.optim.solvers.screening import Screen
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError, NotConverged

_COLD = TOLERANCES | {"max_iter": 500, "mumps_pivot_order": 0, "mumps_mem_percent": 30}
_WARM = {
    "warm_start_init_point": "yes",
    "mu_strategy": "adaptive",
    "max_iter": 100,
    # Shortcuts in the linear algebra. Convergence is still tested in full.
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
    "fast_step_computation": "yes",
}


@dataclass(frozen=True)
class InProcessIpopt:
    """The built-in ``Solver``, which runs CasADi's Ipopt in this process.

    ``options`` are Ipopt's own, and override the defaults.
    """

    options: dict[str, Any] = field(default_factory=dict)

    def open(self, program: Program) -> Session:
        return (ScreenedSession if program.margins else IpoptSession)(program, self.options)


class GaveUp(NotConverged):
    """Ipopt neither solved the problem nor found it infeasible. ``status`` is its return code."""

    def __init__(self, status: str) -> None:
        super().__init__(status)
        self.status = status

    def __str__(self) -> str:
        return (
            f"Ipopt gave up with {self.status} on a problem that may have a solution. "
            "Try other solver.options, such as a higher max_iter, or another solver."
        )


class ScreenedSession:
    """An Ipopt session with constraint screening, for a program that has ``margins``.

    A warm start is first tried without the limits that are far from binding at that start. If that
    fails, or its solution violates one of them, the whole program is solved.
    """

    def __init__(self, program: Program, options: dict[str, Any]) -> None:
        self._program, self._options = program, options
        self._whole = IpoptSession(program, options)
        self._screened: tuple[bytes, Screen, IpoptSession] | None = None

    @interruptible()
    def solve(self, inputs: Array, start: Start | None = None) -> Solution | None:
        if start is None:
            return self._whole.solve(inputs)
        if self._screened is None or self._screened[0] != start.primal.tobytes():
            screen = Screen(self._program, self._whole.compiled, start.primal)
            session = IpoptSession(self._program, self._options, screen.compiled)
            self._screened = start.primal.tobytes(), screen, session
        _, screen, session = self._screened
        found = session.solve_warm(inputs, screen.shrink(start))
        if found and found.start and (point := screen.expand(found.start)):
            return replace(found, start=point)
        return self._whole.solve(inputs, start)


class IpoptSession:
    """A program compiled once for Ipopt, and then solved for any values of its inputs."""

    @interruptible()
    def __init__(
        self, program: Program, options: dict[str, Any], compiled: Compiled | None = None
    ) -> None:
        self.compiled = compiled or compile_program(program)
        self._options = options
        self._push = dict.fromkeys(PUSHES, 1e-2 if program.distant_starts else 1e-9)
        self._initial = self.compiled.initial_point()
        self._dual_rows = self.compiled.rows_of(program.duals)
        if options:  # so that a wrong one is reported at once
            self._cold = self._ipopt(_COLD, {})

    def solve_warm(self, inputs: Array, start: Start) -> Solution | None:
        """Try one warm start. None means that it failed, not that the program is infeasible."""
        return self._run(self._warm, casadi.DM(inputs), **guess_from(start))[0]

    @interruptible()
    def solve(
        self, inputs: Array, start: Start | None = None, guess: Array | None = None
    ) -> Solution | None:
        """Return the solution, or None if the program is infeasible.

        It tries the warm ``start``, then a cold start from ``guess``, which is by default the
        model's values when it was compiled. If Ipopt gives no verdict, a search for a feasible
        point proves infeasibility or gives one more start. If that fails too, ``GaveUp`` is raised.
        """
        p, guess = casadi.DM(inputs), self._initial if guess is None else guess
        if start is not None and (solution := self.solve_warm(inputs, start)):
            return solution
        solution, status = self._run(self._cold, p, x0=guess)
        if solution or status == INFEASIBLE:
            return solution
        point = self._feasibility.find(inputs, guess)
        if point is Missing.INFEASIBLE:
            return None
        if point is not Missing.UNKNOWN and (solution := self._run(self._cold, p, x0=point)[0]):
            return solution
        if status == ALL_BUT_FEASIBLE and point is not Missing.UNKNOWN:
            return None
        raise GaveUp(status)

    @cached_property
    def _feasibility(self) -> Feasibility:
        return Feasibility(self.compiled)

    @cached_property
    def _cold(self) -> casadi.Function:
        return self._ipopt(_COLD, {})

    @cached_property
    def _warm(self) -> casadi.Function:
        shared = {key: self._cold.get_function(name) for key, name in DERIVATIVES.items()}
        return self._ipopt(_COLD | _WARM | self._push, shared)

    def _ipopt(self, defaults: dict[str, Any], shared: dict[str, Any]) -> casadi.Function:
        """Build an Ipopt instance. ``shared`` has derivatives to reuse from another one."""
        options = {f"ipopt.{key}": value for key, value in (defaults | self._options).items()}
        try:
            return casadi.nlpsol("nlp", "ipopt", self.compiled.problem, QUIET | options | shared)
        except RuntimeError as error:
            if not self._options:
                raise
            reason = str(error).splitlines()[-1].split(": ", 1)[-1]
            raise InputError(f"Ipopt refuses solver.options: {reason}. Correct it.") from error

    def _run(
        self, ipopt: casadi.Function, p: casadi.DM, **start: Array
    ) -> tuple[Solution | None, str]:
        found, status = call_ipopt(ipopt, p=p, **start, **self.compiled.limits(p=p))
        if status not in SOLVED:
            return None, status
        point = Start(*(np.array(found[name].nonzeros()) for name in ("x", "lam_x", "lam_g")))
        solution = Solution(
            objective=self.compiled.sense * float(found["f"]),
            duals=-self.compiled.sense * point.row_duals[self._dual_rows],
            values=self.compiled.values(found["x"], p).full().ravel(),
            start=point,
        )
        return solution, status
