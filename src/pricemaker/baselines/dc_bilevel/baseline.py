"""The ``dc_bilevel`` baseline: the paper's bilevel problem on a DC market, solved as a MILP.

On ``market=dc_ramping`` the model is the real market, and its big-M values and upper bound are
proven. On any other market the steps are independent and the big-M values are estimated.
"""

import time
from contextlib import suppress

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import eye

from pricemaker.baselines.base import (
    TIME_RAN_OUT,
    NoSolution,
    NotApplicable,
    Proposal,
    check_energy_only,
    uncoupled_case,
)
from pricemaker.baselines.dc_bilevel.model import DcModel, Reach
from pricemaker.baselines.exact import uncoupled
from pricemaker.baselines.settings import BaselineSettings
from pricemaker.bidding.problem import StorageProblem
from pricemaker.market.power_flow.dc import DcFlow
from pricemaker.market.power_flow.dispatch import DispatchModel, inputs_of
from pricemaker.market.ramping import RampingMarket
from pricemaker.optim.formulations.optimality import QuadraticProgram, StandardForm
from pricemaker.optim.solvers.linear import Ranges
from pricemaker.runtime.arrays import Array, Box
from pricemaker.scheme.oracle import resting_decision

_SWEEP_POINTS = 25
_ZERO = 1e-7
_INWARDS = 1 - np.array([0, 1e-5, 1e-4, 1e-3])


def dc_bilevel(problem: StorageProblem, settings: BaselineSettings) -> Proposal:
    """Solve the DC MPEC. With independent steps, ``settings.tie_rule`` picks among its optima."""
    check_energy_only(problem)
    market, deadline = problem.market, time.monotonic() + 60 * settings.max_minutes
    if isinstance(market, RampingMarket) and isinstance(market.dispatch.model.formulation, DcFlow):
        return _with_ramps(problem, market, settings, deadline)
    if len(problem.fleet.batteries) > 1:
        raise NotApplicable("It handles a fleet only on market=dc_ramping.")
    bilevel = _step_by_step(problem, DcFlow(settings.susceptance or "pglib"), deadline)
    expected, optimum = bilevel.maximise(), bilevel.decision()
    rules = dict.fromkeys((settings.tie_rule, "even", "early", "late"))
    ties = {
        rule: bilevel.break_tie(rule, expected, share=1 / (len(rules) - done))
        for done, rule in enumerate(rules)
    }
    priced = {rule: None if tie is None else problem.verify(tie) for rule, tie in ties.items()}
    chosen = ties[settings.tie_rule]
    details = {
        "tie_rule": None if chosen is None else settings.tie_rule,
        "profit_by_tie_rule": {rule: v.profit if v else None for rule, v in priced.items()},
    }
    decision = optimum if chosen is None else chosen
    return Proposal(decision, expected, details, None if bilevel.complete else TIME_RAN_OUT)


def _step_by_step(problem: StorageProblem, flow: DcFlow, deadline: float) -> DcModel:
    """Build the MPEC with a separate DC market for each step, even if the real one couples them."""
    case, box = uncoupled_case(problem), problem.fleet.bounds
    bilevel = DcModel(problem.fleet, case.grid.base_mva, deadline)
    program = DispatchModel.of(case, flow).build()
    form = StandardForm(program, np.append(case.conditions[0], 0.0))
    powers_mw = np.linspace(box.lower.min(), box.upper.max(), _SWEEP_POINTS)
    sweeps: dict[bytes, tuple[QuadraticProgram, Reach]] = {}
    for t, conditions in enumerate(case.conditions):
        if case.output or case.on is not None:  # which limits are equalities changes with them
            form = StandardForm(program, np.append(conditions, 0.0))
        if conditions.tobytes() not in sweeps:
            sweeps[conditions.tobytes()] = _sweep(form, conditions, powers_mw)
        qp, reach = sweeps[conditions.tobytes()]
        bilevel.add(qp, {form.dual_rows[0]: t}, reach)
    return bilevel


def _sweep(
    form: StandardForm, conditions: Array, powers_mw: Array
) -> tuple[QuadraticProgram, Reach]:
    """Return one step's quadratic program, and big-M values from clearing it at ``powers_mw``."""
    qp = _quadratic(form, np.append(conditions, 0.0))
    points = [form.solve(np.append(conditions, power)) for power in (0.0, *powers_mw)]
    if points[0] is None:
        raise NoSolution("The DC market does not clear with the battery idle.")
    return qp, Reach.seen(qp, [point for point in points if point is not None])


def _with_ramps(
    problem: StorageProblem, market: RampingMarket, settings: BaselineSettings, deadline: float
) -> Proposal:
    """Solve the MPEC of the ramp-limited DC market over the horizon, with proven big-M values."""
    fleet, case = problem.fleet, market.case
    inputs = inputs_of(case.conditions, case.idle)
    form = StandardForm(market.dispatch.model.build(), inputs)
    qp, entries = (
        _quadratic(form, inputs),
        dict(zip(form.dual_rows, range(case.idle.size), strict=False)),
    )
    known = [resting_decision(fleet)]
    with suppress(NoSolution):
        known.append(uncoupled(problem, settings).decision)
    floor = max((v.profit for x in known if (v := problem.verify(x))), default=None)
    if floor is None or (idle := form.solve(inputs)) is None:
        raise NoSolution("It found no schedule that clears to start from.")

    loose, unknown = DcModel(fleet, case.grid.base_mva, deadline), np.full(len(qp.h), np.inf)
    block = loose.add(qp, entries, Reach(unknown, unknown, Box(idle.x - 1, idle.x + 1)))
    loose.model.floor = pyo.Constraint(expr=loose.model.profit >= floor - 1e-4 * (1 + abs(floor)))
    bilevel = DcModel(fleet, case.grid.base_mva, deadline)
    bilevel.add(qp, entries, _proven_reach(qp, block, Ranges(loose.model, deadline), idle.x))
    expected = bilevel.maximise()
    # The optimum lies on price jumps. On a convex market, their better side is towards idle.
    near = [problem.verify(share * bilevel.decision()) for share in _INWARDS]
    best = max(filter(None, near), key=lambda found: found.profit, default=None)
    return Proposal(
        best.decision if best else bilevel.decision(),
        expected,
        {"upper_bound": bilevel.bound} if np.isfinite(bilevel.bound) else {},
        None if bilevel.complete else TIME_RAN_OUT,
    )


def _proven_reach(qp: QuadraticProgram, block: pyo.Block, ranges: Ranges, idle: Array) -> Reach:
    """Return big-M values that cut off no optimum, by solving linear programs.

    Each slack and multiplier is maximised over the KKT conditions without complementarity, with the
    profit at least that of a known schedule. Every optimum lies in that set.
    """
    x, z = list(block.x.values()), np.array(list(block.z.values()), dtype=object)
    may_bind = np.flatnonzero(ranges.most(-qp.inequalities, x) + qp.h >= -_ZERO)
    slack, most_z = np.full(len(qp.h), np.inf), np.zeros(len(qp.h))
    slack[may_bind] = ranges.most(qp.inequalities[may_bind], x) - qp.h[may_bind]
    most_z[may_bind] = ranges.most(eye(len(may_bind)), list(z[may_bind]))
    if not np.isfinite([slack[may_bind], most_z[may_bind]]).all():
        raise NoSolution(
            "It could not bound the market's multipliers. Give the idle market some room, such as "
            "by a higher market.ramp_fraction."
        )
    lower, upper, curved = idle.copy(), idle.copy(), np.flatnonzero(qp.q)
    rows = eye(len(x), format="csr")[curved]
    lower[curved], upper[curved] = -ranges.most(-rows, x), ranges.most(rows, x)
    slack, most_z = (np.where(most > _ZERO, most + _ZERO, 0.0) for most in (slack, most_z))
    return Reach(slack, most_z, Box(lower.clip(idle - 100), upper.clip(max=idle + 100)))


def _quadratic(form: StandardForm, inputs: Array) -> QuadraticProgram:
    if (qp := form.quadratic(inputs)) is None:
        raise NotApplicable("It needs convex costs of degree two at most, or piecewise ones.")
    return qp
