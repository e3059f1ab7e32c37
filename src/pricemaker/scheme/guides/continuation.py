"""Follow the best decision on a smoothed follower while the smoothing fades.

A smoothed market shows its price steps from afar, and its optimum approaches one of the real
market's from the profitable side. That takes tens of solves, where sampling takes thousands.
"""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pricemaker.optim.formulations.callback import Curvature
from pricemaker.problem import Leader
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.events import Progress
from pricemaker.runtime.pool import PerProcess
from pricemaker.runtime.store import Bundle, digest
from pricemaker.scheme.guides.basin_hopping import SHIFTS, basin_hop
from pricemaker.scheme.guides.newton import Position, TrustRegionNewton
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.results import Verified
from pricemaker.scheme.structure import NEGLIGIBLE_GAIN

_FADE = 10**-0.5  # from one stage to the next
_SOLVES_A_STAGE = 13
_STAGES_OF_GAIN = 3  # the gains of all later stages sum to less than so many times the last one


@dataclass(frozen=True)
class Path:
    """``first`` is the smoothing that it starts with, as a share of a step's typical revenue.

    ``reach`` is the first step's, as a share of half the range. The real follower is asked from
    stage ``unverified`` on. With ``frugal``, those stages start where the last two point to,
    and the path ends once they stop paying. A stage takes at most so many ``solves``.
    """

    first: float
    reach: float
    stages: int
    unverified: int
    frugal: bool = True
    solves: int = _SOLVES_A_STAGE


_FROM_AFAR = Path(first=5e-3, reach=1 / 3, stages=12, unverified=4)
_NEARBY = Path(first=5e-5, reach=0.05, stages=8, unverified=2)


def follow_smoothed(oracle: Oracle, left: Callable[[], float], explored: bool = False) -> bool:
    """The guide: a path from much smoothing, then hops to other local optima while they gain.

    If the networks have ``explored`` the follower before, the path begins with short steps so that
    it keeps to the optimum that they found, and looking for others is left to them.
    """
    start = oracle.best
    assert start is not None
    continuation = Continuation(oracle, left, "Smoothed market", second_order=True)
    path = replace(_FROM_AFAR, reach=_NEARBY.reach) if explored else _FROM_AFAR
    if not continuation.follow(start.decision, path) and left() > 1:
        return False
    if oracle.best is start and start.decision.any():  # the start's own optimum is the better one
        continuation.follow(start.decision, _NEARBY)
    if explored:
        return True
    while (best := oracle.best) and left() > len(SHIFTS) * len(best.decision) + _SOLVES_A_STAGE:
        decision, promised = basin_hop(oracle, best, "Sections")
        worthwhile = NEGLIGIBLE_GAIN * abs(best.profit)
        if promised <= worthwhile:
            break
        continuation.follow(decision, _NEARBY)
        if oracle.best is None or oracle.best.profit - best.profit <= worthwhile:
            break
    return True


class Continuation:
    """Every smoothed solve counts as a clearing. The answer is ``oracle.best``."""

    def __init__(
        self, oracle: Oracle, left: Callable[[], float], stage: str, *, second_order: bool
    ) -> None:
        assert oracle.best is not None
        self._oracle, self._left, self._stage = oracle, left, stage
        self._typical = _typical_revenue(oracle.leader, oracle.best)
        self._ascent = PerProcess(
            partial(
                TrustRegionNewton, oracle.leader, oracle.follower, oracle.best.outcome, second_order
            )
        )

    def follow(self, decision: Array, path: Path) -> bool:
        """Whether the smoothed follower answered at all."""
        oracle, leader, stage = self._oracle, self._oracle.leader, self._stage
        here, before = Position(decision, path.reach * float(leader.bounds.half_width.max())), None
        earned, checked = -np.inf, True
        for number in range(path.stages):
            oracle.workspace.listen(Progress(stage, number, path.stages))
            if (most := int(min(path.solves, self._left() - 1))) < 1:
                break
            guess = None
            if before is not None and path.frugal and number >= path.unverified:
                # Near a price step, the optimum's distance from it goes as the smoothing's root.
                guess = leader.repair(
                    (here.decision + _FADE**0.5 * (here.decision - before))[None]
                )[0]
            smoothing = self._typical * path.first * _FADE**number
            if (reached := _climb(oracle, self._ascent, here, guess, smoothing, most)) is None:
                continue
            before, here, checked = here.decision, reached, number >= path.unverified
            if checked:
                record = oracle.best.profit if oracle.best else -np.inf
                last, earned = earned, self._verify(here.decision)
                if path.frugal and _is_spent(last, earned, record):
                    break
        if not checked:
            self._verify(here.decision)
        oracle.workspace.listen(Progress(stage, path.stages, path.stages))
        return before is not None

    def _verify(self, decision: Array) -> float:
        return float(
            self._oracle.verify(decision[None], self._stage)[0].profits.max(initial=-np.inf)
        )


def _is_spent(last: float, earned: float, record: float) -> bool:
    """Whether, after stages with these real profits, the path has converged or cannot catch up."""
    if not np.isfinite([last, earned]).all():
        return False
    gain = abs(earned - last)
    return gain <= NEGLIGIBLE_GAIN * abs(last) or earned + _STAGES_OF_GAIN * gain < record


def _typical_revenue(leader: Leader, origin: Verified) -> float:
    """Of one entry of the decision, over half its range."""
    curvature = Curvature(leader.revenue, origin.decision.shape, origin.outcome.shape)
    slopes = curvature(origin.decision, origin.outcome)[1][: origin.decision.size]
    return max(float(np.mean(np.abs(slopes) * leader.bounds.half_width.ravel())), 1e-3)


def _climb(
    oracle: Oracle,
    newton: PerProcess[TrustRegionNewton],
    here: Position,
    guess: Array | None,
    smoothing: float,
    most: int,
) -> Position | None:
    """One stage, as a task of the pool whose result is journalled."""
    task = newton, here, guess, smoothing, most
    name = digest(oracle.stamp, here.decision, here.radius, guess, smoothing, most)
    journal = oracle.workspace.journal / "smoothing"
    found = journal.load_or_compute(name, lambda: next(oracle.pool.map(_task, [task])))
    oracle.clearings += oracle.cost * int(found["solves"])
    oracle.solves += oracle.cost * int(found["solves"])
    if "decision" not in found:
        return None
    return Position(
        found["decision"], float(found["radius"]), float(found["profit"]), found.get("start")
    )


def _task(newton: PerProcess[TrustRegionNewton], *arguments: Any) -> Bundle:
    reached, solves = newton.get().climb(*arguments)
    fields = asdict(reached).items() if reached else ()
    return {key: value for key, value in fields if value is not None} | {"solves": np.array(solves)}
