"""The paper's market: each step is a separate optimal power flow, (A.1) to (A.13) if AC."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from math import inf
from typing import Self

import numpy as np

from pricemaker.market.awards import Award, OfferDispatch, Owner
from pricemaker.market.base import GridMarket, Unsupported
from pricemaker.market.case import Case
from pricemaker.market.curves.price_curves import Curve, staircase
from pricemaker.market.curves.probing import Stepwise, WarmStartPricer
from pricemaker.market.diagnosis.causes import limit_at_fault, step_name, supply_problem
from pricemaker.market.power_flow.balance import Formulation
from pricemaker.market.power_flow.dispatch import Clearing, Dispatch, DispatchModel, inputs_of
from pricemaker.market.power_flow.generators import has_convex_costs
from pricemaker.market.settlement import LeastCost, Settlement, least_cost_dispatch, settle
from pricemaker.optim.solvers.base import Solver, Start
from pricemaker.optim.solvers.linear import ParametricLp
from pricemaker.problem import Leader
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.pool import InlinePool, PerProcess, Pool
from pricemaker.storage.offers import Offers

_RISER = 5e-5  # of the usable power: half the width over which a curve climbs a price step


class HourlyMarket(GridMarket, Stepwise):
    """A market that clears each step alone. Steps with the same load and limits share a *level*.

    Every clearing starts from its level's idle solution, so the prices of a schedule do not
    depend on what was cleared before it.
    """

    independent_steps = True

    def __init__(self, case: Case, formulation: Formulation, solver: Solver) -> None:
        if case.rivals:
            raise Unsupported("clears each step alone, and so takes no rivals", "rivals")
        super().__init__(case, formulation, solver)
        self.formulation = formulation
        self.convex = not formulation.has_reactive_power and has_convex_costs(case)
        self.dispatch = Dispatch(DispatchModel.of(case, formulation), solver)
        self._offers = OfferDispatch(self.dispatch.model, solver)
        self.linear = PerProcess(partial(_linear, self.dispatch.model))
        self._borrowed: Sequence[Start | None] | None = None  # in a scenario: the forecast's starts
        self._find_levels()

    def _follow(self, origin: Self) -> None:
        """Set up a scenario's copy of ``origin``, whose idle solutions are its warm starts."""
        self._borrowed = [origin.idle[n].start if origin.idle else None for n in self.level_of_step]
        self._find_levels()

    def _find_levels(self) -> None:
        levels: dict[bytes, int] = {}
        rows = self.case.conditions
        self.level_of_step: Sequence[int] = [
            levels.setdefault(row.tobytes(), len(levels)) for row in rows
        ]
        self.first_steps = [self.level_of_step.index(level) for level in range(len(levels))]
        self.groups: Sequence[Sequence[int]] = [[level] for level in range(len(levels))]
        self.idle: list[Clearing] = []

    def prepare(self, pool: Pool) -> None:
        """Clear each level with the batteries idle, and raise ``InputError`` if one fails."""
        if self.idle:
            return
        conditions, power = self.case.conditions, self.case.idle[:, :1]
        tasks = [(conditions[step : step + 1], power) for step in self.first_steps]
        idle = []
        for step, clearing in zip(
            self.first_steps, pool.map(self.dispatch.clear, tasks), strict=True
        ):
            if clearing is None:
                raise self._uncleared(step)
            idle.append(clearing)
        self.idle = idle

    def _uncleared(self, step: int) -> InputError:
        cause = supply_problem(self.case, step) or "{}. {}.".format(
            *self._fault(step, self.case.idle)
        )
        return InputError(
            f"{step_name(self.case, step)} does not clear with the battery idle: {cause}"
        )

    def why_not(self, decision: Array) -> str:
        for step, level in enumerate(self.level_of_step):
            if self.clear_level(level, decision[:, step], None) is None:
                return (
                    f"{step_name(self.case, step)} does not clear: {self._fault(step, decision)[0]}"
                )
        return ""

    def _fault(self, step: int, decision: Array) -> tuple[str, str]:
        """Return the limit that keeps a step from clearing, and advice on what to change."""
        at = slice(step, step + 1)
        return limit_at_fault(self.dispatch.model, self.case.conditions[at], decision[:, at])[1:]

    def uncoupled(self) -> "HourlyMarket":
        return self

    def idle_prices(self) -> Array:
        """Return the prices in $/MWh with the batteries idle, of shape (channels, levels)."""
        return np.hstack([clearing.prices for clearing in self.idle])

    def pricer(self, battery: int, most_clearings: float = inf) -> WarmStartPricer:
        alone = np.eye(len(self.case.idle))[battery]
        return WarmStartPricer(
            lambda level, power_mw, start: self.clear_level(level, power_mw * alone, start), battery
        )

    def exact_curves(self, battery: int, ends_mw: Array) -> list[Curve] | None:
        """Return each level's price curve between two powers, or None unless the market is an LP.

        A linear market's curve is a staircase, which parametric programming finds exactly.
        """
        if not (self.convex and (linear := self.linear.get()).is_linear):
            return None
        base, idle = self.case.grid.base_mva, self.case.idle[:, :1]
        power = max(float(np.abs(ends_mw).max()), 1e-6)
        inputs = np.array([inputs_of(self.case.conditions[[t]], idle) for t in self.first_steps])
        found = linear.steps(inputs, battery, ends_mw / base, 1e-3 * power / base)
        return [staircase(steps * [[base], [base], [1]], _RISER * power) for steps in found]

    def clear_level(self, level: int, power_mw: Array, start: Start | None) -> Clearing | None:
        """Clear one level at ``power_mw``, of shape (channels,), or return None if it cannot.

        Without a ``start``, the solver starts from the idle solution.
        """
        step = self.first_steps[level]
        if self._borrowed:
            start = start or self._borrowed[step]
        else:
            self.prepare(InlinePool())
            if not power_mw.any():
                return self.idle[level]
            start = start or self.idle[level].start
        return self.dispatch.clear(self.case.conditions[step : step + 1], power_mw[:, None], start)

    def respond(self, decision: Array) -> Array | None:
        prices = np.empty(decision.shape)
        for (level, power_mw), steps in self._distinct(decision).items():
            clearing = self.clear_level(level, np.array(power_mw), None)
            if clearing is None:
                return None
            prices[:, steps] = clearing.prices
        return prices

    def award(self, offers: Offers, owner: Owner) -> Award | None:
        return self._offers.step_by_step(self.case.conditions, offers, owner)

    def settle(self, decision: Array, record: Array | None = None) -> Settlement | None:
        steps = zip(self.level_of_step, decision.T, strict=True)
        parts = [part for level, mw in steps if (part := self.clear_level(level, mw, None))]
        return settle(self.case, parts) if len(parts) == self.steps else None

    def least_cost(self, owner: Leader, seconds: float) -> LeastCost | None:
        self.prepare(InlinePool())
        whole = replace(self.dispatch.model, steps=self.steps)
        return least_cost_dispatch(
            self.case, whole, owner, [self.idle[n] for n in self.level_of_step]
        )

    def solves(self, decision: Array) -> int:
        return sum(any(power_mw) for _, power_mw in self._distinct(decision))

    def _distinct(self, decision: Array) -> dict[tuple[int, tuple[float, ...]], list[int]]:
        """Group the steps by level and battery powers, so that each group is solved once."""
        steps: dict[tuple[int, tuple[float, ...]], list[int]] = {}
        for step, (level, power_mw) in enumerate(zip(self.level_of_step, decision.T, strict=True)):
            steps.setdefault((level, tuple(power_mw)), []).append(step)
        return steps


def _linear(model: DispatchModel) -> ParametricLp:
    return ParametricLp(model.build())
