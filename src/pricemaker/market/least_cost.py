"""The market's own choice of storage power: the dispatch with the batteries' constraints added."""

import pyomo.environ as pyo

from pricemaker.arrays import Array
from pricemaker.formulations.decision import decision_model
from pricemaker.market.case import Case
from pricemaker.market.dispatch import DispatchModel, inputs_of
from pricemaker.problem import Leader
from pricemaker.solvers.base import Program
from pricemaker.solvers.ipopt import InProcessIpopt


def least_cost_dispatch(case: Case, dispatch: DispatchModel, owner: Leader) -> Array | None:
    """The binaries are relaxed first. If the batteries cannot follow that, they are then held."""
    upper = decision_model(owner.constrain, owner.bounds)
    binaries = [v for v in upper.model.component_data_objects(pyo.Var) if v.is_integer()]
    program = dispatch.build(upper.model, upper.decision)
    wear = upper.cost / (case.load.step_hours * case.network.base_mva)
    upper.model.cost.set_value(upper.model.cost.expr + wear)

    def solve() -> Array | None:
        session = InProcessIpopt().open(
            Program(upper.model, program.inputs, values=list(upper.decision.flat))
        )
        solution = session.solve(inputs_of(case.conditions, case.idle))
        return solution.values.reshape(case.idle.shape) if solution else None

    if (wanted := solve()) is None:
        return None
    feasible = owner.repair(wanted[None])[0]
    twin = decision_model(owner.constrain, owner.bounds)
    close = abs(feasible - wanted).max() <= 1e-4 * owner.bounds.half_width.max()
    if close or not twin.choose_integers(feasible):
        return feasible
    for binary in binaries:
        binary.fix(round(twin.model.find_component(binary).value))
    held = solve()
    return feasible if held is None else held
