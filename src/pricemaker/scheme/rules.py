"""The interchangeable parts of the loop, and the paper's choice for each.

``Rules`` says how to sample, what to train on, which decisions to verify and how to move the box.
``paper_rules`` gives Algorithm 1 as published, and ``adaptive.py`` holds the variants.
"""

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
    """The rule that chooses what the ensemble trains on."""

    continues: bool  # whether each member goes on from its last weights

    def remember(self, verified: Dataset) -> None:
        """Take in decisions that were cleared other than as samples, such as verified optima."""

    def training_set(self, oracle: Oracle, samples: Dataset, region: Region) -> Dataset: ...


class Checks(Protocol):
    """Which decisions the real follower is asked about after the meta-models are solved."""

    has_members: bool  # whether each member's own proposal is among them

    def count(self, members: int) -> int: ...

    def candidates(self, leader: Leader, proposals: Array, region: Region) -> Array:
        """Return feasible decisions: any of the proposals, then any mean, then any others."""


Move = Callable[[Region, Sequence[Iteration], Verified], Region | None]
"""Maps the box, the iterations and the best decision so far to the next box, or None to stop."""

Guide = Callable[[Oracle, Callable[[], float]], bool]
"""Improves ``oracle.best`` without a network.

Its second argument returns how many more decisions may be verified. It returns False if the
follower's derivatives or commitments were of no use, and the search then continues unguided.
"""

WiderLook = Callable[[Oracle, Region, Iteration, float], None]
"""May improve ``oracle.best`` outside an iteration's box, within so many clearings."""


@dataclass(frozen=True)
class Rules:
    """The rules of one variant of the loop. They keep state, so each search needs its own.

    ``local_search`` is the share of the budget that is kept for a final local search. ``unguided``
    are the rules to fall back on if the ``guide`` fails. With ``networks_first``, some iterations
    under those come before the guide, and choose the local optimum that it climbs.
    ``first_radius`` is that of the first box, if it does not depend on the start. A ``wider_look``
    follows each iteration. Every second proposal is moved at random by up to ``jitter`` radii. If
    ``is_local``, the networks are fitted around the best decision, the decisions without an outcome
    bound the later proposals, and the ``Region`` has these ``smooth_steps``. If it ``recombines``,
    the search ends with the best mixture, step by step, of its first samples and of all that it has
    verified.
    """

    sampler: Sampler
    training_data: TrainingData
    checks: Checks
    move: Move
    local_search: float = 0.0
    guide: Guide | None = None
    unguided: "Rules | None" = None
    networks_first: bool = False
    first_radius: float | None = None
    wider_look: WiderLook | None = None
    jitter: float = 0.0
    is_local: bool = False
    smooth_steps: int = 1
    recombines: bool = False

    def least_clearings(self, members: int, cost: int = 1) -> int:
        """Return the fewest clearings of an iteration, if verifying a decision takes ``cost``."""
        return self.sampler.least_clearings + cost * self.checks.count(members)


def paper_rules(scheme: Scheme, stand_in: bool) -> Rules:
    """Return the rules of Algorithm 1 as published.

    Samples are uniform in the box, widened by ε, and need not be feasible (line 2). The paper
    clears each of them (line 3). With ``stand_in``, an approximation of the follower labels them at
    no cost in clearings.
    """
    if stand_in:
        sampler = Sampler(FromStandIn(), scheme.samples, scheme.epsilon)
    else:
        sampler = Sampler(Cleared(), scheme.market_samples or scheme.samples, scheme.epsilon)
    return Rules(sampler, NewSamples(), MembersAndMean(), ShrinkToSpread(scheme.gamma))


class NewSamples:
    """Line 4 of Algorithm 1: every iteration trains new networks on its own samples alone."""

    continues = False

    def remember(self, verified: Dataset) -> None:
        return

    def training_set(self, oracle: Oracle, samples: Dataset, region: Region) -> Dataset:
        return samples


class MembersAndMean:
    """Lines 6 and 7 of Algorithm 1: verify each member's optimum, and their repaired mean."""

    has_members = True

    def count(self, members: int) -> int:
        return members + 1

    def candidates(self, leader: Leader, proposals: Array, region: Region) -> Array:
        return np.concatenate([proposals, leader.repair(proposals.mean(axis=0, keepdims=True))])


@dataclass(frozen=True)
class ShrinkToSpread:
    """Lines 8 and 9 of Algorithm 1: centre on the iteration's best and shrink the radius to γσ.

    σ is the spread of the members' optima. The search stops once an iteration's best profit is no
    higher than that of the iteration before.
    """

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
