"""The unit commitment market: commit units on DC flows, then price their dispatch."""

from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from pyomo.environ import value

from pricemaker.market.awards import Award, OfferDispatch, Owner, offer_model
from pricemaker.market.base import GridMarket
from pricemaker.market.case import Case, check_coupled_size
from pricemaker.market.commitment.fixed import FixedCommitmentMarket
from pricemaker.market.commitment.model import (
    CommitmentRules,
    VoltageSupport,
    commitment_model,
    switching_cost,
)
from pricemaker.market.diagnosis.causes import limit_at_fault, step_name, supply_problem
from pricemaker.market.hourly import HourlyMarket
from pricemaker.market.power_flow.balance import Formulation
from pricemaker.market.power_flow.dc import DcFlow
from pricemaker.market.power_flow.dispatch import Clearing, Dispatch, DispatchModel
from pricemaker.market.settlement import LeastCost, Settlement, settle
from pricemaker.optim.formulations.decision import decision_model
from pricemaker.optim.solvers.base import Solver
from pricemaker.optim.solvers.milp import OutOfTime, solve_milp
from pricemaker.problem import Leader
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError, NotConverged
from pricemaker.runtime.pool import PerProcess, Pool
from pricemaker.runtime.store import digest
from pricemaker.storage.offers import Offers

_SUPPORT_ROUNDS = 3


@dataclass(frozen=True)
class Commitment:
    """The units' states ``on`` (steps, units), with the MILP's relative optimality ``gap``.

    It is ``cut_short`` if the time limit ended the search before the gap that was asked for.
    """

    on: Array
    gap: float
    cut_short: bool = False

    def packed(self) -> Array:
        """Flatten to a clearing's record: the states, then the gap, negated if cut short."""
        return np.append(self.on, -self.gap if self.cut_short else self.gap).astype(np.float32)

    @staticmethod
    def unpacked(record: Array, steps: int) -> "Commitment":
        on, gap = record[:-1].reshape(steps, -1).astype(float), float(record[-1])
        return Commitment(on, abs(gap), bool(np.signbit(gap)))


class CommitmentMarket(GridMarket):
    """A market that solves a SCUC on DC flows, and then a dispatch with the ``pricing`` flows.

    Prices are the balance duals with the commitment fixed; there are no uplift payments.
    ``seconds`` limits each MILP. ``flow`` is the MILP's formulation, unless ``pricing`` is itself
    DC.
    """

    def __init__(
        self,
        case: Case,
        pricing: Formulation,
        solver: Solver,
        rules: CommitmentRules,
        mip_gap: float = 1e-4,
        seconds: float | None = None,
        flow: DcFlow | None = None,
    ) -> None:
        check_coupled_size(case)
        self._flow = pricing if isinstance(pricing, DcFlow) else flow or DcFlow()
        super().__init__(case, pricing, solver, rules, mip_gap, seconds, self._flow)
        self._pricing, self._solver, self._rules = pricing, solver, rules
        self._gap, self._seconds = mip_gap, seconds
        model = DispatchModel.of(case, pricing, case.load.steps, rules.ramp_mw(case))
        self.dispatch = Dispatch(replace(model, switchable=True), solver)
        self._offers = OfferDispatch(self.dispatch.model, solver)
        self._hourly = HourlyMarket(case.relaxed().without_rivals(), pricing, solver)
        self.fixed = FixedCommitmentMarket(case, pricing, solver, rules.reserve_fraction)
        self._seed = 0
        self._start_afresh()

    def _start_afresh(self) -> None:
        case, rules = self.case, self._rules
        self._milp = PerProcess(partial(commitment_model, case, rules, self._flow))
        self._support = PerProcess(
            partial(VoltageSupport, case, rules, self._pricing, self._solver)
        )
        self._idle: tuple[Commitment, Clearing] | None = None

    def _follow(self, origin: Self) -> None:
        self._hourly = origin._hourly.under(self.case.relaxed().without_rivals())
        self.fixed = origin.fixed.under(self.case)
        self._start_afresh()

    def reseeded(self, seed: int) -> "CommitmentMarket":
        """Copy the market with another seed, so HiGHS may stop at another commitment in its gap."""
        clone = copy(self)
        clone._seed, clone._idle, clone.fingerprint = seed, None, digest(self.fingerprint, seed)
        return clone

    def prepare(self, pool: Pool) -> None:
        if self._idle:
            return
        self._idle = self._clear(self.case.idle)
        if self._idle:
            return
        for step in range(self.case.load.steps):
            if cause := supply_problem(self._hourly.case, step):
                raise InputError(f"{step_name(self.case, step)} does not clear: {cause}")
        self._hourly.prepare(pool)
        raise InputError("With the battery idle, {}. {}.".format(*self._fault(self.case.idle)))

    def uncoupled(self) -> HourlyMarket:
        return self._hourly

    def respond(self, decision: Array) -> Array | None:
        cleared = self._clear(decision)
        return cleared[1].prices if cleared else None

    def respond_with_record(self, decision: Array) -> tuple[Array, Array] | None:
        cleared = self._clear(decision)
        return (cleared[1].prices, cleared[0].packed()) if cleared else None

    def award(self, offers: Offers, owner: Owner) -> Award | None:
        """Commit the units with the offers in the MILP, then clear the offers in the dispatch.

        The dispatch may accept more or less of them than the MILP did.
        """
        side = offer_model(offers.prices.shape, self.case.grid.base_mva, owner)
        side.set(offers)
        model = commitment_model(self.case, self._rules, self._flow, side.model, side.power_mw)
        model.cost.set_value(model.cost.expr + side.cost * self.step_hours)
        if (commitment := self._solve(model)) is None:
            return None
        if self._pricing.has_reactive_power:
            power_mw = np.vectorize(value)(side.power_mw)
            commitment = self._supported(commitment, power_mw)[0]
        found = self._offers.at_once(
            np.hstack([self.case.conditions, commitment.on]), offers, owner
        )
        return found and replace(found, cut_short=commitment.cut_short)

    def was_cut_short(self, record: Array | None) -> bool:
        return record is not None and Commitment.unpacked(record, self.steps).cut_short

    def settle(self, decision: Array, record: Array | None = None) -> Settlement | None:
        """Settle a schedule. Given its clearing's ``record``, only the dispatch is solved again."""
        if record is None:
            cleared = self._clear(decision)
        else:
            commitment = Commitment.unpacked(record, self.steps)
            clearing = self._dispatch(commitment.on, decision)
            cleared = (commitment, clearing) if clearing else None
        if cleared is None:
            return None
        commitment, clearing = cleared
        found = settle(self.case, [clearing], switching_cost(self.case, commitment.on))
        return replace(found, mip_gap=commitment.gap, cut_short=commitment.cut_short)

    def solves(self, decision: Array) -> int:
        return 2

    def least_cost(self, owner: Leader, seconds: float) -> LeastCost | None:
        upper = decision_model(owner.constrain, owner.bounds)
        model = commitment_model(self.case, self._rules, self._flow, upper.model, upper.decision)
        model.cost.set_value(model.cost.expr + upper.cost / self.case.grid.base_mva)
        result = solve_milp(model, gap=self._gap, seconds=seconds)
        return LeastCost(upper.values(), complete=result.complete) if result else None

    def commit(self, decision: Array, at_least: Array | None = None) -> Commitment | None:
        """Find the cheapest commitment for a schedule, or return None if there is none.

        The units that are on in ``at_least`` (steps, units) are forced on.
        """
        model = self._milp.get()
        for t, block in model.step.items():
            block.storage_mw.store_values(dict(enumerate(decision[:, t].tolist())))
        for at, state in model.on.items():
            state.setlb(0 if at_least is None else int(at_least[at]))
        return self._solve(model)

    def _solve(self, model: Any) -> Commitment | None:
        try:
            result = solve_milp(model, gap=self._gap, seconds=self._seconds, seed=self._seed)
        except OutOfTime:
            raise NotConverged(
                "HiGHS found no commitment in time. Raise market.max_minutes."
            ) from None
        if result is None:
            return None
        on = np.ones((self.steps, len(self.case.grid.generators)))
        for at, state in model.on.items():
            on[at] = round(state.value)
        gap = abs(max(result.objective - result.bound, 0.0)) / max(abs(result.objective), 1e-9)
        return Commitment(on, gap, not result.complete)

    def _clear(self, decision: Array) -> tuple[Commitment, Clearing] | None:
        if self._idle and not decision.any():
            return self._idle
        if (commitment := self.commit(decision)) is None:
            return None
        commitment, clearing = self._supported(commitment, decision)
        return (commitment, clearing) if clearing else None

    def _supported(
        self, commitment: Commitment, decision: Array
    ) -> tuple[Commitment, Clearing | None]:
        """Dispatch a commitment, adding units while the AC dispatch fails or needs slack.

        Returns the last commitment and its clearing, after at most ``_SUPPORT_ROUNDS`` additions.
        """
        clearing = self._dispatch(commitment.on, decision)
        for _ in range(_SUPPORT_ROUNDS * self._pricing.has_reactive_power):
            if clearing and clearing.slack.max() < 1e-3:
                break
            wider = self._support.get().widened(commitment.on, decision)
            if (
                wider is None
                or (wider == commitment.on).all()
                or not (more := self.commit(decision, wider))
            ):
                break
            cut_short = more.cut_short or commitment.cut_short
            commitment = Commitment(more.on, max(more.gap, commitment.gap), cut_short)
            clearing = self._dispatch(commitment.on, decision)
        return commitment, clearing

    def _dispatch(self, on: Array, decision: Array) -> Clearing | None:
        return self.dispatch.clear(np.hstack([self.case.conditions, on]), decision)

    def why_not(self, decision: Array) -> str:
        return self._hourly.why_not(decision) or f"With this schedule, {self._fault(decision)[0]}"

    def _fault(self, decision: Array) -> tuple[str, str]:
        """Return why a schedule does not clear, and advice.

        Each step is known to clear if all units may run from zero, so the commitment is at fault.
        """
        if commitment := self.commit(decision):
            conditions = np.hstack([self.case.conditions, commitment.on])
            breach, cause, _ = limit_at_fault(self.dispatch.model, conditions, decision)
            where = f" in {step_name(self.case, breach.step).lower()}" if breach else ""
            return (
                f"the units committed on DC flows cannot serve the AC network{where}: {cause}",
                "Raise market.reserve_fraction or set market.pricing=dc",
            )
        no_reserve = replace(self._rules, reserve_fraction=0.0)
        no_times = replace(self._rules, min_up_hours=0.0, min_down_hours=0.0)
        times = "market.min_up_hours and market.min_down_hours"
        for rules, advice in (
            (no_reserve, "Lower market.reserve_fraction"),
            (no_times, f"Lower {times}"),
            (replace(self._rules, ramps=False), "Set market.ramps=false"),
            (
                CommitmentRules(0, 0, 0, False),
                f"Lower market.reserve_fraction, {times}, and set market.ramps=false",
            ),
        ):
            looser = CommitmentMarket(
                self.case, self._flow, self._solver, rules, 0.5, self._seconds
            )
            if looser.commit(decision):
                return "no commitment meets the load", advice
        return "no set of units fits the load", "Lower the units' minimum outputs in the file"
