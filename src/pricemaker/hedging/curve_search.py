"""Schedules for many scenarios that cost no clearing, as they are made on the price curves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pricemaker.arrays import Array, Box
from pricemaker.hedging.brief import Brief, Fitted
from pricemaker.hedging.curves import ScenarioCurves
from pricemaker.hedging.optimum import best_schedule
from pricemaker.hedging.risk import Risk
from pricemaker.problem import Follower
from pricemaker.scheme.clock import Clock
from pricemaker.scheme.history import Iteration
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.plan import Aids, Plan
from pricemaker.storage.fleet import Fleet
from pricemaker.workspace import Workspace

_WEIGHED = 500  # samples of a batch, from which its weights are found


def best_on_own_curves(fleet: Fleet, curves: Sequence[ScenarioCurves], risk: Risk) -> Fitted:
    """Each battery as if the others were idle."""
    found = [best_schedule(fleet.alone(b), own, risk) for b, own in enumerate(curves)]
    decision = fleet.repair(np.vstack([decision for decision, _ in found])[None])[0]
    return Fitted(decision, sum(value for _, value in found))


def search_on_curves(
    fleet: Fleet, curves: ScenarioCurves, brief: Brief, workspace: Workspace, clock: Clock
) -> Fitted:
    """The scheme, with the curves in the place of the market."""
    assert brief.method is not None
    fleet, follower = replace(fleet, clearing=curves.domain), _Weighed(curves, brief.risk)
    fleet.check_reachable()

    def relay(event: object) -> None:
        workspace.listen(_as_fitted(event) if isinstance(event, Iteration) else event)

    plan = Plan(fleet, follower, brief.method, brief.solver, Aids(stand_in=True))
    oracle = Oracle(fleet, follower, replace(workspace, listen=relay), follower)
    found = plan.carry_out(oracle, clock)
    return Fitted(found.decision, found.profit, tuple(map(_as_fitted, found.iterations)))


def _as_fitted(iteration: Iteration) -> Iteration:
    return replace(iteration, clearings=0, basis="fitted")


@dataclass(frozen=True)
class _Weighed(Follower):
    """Its price is a mean over the scenarios, weighted so that the profit is the risk's value."""

    curves: ScenarioCurves
    risk: Risk
    independent_steps: bool = True

    @property
    def domain(self) -> Box:
        return self.curves.domain

    def respond(self, decision: Array) -> Array:
        return self._weights(decision[None]) @ self.curves.prices(decision)

    def outcomes(self, decisions: Array) -> Array:
        """A batch shares its weights, so that each step's label depends on that step alone."""
        return self.curves.mixed(self._weights(decisions[:_WEIGHED])).outcomes(decisions)

    def _weights(self, decisions: Array) -> Array:
        revenues = -(self.curves.prices(decisions[:, 0]) * decisions).sum(axis=-1)
        return self.risk.weights(revenues, self.curves.weights).mean(axis=0)
