"""Maximise a sum of one-dimensional, piecewise-linear gains under a leader's constraints.

Each gain is cut into nearly concave pieces. A piece needs one binary variable, however many
points it has, so a smooth curve with three price steps costs four binaries.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pricemaker.optim.formulations.decision import Constrain, decision_model
from pricemaker.optim.solvers.milp import is_linear, solve_milp
from pricemaker.runtime.arrays import Array, Box


@dataclass(frozen=True)
class Gain:
    """A piecewise-linear function of one entry of the decision: ``y`` at ascending points ``x``.

    Segments next to a NaN are infeasible.
    """

    x: Array
    y: Array

    def thinned(self, tolerance: float) -> "Gain":
        """Return the gain through fewer of its points, which is off by ``tolerance`` at most."""
        kept = np.isin(self.x, self.x[[0, -1]])
        while True:
            errors = np.abs(np.interp(self.x, self.x[kept], self.y[kept]) - self.y)
            if errors.max() <= tolerance:
                return Gain(self.x[kept], self.y[kept])
            kept[errors.argmax()] = True


@dataclass(frozen=True)
class SeparableOptimum:
    """The best decision that the MILP found, its objective, and a proven upper bound.

    ``complete`` is False if a limit on time or nodes ended the search.
    """

    decision: Array
    objective: float
    bound: float
    complete: bool


def maximise_separable(
    constrain: Constrain, box: Box, gains: Sequence[Gain], tolerance: float, **limits: Any
) -> SeparableOptimum | None:
    """Maximise the sum of the gains, less the leader's cost, as a MILP.

    ``gains`` has one function for each entry of the flattened decision, and the MILP overestimates
    each by at most ``tolerance``. ``limits`` go to ``solve_milp``. Returns None if the constraints
    are not linear or no decision meets them.
    """
    upper = decision_model(constrain, box)
    model = upper.model
    model.objective = pyo.Objective(expr=-upper.cost, sense=pyo.maximize)
    if not is_linear(model):
        return None
    model.gain = pyo.Block(range(len(gains)))
    terms = [
        _add_gain(model.gain[i], variable, concave_pieces(gain, tolerance))
        for i, (variable, gain) in enumerate(zip(upper.decision.flat, gains, strict=True))
    ]
    model.objective.set_value(sum(terms) - upper.cost)
    result = solve_milp(model, **limits)
    if result is None:
        return None
    return SeparableOptimum(upper.values(), result.objective, result.bound, result.complete)


def concave_pieces(gain: Gain, tolerance: float) -> list[Gain]:
    """Split a gain into concave envelopes that cover it and lie at most ``tolerance`` above."""
    x, y = gain.x.tolist(), gain.y.tolist()
    pieces: list[list[int]] = []
    for i in np.flatnonzero(np.isfinite(gain.y)).tolist():
        if not pieces or pieces[-1][-1] != i - 1:
            pieces.append([i])
            continue
        hull = list(pieces[-1])
        while len(hull) > 1:
            a, b = hull[-2:]
            if (y[b] - y[a]) * (x[i] - x[a]) > (y[i] - y[a]) * (x[b] - x[a]):
                break
            hull.pop()
        a = hull[-1]
        chord = np.interp(gain.x[a:i], (x[a], x[i]), (y[a], y[i]))
        if np.max(chord - gain.y[a:i]) <= tolerance:
            pieces[-1] = [*hull, i]
        else:
            pieces.append([i - 1, i])
    return [Gain(gain.x[piece], gain.y[piece]) for piece in pieces]


def _add_gain(block: Any, variable: Any, pieces: list[Gain]) -> Any:
    """Tie ``variable`` to a convex combination of the points of one piece; return its gain."""
    points = [(j, k) for j, piece in enumerate(pieces) for k in range(len(piece.x))]
    block.weight = pyo.Var(points, bounds=(0, 1))
    block.whole = pyo.Constraint(expr=sum(block.weight.values()) == 1)
    block.position = pyo.Constraint(
        expr=variable == sum(float(pieces[j].x[k]) * block.weight[j, k] for j, k in points)
    )
    if len(pieces) > 1:
        block.chosen = pyo.Var(range(len(pieces)), domain=pyo.Binary)
        block.one_piece = pyo.Constraint(
            range(len(pieces)),
            rule=lambda b, j: sum(b.weight[j, k] for k in range(len(pieces[j].x))) == b.chosen[j],
        )
    return sum(float(pieces[j].y[k]) * block.weight[j, k] for j, k in points)
