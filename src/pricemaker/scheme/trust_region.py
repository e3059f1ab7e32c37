"""The rules of the loop that spend as few clearings as they can, the default of ``ridge_net``.

After a few random schedules, an iteration clears just one schedule for each member. The networks
train on all clearings so far, and the radius follows how well their predictions came true.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import inf

import numpy as np

from pricemaker.problem import Leader
from pricemaker.runtime.arrays import Array, Box
from pricemaker.scheme.adaptive import MeanAndHalfway
from pricemaker.scheme.guides.basin_hopping import SHIFTS, basin_hop
from pricemaker.scheme.guides.continuation import follow_smoothed
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.region import Region
from pricemaker.scheme.results import Dataset, Iteration, Verified
from pricemaker.scheme.rules import NEGLIGIBLE_GAIN, Guide, Rules
from pricemaker.scheme.sampling import RepairedAndCleared, Sampler

_RANDOM_SAMPLES, _FEW, _MOST_LOST, _AFTER_A_LOSS = 8, 4, 40, 0.8
_FIRST_RADIUS, _RESTART_RADIUS, _LARGEST_RADIUS = 0.5, 0.3, 0.6
_SMALLEST_RADIUS, _FRUITLESS_RADIUS = 2e-3, 0.02  # at which a round ends with a gain, and without
_CAME_TRUE = 0.5  # the share of a predicted gain that must be earned for the radius to grow
_GROWTH, _AFTER_A_GAIN, _WITHOUT_PROMISE = 1.05, 0.9, 0.4
# After an iteration without a gain. A guide's optimum is seldom beaten, and scenarios cost much.
_AFTER_NONE, _AFTER_NONE_GUIDED, _AFTER_NONE_IN_SCENARIOS = 0.85, 0.75, 0.3
_TINY_GAIN, _LARGE_GAIN = 1e-6, 5e-3  # of the profit
_ENOUGH_FOR_BOTH = 140  # clearings, of which the guide may need 90
_DRY, _WIDE = 2e-3, 0.05  # a gain as a share of the profit, and a radius in which that is little
_HOPS = 1.0, 0.7, 1.35  # the factors on the shifts of a hop, and of those after near misses
_NEAR_MISS = 0.1  # of the profit
_JITTER = 0.3  # of the radius
_MOST_SAMPLES = 120  # for each channel


def trust_region_rules(
    guide: Guide | None, scenarios: bool, budget: int | None, hops: bool, smooth_steps: int
) -> Rules:
    """Return the rules of the trust region.

    With ``scenarios``, a label takes one clearing and a verification many. Then every iteration
    draws random schedules, and verifies only the members' mean. With ``hops``, the search looks
    wider once its gains dry up. ``smooth_steps`` are those of the ``Region``.

    Derivatives lead to the nearest local optimum, so a guide that follows them starts from the best
    that the networks have found, if the ``budget`` of clearings is enough for both.
    """
    unguided = Rules(
        TopUpSampler(_RANDOM_SAMPLES if scenarios else 0),
        AllClearings(),
        MeanAndHalfway() if scenarios else EachMember(),
        TrustRegion(_AFTER_NONE_IN_SCENARIOS if scenarios else _AFTER_NONE),
        first_radius=_FIRST_RADIUS,
        wider_look=HopOnceDry() if hops else None,
        jitter=0.0 if scenarios else _JITTER,
        is_local=True,
        smooth_steps=smooth_steps,
    )
    if guide is None:
        return unguided
    networks_first = guide is follow_smoothed and (budget or inf) >= _ENOUGH_FOR_BOTH
    return replace(
        unguided,
        move=TrustRegion(_AFTER_NONE_IN_SCENARIOS if scenarios else _AFTER_NONE_GUIDED),
        guide=partial(follow_smoothed, explored=True) if networks_first else guide,
        unguided=unguided,
        networks_first=networks_first,
        first_radius=_RESTART_RADIUS,
        wider_look=None,
    )


class TopUpSampler(Sampler):
    """Tops the labels up with random schedules at first, and later draws ``size`` of them."""

    def __init__(self, size: int) -> None:
        super().__init__(RepairedAndCleared(), size, first_size=_RANDOM_SAMPLES)

    @property
    def least_clearings(self) -> int:
        return self._next_size

    def draw(
        self, oracle: Oracle, region: Region, clearings: float, rng: np.random.Generator
    ) -> tuple[Dataset, int]:
        """Draw the first schedules a few at a time, in a box that shrinks as they are lost."""
        wanted = max(self.size, 1 + _RANDOM_SAMPLES - sum(map(len, oracle.labelled)))
        parts, lost, self._next_size = [oracle.labelled[0][:0]], 0, self.size
        while (size := int(min(wanted, self.size or _FEW, clearings))) > 0 and lost < _MOST_LOST:
            box = replace(region, radius=region.radius * _AFTER_A_LOSS**lost).box()
            drawn = box.centre + box.half_width * region.noise(rng, size)
            parts.append(kept := self.labels.label(oracle, drawn))
            wanted, clearings, lost = wanted - len(kept), clearings - size, lost + size - len(kept)
        return Dataset.join(*parts), lost

    def training_box(self, oracle: Oracle, region: Region) -> Box:
        reach = region.radius * region.unit  # not cut by the bounds, so that it keeps its centre
        return Box(region.centre - reach, region.centre + reach)


class AllClearings:
    """A training set of every clearing so far, also a guide's, or else of the nearest ones."""

    continues = True

    def remember(self, verified: Dataset) -> None:
        return

    def training_set(self, oracle: Oracle, samples: Dataset, region: Region) -> Dataset:
        known = Dataset.join(*oracle.labelled)
        distances = np.abs((known.decisions - region.centre) / region.unit).mean(axis=(1, 2))
        return known[np.argsort(distances, kind="stable")[: _MOST_SAMPLES * len(region.centre)]]


class EachMember:
    """Verifies each member's proposal, and not their mean."""

    has_members = True

    def count(self, members: int) -> int:
        return members

    def candidates(self, leader: Leader, proposals: Array, region: Region) -> Array:
        return proposals


@dataclass
class TrustRegion:
    """Centres the box on the best decision, and sizes it by how the predicted gain came true.

    The radius is multiplied by ``after_none`` after an iteration without a gain. Once it is tiny,
    it is widened for a new round. A round that gains nothing to speak of ends the search.
    """

    after_none: float
    _at_restart: float | None = None

    def __call__(
        self, region: Region, history: Sequence[Iteration], best: Verified
    ) -> Region | None:
        last, tiny = history[-1], _TINY_GAIN * abs(best.profit)
        if self._at_restart is None:
            self._at_restart = last.profit_before
        promised = float(last.computed.max()) - last.profit_before
        gained = best.profit - last.profit_before
        if max(abs(promised), gained) <= tiny:
            factor = _WITHOUT_PROMISE
        elif gained <= tiny:
            factor = self.after_none
        else:
            is_large = gained > max(_CAME_TRUE * promised, _LARGE_GAIN * abs(best.profit))
            factor = _GROWTH if is_large else _AFTER_A_GAIN
        radius = min(region.radius * factor, _LARGEST_RADIUS)
        has_gained = best.profit - self._at_restart > NEGLIGIBLE_GAIN * abs(best.profit)
        if radius < _FRUITLESS_RADIUS and not has_gained:
            return None
        if radius < _SMALLEST_RADIUS:
            radius, self._at_restart = _RESTART_RADIUS, best.profit
        return replace(region, centre=best.decision, radius=radius)


@dataclass
class HopOnceDry:
    """Looks past the jumps around the best decision, once even a wide box promises next to nothing.

    Some jumps, such as a unit that is no longer committed, need several steps to move at once.
    Neither a climb nor a random move finds those, but basin hopping does. If a hop promises nothing
    or loses much, there are no such jumps to be found, and it is the last.
    """

    _scales: tuple[float, ...] = _HOPS  # of the hops that are still to be tried

    def __call__(self, oracle: Oracle, region: Region, last: Iteration, clearings: float) -> None:
        assert oracle.best is not None
        before, size = oracle.best.profit, abs(oracle.best.profit)
        is_dry = max(last.computed.max(), before) - last.profit_before <= _DRY * size
        is_affordable = clearings > len(SHIFTS) * len(region.centre)
        if not (self._scales and is_dry and is_affordable and region.radius >= _WIDE):
            return
        decision, promised = basin_hop(oracle, oracle.best, "Sections", self._scales[0])
        gain = -inf
        if promised > _DRY * size:
            gain = oracle.verify(decision[None], "Sections")[0].profits.max(initial=-inf) - before
        if gain > _DRY * size:
            self._scales = _HOPS
        else:
            self._scales = self._scales[1:] if gain > -_NEAR_MISS * size else ()
