"""The search that spends as few clearings as it can, for any network where labels cost them.

After a few random decisions, an iteration clears just one decision for each member. The networks
train on the nearest clearings, and the radius follows how well their predictions came true. A
*round* ends when the radius has become tiny, and the next one starts from new random decisions.
"""

from dataclasses import replace
from math import inf, nan
from typing import Any

import numpy as np

from pricemaker.runtime.arrays import Array
from pricemaker.scheme.cuts import cuts_of
from pricemaker.scheme.guides.basin_hopping import SHIFTS, basin_hop
from pricemaker.scheme.learning import Trained
from pricemaker.scheme.local_fit import LocalLearner
from pricemaker.scheme.proposals import Proposals, Proposer, jittered
from pricemaker.scheme.region import Region
from pricemaker.scheme.results import Dataset, Verified
from pricemaker.scheme.search import FEWEST_SAMPLES, Search
from pricemaker.scheme.settings import Scheme
from pricemaker.scheme.structure import NEGLIGIBLE_GAIN, Structure

MOST_SAMPLES = 120  # in a training set, for each channel
_RANDOM_SAMPLES, _SAMPLES_AT_ONCE, _MOST_LOST, _FACTOR_AFTER_LOSS = 8, 4, 40, 0.8
_FIRST_RADIUS, _RESTART_RADIUS, _LARGEST_RADIUS = 0.5, 0.3, 0.6
_SMALLEST_RADIUS, _FRUITLESS_RADIUS = 2e-3, 0.02  # at which a round ends with a gain, and without
_SUCCESS_RATIO = 0.5  # the share of a predicted gain that must be earned for the radius to grow
_GROWTH, _AFTER_A_GAIN, _WITHOUT_PROMISE = 1.05, 0.9, 0.4  # factors on the radius
# After an iteration without a gain. A guide's optimum is seldom beaten, and scenarios cost much.
_AFTER_NONE, _AFTER_NONE_GUIDED, _AFTER_NONE_IN_SCENARIOS = 0.85, 0.75, 0.3
_TINY_GAIN, _STALL_GAIN, _LARGE_GAIN = 1e-6, 2e-3, 5e-3  # of the profit
_LATE_GAIN = 0.01  # of the profit: what a round may yet gain once its radius is that small
_SHARING_RADIUS = 0.1  # in a wider box, the data of earlier rounds would lead back to their optimum
_LEAST_HOP_RADIUS = 0.05  # in a smaller box, a small gain says nothing of the jumps around it
_HOP_SCALES = 1.0, 0.7, 1.35  # the factors on the shifts of a hop, and of those after near misses
_NEAR_MISS = 0.1  # of the profit
_JITTER = 0.3  # of the radius


class TrustRegion(Search):
    """The box is centred on the best decision of the present round.

    With many scenarios, a label takes one clearing and a verification many. Then every iteration
    draws random decisions, and verifies only the members' mean and the point halfway to it.
    """

    name = "trust_region"

    learner: LocalLearner

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        leader, independent = self.oracle.leader, self.oracle.follower.independent_steps
        self.whole = replace(self.whole, smooth_steps=1 if independent else self.known.smooth_steps)
        self.learner = LocalLearner(leader, independent, self.method, self.workspace)
        self._proposer = Proposer(leader, self.solver, self.workspace, local=True)
        self._next_region: Region | None = None
        self._hop_scales: tuple[float, ...] = ()  # of the hops that are still to be tried
        self._to_beat: float | None = None  # the profit that the round must pass to go on
        self._first = self._first_label = 0  # verifications and labels before the present round

    @staticmethod
    def least_clearings(scheme: Scheme, known: Structure, cost: int = 1) -> int:
        return _RANDOM_SAMPLES + cost * (2 if known.scenarios else scheme.members)

    @staticmethod
    def keys(scheme: Scheme, known: Structure) -> set[str]:
        return set()

    def needs(self) -> tuple[int, int]:
        whole = self.least_clearings(self.method.scheme, self.known, self.oracle.cost)
        return _RANDOM_SAMPLES * (self.known.scenarios or not self.history), whole - _RANDOM_SAMPLES

    def iterate(self, share: float = 1.0, most: float = inf) -> None:
        """Run the loop. Hops are left to any guide, whether that is still to come or has been."""
        may_hop = self.known.answers_any and share == 1 and not self.guided
        self._hop_scales = _HOP_SCALES * may_hop
        super().iterate(share, most)

    def first_region(self) -> Region | None:
        if self.history and not self.guided:  # the guide was of no use, so the round goes on
            return self._next_region
        self._to_beat, self._first, self._first_label = None, 0, 0
        if (best := self.oracle.best) is None:
            return self.whole
        radius = _RESTART_RADIUS if self.guided else _FIRST_RADIUS
        return replace(self.whole, centre=best.decision, radius=radius)

    def sample(self, region: Region, left: float, rng: np.random.Generator) -> tuple[Dataset, int]:
        """Top the labels up with random decisions, in a box that shrinks as they are lost."""
        oracle, each_time = self.oracle, _RANDOM_SAMPLES * self.known.scenarios
        start = _RANDOM_SAMPLES * (self._centre() is None)
        wanted = max(each_time, start, 1 + _RANDOM_SAMPLES - sum(map(len, oracle.labelled)))
        parts, lost = [oracle.labelled[0][:0]], 0
        while (
            lost < _MOST_LOST
            and (size := int(min(wanted, each_time or _SAMPLES_AT_ONCE, left))) > 0
        ):
            box = replace(region, radius=region.radius * _FACTOR_AFTER_LOSS**lost).box()
            drawn = oracle.leader.repair(box.centre + box.half_width * region.noise(rng, size))
            parts.append(kept := oracle.label_feasible(drawn, "Dataset"))
            wanted, left, lost = wanted - len(kept), left - size, lost + size - len(kept)
        return Dataset.join(*parts), lost

    def training_set(self, region: Region, samples: Dataset) -> tuple[Region, Dataset]:
        """Follow the best decision even if it is a new sample, and take the nearest clearings."""
        if centre := self._centre():
            self.profit_before = centre.profit
            region = replace(region, centre=centre.decision)
            region = replace(region, cuts=cuts_of(region, self.oracle))
        known = Dataset.join(*self.oracle.labelled)
        if region.radius > _SHARING_RADIUS and len(known) - self._first_label >= FEWEST_SAMPLES:
            known = known[self._first_label :]
        if not len(known):
            return region, known
        distances = np.abs((known.decisions - region.centre) / region.unit).mean(axis=(1, 2))
        nearest = np.argsort(distances, kind="stable")[: MOST_SAMPLES * len(region.centre)]
        return region, known[nearest]

    def propose(self, number: int, trained: Trained, region: Region) -> Proposals:
        proposals = self._proposer.propose(number, trained.ensemble, region)
        if self.known.scenarios:
            return proposals
        around, seed = replace(region, radius=_JITTER * region.radius), (self.method.seed, number)
        return jittered(self.oracle.leader, trained.ensemble, proposals, around, seed)

    def verify(self, proposals: Array, region: Region) -> tuple[Dataset, Array]:
        if not self.known.scenarios:
            verified, profits = self.oracle.profits_of(proposals)
            return verified, np.r_[profits, nan]
        moves = np.multiply.outer([1, 0.5], proposals.mean(axis=0) - region.centre)
        verified, profits = self.oracle.profits_of(self.oracle.leader.repair(region.centre + moves))
        return verified, np.r_[np.full(len(proposals), nan), profits[0]]

    def move(self, region: Region) -> Region | None:
        """Size the box by how the predicted gain came true, and end the round once it is tiny.

        A round that gains nothing to speak of ends the search.
        """
        last = self.history[-1]
        promised = float(last.computed.max()) - last.profit_before
        self._hop_if_stalled(region, promised)
        if (centre := self._centre()) is None:  # nothing in a new round has had an outcome
            return None
        self._to_beat = last.profit_before if self._to_beat is None else self._to_beat
        factor = self._factor(promised, centre.profit - last.profit_before, abs(centre.profit))
        radius = min(region.radius * factor, _LARGEST_RADIUS)
        lead, size = centre.profit - self._to_beat, abs(centre.profit)
        has_gained = lead > NEGLIGIBLE_GAIN * size
        may_catch_up = self._first > 0 and lead > -_LATE_GAIN * size
        self._next_region = replace(region, centre=centre.decision, radius=radius)
        if radius < _SMALLEST_RADIUS:
            self._next_region = self._new_round(region, centre) if has_gained else None
        elif radius < _FRUITLESS_RADIUS and not (has_gained or may_catch_up):
            self._next_region = None
        return self._next_region

    def _centre(self) -> Verified | None:
        """Return the best decision of the present round."""
        return max(self.oracle.verified[self._first :], key=lambda v: v.profit, default=None)

    def _factor(self, promised: float, gained: float, profit: float) -> float:
        if max(abs(promised), gained) <= _TINY_GAIN * profit:
            return _WITHOUT_PROMISE
        if gained > _TINY_GAIN * profit:
            is_large = gained > max(_SUCCESS_RATIO * promised, _LARGE_GAIN * profit)
            return _GROWTH if is_large else _AFTER_A_GAIN
        if self.known.scenarios:
            return _AFTER_NONE_IN_SCENARIOS
        return _AFTER_NONE_GUIDED if self.guided else _AFTER_NONE

    def _new_round(self, region: Region, best: Verified) -> Region:
        """Return the first box of a round that starts afresh, and has new networks."""
        self._to_beat = best.profit
        if len(self.history) <= self.replayed:  # as the release that paid for these clearings did
            return replace(region, centre=best.decision, radius=_RESTART_RADIUS)
        self._first = len(self.oracle.verified)
        self._first_label = sum(map(len, self.oracle.labelled))
        self.learner.forget()
        return replace(self.whole, radius=_FIRST_RADIUS)

    def _hop_if_stalled(self, region: Region, promised: float) -> None:
        """Look past the jumps around the centre, once even a wide box promises next to nothing.

        Some jumps, such as a unit that is no longer committed, need several steps to move at once.
        Neither a climb nor a random move finds those, but basin hopping does. If a hop promises
        nothing or loses much, there are no such jumps to be found, and it is the last.
        """
        if not (self._hop_scales and (centre := self._centre())):
            return
        size, gained = abs(centre.profit), centre.profit - self.history[-1].profit_before
        is_stalled = max(promised, gained) <= _STALL_GAIN * size
        is_affordable = self.budget.left() > len(SHIFTS) * len(region.centre)
        if not (is_stalled and is_affordable and region.radius >= _LEAST_HOP_RADIUS):
            return
        decision, promised = basin_hop(self.oracle, centre, "Sections", self._hop_scales[0])
        gain = -inf
        if promised > _STALL_GAIN * size:
            found = self.oracle.verify(decision[None], "Sections")[0]
            gain = found.profits.max(initial=-inf) - centre.profit
        if gain > _STALL_GAIN * size:
            self._hop_scales = _HOP_SCALES
        else:
            self._hop_scales = self._hop_scales[1:] if gain > -_NEAR_MISS * size else ()
