"""The paper's rules, in the order of its Algorithm 1. ``search.py`` is the loop around them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pricemaker.arrays import Array
from pricemaker.problem import Leader
from pricemaker.scheme.history import Dataset, Iteration, Verified
from pricemaker.scheme.region import Region
from pricemaker.scheme.rules import Rules
from pricemaker.scheme.sampling import Cleared, FromStandIn, Sampler
from pricemaker.scheme.settings import Scheme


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
