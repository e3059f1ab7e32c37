"""What differs between the variants of the loop. ``paper.py`` and ``adaptive.py`` fill it in."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from pricemaker.arrays import Array
from pricemaker.problem import Leader
from pricemaker.scheme.history import Dataset, Iteration, Verified
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.region import Region
from pricemaker.scheme.sampling import Sampler

DRIED_UP = 1e-4  # of the profit: a smaller gain is not worth more clearings


class Lessons(Protocol):
    """What the ensemble trains on."""

    continues: bool  # whether each member goes on from its last weights

    def remember(self, verified: Dataset) -> None:
        """Hear of decisions that were cleared, other than samples."""

    def training_set(self, samples: Dataset, region: Region) -> Dataset: ...


class Checks(Protocol):
    """What the real follower is asked about."""

    def count(self, members: int) -> int: ...

    def candidates(self, leader: Leader, proposals: Array, region: Region) -> Array:
        """Feasible decisions: the proposals, then their mean, then any others."""


Move = Callable[[Region, Sequence[Iteration], Verified], Region | None]
"""(the box, the iterations, the best decision so far) to the next box, or None to stop."""

Guide = Callable[[Oracle, Callable[[], float]], bool]
"""Improves ``oracle.best`` before any sample is drawn, while the function has clearings left.

It returns False if the follower's extras failed it, and the search then goes on unguided.
"""


@dataclass(frozen=True)
class Rules:
    """They keep state, so each search needs its own. ``local_search`` is a share of the budget."""

    sampler: Sampler
    lessons: Lessons
    checks: Checks
    move: Move
    local_search: float = 0.0
    guide: Guide | None = None
    unguided: "Rules | None" = None

    def least_clearings(self, members: int) -> int:
        """For one iteration."""
        return self.sampler.least_clearings + self.checks.count(members)
