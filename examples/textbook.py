"""A Stackelberg duopoly, whose optimum is known in closed form.

The price is a − x − y. The follower sees the leader's output x and chooses y ≥ 0 to maximise its
own profit, which gives y = (a − c − x) / 2. The leader's best output is then (a − c) / 2, and it
earns (a − c)² / 8.

    python examples/textbook.py
    python train.py problem._target_=examples.textbook.problem +problem.intercept=20
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

import pricemaker


@dataclass
class FirstMover(pricemaker.Leader):
    """The leader, which chooses its output x."""

    intercept: float
    unit_cost: float

    @property
    def bounds(self) -> pricemaker.Box:
        return pricemaker.Box(np.zeros((1, 1)), np.full((1, 1), self.intercept))

    def revenue(self, decision: np.ndarray, outcome: np.ndarray) -> Any:
        margin = self.intercept - decision - outcome - self.unit_cost
        return (margin * decision).sum(axis=(-2, -1))


@dataclass
class SecondMover(pricemaker.Follower):
    """The follower, which answers x with its most profitable output y."""

    intercept: float
    unit_cost: float

    def respond(self, decision: np.ndarray) -> np.ndarray:
        margin = self.intercept - decision.item() - self.unit_cost
        best = minimize_scalar(lambda y: (y - margin) * y, bounds=(0, self.intercept))
        return np.array([[best.x]])


def problem(intercept: float = 10.0, unit_cost: float = 2.0) -> tuple[FirstMover, SecondMover]:
    return FirstMover(intercept, unit_cost), SecondMover(intercept, unit_cost)


if __name__ == "__main__":
    result = pricemaker.solve(*problem(), scheme=pricemaker.Scheme(max_clearings=400))
    print(f"Output {result.decision.item():.3f} (4 is best), profit {result.profit:.4f} (8)")
