"""Clear the batteries' price-quantity offers in a dispatch where they compete with the units."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
import pyomo.environ as pyo

from pricemaker.market.power_flow.dispatch import DispatchModel, inputs_of
from pricemaker.optim.solvers.base import Session, Solution, Solver
from pricemaker.problem import Leader
from pricemaker.runtime.arrays import Array, Box
from pricemaker.runtime.errors import NotConverged
from pricemaker.runtime.limits import MAX_SEGMENTS
from pricemaker.runtime.pool import PerProcess
from pricemaker.storage.offers import SIDES, SIGNS, Offers, down_to_tick

_DECIMALS = 6
_NOISE_MW = 2e-4


class Owner(Leader, Protocol):
    """The batteries behind the offers, whose limits an award must respect.

    Its ``repr`` must describe it fully, since that is the key of its compiled model.
    """

    def charging(self, block: Any) -> list[Any]:
        """Return the binaries that ``constrain`` added to the block, in the decision's order."""

    def room_mw(self, decision: Array, step: int, offered: Box) -> Array:
        """Return the least and the most net MW of each battery in a step, as (2, batteries).

        ``decision`` has the steps before it, and ``offered`` the offers' ``span``.
        """


@dataclass(frozen=True)
class Award:
    """The net power in MW that the market awards to the offers, and the prices in $/MWh.

    Both have the shape (batteries, steps). It is ``cut_short`` if a time limit ended the search for
    the units' commitment. Where the market awards more than the plant can deliver, the ``decision``
    is what it does deliver, and the difference of ``excess_mwh`` is traded back.
    """

    decision: Array
    prices: Array
    cut_short: bool = False
    excess_mwh: float = 0.0


def award_in_order(
    offers: Offers, owner: Owner, clear: Callable[[int, Array, Offers], Award | None]
) -> Award | None:
    """Clear a market of independent steps, one after another. Returns None if one does not clear.

    A step's offers are first cut to what the batteries can still take or deliver. What a battery
    must trade to keep its limits is taken from its offers at any price. If they do not reach that
    far, the market does not clear.

    ``clear`` gets the step, those firm net purchases in MW as (batteries, 1), and the rest of the
    step's offers. It returns the award of that rest.
    """
    decision, prices = np.zeros((2, *offers.prices.shape[:2]))
    offered = offers.span
    for step in range(decision.shape[1]):
        (least, most), at = owner.room_mw(decision, step, offered), slice(step, step + 1)
        lower, upper = offered.lower[:, step], offered.upper[:, step]
        if (np.maximum(least, lower) > np.minimum(upper, most) + _NOISE_MW).any():
            return None
        ends = np.column_stack([most, -least])
        left = offers.in_step(step).cut(down_to_tick(np.maximum(ends, 0), _DECIMALS)[:, None])
        forced = down_to_tick(ends, _DECIMALS) * (ends < -(10.0**-_DECIMALS))
        firm_mw = np.clip(forced @ SIGNS, lower, upper)[:, None] + 0.0
        left = left.without_first(firm_mw)
        if (award := clear(step, firm_mw, left)) is None:
            return None
        decision[:, at], prices[:, at] = (award.decision + firm_mw).round(_DECIMALS), award.prices
    return Award(decision, prices)


@dataclass(frozen=True)
class OfferModel:
    """A Pyomo model of the accepted part of each offer, with the offers as mutable parameters.

    ``power_mw`` is the resulting net power (batteries, steps). ``cost`` is that of the accepted
    offers in $/h divided by the base power, like a dispatch's objective.
    """

    model: Any
    power_mw: Array
    cost: Any

    @property
    def inputs(self) -> list[Any]:
        return [*self.model.price.values(), *self.model.quantity_mw.values()]

    def set(self, offers: Offers) -> None:
        for parameter, value in zip(self.inputs, _flat(offers).tolist(), strict=True):
            parameter.set_value(value)


def offer_model(shape: tuple[int, ...], base_mva: float, owner: Owner | None) -> OfferModel:
    """Build a variable for each segment, under the constraints of the ``owner`` if there is one.

    ``shape`` is (batteries, steps, sides, segments).
    """
    model, indices = pyo.ConcreteModel(), list(np.ndindex(shape))
    model.price = pyo.Param(indices, mutable=True, initialize=0.0)
    model.quantity_mw = pyo.Param(indices, mutable=True, initialize=1.0)
    model.taken = pyo.Var(
        indices, bounds=lambda m, *at: (0, m.quantity_mw[at] / base_mva), initialize=0.0
    )
    signed = np.empty(shape, dtype=object)
    for at in indices:
        signed[at] = float(SIGNS[at[2]]) * model.taken[at]
    power_mw = signed.sum(axis=(2, 3)) * base_mva
    if owner:
        model.owner = pyo.Block()
        owner.constrain(model.owner, power_mw)
    return OfferModel(model, power_mw, -sum(model.price[at] * signed[at] for at in indices))


class OfferDispatch:
    """A dispatch that clears offers, with its solver.

    It can be sent to workers, and each compiles it once for each owner.
    """

    def __init__(self, dispatch: DispatchModel, solver: Solver) -> None:
        self._open = partial(_open, dispatch, solver)
        self._sessions = {"": PerProcess(partial(self._open, None))}

    def step_by_step(self, conditions: Array, offers: Offers, owner: Owner) -> Award | None:
        """Clear the steps in order on a one-step model. Returns None if one does not clear."""
        session, starts = self._sessions[""].get(), list[Any]([None])

        def clear(step: int, firm_mw: Array, left: Offers) -> Award | None:
            inputs = np.r_[inputs_of(conditions[step : step + 1], firm_mw), _flat(left)]
            if (solution := session.solve(inputs, starts[-1])) is None:
                return None
            starts.append(solution.start)
            return _read(solution, left)

        return award_in_order(offers, owner, clear)

    def at_once(self, conditions: Array, offers: Offers, owner: Owner) -> Award | None:
        """Clear the horizon as one model that includes the batteries' limits.

        The batteries' binaries are relaxed. If a battery would then buy and sell in one step, the
        model is solved again with each step fixed to the side of its net power. Returns None if the
        market does not clear.
        """
        fresh = PerProcess(partial(self._open, owner))
        session = self._sessions.setdefault(repr(owner), fresh).get()
        idle = np.zeros(offers.prices.shape[:2])
        charging = np.stack([idle, idle + 1])  # the limits on that binary
        for _ in range(2):
            inputs = np.r_[inputs_of(conditions, idle), _flat(offers), charging.ravel()]
            if (solution := session.solve(inputs)) is None:
                return None
            award = _read(solution, offers)
            decision = owner.repair(award.decision[None])[0]
            if np.abs(decision - award.decision).max() <= 25 * _NOISE_MW:
                return Award(decision, award.prices)
            charging[:] = award.decision > 0
        raise NotConverged("The solver's awards break the batteries' limits. Try another solver.")


def _open(dispatch: DispatchModel, solver: Solver, owner: Owner | None) -> Session:
    """Build and open the dispatch with offers. The bounds of the owner's binaries are inputs."""
    shape = len(dispatch.storage_buses), dispatch.steps, len(SIDES), MAX_SEGMENTS
    side = offer_model(shape, dispatch.grid.base_mva, owner)
    model, states = side.model, owner.charging(side.model.owner) if owner else []
    program = dispatch.build(model, side.power_mw, on_top=True)
    model.cost.set_value(model.cost.expr + side.cost)
    model.limits = pyo.Param(
        range(2), range(len(states)), mutable=True, initialize=lambda _, i, k: i
    )
    for k, state in enumerate(states):
        state.domain, state.bounds = pyo.Reals, (model.limits[0, k], model.limits[1, k])
    return solver.open(
        replace(
            program,
            inputs=[*program.inputs, *side.inputs, *model.limits.values()],
            values=[taken * dispatch.grid.base_mva for taken in model.taken.values()],
            distant_starts=True,
            margins=(),
        )
    )


def _flat(offers: Offers) -> Array:
    return np.r_[offers.prices.ravel(), offers.quantities_mw.ravel()]


def _read(solution: Solution, offers: Offers) -> Award:
    """Read the award from a solution.

    An interior-point solver stops just short of a segment's ends, so such quantities are rounded to
    the end.
    """
    whole, shape = offers.quantities_mw, offers.prices.shape[:2]
    taken = solution.values.reshape(whole.shape)
    taken = np.where(taken > whole - _NOISE_MW, whole, np.where(taken < _NOISE_MW, 0.0, taken))
    decision = np.round(taken.sum(axis=3) @ SIGNS, _DECIMALS) + 0.0
    return Award(decision, solution.duals[: decision.size].reshape(shape))
