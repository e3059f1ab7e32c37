"""Derivative-free searches on the real follower, as baselines and for perfect foresight.

Each starts at its region's centre, with the radius as its first step size, and ends when
``left()``, the number of decisions that may still be verified, runs out. Every point is repaired
before it is cleared. The result is left in ``oracle.best``.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from pricemaker.runtime.arrays import Array
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.region import Region

# A share of the profit, for a squared distance of one unit from the feasible set.
_INFEASIBILITY_PENALTY = 0.01
Left = Callable[[], float]


def evolve(oracle: Oracle, region: Region, left: Left, seed: int, stage: str) -> None:
    """Run CMA-ES."""
    strategy = _strategy(region, seed)
    while left() >= strategy.popsize and not strategy.stop():
        points = np.array(strategy.ask())
        strategy.tell(list(points), _losses(oracle, region, points, stage).tolist())


def evolve_with_model(oracle: Oracle, region: Region, left: Left, seed: int, stage: str) -> None:
    """Run Hansen's lq-CMA-ES, which clears only the points that a quadratic model cannot rank."""
    strategy = _strategy(region, seed)
    from cma.fitness_models import SurrogatePopulation

    population = SurrogatePopulation(_one_loss(oracle, region, left, stage))
    with suppress(_Spent), warnings.catch_warnings(action="ignore"):
        while not strategy.stop():
            points = strategy.ask()
            strategy.tell(points, population(points))
            strategy.inject([population.model.xopt])


def cobyqa(oracle: Oracle, region: Region, left: Left, seed: int, stage: str) -> None:
    """Run COBYQA, SciPy's trust-region method on quadratic models. ``seed`` is unused."""
    from scipy.optimize import Bounds, minimize

    ends = ((end / region.unit).ravel() for end in (region.bounds.lower, region.bounds.upper))
    options = {"initial_tr_radius": region.radius, "maxfev": 10**9, "maxiter": 10**9}
    loss, start = _one_loss(oracle, region, left, stage), (region.centre / region.unit).ravel()
    with suppress(_Spent):
        minimize(loss, start, method="COBYQA", bounds=Bounds(*ends), options=options)


class _Spent(Exception):
    """Raised from the objective to stop a library's loop when the budget is spent."""


def _strategy(region: Region, seed: int) -> Any:
    with warnings.catch_warnings(action="ignore"):
        import cma

    rng, size = np.random.default_rng(seed), region.centre.size
    options = {
        "verbose": -9,
        "seed": np.nan,  # leaves NumPy's global generator alone
        "randn": lambda *shape: rng.standard_normal(shape),
        "popsize": 2 * ((5 + int(3 * np.log(size))) // 2),
    }
    # The library needs two dimensions at least, so a lone decision gets a dummy beside it.
    start = np.resize(region.centre / region.unit, max(size, 2))
    return cma.CMAEvolutionStrategy(start, region.radius, options)


def _losses(oracle: Oracle, region: Region, points: Array, stage: str) -> Array:
    """Return the negative profit of each flat, scaled point, plus a penalty for its repair.

    A point that does not clear is given a loss above that of all those that do.
    """
    wanted = points[:, : region.centre.size].reshape(-1, *region.centre.shape) * region.unit
    decisions = oracle.leader.repair(wanted)
    dataset, cleared = oracle.verify(decisions, stage)
    scale = max(abs(oracle.best.profit), 1e-9) if oracle.best else 1.0
    losses = np.full(len(points), scale - dataset.profits.min(initial=0.0))
    losses[cleared] = -dataset.profits
    return losses + _INFEASIBILITY_PENALTY * scale * (
        ((wanted - decisions) / region.unit) ** 2
    ).sum(axis=(1, 2))


def _one_loss(oracle: Oracle, region: Region, left: Left, stage: str) -> Callable[[Array], float]:
    def loss(point: Array) -> float:
        if left() < 1:
            raise _Spent
        return float(_losses(oracle, region, np.array([point]), stage)[0])

    return loss
