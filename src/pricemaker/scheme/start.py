"""The first decisions that a search clears."""

import numpy as np

from pricemaker.arrays import Array
from pricemaker.problem import Leader
from pricemaker.scheme.history import Dataset
from pricemaker.scheme.oracle import Oracle

BLENDS = 8


def resting_decision(leader: Leader) -> Array:
    """The feasible decision nearest to doing nothing."""
    return leader.repair(leader.bounds.clip(np.zeros((1, *leader.bounds.lower.shape))))[0]


def clear_start(oracle: Oracle, hint: Array | None, blends: int = BLENDS) -> Dataset:
    """The resting decision, and so many points on the way from there to ``hint``."""
    leader = oracle.leader
    starts = resting_decision(leader)[None]
    if hint is not None:
        shares = np.arange(blends, 0, -1)[:, None, None] / blends
        starts = np.concatenate([starts, leader.repair(starts + shares * (hint - starts))])
    return oracle.verify(starts, "Start")[0]
