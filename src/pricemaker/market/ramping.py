"""The whole horizon as one optimal power flow, with limits on how fast generators move."""

from math import inf, isfinite
from typing import Self

import numpy as np

from pricemaker.market.awards import Award, OfferDispatch, Owner
from pricemaker.market.base import GridMarket
from pricemaker.market.case import Case, check_coupled_size
from pricemaker.market.diagnosis.causes import limit_at_fault, step_name
from pricemaker.market.hourly import HourlyMarket
from pricemaker.market.power_flow.balance import Formulation
from pricemaker.market.power_flow.dispatch import Clearing, Dispatch, DispatchModel, inputs_of
from pricemaker.market.power_flow.generators import ramps_mw
from pricemaker.market.settlement import LeastCost, Settlement, least_cost_dispatch, settle
from pricemaker.optim.solvers.barrier import BarrierSession
from pricemaker.optim.solvers.base import Solver
from pricemaker.problem import Leader, Response, SecondOrderResponse
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.limits import MAX_SMOOTHED_SIZE
from pricemaker.runtime.pool import InlinePool, PerProcess, Pool
from pricemaker.storage.offers import Offers

_DEFAULT_RAMP_FRACTION = 0.2


class RampingMarket(GridMarket):
    """A market that clears all steps as one AC or DC optimal power flow with ramp limits.

    A unit moves by at most ``ramp_fraction`` of Pmax an hour, or with None by its own rate. Every
    clearing is warm-started from the solution with the batteries idle.
    """

    def __init__(
        self, case: Case, formulation: Formulation, solver: Solver, ramp_fraction: float | None
    ) -> None:
        check_coupled_size(case)
        generators = case.grid.generators
        if ramp_fraction is None and not any(isfinite(g.ramp_mw_per_hour) for g in generators):
            ramp_fraction = _DEFAULT_RAMP_FRACTION
            self.notes = (
                f"The case has no ramp rates, so market.ramp_fraction is {ramp_fraction}.",
            )
        super().__init__(case, formulation, solver, ramp_fraction)
        model = DispatchModel.of(case, formulation, case.load.steps, ramps_mw(case, ramp_fraction))
        self.dispatch = Dispatch(model, solver)
        self._offers = OfferDispatch(model, solver)
        self._hourly = HourlyMarket(case.without_rivals(), formulation, solver)
        self.convex = self._hourly.convex
        self._idle: Clearing | None = None
        size = case.idle.size
        self._barrier: PerProcess[BarrierSession] | None = None
        self.can_smooth = len(case.grid.buses) * self.steps * size <= MAX_SMOOTHED_SIZE

    def _follow(self, origin: Self) -> None:
        assert self._idle is not None
        self._hourly = origin._hourly.under(self.case.without_rivals())

    def prepare(self, pool: Pool) -> None:
        if self._idle is None:
            self._hourly.prepare(pool)
            (self._idle,) = pool.map(self.dispatch.clear, [(self.case.conditions, self.case.idle)])
        if self._idle is None:
            raise InputError("With the battery idle, {}. {}.".format(*self._fault(self.case.idle)))
        if self._barrier is None:
            model, size, near = self.dispatch.model, self.case.idle.size, self._idle.start
            self._barrier = PerProcess(lambda: BarrierSession(model.build(), size, near))

    def why_not(self, decision: Array) -> str:
        return self._hourly.why_not(decision) or f"With this schedule, {self._fault(decision)[0]}"

    def _fault(self, decision: Array) -> tuple[str, str]:
        """Return why the horizon does not clear although each step does, and advice."""
        breach, cause, advice = limit_at_fault(self.dispatch.model, self.case.conditions, decision)
        where = f". {step_name(self.case, breach.step)} is at fault" if breach else ""
        return f"every step clears alone, but not within the ramp limits{where}: {cause}", advice

    def uncoupled(self) -> HourlyMarket:
        return self._hourly

    def respond(self, decision: Array) -> Array | None:
        clearing = self._clear(decision)
        return clearing.prices if clearing else None

    def respond_smoothly(
        self, decision: Array, smoothing: float, start: Array | None
    ) -> Response | None:
        """Clear with a log barrier on the limits, and return the prices with their derivatives.

        Each limit adds −``smoothing`` · ln(slack) $ to the cost. Returns None if Ipopt does not
        converge.
        """
        self.prepare(InlinePool())
        assert self._barrier is not None
        base, per_hour = self.case.grid.base_mva, smoothing / self.step_hours
        inputs = inputs_of(self.case.conditions, decision)
        if (found := self._barrier.get().solve(inputs, per_hour / base, start)) is None:
            return None
        return SecondOrderResponse(
            found.duals.reshape(decision.shape),
            found.jacobian / base,
            found.objective * base * self.step_hours,
            found.start.flat(),
            second_order=np.cbrt(2 * per_hour) * found.limit_slopes / base,
        )

    def award(self, offers: Offers, owner: Owner) -> Award | None:
        return self._offers.at_once(self.case.conditions, offers, owner)

    def settle(self, decision: Array, record: Array | None = None) -> Settlement | None:
        clearing = self._clear(decision)
        return settle(self.case, [clearing]) if clearing else None

    def least_cost(self, owner: Leader, seconds: float) -> LeastCost | None:
        self.prepare(InlinePool())
        assert self._idle is not None
        return least_cost_dispatch(self.case, self.dispatch.model, owner, [self._idle])

    def _clear(self, decision: Array) -> Clearing | None:
        self.prepare(InlinePool())
        return self.dispatch.clear(
            self.case.conditions, decision, self._idle.start if self._idle else None
        )


def without_ramps(case: Case, formulation: Formulation, solver: Solver) -> GridMarket:
    """Return the market without ramp limits. It clears each step alone, unless rivals link them."""
    if case.rivals:
        return RampingMarket(case, formulation, solver, inf)
    return HourlyMarket(case, formulation, solver)
