"""The single-level problem 1.8–1.12: a trained network under the leader's Pyomo constraints."""

from contextlib import suppress

import numpy as np
import pyomo.environ as pyo

from pricemaker.arrays import Array, Box
from pricemaker.errors import NotConverged
from pricemaker.formulations.callback import Curvature, SmoothMaximiser
from pricemaker.formulations.decision import decision_model
from pricemaker.formulations.separable import maximise_separable
from pricemaker.problem import Leader
from pricemaker.solvers.base import Program, Solver
from pricemaker.solvers.milp import OutOfTime
from pricemaker.surrogate.embedding import embed
from pricemaker.surrogate.network import Network
from pricemaker.surrogate.objective import PredictedRevenue

_SWEEP_POINTS = 33
_SWEEP_TOLERANCE = 1e-3  # of the median range of a gain
_SWEEP_NODES = 200


class MetaModel:
    """Built once, then solved for every member of every iteration.

    A network has many local maxima, and the leader may have binaries. So a MILP over the
    network's one-dimensional sections picks a start, and Ipopt finishes with the binaries relaxed.
    If the leader cannot follow that answer, the binaries are held and Ipopt runs again.

    With a ``solver``, the network is written out as Pyomo expressions for it instead.
    """

    def __init__(self, leader: Leader, solver: Solver | None = None) -> None:
        self._leader, self._solver = leader, solver
        self._upper = decision_model(leader.constrain, leader.bounds)
        self._maximisers: dict[bool, SmoothMaximiser] = {}
        self._curvature: Curvature | None = None

    def solve(self, network: Network, box: Box, centre: Array) -> tuple[Array, float]:
        """A feasible decision in the box, and the profit that the network computes for it."""
        leader = self._leader
        if network.architecture.predicts_outcome and self._curvature is None:
            self._curvature = Curvature(leader.revenue, centre.shape, network.outputs.centre.shape)
        curvature = self._curvature if network.architecture.predicts_outcome else None
        revenue = PredictedRevenue(leader, network, curvature)
        sharp = network.architecture.predicts_outcome
        starts = [self._global_start(revenue, box, centre, sharp)]
        if sharp and not network.architecture.pointwise:
            starts.append(centre)
        found = [self._climb(network, revenue, box, start) for start in starts]
        options = leader.repair(np.stack([*found, starts[0]]))
        profits = revenue.of(options) - leader.cost(options)
        return options[np.argmax(profits)], float(np.max(profits))

    def _global_start(
        self, revenue: PredictedRevenue, box: Box, centre: Array, sharp: bool
    ) -> Array:
        """Dents in ``sharp`` sections are price steps. Elsewhere they are noise, and bridged."""
        gains = revenue.sweep(centre, box, _SWEEP_POINTS)
        tolerance = _SWEEP_TOLERANCE * float(np.median([np.ptp(gain.y) for gain in gains]))
        best = None
        with suppress(OutOfTime):
            best = maximise_separable(
                self._leader.constrain,
                box,
                gains,
                tolerance if sharp else np.inf,
                gap=1e-4,
                nodes=_SWEEP_NODES,
            )
        return centre if best is None else best.decision

    def _climb(self, network: Network, revenue: PredictedRevenue, box: Box, start: Array) -> Array:
        if self._solver is not None:
            return solve_expressions(self._leader, network, box, start, self._solver)
        maximiser = self._maximiser(network.architecture.pointwise)
        return maximiser.maximise_feasibly(revenue, box, start, self._leader.repair)

    def _maximiser(self, pointwise: bool) -> SmoothMaximiser:
        if pointwise not in self._maximisers:
            channels, steps = self._upper.decision.shape
            step = np.tile(np.arange(steps), channels)
            coupled = (step[:, None] == step) | (not pointwise)
            self._maximisers[pointwise] = SmoothMaximiser(self._upper, coupled)
        return self._maximisers[pointwise]


def solve_expressions(
    leader: Leader, network: Network, box: Box, start: Array, solver: Solver
) -> Array:
    """A local maximum by any NLP solver, with the binaries held at those of ``start``."""
    upper = decision_model(leader.constrain, box)
    model = upper.model
    if upper.choose_integers(start):
        for variable in model.component_data_objects(pyo.Var):
            if variable.is_integer() and variable.value is not None:
                variable.fix(round(variable.value))
    model.network = pyo.Block()
    output = embed(model.network, network, upper.decision)
    predicts_outcome = network.architecture.predicts_outcome
    revenue = leader.revenue(upper.decision, output) if predicts_outcome else output.item()
    model.objective = pyo.Objective(expr=revenue - upper.cost, sense=pyo.maximize)
    solution = None
    with suppress(NotConverged):  # the start is a proposal too, and every proposal is verified
        solution = solver.open(Program(model, values=list(upper.decision.flat))).solve(np.empty(0))
    return start if solution is None else solution.values.reshape(start.shape)
