"""Steps 2 and 3 of Algorithm 1: draw decisions in the box and label them."""

from typing import Protocol

import numpy as np

from pricemaker.arrays import Array, Box
from pricemaker.problem import profit
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.region import Region
from pricemaker.scheme.results import Dataset

_ROUNDS = 20


class Labels(Protocol):
    """A stand-in that labels whole batches for free, with NaN where there is no outcome."""

    @property
    def domain(self) -> Box: ...

    def outcomes(self, decisions: Array) -> Array: ...


class Sampler:
    """Uniform in the box, as in the paper, or moved onto ``feasible`` decisions first.

    Feasible samples that the real follower has labelled are candidates for the answer too.
    """

    def __init__(
        self, oracle: Oracle, labels: Labels | None, feasible: bool, epsilon: float
    ) -> None:
        self._oracle, self._labels, self._feasible = oracle, labels, feasible
        self._epsilon = 0.0 if feasible else epsilon
        self._reach = 1.0
        self._cleared: list[Array] = []  # the mean of each batch of samples that had an outcome

    def box(self, region: Region) -> Box:
        box = region.box(self._epsilon)
        return box if self._labels is None else box.within(self._labels.domain)

    def draw(
        self, region: Region, count: int, most: float, rng: np.random.Generator
    ) -> tuple[Dataset, int]:
        """``count`` labelled samples, from at most ``most`` draws, and how many draws were lost.

        While most draws have no outcome, they are pulled towards a point that has one.
        """
        box, parts, kept, drawn = self.box(region), [], 0, 0
        self._reach = min(1.0, 1.5 * self._reach)
        size = count if self._labels else min(count, max(count // 4, 10))  # a small batch first
        for _ in range(_ROUNDS):
            size = int(min(size, most - drawn))
            if size <= 0:
                break
            uniform = rng.uniform(box.lower, box.upper, (size, *box.lower.shape))
            if self._reach < 1:
                uniform += (1 - self._reach) * (self._safe_point(region) - uniform)
            parts.append(self._label(uniform))
            self._cleared += [parts[-1].decisions.mean(axis=0)] if len(parts[-1]) else []
            kept, drawn = kept + len(parts[-1]), drawn + size
            if len(parts[-1]) < size / 2 and self._oracle.best is not None:
                self._reach *= 0.6
            else:
                size = count
            size = min(size, count - kept)
        return Dataset.join(*parts), drawn - kept

    def _safe_point(self, region: Region) -> Array:
        """The centre often lies on the edge of what clears, so go part of the way inwards."""
        if not self._cleared:
            return region.centre
        inside = np.mean(self._cleared, axis=0)
        share = region.radius / 2 / max(float(region.distance(inside)), region.radius / 2)
        return region.centre + share * (inside - region.centre)

    def _label(self, decisions: Array) -> Dataset:
        oracle = self._oracle
        if self._labels is not None:
            outcomes = self._labels.outcomes(decisions)
            profits = profit(oracle.leader, decisions, outcomes)
            return Dataset(decisions, outcomes, profits)[np.isfinite(profits)]
        if self._feasible:
            return oracle.verify(oracle.leader.repair(decisions), "Dataset")[0]
        return oracle.label(decisions, "Dataset")[0]
