"""The single-level problem 1.8–1.12: a trained network under the leader's Pyomo constraints."""

from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pricemaker.optim.formulations.callback import Curvature, SmoothMaximiser
from pricemaker.optim.formulations.decision import decision_model
from pricemaker.optim.formulations.separable import Gain, maximise_separable
from pricemaker.optim.solvers.base import Program, Solver
from pricemaker.optim.solvers.milp import OutOfTime
from pricemaker.problem import Leader
from pricemaker.runtime.arrays import Array, Box, Cuts
from pricemaker.runtime.errors import NotConverged
from pricemaker.surrogate.network import Network


class PredictedRevenue:
    """The leader's revenue as one network predicts it, with its exact derivatives.

    ``curvature`` gives the derivatives of the leader's revenue in the decision and the outcome. It
    is None if the network predicts the revenue itself.
    """

    def __init__(self, leader: Leader, network: Network, curvature: Curvature | None) -> None:
        self._leader, self._network, self._curvature = leader, network, curvature
        self._shape = network.inputs.centre.shape

    def of(self, decisions: Array, outputs: Array | None = None) -> Array:
        """Return the revenue of each decision, from the network's ``outputs`` if given."""
        outputs = self._network(decisions) if outputs is None else outputs
        if self._network.architecture.predicts_outcome:
            return np.asarray(self._leader.revenue(decisions, outputs))
        return outputs[:, 0, 0]

    def profits(self, decisions: Array) -> Array:
        """Return the predicted revenue of each decision, less the leader's cost."""
        return np.asarray(self.of(decisions) - self._leader.cost(decisions))

    def __call__(self, x: Array, order: int) -> tuple[Any, ...]:
        """Return (value,) at a flattened decision, or (value, gradient, Hessian) for order 2."""
        decision = x.reshape(self._shape)
        if order == 0:
            return (self.of(decision[None])[0],)
        output, jacobian, hessian_of = self._network.expand(decision)
        if self._curvature is None:
            return output.item(), jacobian[0], hessian_of(np.ones((1, 1)))
        value, gradient, hessian = self._curvature(decision, output)
        chain = np.vstack([np.eye(x.size), jacobian])
        network_hessian = hessian_of(gradient[x.size :].reshape(output.shape))
        return value, gradient @ chain, chain.T @ (hessian @ chain) + network_hessian

    def sweep(self, around: Array, box: Box, points: int) -> list[Gain]:
        """Return the change in revenue as each entry of ``around`` alone moves across the box.

        Each ``Gain`` has ``points`` even points, plus the entry's own value and the one nearest 0.
        """
        grid = np.linspace(box.lower, box.upper, points)
        grid = np.sort(np.concatenate([grid, box.clip(0 * around)[None], around[None]]), axis=0)
        resting = self._network(around[None])
        base, pointwise = self.of(around[None], resting), self._network.pointwise
        gains = []
        for channel, steps in enumerate(around):
            swept = np.repeat(around[None], len(grid), axis=0)
            swept[:, channel] = grid[:, channel]
            # A pointwise network answers for all steps in one pass.
            answers = self._network(swept) if pointwise else None
            for step in range(len(steps)):
                moved, outputs = np.repeat(around[None], len(grid), axis=0), None
                moved[..., step] = swept[..., step]
                if answers is not None:
                    outputs = np.repeat(resting, len(grid), axis=0)
                    outputs[..., step] = answers[..., step]
                x, distinct = np.unique(grid[:, channel, step], return_index=True)
                gains.append(Gain(x, (self.of(moved, outputs) - base)[distinct]))
        return gains


_SWEEP_POINTS = 33
_SWEEP_TOLERANCE = 1e-3  # of the median range of a gain
_SWEEP_NODES = 200


class MetaModel:
    """The problem of maximising a network's predicted profit under the leader's constraints.

    It implements 1.8–1.12. It is built once, then solved for every member of every iteration.

    A network has many local maxima, and the leader may have binaries. So a MILP over the network's
    one-dimensional slices picks a start, and Ipopt finishes with the binaries relaxed. If the
    leader cannot follow that answer, the binaries are fixed and Ipopt runs again.

    Ipopt gets the network as a callback. With a ``solver``, the network is written out as Pyomo
    expressions for that solver instead.

    A ``local`` network is climbed from the centre instead, and from any ``second_start``.
    """

    def __init__(self, leader: Leader, solver: Solver | None = None, local: bool = False) -> None:
        self._leader, self._solver, self._local = leader, solver, local
        self._upper = decision_model(leader.constrain, leader.bounds)
        self._maximisers: dict[tuple[int | None, bool], SmoothMaximiser] = {}
        self._curvature: Curvature | None = None

    def solve(
        self,
        network: Network,
        box: Box,
        centre: Array,
        cuts: Cuts | None = None,
        second_start: Array | None = None,
    ) -> tuple[Array, float]:
        """Return the best feasible decision found in the box, and its predicted profit.

        Only a ``local`` meta-model heeds the ``cuts``, which must always have the same normals.
        """
        leader = self._leader
        if network.architecture.predicts_outcome and self._curvature is None:
            self._curvature = Curvature(leader.revenue, centre.shape, network.outputs.centre.shape)
        curvature = self._curvature if network.architecture.predicts_outcome else None
        revenue = PredictedRevenue(leader, network, curvature)
        if self._local:
            starts = [centre] if second_start is None else [centre, second_start]
            found = [self._climb(network, revenue, box, start, cuts) for start in starts]
        else:
            sharp = network.architecture.predicts_outcome
            starts = [self._global_start(revenue, box, centre, sharp)]
            if sharp and not network.pointwise:
                starts.append(centre)
            found = [*(self._climb(network, revenue, box, start) for start in starts), starts[0]]
        options = leader.repair(np.stack(found))
        profits = revenue.profits(options)
        return options[np.argmax(profits)], float(np.max(profits))

    @property
    def effort(self) -> Array:
        """The solves by callback so far, their iterations, and those that did not converge."""
        return sum((one.effort for one in self._maximisers.values()), np.zeros(3, dtype=int))

    def _global_start(
        self, revenue: PredictedRevenue, box: Box, centre: Array, sharp: bool
    ) -> Array:
        """Pick a start by a MILP on a separable approximation of the revenue around ``centre``.

        If ``sharp``, a slice's non-concave parts are price steps, and are kept. Otherwise they are
        noise, and the slice's concave envelope is used.
        """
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

    def _climb(
        self,
        network: Network,
        revenue: PredictedRevenue,
        box: Box,
        start: Array,
        cuts: Cuts | None = None,
    ) -> Array:
        """Return a local maximiser of the predicted profit, searching from ``start``."""
        if self._solver is not None:
            return solve_expressions(self._leader, network, box, start, self._solver, cuts)
        maximiser = self._maximiser(network, cuts)
        return maximiser.maximise_feasibly(revenue, box, start, self._leader.repair, cuts)

    def _maximiser(self, network: Network, cuts: Cuts | None) -> SmoothMaximiser:
        """Return the Ipopt problem whose Hessian has entries as far as the network reaches."""
        reach, normals = network.architecture.reach, cuts.normals if cuts else None
        if (key := (reach, cuts is None)) not in self._maximisers:
            channels, steps = self._upper.decision.shape
            step = np.tile(np.arange(steps), channels)
            coupled = np.abs(step[:, None] - step) <= (steps if reach is None else reach)
            self._maximisers[key] = SmoothMaximiser(self._upper, coupled, self._local, normals)
        return self._maximisers[key]


def solve_expressions(
    leader: Leader,
    network: Network,
    box: Box,
    start: Array,
    solver: Solver,
    cuts: Cuts | None = None,
) -> Array:
    """Find a local maximiser with any NLP solver, with the binaries fixed at those of ``start``.

    Returns ``start`` if the solver finds no solution.
    """
    upper = decision_model(leader.constrain, box)
    model = upper.model
    if upper.choose_integers(start):
        for variable in model.component_data_objects(pyo.Var):
            if variable.is_integer() and variable.value is not None:
                variable.fix(round(variable.value))
    model.cuts = pyo.ConstraintList()
    for normal, limit in zip(cuts.normals, cuts.limits, strict=True) if cuts else ():
        if np.isfinite(limit):
            model.cuts.add(normal[normal != 0] @ upper.decision.flat[normal != 0] <= float(limit))
    model.network = pyo.Block()
    output = network.embed(model.network, upper.decision)
    predicts_outcome = network.architecture.predicts_outcome
    revenue = leader.revenue(upper.decision, output) if predicts_outcome else output.item()
    model.objective = pyo.Objective(expr=revenue - upper.cost, sense=pyo.maximize)
    solution = None
    with suppress(NotConverged):  # the start is a proposal too, and every proposal is verified
        solution = solver.open(Program(model, values=list(upper.decision.flat))).solve(np.empty(0))
    return start if solution is None else solution.values.reshape(start.shape)
