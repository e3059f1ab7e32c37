"""One step of the DC market as linear constraints: KKT conditions and strong duality."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pricemaker.arrays import Array
from pricemaker.formulations.optimality import KktPoint, QuadraticProgram

_ZERO = 1e-6
_ROOM = 2.0  # on the largest slack and multiplier seen in the sweep


@dataclass(frozen=True)
class Sweep:
    """The market cleared across the battery's range, a row for each power."""

    program: QuadraticProgram
    points: list[KktPoint]

    @property
    def x(self) -> Array:
        return np.array([point.x for point in self.points])


def add_market_step(block: Any, sweep: Sweep, row: int, withdrawal: Any) -> Any:
    """Constraints that make ``block.x`` the clearing with ``withdrawal`` added to one equality.

    Returns −withdrawal · y[row] without the product: by strong duality it is
    y·e + z·h − c·x − Σ q·x². Each square is a variable above its tangents, in ``block.square``.

    A limit that binds nowhere in the sweep has no multiplier, and one that binds everywhere is an
    equality. The rest get a binary, with big-M values from the sweep.
    """
    qp, x_seen = sweep.program, sweep.x
    slack_seen = (qp.inequalities @ x_seen.T).T - qp.h
    z_seen = np.array([point.z for point in sweep.points])
    binds = z_seen > np.maximum(slack_seen, _ZERO)
    active = np.flatnonzero(binds.any(axis=0)).tolist()
    switching = [i for i in active if not binds[:, i].all()]

    block.x = pyo.Var(range(len(qp.c)))
    block.y = pyo.Var(range(len(qp.e)))
    block.z = pyo.Var(active, bounds=(0, None))
    block.binds = pyo.Var(switching, domain=pyo.Binary)
    x, y, z = (list(variables.values()) for variables in (block.x, block.y, block.z))

    block.primal = pyo.ConstraintList()
    for i, body in enumerate(_products(qp.equalities, x)):
        block.primal.add(body - (withdrawal if i == row else 0) == qp.e[i])
    block.complementarity = pyo.ConstraintList()
    for i, body in enumerate(_products(qp.inequalities, x)):
        block.primal.add(body == qp.h[i] if binds[:, i].all() else body >= qp.h[i])
        if i in block.binds:
            most_slack, most_z = _ROOM * slack_seen[:, i].max(), _ROOM * z_seen[:, i].max()
            block.complementarity.add(body - qp.h[i] <= most_slack * (1 - block.binds[i]))
            block.complementarity.add(block.z[i] <= most_z * block.binds[i])
    block.stationarity = pyo.ConstraintList()
    pulls = _products(qp.equalities.T.tocsr(), y), _products(qp.inequalities[active].T.tocsr(), z)
    for j, (from_y, from_z) in enumerate(zip(*pulls, strict=True)):
        block.stationarity.add(from_y + from_z - qp.q[j] * x[j] == qp.c[j])

    curved = np.flatnonzero(qp.q).tolist()
    block.square = pyo.Var(curved, bounds=(0, None))
    block.tangent = pyo.ConstraintList()
    for j in curved:
        for at in np.unique(np.linspace(x_seen[:, j].min(), x_seen[:, j].max(), 17).round(7)):
            add_tangent(block.tangent, block.square[j], x[j], at)
    dual = np.dot(qp.e, y) + np.dot(qp.h[active], z)
    return dual - np.dot(qp.c, x) - sum(qp.q[j] * block.square[j] for j in curved)


def add_tangent(constraints: Any, square: Any, variable: Any, at: float) -> None:
    constraints.add(square >= 2 * float(at) * variable - float(at) ** 2)


def _products(matrix: Any, variables: list[Any]) -> list[Any]:
    rows = zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True)
    data, columns = matrix.data.tolist(), matrix.indices.tolist()
    return [sum(data[k] * variables[columns[k]] for k in range(a, b)) for a, b in rows]
