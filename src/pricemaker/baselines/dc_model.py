"""The bilevel problem on a DC market, as one mixed-integer model."""

import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pricemaker.arrays import Array
from pricemaker.baselines.base import NoSolution
from pricemaker.baselines.dc_kkt import Reach, add_market, add_tangent
from pricemaker.formulations.decision import decision_model
from pricemaker.formulations.optimality import QuadraticProgram
from pricemaker.solvers.milp import MilpResult, OutOfTime, solve_milp
from pricemaker.storage.fleet import Fleet

_TANGENT_ROUNDS = 8
_TOLERANCE = 1e-6  # of the profit: schedules this close to the optimum are ties


class DcModel:
    """The batteries, and the markets that are added to them. No profit exceeds ``bound``."""

    def __init__(self, fleet: Fleet, base_mva: float, deadline: float) -> None:
        self._deadline, self._base, self._hours = deadline, base_mva, fleet.step_hours
        self._upper = decision_model(fleet.constrain, fleet.bounds)
        self.model, self.complete, self.bound = self._upper.model, True, np.inf
        self.model.market = pyo.Block(pyo.Any)
        self.model.profit = pyo.Expression(expr=-self._upper.cost)
        self.model.objective = pyo.Objective(expr=self.model.profit, sense=pyo.maximize)
        self._weights: list[Array] = []

    def add(self, qp: QuadraticProgram, entries: Mapping[int, int], reach: Reach) -> Any:
        """``entries`` maps rows of the market's equalities to entries of the flat decision."""
        powers, dollars = self._upper.decision.ravel(), self._base * self._hours
        block = self.model.market[len(self._weights)]
        withdrawals = {row: powers[entry] / self._base for row, entry in entries.items()}
        self.model.profit += dollars * add_market(block, qp, withdrawals, reach)
        self._weights.append(qp.q * dollars)
        return block

    def decision(self) -> Array:
        return self._upper.values()

    def maximise(self) -> float:
        """The DC profit. Tangents are added at the solution until they overstate nothing."""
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
        """Among optimal schedules, the one that is most even (least Σ p²), earliest or latest.

        It takes at most ``share`` of the time that is left.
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
