"""CMA-ES on the real follower: the scheme's last step, and the ``direct_search`` baseline."""

import warnings
from collections.abc import Callable

import numpy as np

from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.region import Region

_PULL = 0.01  # of the profit, for a squared distance of one unit from the feasible set


def evolve(
    oracle: Oracle, region: Region, left: Callable[[], float], seed: int, stage: str
) -> None:
    """Search from the region's centre, with its radius as the first step, until ``left`` is spent.

    Every point is repaired before it is cleared. The answer is ``oracle.best``.
    """
    with warnings.catch_warnings(action="ignore"):
        import cma

    rng, shape = np.random.default_rng(seed), region.centre.shape
    options = {
        "verbose": -9,
        "seed": np.nan,  # leaves NumPy's global generator alone
        "randn": lambda *size: rng.standard_normal(size),
        "popsize": 2 * ((5 + int(3 * np.log(region.centre.size))) // 2),
    }
    # The library needs two dimensions at least, so a lone decision gets a dummy beside it.
    size = region.centre.size
    start = np.resize(region.centre / region.unit, max(size, 2))
    strategy = cma.CMAEvolutionStrategy(start, region.radius, options)
    while left() >= strategy.popsize and not strategy.stop():
        points = np.array(strategy.ask())
        wanted = points[:, :size].reshape(-1, *shape) * region.unit
        decisions = oracle.leader.repair(wanted)
        dataset, cleared = oracle.verify(decisions, stage)
        scale = max(abs(oracle.best.profit), 1e-9) if oracle.best else 1.0
        losses = np.full(len(points), scale - dataset.profits.min(initial=0.0))
        losses[cleared] = -dataset.profits
        losses += _PULL * scale * (((wanted - decisions) / region.unit) ** 2).sum(axis=(1, 2))
        strategy.tell(list(points), losses.tolist())
