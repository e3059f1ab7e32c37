"""The paper's DC baseline: the bilevel problem on a DC market, as one mixed-integer model."""

import time
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pricemaker.arrays import Array
from pricemaker.baselines.base import (
    TIME_RAN_OUT,
    NoSolution,
    NotApplicable,
    Proposal,
    uncoupled_case,
)
from pricemaker.baselines.dc_kkt import Sweep, add_market_step, add_tangent
from pricemaker.baselines.settings import BaselineSettings
from pricemaker.bidding.problem import StorageProblem
from pricemaker.formulations.decision import DecisionModel, decision_model
from pricemaker.formulations.optimality import StandardForm
from pricemaker.market.case import Case
from pricemaker.market.dc import DcFlow
from pricemaker.market.dispatch import DispatchModel
from pricemaker.solvers.milp import OutOfTime, solve_milp
from pricemaker.storage.fleet import Fleet

_SWEEP_POINTS = 25
_TANGENT_ROUNDS = 8
_TOLERANCE = 1e-6  # of the profit: schedules this close to the optimum are ties


def dc_bilevel(problem: StorageProblem, settings: BaselineSettings) -> Proposal:
    """Its model has independent steps, whatever the real market."""
    if len(problem.fleet.batteries) > 1:
        raise NotApplicable("It handles one battery.")
    case, flow = uncoupled_case(problem), DcFlow(settings.susceptance or "pglib")
    bilevel = DcBilevel(problem.fleet, case, flow, 60 * settings.max_minutes)
    expected = bilevel.maximise()
    rules = dict.fromkeys((settings.tie_rule, "even", "early", "late"))
    ties = {rule: bilevel.break_tie(rule, expected) for rule in rules}
    priced = {rule: None if tie is None else problem.verify(tie) for rule, tie in ties.items()}
    details = {
        "tie_rule": settings.tie_rule,
        "profit_by_tie_rule": {rule: v.profit if v else None for rule, v in priced.items()},
    }
    if (decision := ties[settings.tie_rule]) is None:
        raise NoSolution("HiGHS did not break the tie in time. Raise baseline.max_minutes.")
    return Proposal(decision, expected, details, None if bilevel.complete else TIME_RAN_OUT)


class DcBilevel:
    def __init__(self, fleet: Fleet, case: Case, flow: DcFlow, seconds: float) -> None:
        self._deadline, self.complete = time.monotonic() + seconds, True
        self._upper: DecisionModel = decision_model(fleet.constrain, fleet.bounds)
        model, base = self._upper.model, case.network.base_mva
        program = DispatchModel.of(case, flow).build()
        form = StandardForm(program, np.append(case.conditions[0], 0.0))
        powers_mw = np.linspace(fleet.bounds.lower.min(), fleet.bounds.upper.max(), _SWEEP_POINTS)
        sweeps: dict[bytes, Sweep] = {}
        model.market = pyo.Block(range(fleet.steps))
        revenue, self._weights = 0.0, []
        for t, conditions in enumerate(case.conditions):
            if case.output or case.on is not None:  # which limits are equalities changes with them
                form = StandardForm(program, np.append(conditions, 0.0))
            if conditions.tobytes() not in sweeps:
                sweeps[conditions.tobytes()] = _sweep(form, conditions, powers_mw)
            sweep, withdrawal = sweeps[conditions.tobytes()], self._upper.decision[0, t] / base
            revenue += add_market_step(model.market[t], sweep, form.dual_rows[0], withdrawal)
            self._weights.append(sweep.program.q * base * fleet.step_hours)
        model.profit = pyo.Expression(expr=revenue * base * fleet.step_hours - self._upper.cost)
        model.objective = pyo.Objective(expr=model.profit, sense=pyo.maximize)

    def maximise(self) -> float:
        """The DC profit. Tangents are added at the solution until they overstate nothing."""
        for _ in range(_TANGENT_ROUNDS):
            if not self._solve():
                raise NoSolution("Its model of the DC market has no solution.")
            overstated = 0.0
            for block, weights in zip(
                self._upper.model.market.values(), self._weights, strict=True
            ):
                for j, square in block.square.items():
                    if (error := weights[j] * (block.x[j].value ** 2 - square.value)) > 1e-7:
                        add_tangent(block.tangent, square, block.x[j], block.x[j].value)
                        overstated += error
            profit = pyo.value(self._upper.model.profit) - overstated
            if overstated <= 10 * _TOLERANCE * abs(profit):
                break
        return float(profit)

    def break_tie(self, rule: str, profit: float) -> Array | None:
        """Among optimal schedules, the one that is most even (least Σ p²), earliest or latest."""
        model, powers = self._upper.model, self._upper.decision[0]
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
            return self._upper.values() if self._solve() else None
        return None

    def _solve(self) -> bool:
        seconds = max(self._deadline - time.monotonic(), 0.0)
        result = solve_milp(self._upper.model, gap=_TOLERANCE, seconds=seconds)
        self.complete &= result is None or result.complete
        return result is not None


def _sweep(form: StandardForm, conditions: Array, powers_mw: Array) -> Sweep:
    program = form.quadratic(np.append(conditions, 0.0))
    if program is None:
        raise NotApplicable("It needs convex costs of degree two at most, or piecewise ones.")
    points = [form.solve(np.append(conditions, power)) for power in (0.0, *powers_mw)]
    if points[0] is None:
        raise NoSolution("The DC market does not clear with the battery idle.")
    return Sweep(program, [point for point in points if point is not None])
