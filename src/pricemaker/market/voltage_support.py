"""The units that a commitment made on DC flows must add for the AC network."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from pricemaker.arrays import Array
from pricemaker.market.case import Case
from pricemaker.market.commitment_model import CommitmentRules, add_states
from pricemaker.market.dispatch import DispatchModel, inputs_of
from pricemaker.market.formulation import Formulation
from pricemaker.solvers.base import Solver

_PRICE_OF_ADDING = 30.0  # $/h for each MW of capacity, so that none is added merely to save fuel
_NEEDED = 1e-3


class VoltageSupport:
    """The AC dispatch, where each unit that is off may be partly on, at a price."""

    def __init__(
        self, case: Case, rules: CommitmentRules, flow: Formulation, solver: Solver
    ) -> None:
        self._case, self._units, network = case, case.stoppable(), case.network
        model = pyo.ConcreteModel()
        on = add_states(model, case, pyo.UnitInterval)
        model.given = pyo.Param(model.on.index_set(), mutable=True, initialize=0.0)
        for at, state in model.on.items():
            state.setlb(model.given[at])
            state.set_value(1.0)
        program = DispatchModel.of(case, flow, case.load.steps, rules.ramp_mw(case)).build(
            model, on=on
        )
        added = sum(network.generators[k].pmax_mw * state for (_, k), state in model.on.items())
        model.cost.set_value(model.cost.expr + _PRICE_OF_ADDING * added / network.base_mva)
        inputs = [*program.inputs, *model.given.values()]
        self._session = solver.open(
            replace(program, inputs=inputs, duals=(), values=list(model.on.values()))
        )

    def widened(self, on: Array, decision: Array) -> Array | None:
        """``on`` with every unit that is needed in part; None if even all of them cannot serve."""
        inputs = np.r_[inputs_of(self._case.conditions, decision), on[:, self._units].ravel()]
        if (solution := self._session.solve(inputs)) is None:
            return None
        wider = on.copy()
        wider[:, self._units] = solution.values.reshape(len(on), -1) > _NEEDED
        return wider
