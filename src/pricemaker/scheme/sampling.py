"""Lines 2 and 3 of Algorithm 1: draw decisions in the box and label them."""

from dataclasses import replace
from typing import Protocol

import numpy as np

from pricemaker.problem import profit
from pricemaker.runtime.arrays import Array, Box
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.region import Region
from pricemaker.scheme.results import Dataset

FEWEST_SAMPLES = 5  # that an ensemble can be trained on
_ROUNDS = 20


class Labels(Protocol):
    """Where a sample's outcome comes from. ``free`` labels cost no clearing."""

    free: bool = False

    def label(self, oracle: Oracle, decisions: Array) -> Dataset:
        """Return the samples that have an outcome, with their labels."""

    def domain(self, oracle: Oracle, box: Box) -> Box:
        """Return the part of the box that is worth sampling."""
        return box


class Cleared(Labels):
    """Labels each sample, feasible or not, by a clearing of the real follower, as in the paper."""

    def label(self, oracle: Oracle, decisions: Array) -> Dataset:
        return oracle.label(decisions, "Dataset")[0]


class RepairedAndCleared(Labels):
    """Makes each sample feasible before it is cleared, so that it can also become the result."""

    def label(self, oracle: Oracle, decisions: Array) -> Dataset:
        return oracle.label_feasible(oracle.leader.repair(decisions), "Dataset")


class FromStandIn(Labels):
    """Labels the samples with the oracle's approximation of the follower, at no clearing.

    With ``repair``, each sample is made feasible first.
    """

    free = True

    def __init__(self, repair: bool = False) -> None:
        self._repair = repair

    def label(self, oracle: Oracle, decisions: Array) -> Dataset:
        assert oracle.stand_in is not None
        decisions = oracle.leader.repair(decisions) if self._repair else decisions
        outcomes = oracle.stand_in.outcomes(decisions)
        profits = profit(oracle.leader, decisions, outcomes)
        return Dataset(decisions, outcomes, profits)[np.isfinite(profits)]

    def domain(self, oracle: Oracle, box: Box) -> Box:
        assert oracle.stand_in is not None
        return box.within(oracle.stand_in.domain)


class Sampler:
    """Draws ``size`` samples an iteration, uniformly in the box widened by ``epsilon``."""

    def __init__(
        self, labels: Labels, size: int, epsilon: float = 0.0, first_size: int | None = None
    ) -> None:
        self.labels, self.size, self._epsilon = labels, size, epsilon
        self._next_size, self._reach = first_size or size, 1.0
        self._cleared: list[Array] = []  # the mean of each batch of samples that had an outcome

    def box(self, oracle: Oracle, region: Region) -> Box:
        """Return the box in which samples are drawn."""
        return self.labels.domain(oracle, region.box(self._epsilon))

    def draw(
        self, oracle: Oracle, region: Region, clearings: float, rng: np.random.Generator
    ) -> tuple[Dataset, int]:
        """Return labelled samples, and the number of draws that had no outcome.

        At most ``clearings`` are spent. While most draws have no outcome, later ones are contracted
        towards a point that is likely to have one.
        """
        count, self._next_size = self._next_size, self.size
        box, parts, kept, drawn = self.box(oracle, region), [], 0, 0
        self._reach = min(1.0, 1.5 * self._reach)
        small_first = min(count, max(count // 4, 10))
        size, most = (count, np.inf) if self.labels.free else (small_first, clearings)
        for _ in range(_ROUNDS):
            size = int(min(size, most - drawn))
            if size <= 0:
                break
            uniform = rng.uniform(box.lower, box.upper, (size, *box.lower.shape))
            if self._reach < 1:
                uniform += (1 - self._reach) * (self._safe_point(region) - uniform)
            parts.append(self.labels.label(oracle, uniform))
            self._cleared += [parts[-1].decisions.mean(axis=0)] if len(parts[-1]) else []
            kept, drawn = kept + len(parts[-1]), drawn + size
            if len(parts[-1]) < size / 2 and oracle.best is not None:
                self._reach *= 0.6
            else:
                size = count
            size = min(size, count - kept)
        return Dataset.join(*parts), drawn - kept

    def _safe_point(self, region: Region) -> Array:
        """Return a point between the centre and the mean of the samples that cleared.

        The centre itself often lies on the edge of the set of decisions that clear.
        """
        if not self._cleared:
            return region.centre
        return replace(region, radius=region.radius / 2).towards(np.mean(self._cleared, axis=0))
