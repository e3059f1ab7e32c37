"""The market under a fixed commitment, in which each step is a cheap dispatch of its own."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from pricemaker.market.case import Case
from pricemaker.market.curves.price_curves import Resolution
from pricemaker.market.curves.probing import WarmStartPricer
from pricemaker.market.curves.tracing import trace_levels
from pricemaker.market.power_flow.balance import Formulation
from pricemaker.market.power_flow.dispatch import Clearing, Dispatch, DispatchModel
from pricemaker.optim.solvers.base import Solver, Start
from pricemaker.runtime.arrays import Array, Box
from pricemaker.runtime.errors import NotConverged
from pricemaker.runtime.store import Bundle

_INTERVALS = 4
_MARGIN_MW = 1e-4
_SHORTAGE_MW = 0.05


@dataclass(frozen=True)
class CurveSpec:
    """A price curve to trace: the ``range_mw`` of the row ``battery`` in one step.

    The units have the states ``on``, and the decision's other rows the powers in ``power_mw``.
    """

    step: int
    on: tuple[float, ...]
    battery: int
    power_mw: tuple[float, ...]
    range_mw: tuple[float, float]


class FixedCommitmentMarket:
    """Dispatches single steps with the units' on/off states given.

    It leaves out ramp limits and rivals, so its prices only guide a search and are never reported.
    """

    def __init__(self, case: Case, flow: Formulation, solver: Solver, reserve: float) -> None:
        self._case, self._reserve = case, reserve
        model = DispatchModel.of(case.without_rivals(), flow)
        self._dispatch = Dispatch(replace(model, switchable=True), solver)

    def under(self, case: Case) -> "FixedCommitmentMarket":
        """Return this market with the series of another case. Both share the compiled model."""
        other = copy(self)
        other._case = case
        return other

    def room(self, on: Array, decision: Array) -> Box:
        """Return each channel's range of MW in which the committed units can serve the load.

        ``on`` has shape (steps, units), and the other batteries stay at ``decision``. Under a price
        cap the range also includes a slight shortage, which costs the market less than starting
        another unit and sets the price at the cap. Reserve may fall short, so its rows have no
        limits.
        """
        case, load = self._case, self._case.load_mw.sum(axis=1)
        least, most = (limit.sum(axis=1) for limit in replace(case, on=on).limits_mw())
        lower = least - load - (0 if case.price_limits.floor is None else np.inf)
        energy, reserve = np.split(decision, [len(case.storage_buses)])
        upper, others = most - (1 + self._reserve) * load, energy.sum(axis=0) - energy
        upper += -_MARGIN_MW if case.price_limits.cap is None else _SHORTAGE_MW
        free = np.full(reserve.shape, np.inf)
        return Box(np.r_[lower - others + _MARGIN_MW, -free], np.r_[upper - others, free])

    def trace(self, spec: CurveSpec, resolution: Resolution) -> Bundle:
        """Return the curve's ``points``, and a ``failure`` if the solver gave up on one of them.

        ``points`` has shape (2, points): the powers in MW, then the prices in $/MWh.
        """
        conditions = np.r_[self._case.conditions[spec.step], spec.on][None]
        failure: Bundle = {}

        def clear(level: int, power_mw: float, start: Start | None) -> Clearing | None:
            powers = np.array(spec.power_mw)[:, None]
            powers[spec.battery] = power_mw
            try:
                return self._dispatch.clear(conditions, powers, start)
            except NotConverged as error:
                failure["failure"] = np.array(str(error))
                return None

        knots = np.linspace(*spec.range_mw, _INTERVALS + 1).tolist()
        pricer = WarmStartPricer(clear, spec.battery, from_idle=False)
        (curve,) = trace_levels(pricer, [0], knots, resolution)[0].values()
        return {"points": np.stack([curve.power_mw, curve.price])} | failure
