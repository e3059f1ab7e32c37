"""The market's own choice of storage power: the dispatch with the batteries' constraints added."""

from collections.abc import Sequence
from dataclasses import dataclass

import pyomo.environ as pyo

from pricemaker.arrays import Array
from pricemaker.formulations.decision import decision_model
from pricemaker.market.case import Case
from pricemaker.market.dispatch import Clearing, DispatchModel, inputs_of
from pricemaker.problem import Leader
from pricemaker.solvers.base import Program, Solution
from pricemaker.solvers.ipopt import InProcessIpopt


@dataclass(frozen=True)
class LeastCost:
    """``saving`` is in $, against idle batteries and net of their wear. No schedule saves more.

    It is not ``complete`` if a time limit ended the search.
    """

    decision: Array
    saving: float | None = None
    complete: bool = True


def least_cost_dispatch(
    case: Case, dispatch: DispatchModel, owner: Leader, idle: Sequence[Clearing]
) -> LeastCost | None:
    """The binaries are relaxed first. If the batteries cannot follow that, they are then held."""
    upper = decision_model(owner.constrain, owner.bounds)
    binaries = [v for v in upper.model.component_data_objects(pyo.Var) if v.is_integer()]
    program = dispatch.build(upper.model, upper.decision)
    wear = upper.cost / (case.load.step_hours * case.network.base_mva)
    upper.model.cost.set_value(upper.model.cost.expr + wear)

    def solve() -> Solution | None:
        session = InProcessIpopt().open(
            Program(upper.model, program.inputs, values=list(upper.decision.flat))
        )
        return session.solve(inputs_of(case.conditions, case.idle))

    if (relaxed := solve()) is None:
        return None
    before = sum(clearing.cost + clearing.penalty for clearing in idle)
    saving = (before - relaxed.objective * case.network.base_mva) * case.load.step_hours
    wanted = relaxed.values.reshape(case.idle.shape)
    feasible = owner.repair(wanted[None])[0]
    twin = decision_model(owner.constrain, owner.bounds)
    close = abs(feasible - wanted).max() <= 1e-4 * owner.bounds.half_width.max()
    if close or not twin.choose_integers(feasible):
        return LeastCost(feasible, saving)
    for binary in binaries:
        binary.fix(round(twin.model.find_component(binary).value))
    held = solve()
    return LeastCost(held.values.reshape(wanted.shape) if held else feasible, saving)
