"""Maximise a Python function with exact derivatives under a leader's Pyomo constraints.

``SmoothMaximiser`` hands the function to Ipopt as a callback. ``Curvature`` differentiates an
arithmetic function, such as the leader's revenue, for use in such a callback.
"""

from collections.abc import Callable
from typing import Any

import casadi
import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csc_array

from pricemaker.optim.formulations.decision import DecisionModel
from pricemaker.optim.solvers.base import Program
from pricemaker.optim.solvers.compiled import Translation, compile_program
from pricemaker.optim.solvers.interrupts import interruptible
from pricemaker.optim.solvers.ipopt_call import QUIET, SOLVED, call_ipopt
from pricemaker.runtime.arrays import Array, Box, Cuts

Derivatives = Callable[[Array, int], tuple[Any, ...]]
"""(flat point, order) -> (value,), or (value, gradient, Hessian) when the order is 2."""

_OPTIONS = {
    "ipopt.tol": 1e-7,
    "ipopt.max_iter": 150,
    "ipopt.mu_init": 1e-3,
    "ipopt.bound_push": 1e-4,
    "ipopt.bound_frac": 1e-4,
    "ipopt.mumps_pivot_order": 0,
    "ipopt.mumps_mem_percent": 30,
}
_ROUGH = {"ipopt.tol": 1e-4, "ipopt.max_iter": 40}
_KEPT_STARTS = 4


class SmoothMaximiser:
    """An Ipopt problem that maximises a callback, less the leader's cost, over the decision.

    The leader's model is compiled once, and serves any number of functions. ``coupled[i, j]`` says
    whether their Hessians can be non-zero for entries i and j of the flattened decision.
    ``effort`` counts the solves so far, their iterations, and those that did not converge.

    ``local`` suits a sharp function that is itself a guess. A solve then ends much sooner, and the
    leader's other variables start at values that fit the first decision. From an infeasible point,
    Ipopt would step over any drop in the function to reach a feasible one. With ``normals``,
    each solve must be given ``Cuts`` that have them.
    """

    @interruptible()
    def __init__(
        self,
        upper: DecisionModel,
        coupled: Array,
        local: bool = False,
        normals: Array | None = None,
    ) -> None:
        upper.model.objective = pyo.Objective(expr=upper.cost, sense=pyo.minimize)
        self._compiled = c = compile_program(Program(upper.model, values=list(upper.decision.flat)))
        upper.model.del_component(upper.model.objective)
        self._initial, self.effort = c.initial_point(), np.zeros(3, dtype=int)
        self._local = local
        self._fitted: dict[bytes, Array] = {}
        self._shape, n, total = upper.decision.shape, upper.decision.size, c.x.numel()
        self._integers = [i for i, variable in enumerate(c.variables) if variable.is_integer()]
        self._upper, self._close = upper, 1e-5 * max(x.ub - x.lb for x in upper.decision.flat) / 2
        self._columns, self._rows = np.nonzero(np.triu(coupled).T)
        sparsity = casadi.Sparsity.triplet(
            total, total, self._rows.tolist(), self._columns.tolist()
        )
        self._callbacks = value, slopes = (
            _Callback(n, [1], self._value),
            _Callback(n, [1, n, len(self._rows)], self._slopes),
        )

        scale, duals = casadi.SX.sym("scale"), casadi.SX.sym("duals", c.g.numel())
        lagrangian = scale * c.f + casadi.dot(duals, c.g)
        cost = casadi.Function("cost", [c.x], [c.f, casadi.densify(casadi.gradient(c.f, c.x))])
        rows = casadi.Function("rows", [c.x], [c.g])
        curvature = casadi.Function(
            "curvature", [c.x, scale, duals], [casadi.triu(casadi.hessian(lagrangian, c.x)[0])]
        )

        x, p = casadi.MX.sym("x", total), casadi.MX.sym("p", 0)
        cuts = casadi.sparsify(casadi.DM(np.empty((0, n)) if normals is None else normals)) @ x[:n]
        scale, duals = casadi.MX.sym("scale"), casadi.MX.sym("duals", c.g.numel() + cuts.numel())
        gain, gradient, hessian = slopes(x[:n])
        gradient = casadi.vertcat(gradient, casadi.MX.zeros(total - n))
        hessian = curvature(x, scale, duals[: c.g.numel()]) - scale * casadi.MX(sparsity, hessian)
        derivatives = {
            "grad_f": casadi.Function("grad_f", [x, p], [cost(x)[0] - gain, cost(x)[1] - gradient]),
            "hess_lag": casadi.Function("hess_lag", [x, p, scale, duals], [hessian]),
        }
        problem = {
            "x": x,
            "p": p,
            "f": cost(x)[0] - value(x[:n]),
            "g": casadi.vertcat(rows(x), cuts),
        }
        options = QUIET | _OPTIONS | (_ROUGH if local else {})
        self._ipopt = casadi.nlpsol("meta", "ipopt", problem, options | derivatives)

    @interruptible()
    def maximise(
        self,
        function: Derivatives,
        box: Box,
        start: Array,
        cuts: Cuts | None = None,
        *,
        hold_integers: bool = False,
    ) -> Array:
        """Return a local maximiser in ``box``, or Ipopt's last iterate if it does not converge.

        The objective is the function less the leader's cost. Integer variables are relaxed, or with
        ``hold_integers`` fixed at their values in the Pyomo model.
        """
        self._function = function
        self._last: tuple[bytes, list[Any]] = (b"", [])
        limits = {key: np.array(v.nonzeros()) for key, v in self._compiled.limits(p=[]).items()}
        guess = self._compiled.initial_point() if hold_integers else self._guess(start).copy()
        n = start.size
        guess[:n], limits["lbx"][:n], limits["ubx"][:n] = start.flat, box.lower.flat, box.upper.flat
        if cuts is not None:
            limits["lbg"] = np.r_[limits["lbg"], np.full(len(cuts.limits), -np.inf)]
            limits["ubg"] = np.r_[limits["ubg"], cuts.limits]
        if hold_integers:
            integers = self._integers
            limits["lbx"][integers] = limits["ubx"][integers] = np.round(guess[integers])
        found, status = call_ipopt(self._ipopt, x0=guess, **limits)
        self.effort += 1, self._ipopt.stats()["iter_count"], status not in SOLVED
        return box.clip(found["x"].full()[:n].reshape(self._shape))

    def maximise_feasibly(
        self,
        function: Derivatives,
        box: Box,
        start: Array,
        repair: Callable[[Array], Array],
        cuts: Cuts | None = None,
    ) -> Array:
        """Maximise with the integers relaxed, and return a decision that the leader can follow.

        If ``repair`` has to move the relaxed maximiser, the problem is solved a second time with
        the integers fixed at those of the repaired decision.
        """
        relaxed = self.maximise(function, box, start, cuts)
        if not self._integers:
            return relaxed
        feasible = repair(relaxed[None])[0]
        if np.abs(feasible - relaxed).max() <= self._close or not self._upper.choose_integers(
            feasible
        ):
            return feasible
        return self.maximise(function, box, feasible, cuts, hold_integers=True)

    def _guess(self, start: Array) -> Array:
        """Return the first values of all variables, which fit ``start`` in a local solve.

        Fitting them costs as much as the solve, and an ensemble's members share their starts.
        """
        if not self._local:
            return self._initial
        if (key := start.tobytes()) not in self._fitted:
            fits = self._upper.choose_integers(start)
            self._fitted = dict(list(self._fitted.items())[-_KEPT_STARTS:])
            self._fitted[key] = self._compiled.initial_point() if fits else self._initial
        return self._fitted[key]

    def _value(self, x: Array) -> list[Any]:
        return list(self._function(x, 0))

    def _slopes(self, x: Array) -> list[Any]:
        """Return the value, the gradient and the non-zeros of the Hessian's upper triangle."""
        if self._last[0] != x.tobytes():  # Ipopt asks for the gradient, then the Hessian
            value, gradient, hessian = self._function(x, 2)
            self._last = x.tobytes(), [value, gradient, hessian[self._rows, self._columns]]
        return self._last[1]


class _Callback(casadi.Callback):
    """A CasADi callback from one dense vector to several.

    It reads and writes raw buffers, which avoids CasADi's costly conversions.
    """

    def __init__(
        self, size: int, outputs: list[int], function: Callable[[Array], list[Any]]
    ) -> None:
        super().__init__()
        self._size, self._outputs, self._evaluate = size, outputs, function
        self.construct("callback", {})

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, i: int) -> casadi.Sparsity:
        return casadi.Sparsity.dense(self._size)

    def get_sparsity_out(self, i: int) -> casadi.Sparsity:
        return casadi.Sparsity.dense(self._outputs[i])

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        values = self._evaluate(np.frombuffer(arguments[0]))
        for buffer, value in zip(results, values, strict=True):
            if buffer is not None:
                np.frombuffer(buffer)[:] = value
        return 0


class Curvature:
    """The first and second derivatives of an arithmetic function of arrays of given shapes."""

    @interruptible()
    def __init__(self, function: Callable[..., Any], *shapes: tuple[int, ...]) -> None:
        arrays = [np.empty(shape, dtype=object) for shape in shapes]
        model = pyo.ConcreteModel()
        model.x = pyo.VarList()
        for array in arrays:
            for at in np.ndindex(array.shape):
                array[at] = model.x.add()
        symbols = Translation([])
        x, value = symbols.vector(model.x.values()), symbols.vector([function(*arrays)])
        hessian, gradient = casadi.hessian(value, x)
        self._function = casadi.Function("f", [x], [value, casadi.densify(gradient), hessian])
        self._indices = hessian.sparsity().row(), hessian.sparsity().colind()

    def __call__(self, *arrays: Array) -> tuple[float, Array, Any]:
        """Return the value, gradient and sparse Hessian in the flattened, joined arrays."""
        x = np.concatenate([array.ravel() for array in arrays])
        value, gradient, hessian = self._function(x.tolist())
        matrix = csc_array((hessian.nonzeros(), *self._indices), shape=(x.size, x.size))
        return float(value), np.array(gradient.nonzeros()), matrix
