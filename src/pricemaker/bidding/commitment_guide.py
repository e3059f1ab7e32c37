"""The guide for a unit commitment market: optimise under each commitment that has been seen.

With the commitment fixed, price curves are cheap to trace, and a MILP finds the best schedule on
them. That schedule earns its predicted profit if the real market keeps the same units on. If not,
the clearing reveals another commitment, and the move is tried again at half its length.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

from pricemaker.bidding.curve_milp import best_on_curves
from pricemaker.market.commitment.fixed import CurveSpec
from pricemaker.market.commitment.market import Commitment, CommitmentMarket
from pricemaker.market.curves.price_curves import Curve, PriceCurves, Resolution
from pricemaker.optim.solvers.milp import OutOfTime
from pricemaker.problem import profit
from pricemaker.runtime.arrays import Array, Box
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.pool import PerProcess, share
from pricemaker.runtime.store import Bundle
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.results import Verified
from pricemaker.scheme.structure import NEGLIGIBLE_GAIN
from pricemaker.storage.fleet import Fleet

_STAGE = "Commitments"
_BATCH = 4  # real clearings in a round
_PATIENCE = 5  # rounds without a gain
_REMOVALS = 3  # variants of the best commitment, each without one run of one unit
_HALVINGS = 3
_NODES = 200  # the limit on branch-and-bound nodes in each MILP


@dataclass(frozen=True)
class _Move:
    """A move from the schedule ``origin`` to ``target``, the best one on ``curves``.

    Its length is halved ``halvings`` times.
    """

    curves: PriceCurves
    origin: Array
    target: Array
    halvings: int = 0


def follow_commitments(oracle: Oracle, left: Callable[[], float]) -> bool:
    """Verify the moves with the highest predicted profit, and so improve ``oracle.best``.

    It stops when no move predicts a gain, several rounds bring none, or the budget is spent. It
    returns False if no move was ever found although clearings are left.
    """
    planner, seen, stalled, moves = _Planner(oracle), 0, 0, list[_Move]()
    while stalled < _PATIENCE and (size := int(min(_BATCH, left()))) > 0 and (best := oracle.best):
        moves += planner.moves(oracle.verified[seen:], best)
        seen, wanted = len(oracle.verified), best.profit + NEGLIGIBLE_GAIN / 10 * abs(best.profit)
        ranked = sorted(
            ((planner.predicted_profit(m), m) for m in moves), key=lambda pair: -pair[0]
        )
        moves = [move for predicted, move in ranked if predicted > wanted]
        if not moves:
            break
        tried, moves = moves[:size], moves[size:]
        oracle.verify(np.unique([planner.schedule(move) for move in tried], axis=0), _STAGE)
        moves += [replace(m, halvings=m.halvings + 1) for m in tried if m.halvings < _HALVINGS]
        stalled = 0 if oracle.best.profit > wanted else stalled + 1
    return planner.found_moves or left() < 1


class _Planner:
    """Finds the best schedule under each fixed commitment, and caches the curves that it traces.

    A commitment ``on`` holds the units' states, of shape (steps, units).
    """

    def __init__(self, oracle: Oracle) -> None:
        assert isinstance(oracle.leader, Fleet) and isinstance(oracle.follower, CommitmentMarket)
        assert oracle.best is not None
        self._oracle, self._fleet, self._market = oracle, oracle.leader, oracle.follower
        power = float(self._fleet.bounds.half_width.max())
        price = max(float(np.median(np.abs(oracle.best.outcome))), 1.0)
        self._resolution = Resolution(1e-4 * power * price, power / 100, power / 100, np.inf)
        self._curves: dict[CurveSpec, Curve] = {}
        self._planned: set[bytes] = set()
        self.found_moves = False

    def moves(self, fresh: list[Verified], best: Verified) -> Iterator[_Move]:
        """Yield a move for each commitment in ``fresh`` that has not been seen before.

        Variants of the best commitment, each without a short run of one unit, get a move too.
        """
        known = [(self._units(found), found) for found in fresh]
        if best.record is not None:
            on = self._units(best)
            fewer = [less for less in _without_one_run(on) if self._box(less, best) is not None]
            known += [(less, best) for less in fewer[:_REMOVALS]]
        for on, origin in known:
            if on.tobytes() not in self._planned:
                self._planned.add(on.tobytes())
                yield from self._move(on, origin)

    def schedule(self, move: _Move) -> Array:
        shortened = move.origin + (move.target - move.origin) / 2**move.halvings
        return self._fleet.repair(shortened[None])[0]

    def predicted_profit(self, move: _Move) -> float:
        """Return the move's profit in $ on its own curves, or −inf if it lies outside them."""
        schedule = self.schedule(move)
        earned = profit(self._fleet, schedule, move.curves.outcomes(schedule))
        return float(np.nan_to_num(earned, nan=-np.inf))

    def _units(self, found: Verified) -> Array:
        assert found.record is not None
        return Commitment.unpacked(found.record, self._fleet.steps).on

    def _box(self, on: Array, origin: Verified) -> Box | None:
        """Return the powers that both batteries and units allow, or None if a step has none."""
        room, usable = self._market.fixed.room(on, origin.decision), self._fleet.bounds
        lower, upper = np.maximum(room.lower, usable.lower), np.minimum(room.upper, usable.upper)
        return Box(lower, upper) if (lower < upper).all() else None

    def _move(self, on: Array, origin: Verified) -> Iterator[_Move]:
        if (box := self._box(on, origin)) is None:
            return
        curves = self._trace(on, origin.decision, box)
        try:
            best = best_on_curves(replace(self._fleet, clearing=box), curves, box, nodes=_NODES)
        except (InputError, OutOfTime):  # the batteries cannot make up for the missing units
            return
        if best:
            self.found_moves = True
            yield _Move(curves, origin.decision, best.decision)

    def _trace(self, on: Array, decision: Array, box: Box) -> PriceCurves:
        """Return the price curves under a commitment, with the other batteries at ``decision``.

        Commitments agree in most steps, so most of the curves are already cached.
        """
        rows = [
            [
                CurveSpec(
                    t,
                    tuple(on[t].tolist()),
                    b,
                    tuple(np.where(np.arange(len(decision)) == b, 0.0, decision[:, t]).tolist()),
                    (float(box.lower[b, t]), float(box.upper[b, t])),
                )
                for t in range(len(on))
            ]
            for b in range(len(decision))
        ]
        new = [spec for row in rows for spec in row if spec not in self._curves]
        tasks = [(spec, self._resolution) for spec in new]
        workspace = self._oracle.workspace
        shared = share(self._market, workspace.pool)
        bundles = workspace.map_on(
            shared, self._market.fingerprint, _trace, tasks, "Commitment curves"
        )
        for spec, bundle in zip(new, bundles, strict=True):
            self._curves[spec] = Curve(*bundle["points"])
            self._oracle.solves += bundle["points"].shape[1]
        curves = [[self._curves[spec] for spec in row] for row in rows]
        return PriceCurves(curves, range(len(on)), [self._resolution] * len(rows), np.empty(0))


def _trace(market: PerProcess[CommitmentMarket], *task: Any) -> Bundle:
    return market.get().fixed.trace(*task)


def _without_one_run(on: Array) -> Iterator[Array]:
    """Yield the commitment with one unbroken run of one unit removed, the shortest run first.

    Units that are on in every step stay on.
    """
    runs = [
        (list(steps), unit)
        for unit, states in enumerate(on.T)
        for state, steps in groupby(range(len(on)), states.__getitem__)
        if state and not states.all()
    ]
    for steps, unit in sorted(runs, key=lambda run: len(run[0])):
        less = on.copy()
        less[steps, unit] = 0
        yield less
