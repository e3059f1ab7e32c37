"""The adaptive and guided rules, which are this package's variants of Algorithm 1.

The box follows the best decision so far. Where every sample costs a clearing, the rules also save
clearings: samples are feasible, earlier clearings stay in the training set, and each network
continues from its last weights.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pricemaker.problem import Leader
from pricemaker.runtime.arrays import Array
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.region import Region
from pricemaker.scheme.results import Dataset, Iteration, Verified
from pricemaker.scheme.rules import NEGLIGIBLE_GAIN, Guide, MembersAndMean, Rules, paper_rules
from pricemaker.scheme.sampling import FEWEST_SAMPLES, RepairedAndCleared, Sampler
from pricemaker.scheme.settings import Scheme

_FASTEST_SHRINK, _SLOWEST_SHRINK, _GROWTH = 0.35, 0.6, 1.5
_SMALLEST_RADIUS = 1e-3
_RESTART_RADIUS = 0.3  # also the radius from which a box no longer grows
_NOTABLE_GAIN = 1e-6  # of the profit
_ON_THE_WAY = (0.25, 0.5, 0.75)  # shares of the move from the centre to each proposal
_REUSE_RADII, _REUSE_LEAST, _REUSE_MOST = 2.5, 300, 1000


def adaptive_rules(scheme: Scheme, stand_in: bool) -> Rules:
    """Return the rules of ``scheme.rules=adaptive``.

    With a ``stand_in``, labels are free, and only the move of the box differs from the paper's
    rules.
    """
    if stand_in:
        return replace(paper_rules(scheme, stand_in), move=FollowTheBest(scheme, restart=False))
    limited = bool(scheme.max_clearings or scheme.max_minutes)
    size = scheme.market_samples or scheme.samples
    return Rules(
        Sampler(RepairedAndCleared(), size, first_size=2 * size),  # nothing is known at first
        NearbyClearings(),
        AlsoOnTheWay(),
        FollowTheBest(scheme, restart=limited),
        scheme.local_search if limited else 0.0,
    )


def guided_rules(scheme: Scheme, guide: Guide) -> Rules:
    """Return rules under which ``guide`` does most of the search.

    Iterations with few samples follow it, for as long as they raise the profit.
    """
    size = max((scheme.market_samples or scheme.samples) // 3, 2 * FEWEST_SAMPLES)
    sampler = Sampler(RepairedAndCleared(), size)
    return Rules(
        sampler,
        NearbyClearings(),
        MembersAndMean(),
        _while_gaining,
        guide=guide,
        unguided=adaptive_rules(scheme, False),
    )


def _while_gaining(region: Region, history: Sequence[Iteration], best: Verified) -> Region | None:
    """Centre the box on the best decision, or return None if the last gain was negligible."""
    gain = best.profit - history[-1].profit_before
    return (
        replace(region, centre=best.decision) if gain > NEGLIGIBLE_GAIN * abs(best.profit) else None
    )


class NearbyClearings:
    """A training set of the clearings so far that lie in or near the box.

    Those in the box come first, newest first, and then the others by their distance.
    """

    continues = True

    def __init__(self) -> None:
        self._known: list[Dataset] = []

    def remember(self, verified: Dataset) -> None:
        self._known.append(verified)

    def training_set(self, oracle: Oracle, samples: Dataset, region: Region) -> Dataset:
        self.remember(samples)
        known = Dataset.join(*reversed(self._known))
        radii = region.distance(known.decisions) / region.radius
        size = np.clip(np.sum(radii <= _REUSE_RADII), _REUSE_LEAST, _REUSE_MOST + len(samples))
        return known[np.argsort(np.maximum(radii, 1), kind="stable")[:size]]


class AlsoOnTheWay(MembersAndMean):
    """Verifies the members' optima, their mean, and points between the box's centre and each.

    An optimum often lies just past a jump in the price, so a shorter move may earn more.
    """

    def count(self, members: int) -> int:
        return super().count(members) * (1 + len(_ON_THE_WAY))

    def candidates(self, leader: Leader, proposals: Array, region: Region) -> Array:
        whole = super().candidates(leader, proposals, region)
        shorter = [region.centre + share * (whole - region.centre) for share in _ON_THE_WAY]
        return np.concatenate([whole, leader.repair(np.concatenate(shorter))])


class MeanAndHalfway:
    """Verifies only the mean of the members' optima, and the point halfway from the centre to it.

    It is used where verifying one decision takes a clearing in each of many scenarios.
    """

    has_members = False

    def count(self, members: int) -> int:
        return 2

    def candidates(self, leader: Leader, proposals: Array, region: Region) -> Array:
        move = proposals.mean(axis=0) - region.centre
        return leader.repair(np.stack([region.centre + move, region.centre + move / 2]))


def for_scenarios(rules: Rules) -> Rules:
    """Return the same adaptive rules with fewer decisions to verify."""
    return replace(
        rules, checks=MeanAndHalfway(), unguided=rules.unguided and for_scenarios(rules.unguided)
    )


@dataclass
class FollowTheBest:
    """The adaptive form of lines 8 and 9 of Algorithm 1: centre the box on the best so far.

    The box grows after a gain at its edge, and shrinks otherwise. The search stops when the box is
    tiny, or after ``scheme.patience`` iterations without a gain. With ``restart``, patience does
    not apply and a tiny box is widened again, unless nothing was gained since the last restart.
    """

    scheme: Scheme
    restart: bool
    _at_restart: float = -np.inf

    def __call__(
        self, region: Region, history: Sequence[Iteration], best: Verified
    ) -> Region | None:
        stalled = _iterations_without_gain(history)
        at_edge = region.distance(best.decision) > 0.95 * region.radius
        if not stalled and at_edge and region.radius < _RESTART_RADIUS:
            factor = _GROWTH
        else:
            wanted = self.scheme.gamma * region.spread(history[-1].decisions) / region.radius
            factor = min(max(wanted, _FASTEST_SHRINK), _SLOWEST_SHRINK)
        radius = region.radius * factor
        if self.restart and radius < _SMALLEST_RADIUS:
            if best.profit - self._at_restart <= _NOTABLE_GAIN * abs(best.profit):
                return None
            radius, self._at_restart = _RESTART_RADIUS, best.profit
        if not self.restart and (radius < _SMALLEST_RADIUS or stalled >= self.scheme.patience):
            return None
        return replace(region, centre=best.decision, radius=radius)


def _iterations_without_gain(history: Sequence[Iteration]) -> int:
    record, stalled = -np.inf, 0
    for profit in (iteration.profit_so_far for iteration in history):
        stalled = 0 if profit - _NOTABLE_GAIN * abs(profit) > record else stalled + 1
        record = profit
    return stalled
