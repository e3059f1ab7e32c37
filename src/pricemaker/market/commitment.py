"""A market with binaries: commit units on the DC network, then price the dispatch."""

from dataclasses import replace

import numpy as np

from pricemaker.arrays import Array
from pricemaker.errors import InputError
from pricemaker.market.base import NetworkMarket
from pricemaker.market.case import Case
from pricemaker.market.checks import check_coupled_size
from pricemaker.market.commitment_model import CommitmentRules, can_stop, commitment_model
from pricemaker.market.dc import DcFlow
from pricemaker.market.diagnosis import limit_at_fault, step_name, supply_problem
from pricemaker.market.dispatch import Dispatch, DispatchModel
from pricemaker.market.formulation import Formulation
from pricemaker.market.hourly import HourlyMarket
from pricemaker.parallel.pool import PerProcess, Pool
from pricemaker.solvers.base import Solver
from pricemaker.solvers.milp import solve_milp


class CommitmentMarket(NetworkMarket):
    """Prices are the balance duals with the commitment fixed; there are no uplift payments."""

    def __init__(
        self,
        case: Case,
        pricing: Formulation,
        solver: Solver,
        rules: CommitmentRules,
        mip_gap: float = 1e-4,
    ) -> None:
        check_coupled_size(case)
        super().__init__(case, pricing, solver, rules, mip_gap)
        self._pricing, self._solver, self._rules, self._gap = pricing, solver, rules, mip_gap
        flow = pricing if isinstance(pricing, DcFlow) else DcFlow()
        self._milp = PerProcess(lambda: commitment_model(case, rules, flow))
        model = DispatchModel(
            case.network, pricing, case.storage_buses, case.load.steps, switchable=True
        )
        self.dispatch = Dispatch(model, solver)

    def prepare(self, pool: Pool) -> None:
        if self.respond(self.case.idle) is not None:
            return
        for step in range(self.case.load.steps):
            if cause := supply_problem(self.case, step, units_can_stop=True):
                raise InputError(f"{step_name(self.case, step)} does not clear: {cause}")
        self.uncoupled().prepare(pool)
        raise InputError("With the battery idle, {}. {}.".format(*self._fault(self.case.idle)))

    def why_not(self, decision: Array) -> str:
        return (
            self.uncoupled().why_not(decision) or f"With this schedule, {self._fault(decision)[0]}"
        )

    def _fault(self, decision: Array) -> tuple[str, str]:
        """Each step clears if all units may run from zero, so the commitment is at fault."""
        if (on := self.commit(decision)) is not None:
            factors = self.case.load.factors
            breach, cause, _ = limit_at_fault(self.dispatch.model, factors, decision, on)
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
            (replace(no_times, reserve_fraction=0.0), f"Lower market.reserve_fraction, {times}"),
        ):
            looser = CommitmentMarket(self.case, self._pricing, self._solver, rules, 0.5)
            if looser.commit(decision) is not None:
                return "no commitment meets the load", advice
        return "no set of units fits the load", "Lower the units' minimum outputs in the file"

    def uncoupled(self) -> HourlyMarket:
        """Every unit is on and may run down to zero."""
        network = self.case.network
        units = tuple(replace(g, pmin_mw=0.0) if can_stop(g) else g for g in network.generators)
        case = replace(self.case, network=replace(network, generators=units))
        return HourlyMarket(case, self._pricing, self._solver)

    def commit(self, decision: Array) -> Array | None:
        """Which units run, of shape (steps, units)."""
        model = self._milp.get()
        model.storage_mw.store_values({at: float(mw) for at, mw in np.ndenumerate(decision)})
        if solve_milp(model, gap=self._gap) is None:
            return None
        on = np.ones((self.case.load.steps, len(self.case.network.generators)))
        for at, state in model.on.items():
            on[at] = round(state.value)
        return on

    def respond(self, decision: Array) -> Array | None:
        on = self.commit(decision)
        if on is None:
            return None
        clearing = self.dispatch.clear(self.case.load.factors, decision, on=on)
        return clearing.prices if clearing else None

    def solves(self, decision: Array) -> int:
        return 2
