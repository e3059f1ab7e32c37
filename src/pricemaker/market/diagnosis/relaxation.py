"""The limit that keeps a dispatch from clearing, found by relaxing each kind of limit in turn."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from math import degrees, sqrt
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pricemaker.grid.model import Grid
from pricemaker.market.power_flow.dispatch import DispatchModel
from pricemaker.optim.solvers.ipopt import InProcessIpopt
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import NotConverged

_ROOM = 1e6  # per unit: as good as no limit
_NOISE = 1e-6


class Kind(Enum):
    """The kinds of limit, in the order in which they are relaxed.

    A kind whose relaxation could mask another comes after that one.
    """

    RAMP = auto()
    RATING = auto()
    LOW_VOLTAGE = auto()
    ANGLE = auto()
    REACTIVE = auto()
    MOST_OUTPUT = auto()
    LEAST_OUTPUT = auto()
    HIGH_VOLTAGE = auto()


@dataclass(frozen=True)
class Breach:
    """A violation of one limit: the dispatch needs the value ``needed``, beyond ``limit``.

    Both are in ``unit``. ``element`` is the position of the bus, branch or generator in the grid.
    """

    kind: Kind
    step: int
    element: int
    needed: float
    limit: float
    unit: str


@dataclass(frozen=True)
class _Limit:
    """One side of one limit in the Pyomo model: ``body`` ≤ ``bound`` if ``upper``, else ≥.

    ``convert`` turns the model's values into ``unit``.
    """

    kind: Kind
    step: int
    element: int
    body: Any
    bound: Any
    upper: bool
    unit: str
    convert: Callable[[float], float]


class Relaxation:
    """A dispatch whose limits have slacks, and whose objective is the sum of those slacks."""

    def __init__(self, dispatch: DispatchModel) -> None:
        program, self._dispatch = dispatch.build(), dispatch
        model = program.model
        self._limits = limits = list(_take_limits(model, dispatch.grid))
        for block in model.step.values():  # reserve may fall short, so it is never at fault
            block.reserve.deactivate()
        model.room = pyo.Param(list(Kind.__members__), mutable=True, initialize=0.0)
        model.slack = pyo.Var(
            range(len(limits)), bounds=lambda m, i: (0, m.room[limits[i].kind.name]), initialize=0.0
        )
        model.relaxed = pyo.ConstraintList()
        for limit, slack in zip(limits, model.slack.values(), strict=True):
            excess = limit.body - limit.bound if limit.upper else limit.bound - limit.body
            model.relaxed.add(excess - slack <= 0)
        model.cost.set_value(sum(model.slack.values()))
        inputs = [*program.inputs, *model.room.values()]
        values = [
            *model.slack.values(),
            *(x for limit in limits for x in (limit.body, limit.bound)),
        ]
        self._session = InProcessIpopt().open(
            replace(program, inputs=inputs, duals=(), values=values)
        )

    def breaches(self, inputs: Array, kinds: tuple[Kind, ...]) -> list[Breach] | None:
        """Relax the limits of ``kinds``, and return their violations, the largest first.

        Returns None if relaxing them is not enough.
        """
        try:
            solution = self._session.solve(
                np.r_[inputs, [_ROOM * (kind in kinds) for kind in Kind]]
            )
        except NotConverged:
            return None
        if solution is None:
            return None
        slacks, pairs = np.split(solution.values, [len(self._limits)])
        found = []
        for i in np.argsort(-slacks)[: np.count_nonzero(slacks > _NOISE)]:
            limit = self._limits[i]
            needed, bound = map(limit.convert, pairs[2 * i : 2 * i + 2])
            found.append(Breach(limit.kind, limit.step, limit.element, needed, bound, limit.unit))
        return found

    def culprits(self, inputs: Array) -> list[Breach] | None:
        """Return the violations of the first kind that suffices alone, or else of all kinds.

        Returns None if the dispatch is infeasible even with all of them relaxed.
        """
        present = {limit.kind for limit in self._limits}
        for kinds in (*((kind,) for kind in Kind if kind in present), tuple(Kind)):
            if (found := self.breaches(inputs, kinds)) is not None:
                return found
        return None


def _take_limits(model: Any, grid: Grid) -> Iterator[_Limit]:
    """Switch the model's limits off, and yield each side of each."""

    def in_mw(value: float) -> float:
        return value * grid.base_mva

    def root(value: float) -> float:
        return sqrt(max(value, 0.0))

    def rows(component: Any, step: int, kinds: tuple[Kind, Kind], *units: Any) -> Iterator[_Limit]:
        for key, row in (component or {}).items():
            if row.is_variable_type():
                lower, body, upper = row.lower, row, row.upper
                row.bounds = None, None
            else:
                lower, body, upper = row.to_bounded_expression()
                row.deactivate()
            element, *rest = key if isinstance(key, tuple) else (key,)
            at = rest[0] if kinds[0] is Kind.RAMP else step
            for kind, bound, is_upper in zip(kinds, (lower, upper), (False, True), strict=True):
                if bound is not None and abs(pyo.value(bound)) < np.inf:
                    yield _Limit(kind, at, element, body, bound, is_upper, *units)

    yield from rows(model.ramp_limit, 0, (Kind.RAMP,) * 2, "MW", lambda x: abs(in_mw(x)))
    for t, block in model.step.items():
        part, is_ac = block.component, block.component("vr") is not None
        flow = ("MVA", lambda x: in_mw(root(x))) if is_ac else ("MW", lambda x: abs(in_mw(x)))
        voltages = Kind.LOW_VOLTAGE, Kind.HIGH_VOLTAGE
        yield from rows(part("thermal_limit"), t, (Kind.RATING,) * 2, *flow)
        yield from rows(part("voltage_limit"), t, voltages, "p.u.", root)
        yield from rows(part("angle_limit"), t, (Kind.ANGLE,) * 2, "" if is_ac else "°", degrees)
        yield from rows(part("qg"), t, (Kind.REACTIVE,) * 2, "MVAr", in_mw)
        yield from rows(part("capability"), t, (Kind.REACTIVE,) * 2, "", in_mw)
        yield from rows(part("pg"), t, (Kind.LEAST_OUTPUT, Kind.MOST_OUTPUT), "MW", in_mw)
