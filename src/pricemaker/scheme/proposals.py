"""Line 5 of Algorithm 1: maximise each member's predicted profit (1.8) in the box (1.12)."""

import numpy as np

from pricemaker.optim.solvers.base import Solver
from pricemaker.problem import Leader
from pricemaker.runtime.arrays import Array, Box
from pricemaker.runtime.events import Progress
from pricemaker.runtime.pool import PerProcess
from pricemaker.runtime.store import Bundle
from pricemaker.runtime.workspace import Workspace
from pricemaker.scheme.region import Region
from pricemaker.surrogate.ensemble import Ensemble
from pricemaker.surrogate.meta_model import MetaModel
from pricemaker.surrogate.network import Network


class Proposer:
    """Solves the members' meta-models in the pool, and keeps their optima in the journal."""

    def __init__(self, leader: Leader, solver: Solver | None, workspace: Workspace) -> None:
        self._meta_model = PerProcess(lambda: MetaModel(leader, solver))
        self._workspace = workspace

    def propose(self, number: int, ensemble: Ensemble, region: Region) -> tuple[Array, Array]:
        """Return each member's best feasible decision in the region, and its predicted profit.

        The shapes are (members, channels, steps) and (members,).
        """
        journal = self._workspace.journal / f"iteration-{number}"
        bundle = journal.load_or_compute("proposals", lambda: self._solve_all(ensemble, region))
        return bundle["decisions"], bundle["computed"]

    def _solve_all(self, ensemble: Ensemble, region: Region) -> Bundle:
        networks = map(ensemble.member, range(len(ensemble)))
        tasks = ((self._meta_model, network, region.box(), region.centre) for network in networks)
        found = []
        self._workspace.listen(Progress("Meta-models", 0, len(ensemble)))
        for solution in self._workspace.pool.map(_solve, tasks):
            found.append(solution)
            self._workspace.listen(Progress("Meta-models", len(found), len(ensemble)))
        decisions, computed = zip(*found, strict=True)
        return {"decisions": np.stack(decisions), "computed": np.array(computed)}


def _solve(
    meta_model: PerProcess[MetaModel], network: Network, box: Box, centre: Array
) -> tuple[Array, float]:
    return meta_model.get().solve(network, box, centre)
