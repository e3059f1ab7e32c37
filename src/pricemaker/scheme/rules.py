"""What differs between the variants of the loop. ``paper.py`` and ``adaptive.py`` fill it in."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from pricemaker.problem import Leader
from pricemaker.runtime.arrays import Array
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.region import Region
from pricemaker.scheme.results import Dataset, Iteration, Verified
from pricemaker.scheme.sampling import Cleared, FromStandIn, Sampler
from pricemaker.scheme.settings import Scheme

NEGLIGIBLE_GAIN = 1e-4  # of the profit: a smaller gain is not worth more clearings


class TrainingData(Protocol):
    """What the ensemble trains on."""

    continues: bool  # whether each member goes on from its last weights

    def remember(self, verified: Dataset) -> None:
        """Hear of decisions that were cleared, other than samples."""

    def training_set(self, samples: Dataset, region: Region) -> Dataset: ...


class Checks(Protocol):
    """Which decisions the real follower is asked about after the meta-models are solved."""

    has_members: bool  # whether each member's own proposal is among them

    def count(self, members: int) -> int: ...

    def candidates(self, leader: Leader, proposals: Array, region: Region) -> Array:
        """Return feasible decisions: any of the proposals, then their mean, then any others."""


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
    training_data: TrainingData
    checks: Checks
    move: Move
    local_search: float = 0.0
    guide: Guide | None = None
    unguided: "Rules | None" = None

    def least_clearings(self, members: int, cost: int = 1) -> int:
        """Return what one iteration takes at least, if verifying a decision costs ``cost``."""
        return self.sampler.least_clearings + cost * self.checks.count(members)


def paper_rules(scheme: Scheme, stand_in: bool) -> Rules:
    """Steps 2 and 3. Samples are uniform in the box, widened by ε, and need not be feasible.

    The paper clears each of them. With ``stand_in``, a copy of the follower labels them for free.
    """
    if stand_in:
        sampler = Sampler(FromStandIn(), scheme.samples, scheme.epsilon)
    else:
        sampler = Sampler(Cleared(), scheme.market_samples or scheme.samples, scheme.epsilon)
    return Rules(sampler, NewSamples(), MembersAndMean(), ShrinkToSpread(scheme.gamma))


class NewSamples:
    """Step 4. Every iteration trains new networks on its own samples."""

    continues = False

    def remember(self, verified: Dataset) -> None:
        return

    def training_set(self, samples: Dataset, region: Region) -> Dataset:
        return samples


class MembersAndMean:
    """Steps 6 and 7. Each member's optimum is verified, and so is their mean, once repaired."""

    has_members = True

    def count(self, members: int) -> int:
        return members + 1

    def candidates(self, leader: Leader, proposals: Array, region: Region) -> Array:
        return np.concatenate([proposals, leader.repair(proposals.mean(axis=0, keepdims=True))])


@dataclass(frozen=True)
class ShrinkToSpread:
    """Steps 8 and 9. Centre on the iteration's best and shrink to γσ, while the profit rises."""

    gamma: float

    def __call__(
        self, region: Region, history: Sequence[Iteration], best: Verified
    ) -> Region | None:
        last = history[-1]
        before = history[-2].best if len(history) > 1 else None
        if last.best is None or (before is not None and last.best.profit <= before.profit):
            return None
        radius = min(region.radius, self.gamma * region.spread(last.decisions))
        return replace(region, centre=last.best.decision, radius=radius) if radius > 0 else None
