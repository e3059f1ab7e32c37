"""The paper's search: new networks on many new samples, in a box that shrinks.

With ``scheme.rules=paper`` it is Algorithm 1 as published. The default rules use it where labels
are free, and differ only in how the box moves.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pricemaker.problem import Leader
from pricemaker.runtime.arrays import Array
from pricemaker.scheme.learning import Learner, Trained
from pricemaker.scheme.proposals import Proposals, Proposer
from pricemaker.scheme.region import Region
from pricemaker.scheme.results import Dataset
from pricemaker.scheme.sampling import FEWEST_SAMPLES, Cleared, FromStandIn, Sampler
from pricemaker.scheme.search import Search
from pricemaker.scheme.settings import Scheme
from pricemaker.scheme.structure import Structure

RADIUS_AROUND_START = 0.5
SMALLEST_RADIUS, GROWING_RADIUS = 1e-3, 0.3  # only a box below the second may grow
NOTABLE_GAIN = 1e-6  # of the profit
_FASTEST_SHRINK, _SLOWEST_SHRINK, _GROWTH = 0.35, 0.6, 1.5


def sample_size(scheme: Scheme, free_labels: bool) -> tuple[str, int]:
    """Return the key that sets the number of an iteration's samples, and that number."""
    key = "samples" if free_labels or scheme.market_samples is None else "market_samples"
    return key, getattr(scheme, key)


def with_their_mean(leader: Leader, proposals: Array) -> Array:
    """Return the members' optima, followed by their mean once it is repaired."""
    return np.concatenate([proposals, leader.repair(proposals.mean(axis=0, keepdims=True))])


class ShrinkingBox(Search):
    """Samples are uniform in the box, widened by ε, and need not be feasible."""

    name = "shrinking_box"

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        oracle, scheme, free = self.oracle, self.method.scheme, self.known.free_labels
        labels, (_, size) = FromStandIn() if free else Cleared(), sample_size(scheme, free)
        self._sampler = Sampler(labels, size, scheme.epsilon)
        self._proposer = Proposer(oracle.leader, self.solver, self.workspace)
        self.learner = Learner(
            oracle.leader,
            oracle.follower.independent_steps,
            self.method,
            self.workspace,
            lambda region: self._sampler.box(oracle, region),
        )

    @staticmethod
    def least_clearings(scheme: Scheme, known: Structure, cost: int = 1) -> int:
        return 2 * FEWEST_SAMPLES * (not known.free_labels) + cost * (scheme.members + 1)

    @staticmethod
    def keys(scheme: Scheme, known: Structure) -> set[str]:
        keys = {sample_size(scheme, known.free_labels)[0], "patience" * (scheme.rules != "paper")}
        return keys | {"batch_size", "validation_fraction", "epsilon", "gamma"}

    def needs(self) -> tuple[int, int]:
        verifying = self.oracle.cost * (self.method.scheme.members + 1)
        return self.least_clearings(self.method.scheme, self.known, 0), verifying

    def first_region(self) -> Region:
        """Return all of the leader's bounds, or for many scenarios a box around the best start."""
        if (best := self.oracle.best) is None or not self.known.scenarios:
            return self.whole
        self.profit_before = best.profit
        return replace(self.whole, centre=best.decision, radius=RADIUS_AROUND_START)

    def sample(self, region: Region, left: float, rng: np.random.Generator) -> tuple[Dataset, int]:
        return self._sampler.draw(self.oracle, region, left, rng)

    def training_set(self, region: Region, samples: Dataset) -> tuple[Region, Dataset]:
        return region, samples

    def propose(self, number: int, trained: Trained, region: Region) -> Proposals:
        return self._proposer.propose(number, trained.ensemble, region)

    def verify(self, proposals: Array, region: Region) -> tuple[Dataset, Array]:
        return self.oracle.profits_of(with_their_mean(self.oracle.leader, proposals))

    def move(self, region: Region) -> Region | None:
        paper = self.method.scheme.rules == "paper"
        return self._shrunk_to_spread(region) if paper else self._following_the_best(region)

    def _shrunk_to_spread(self, region: Region) -> Region | None:
        """Centre on the iteration's best, and shrink the radius to γσ, as the paper does.

        σ is the spread of the members' optima. The search stops once an iteration's best profit is
        no higher than that of the iteration before.
        """
        last, before = self.history[-1], self.history[-2].best if len(self.history) > 1 else None
        if last.best is None or (before is not None and last.best.profit <= before.profit):
            return None
        radius = min(region.radius, self.method.scheme.gamma * region.spread(last.decisions))
        return replace(region, centre=last.best.decision, radius=radius) if radius > 0 else None

    def _following_the_best(self, region: Region) -> Region | None:
        """Centre on the best so far, until the box is tiny or ``scheme.patience`` is spent."""
        assert self.oracle.best is not None
        scheme, centre = self.method.scheme, self.oracle.best.decision
        stalled = iterations_without_gain([one.profit_so_far for one in self.history])
        radius = next_radius(region, centre, self.history[-1].decisions, scheme.gamma, stalled)
        if radius < SMALLEST_RADIUS or stalled >= scheme.patience:
            return None
        return replace(region, centre=centre, radius=radius)


def next_radius(region: Region, best: Array, optima: Array, gamma: float, stalled: int) -> float:
    """Return a larger radius after a gain at the box's edge, and otherwise γσ within limits."""
    at_edge = region.distance(best) > 0.95 * region.radius
    if not stalled and at_edge and region.radius < GROWING_RADIUS:
        return region.radius * _GROWTH
    wanted = gamma * region.spread(optima) / region.radius
    return region.radius * min(max(wanted, _FASTEST_SHRINK), _SLOWEST_SHRINK)


def iterations_without_gain(profits: Sequence[float]) -> int:
    """Return for how many iterations the best profit, given after each, has not risen."""
    record, stalled = -np.inf, 0
    for profit in profits:
        stalled = 0 if profit - NOTABLE_GAIN * abs(profit) > record else stalled + 1
        record = profit
    return stalled
