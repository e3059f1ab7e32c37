"""The MPEC of a DC market as a MILP: the battery's constraints and the market's KKT conditions."""

import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pricemaker.baselines.base import NoSolution
from pricemaker.optim.formulations.decision import decision_model
from pricemaker.optim.formulations.optimality import KktPoint, QuadraticProgram
from pricemaker.optim.solvers.milp import MilpResult, OutOfTime, solve_milp
from pricemaker.runtime.arrays import Array, Box
from pricemaker.storage.fleet import Fleet

_ZERO = 1e-6
_ROOM = 2.0  # safety factor on the largest slack and multiplier seen in a sweep


@dataclass(frozen=True)
class Reach:
    """The big-M values: upper bounds on each inequality's ``slack`` and multiplier ``z``.

    Both have the shape (inequalities,). Where both are infinite, complementarity is left out. ``x``
    is the range of the market's variables over which tangents approximate their squares.
    """

    slack: Array
    z: Array
    x: Box

    @staticmethod
    def seen(qp: QuadraticProgram, points: Sequence[KktPoint]) -> "Reach":
        """Estimate the values from ``points``, which are clearings across the battery's range."""
        x, z = np.array([point.x for point in points]), np.array([point.z for point in points])
        slack = (qp.inequalities @ x.T).T - qp.h
        binds = z > np.maximum(slack, _ZERO)
        return Reach(
            _ROOM * slack.max(axis=0).clip(_ZERO) * ~binds.all(axis=0),
            _ROOM * z.max(axis=0) * binds.any(axis=0),
            Box(x.min(axis=0), x.max(axis=0)),
        )


def add_market(
    block: Any, qp: QuadraticProgram, withdrawals: Mapping[int, Any], reach: Reach
) -> Any:
    """Add the market's KKT conditions to ``block``, so that ``block.x`` is its clearing.

    ``withdrawals`` maps rows of the equalities to the battery's power there, in per unit.

    Returns the revenue −Σ withdrawal · y[row] as a linear expression: by strong duality it is y·e +
    z·h − c·x − Σ q·x². Each square is a variable above its tangents, in ``block.square``.

    A limit that never binds has no multiplier, and one that always does is an equality. The rest
    get a binary.
    """
    active = np.flatnonzero(reach.z).tolist()
    switching = [i for i in active if 0 < reach.slack[i] < np.inf]

    block.x = pyo.Var(range(len(qp.c)))
    block.y = pyo.Var(range(len(qp.e)))
    block.z = pyo.Var(active, bounds=(0, None))
    block.binds = pyo.Var(switching, domain=pyo.Binary)
    x, y, z = (list(variables.values()) for variables in (block.x, block.y, block.z))

    block.primal = pyo.ConstraintList()
    for i, body in enumerate(_products(qp.equalities, x)):
        block.primal.add(body - withdrawals.get(i, 0) == qp.e[i])
    block.complementarity = pyo.ConstraintList()
    for i, body in enumerate(_products(qp.inequalities, x)):
        block.primal.add(body >= qp.h[i] if reach.slack[i] else body == qp.h[i])
        if i in block.binds:
            block.complementarity.add(body - qp.h[i] <= reach.slack[i] * (1 - block.binds[i]))
            block.complementarity.add(block.z[i] <= reach.z[i] * block.binds[i])
    block.stationarity = pyo.ConstraintList()
    terms = _products(qp.equalities.T.tocsr(), y), _products(qp.inequalities[active].T.tocsr(), z)
    for j, (from_y, from_z) in enumerate(zip(*terms, strict=True)):
        block.stationarity.add(from_y + from_z - qp.q[j] * x[j] == qp.c[j])

    curved = np.flatnonzero(qp.q).tolist()
    block.square = pyo.Var(curved, bounds=(0, None))
    block.tangent = pyo.ConstraintList()
    for j in curved:
        for at in np.unique(np.linspace(reach.x.lower[j], reach.x.upper[j], 17).round(7)):
            add_tangent(block.tangent, block.square[j], x[j], at)
    dual = np.dot(qp.e, y) + np.dot(qp.h[active], z)
    return dual - np.dot(qp.c, x) - sum(qp.q[j] * block.square[j] for j in curved)


def add_tangent(constraints: Any, square: Any, variable: Any, at: float) -> None:
    """Require ``square`` to lie above the tangent of ``variable``² at the point ``at``."""
    constraints.add(square >= 2 * float(at) * variable - float(at) ** 2)


def _products(matrix: Any, variables: list[Any]) -> list[Any]:
    rows = zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)
    data, columns = matrix.data.tolist(), matrix.indices.tolist()
    return [sum(data[k] * variables[columns[k]] for k in range(a, b)) for a, b in rows]


_TANGENT_ROUNDS = 8
_TOLERANCE = 1e-6  # of the profit: schedules this close to the optimum are ties


class DcModel:
    """A MILP of the batteries' constraints (1.2)-(1.6) and the DC markets that are added to them.

    It maximises the profit (1.1). ``bound`` is the best upper bound on that so far, in $, and
    ``complete`` is False once a solve has been cut short. ``deadline`` is in the seconds of
    ``time.monotonic``.
    """

    def __init__(self, fleet: Fleet, base_mva: float, deadline: float) -> None:
        self._deadline, self._base, self._hours = deadline, base_mva, fleet.step_hours
        self._upper = decision_model(fleet.constrain, fleet.bounds)
        self.model, self.complete, self.bound = self._upper.model, True, np.inf
        self.model.market = pyo.Block(pyo.Any)
        self.model.profit = pyo.Expression(expr=-self._upper.cost)
        self.model.objective = pyo.Objective(expr=self.model.profit, sense=pyo.maximize)
        self._weights: list[Array] = []

    def add(self, qp: QuadraticProgram, entries: Mapping[int, int], reach: Reach) -> Any:
        """Add a market's KKT conditions and its revenue, and return its Pyomo block.

        ``entries`` maps rows of the market's equalities to indices of the flattened schedule.
        """
        powers, dollars = self._upper.decision.ravel(), self._base * self._hours
        block = self.model.market[len(self._weights)]
        withdrawals = {row: powers[entry] / self._base for row, entry in entries.items()}
        self.model.profit += dollars * add_market(block, qp, withdrawals, reach)
        self._weights.append(qp.q * dollars)
        return block

    def decision(self) -> Array:
        """Return the last solution's net power in MW, of shape (batteries, steps)."""
        return self._upper.values()

    def maximise(self) -> float:
        """Solve the model and return its profit in $.

        Tangents underestimate the squares, and so overstate the profit. More are added at the
        solution, and the model is solved again, until that error is negligible or the rounds run
        out.
        """
        for turn in range(_TANGENT_ROUNDS):
            try:
                result = self._solve(warm=turn > 0)
            except OutOfTime:
                if not turn:
                    raise
                break  # the variables still hold the last round's schedule
            if not result:
                raise NoSolution("Its model of the DC market has no solution.")
            self.bound, overstated = min(self.bound, result.bound), 0.0
            for block, weights in zip(self.model.market.values(), self._weights, strict=True):
                for j, square in block.square.items():
                    if (error := weights[j] * (block.x[j].value ** 2 - square.value)) > 1e-7:
                        add_tangent(block.tangent, square, block.x[j], block.x[j].value)
                        overstated += error
            profit = pyo.value(self.model.profit) - overstated
            if overstated <= 10 * _TOLERANCE * abs(profit):
                break
        return float(profit)

    def break_tie(self, rule: str, profit: float, share: float) -> Array | None:
        """Among the optimal schedules, return the most even (least Σ p²), earliest or latest.

        ``rule`` is "even", "early" or "late", and ``profit`` is the optimum in $. The solve takes
        at most ``share`` of the time that is left, and the result is None if it finds no schedule.
        """
        model, powers = self.model, self._upper.decision[0]
        model.del_component("tie")
        model.tie = tie = pyo.Block()
        tie.optimal = pyo.Constraint(expr=model.profit >= profit - _TOLERANCE * abs(profit))
        tie.size = pyo.Var(range(len(powers)), bounds=(0, None))
        tie.above = pyo.ConstraintList()
        for size, power in zip(tie.size.values(), powers, strict=True):
            if rule == "even":
                for at in np.linspace(power.lb, power.ub, 121):
                    add_tangent(tie.above, size, power, at)
            else:
                tie.above.add(size >= power)
                tie.above.add(size >= -power)
        order = np.arange(1.0, len(powers) + 1)
        weights: Any = {"even": np.ones(len(powers)), "early": order, "late": order[::-1]}[rule]
        model.objective.set_value(-np.dot(weights, list(tie.size.values())))
        with suppress(OutOfTime):
            return self._upper.values() if self._solve(share, warm=True) else None
        return None

    def _solve(self, share: float = 1.0, *, warm: bool = False) -> MilpResult | None:
        seconds = share * max(self._deadline - time.monotonic(), 0.0)
        try:
            result = solve_milp(self.model, gap=_TOLERANCE, seconds=seconds, warm=warm)
        except OutOfTime:
            self.complete = False
            raise
        self.complete &= result is None or result.complete
        return result
