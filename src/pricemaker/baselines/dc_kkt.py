"""A DC market as linear constraints: KKT conditions and strong duality."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pricemaker.arrays import Array, Box
from pricemaker.formulations.optimality import KktPoint, QuadraticProgram

_ZERO = 1e-6
_ROOM = 2.0  # on the largest slack and multiplier seen in a sweep


@dataclass(frozen=True)
class Reach:
    """The big-M values: the most that each limit's ``slack`` and multiplier ``z`` can be.

    Where both are infinite, complementarity is left out. Tangents are laid over the range ``x``.
    """

    slack: Array
    z: Array
    x: Box

    @staticmethod
    def seen(qp: QuadraticProgram, points: Sequence[KktPoint]) -> "Reach":
        """A guess from the market cleared across the battery's range."""
        x, z = np.array([point.x for point in points]), np.array([point.z for point in points])
        slack = (qp.inequalities @ x.T).T - qp.h
        binds = z > np.maximum(slack, _ZERO)
        return Reach(
            _ROOM * slack.max(axis=0).clip(_ZERO) * ~binds.all(axis=0),
            _ROOM * z.max(axis=0) * binds.any(axis=0),
            Box(x.min(axis=0), x.max(axis=0)),
        )


def add_market(
    block: Any, qp: QuadraticProgram, withdrawals: Mapping[int, Any], reach: Reach
) -> Any:
    """Constraints that make ``block.x`` the clearing, with ``withdrawals`` added to equalities.

    Returns −Σ withdrawal · y[row] without the products: by strong duality it is
    y·e + z·h − c·x − Σ q·x². Each square is a variable above its tangents, in ``block.square``.

    A limit that never binds has no multiplier, and one that always does is an equality. The rest
    get a binary.
    """
    active = np.flatnonzero(reach.z).tolist()
    switching = [i for i in active if 0 < reach.slack[i] < np.inf]

    block.x = pyo.Var(range(len(qp.c)))
    block.y = pyo.Var(range(len(qp.e)))
    block.z = pyo.Var(active, bounds=(0, None))
    block.binds = pyo.Var(switching, domain=pyo.Binary)
    x, y, z = (list(variables.values()) for variables in (block.x, block.y, block.z))

    block.primal = pyo.ConstraintList()
    for i, body in enumerate(_products(qp.equalities, x)):
        block.primal.add(body - withdrawals.get(i, 0) == qp.e[i])
    block.complementarity = pyo.ConstraintList()
    for i, body in enumerate(_products(qp.inequalities, x)):
        block.primal.add(body >= qp.h[i] if reach.slack[i] else body == qp.h[i])
        if i in block.binds:
            block.complementarity.add(body - qp.h[i] <= reach.slack[i] * (1 - block.binds[i]))
            block.complementarity.add(block.z[i] <= reach.z[i] * block.binds[i])
    block.stationarity = pyo.ConstraintList()
    pulls = _products(qp.equalities.T.tocsr(), y), _products(qp.inequalities[active].T.tocsr(), z)
    for j, (from_y, from_z) in enumerate(zip(*pulls, strict=True)):
        block.stationarity.add(from_y + from_z - qp.q[j] * x[j] == qp.c[j])

    curved = np.flatnonzero(qp.q).tolist()
    block.square = pyo.Var(curved, bounds=(0, None))
    block.tangent = pyo.ConstraintList()
    for j in curved:
        for at in np.unique(np.linspace(reach.x.lower[j], reach.x.upper[j], 17).round(7)):
            add_tangent(block.tangent, block.square[j], x[j], at)
    dual = np.dot(qp.e, y) + np.dot(qp.h[active], z)
    return dual - np.dot(qp.c, x) - sum(qp.q[j] * block.square[j] for j in curved)


def add_tangent(constraints: Any, square: Any, variable: Any, at: float) -> None:
    constraints.add(square >= 2 * float(at) * variable - float(at) ** 2)


def _products(matrix: Any, variables: list[Any]) -> list[Any]:
    rows = zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)
    data, columns = matrix.data.tolist(), matrix.indices.tolist()
    return [sum(data[k] * variables[columns[k]] for k in range(a, b)) for a, b in rows]
