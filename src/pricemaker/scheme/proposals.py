"""Line 5 of Algorithm 1: maximise each member's predicted profit (1.8) in the box (1.12)."""

from dataclasses import dataclass, replace
from math import nan

import numpy as np

from pricemaker.optim.solvers.base import Solver
from pricemaker.problem import Leader
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.events import Progress
from pricemaker.runtime.pool import PerProcess
from pricemaker.runtime.store import Bundle
from pricemaker.runtime.workspace import Workspace
from pricemaker.scheme.oracle import resting_decision
from pricemaker.scheme.region import Region
from pricemaker.surrogate.ensemble import Ensemble
from pricemaker.surrogate.meta_model import MetaModel, PredictedRevenue
from pricemaker.surrogate.network import Network


@dataclass(frozen=True)
class Proposals:
    """Each member's best feasible decision (members, channels, steps) and its ``computed`` profit.

    ``effort`` has Ipopt's mean ``solver_iterations``, and the ``solver_unconverged`` share of its
    solves. Both are NaN if another solver was used.
    """

    decisions: Array
    computed: Array
    effort: dict[str, float]


def jittered(
    leader: Leader, ensemble: Ensemble, proposals: Proposals, around: Region, seed: tuple[int, int]
) -> Proposals:
    """Move every second proposal at random by up to the radius of ``around``, and predict it.

    The members mostly agree, and four clearings of one schedule would teach them little. The second
    entry of ``seed`` is the iteration's number, by which the members take turns.
    """
    decisions, computed = proposals.decisions.copy(), proposals.computed.copy()
    rng, reach = np.random.default_rng([*seed, 3]), around.radius * around.unit
    for member in range(seed[1] % 2, len(decisions), 2):
        moved = leader.repair(decisions[[member]] + reach * around.noise(rng, 1))
        decisions[member] = moved[0]
        computed[member] = PredictedRevenue(leader, ensemble.member(member), None).profits(moved)[0]
    return replace(proposals, decisions=decisions, computed=computed)


class Proposer:
    """Solves the members' meta-models in the pool, and keeps their optima in the journal.

    A ``local`` climb from the centre cannot undo a price step that the centre has overshot, since
    the profit falls on the way back to it. So the first half of the members also climb from the
    point of the box that lies on the way to the resting decision, and keep the higher maximum.
    """

    def __init__(
        self, leader: Leader, solver: Solver | None, workspace: Workspace, local: bool = False
    ) -> None:
        self._meta_model = PerProcess(lambda: MetaModel(leader, solver, local))
        self._leader, self._workspace = leader, workspace
        self._resting = resting_decision(leader) if local else None

    def propose(self, number: int, ensemble: Ensemble, region: Region) -> Proposals:
        """Return each member's best feasible decision in the region, and its predicted profit."""
        journal = self._workspace.journal / f"iteration-{number}"
        bundle = journal.load_or_compute("proposals", lambda: self._solve_all(ensemble, region))
        solves, iterations, unconverged = bundle.get("effort", np.zeros(3)).tolist()
        effort = {"solver_iterations": iterations, "solver_unconverged": unconverged}
        effort = {name: total / solves if solves else nan for name, total in effort.items()}
        return Proposals(bundle["decisions"], bundle["computed"], effort)

    def _solve_all(self, ensemble: Ensemble, region: Region) -> Bundle:
        back = None
        if self._resting is not None:
            back = self._leader.repair(region.towards(self._resting)[None])[0]
        starts = [back if m < len(ensemble) / 2 else None for m in range(len(ensemble))]
        tasks = ((self._meta_model, ensemble.member(m), region, x) for m, x in enumerate(starts))
        found = []
        self._workspace.listen(Progress("Meta-models", 0, len(ensemble)))
        for solution in self._workspace.pool.map(_solve, tasks):
            found.append(solution)
            self._workspace.listen(Progress("Meta-models", len(found), len(ensemble)))
        decisions, computed, effort = map(np.array, zip(*found, strict=True))
        return {"decisions": decisions, "computed": computed, "effort": effort.sum(axis=0)}


def _solve(
    meta_model: PerProcess[MetaModel], network: Network, region: Region, second_start: Array | None
) -> tuple[Array, float, Array]:
    before = meta_model.get().effort
    found = meta_model.get().solve(network, region.box(), region.centre, region.cuts, second_start)
    return *found, meta_model.get().effort - before
