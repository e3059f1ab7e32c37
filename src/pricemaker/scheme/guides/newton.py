"""Newton's method on the leader's profit, against the follower smoothed by a fixed amount."""

from dataclasses import dataclass

import numpy as np

from pricemaker.optim.formulations.callback import Curvature, SmoothMaximiser
from pricemaker.optim.formulations.decision import decision_model
from pricemaker.problem import (
    Follower,
    Leader,
    Response,
    SecondOrderResponse,
    profit,
    respond_smoothly,
)
from pricemaker.runtime.arrays import Array, Box

_WORTHWHILE = 0.05  # of the smoothing: a step that promises less is not taken
_RETRIES = 6


@dataclass(frozen=True)
class Position:
    """``radius`` is the trust region's, in the decision's unit. ``start`` speeds the next solve."""

    decision: Array
    radius: float
    profit: float = -np.inf  # on the smoothed follower
    start: Array | None = None


class TrustRegionNewton:
    """With ``second_order``, the model of the profit has the follower's second derivatives too."""

    def __init__(
        self, leader: Leader, follower: Follower, outcome: Array, second_order: bool
    ) -> None:
        self._leader, self._follower, self._second_order = leader, follower, second_order
        size = leader.bounds.lower.size
        self._curvature = Curvature(leader.revenue, leader.bounds.lower.shape, outcome.shape)
        upper = decision_model(leader.constrain, leader.bounds)
        self._maximiser = SmoothMaximiser(upper, np.ones((size, size), dtype=bool))

    def climb(
        self, here: Position, guess: Array | None, smoothing: float, most: int
    ) -> tuple[Position | None, int]:
        """Where at most so many solves lead, from ``guess`` or else from here, and their number."""
        found, solves = self._enter(here, guess, smoothing, most)
        if found is None:
            return None, solves
        (decision, answer), radius, retries = found, here.radius, 0
        while solves < most:
            trial, promised = self._step(decision, answer, radius)
            if promised < -smoothing and retries < _RETRIES:  # the model misled its own solver
                radius, retries = 0.3 * radius, retries + 1
                continue
            if promised < _WORTHWHILE * smoothing:
                break
            after = respond_smoothly(self._follower, trial, smoothing, answer.start)
            solves += 1
            gain = self._profit(trial, after) - self._profit(decision, answer) if after else -1.0
            length, kept = float(np.abs(trial - decision).max()), gain / promised
            if after and gain > 0:
                decision, answer = trial, after
            if kept > 0.6:
                radius = max(radius, 2 * length)
            else:
                radius = length * (0.3 if kept < 0 else 0.6 if kept < 0.3 else 1)
        radius = max(radius, min(here.radius, float(np.abs(decision - here.decision).max())))
        return Position(decision, radius, self._profit(decision, answer), answer.start), solves

    def _enter(
        self, here: Position, guess: Array | None, smoothing: float, most: int
    ) -> tuple[tuple[Array, Response] | None, int]:
        """Less smoothing should pay more. A guess that does not has crossed a jump."""
        tries = [(here.decision, here.start, -np.inf)]
        if guess is not None:
            tries.insert(0, (guess, here.start, here.profit))
        if here.start is not None:
            tries.append((here.decision, None, -np.inf))
        for solves, (decision, start, least) in enumerate(tries[:most], 1):
            answer = respond_smoothly(self._follower, decision, smoothing, start)
            if answer and self._profit(decision, answer) > least:
                return (decision, answer), solves
        return None, len(tries[:most])

    def _profit(self, decision: Array, answer: Response) -> float:
        return float(profit(self._leader, decision, answer.outcome))

    def _step(self, decision: Array, answer: Response, radius: float) -> tuple[Array, float]:
        """The best feasible decision by a quadratic model, and the gain that the model promises."""
        leader, size = self._leader, decision.size
        _, slopes, curvature = self._curvature(decision, answer.outcome)
        chain = np.vstack([np.eye(size), answer.jacobian])
        gradient, hessian = slopes @ chain, chain.T @ (curvature @ chain)
        if self._second_order and isinstance(answer, SecondOrderResponse):
            hessian -= (
                answer.second_order.T * (answer.second_order @ slopes[size:])
            ) @ answer.second_order

        def gain(x: Array, order: int) -> tuple[Array, ...]:
            move = x - decision.ravel()
            value = (gradient + hessian @ move / 2) @ move
            return (value, gradient + hessian @ move, hessian) if order else (value,)

        box = Box(decision - radius, decision + radius).within(leader.bounds)
        trial = self._maximiser.maximise_feasibly(gain, box, decision, leader.repair)
        trial = leader.repair(trial[None])[0]
        return trial, float(gain(trial.ravel(), 0)[0] - leader.cost(trial) + leader.cost(decision))
