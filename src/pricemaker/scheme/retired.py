"""Takes over the clearings of an unfinished run whose rules are no longer in use.

Up to release c789901, a CNN on a market whose labels cost clearings drew many samples in each
iteration, and ended with CMA-ES. Its journal has each batch of answers under the digest of the
batch's decisions. So those are drawn again here, without any training, for as long as the journal
knows them. The trust region then goes on from all of them.
"""

from contextlib import suppress
from dataclasses import replace
from itertools import count
from math import inf

import numpy as np

from pricemaker.runtime.store import Store
from pricemaker.scheme.direct_search import evolve
from pricemaker.scheme.oracle import NotInJournal
from pricemaker.scheme.sampling import FEWEST_SAMPLES, RepairedAndCleared, Sampler
from pricemaker.scheme.search import Search
from pricemaker.scheme.shrinking_box import (
    GROWING_RADIUS,
    RADIUS_AROUND_START,
    SMALLEST_RADIUS,
    iterations_without_gain,
    next_radius,
    with_their_mean,
)

_RADIUS_AFTER_GUIDE, _LOCAL_STEP = 0.02, 0.003


def iterations_in(journal: Store) -> int:
    """Return the number of iterations of which a journal has any part."""
    return next(n for n in count() if not (journal / f"iteration-{n + 1}").exists())


def has_retired_rules(journal: Store) -> bool:
    """Tell whether the journal of an earlier release is that of a CNN under its own rules.

    A trust region's first fit has no validation loss.
    """
    first = (journal / "iteration-1").load("ensemble")
    return first is None or bool(np.isfinite(first["losses"][:, 1]).any())


def take_over(search: Search) -> None:
    """Verify again all that the retired rules have cleared, paying only for an unfinished batch."""
    oracle, scheme = search.oracle, search.method.scheme
    if oracle.best is None or search.known.scenarios:  # those are cleared anew by every release
        return
    with oracle.replaying():
        with suppress(NotInJournal):
            _iterate(search, 0.0 if search.guided else scheme.local_search)
        with suppress(NotInJournal):
            around = replace(search.whole, centre=oracle.best.decision, radius=_LOCAL_STEP)
            evolve(oracle, around, lambda: inf, search.method.seed, "Earlier clearings")


def _iterate(search: Search, local_share: float) -> None:
    oracle, scheme, leader = search.oracle, search.method.scheme, search.oracle.leader
    assert oracle.best is not None
    region, size = search.whole, scheme.market_samples or scheme.samples
    if search.guided or search.hint is not None:
        radius = _RADIUS_AFTER_GUIDE if search.guided else RADIUS_AROUND_START
        region = replace(region, centre=oracle.best.decision, radius=radius)
    size = max(size // 3, 2 * FEWEST_SAMPLES) if search.guided else size
    sampler = Sampler(RepairedAndCleared(), size, first_size=size * (1 if search.guided else 2))
    shares, profits = () if search.guided else (0.25, 0.5, 0.75), []
    for number in count(1):
        left = (1 - local_share) * (scheme.max_clearings or inf) - oracle.clearings
        left -= (scheme.members + 1) * (1 + len(shares))
        if left < 2 * FEWEST_SAMPLES:
            return
        sampler.draw(oracle, region, left, np.random.default_rng([search.method.seed, number, 1]))
        if (stored := (oracle.workspace.journal / f"iteration-{number}").load("proposals")) is None:
            return
        whole = with_their_mean(leader, stored["decisions"])
        shorter = [leader.repair(region.centre + x * (whole - region.centre)) for x in shares]
        oracle.verify(np.concatenate([whole, *shorter]), "Earlier clearings")
        profits.append(oracle.best.profit)
        radius, best = region.radius, oracle.best.decision
        if not search.guided:
            stalled = iterations_without_gain(profits)
            radius = next_radius(region, best, stored["decisions"], scheme.gamma, stalled)
        region = replace(
            region, centre=best, radius=GROWING_RADIUS if radius < SMALLEST_RADIUS else radius
        )
