"""The market as one owner of storage meets it, while the other owners keep their schedules.

The whole market has a row for each *place*, which is a bus or an exchange. Its decision is the
total power of all storage there.
"""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

import numpy as np

from pricemaker.grid.time_axis import Horizon
from pricemaker.market.base import CostNotShown, Market
from pricemaker.market.curves.price_curves import Curve
from pricemaker.market.curves.probing import Stepwise, WarmStartPricer
from pricemaker.market.exchange import ExchangeMarket
from pricemaker.market.hourly import HourlyMarket
from pricemaker.market.power_flow.dispatch import Clearing
from pricemaker.market.settlement import LeastCost
from pricemaker.optim.solvers.base import Start
from pricemaker.problem import (
    Leader,
    Response,
    SecondOrderResponse,
    is_smoothable,
    respond_smoothly,
)
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.pool import Pool
from pricemaker.runtime.store import digest

_DECIMALS = 9  # of a total in MW, so that it does not depend on the order of its terms


def with_schedule(total_mw: Array, places: Sequence[int], schedule_mw: Array) -> Array:
    """Add a schedule (batteries, steps) to a total (places, steps), each battery at its place.

    >>> with_schedule(np.ones((2, 1)), [1, 1], np.array([[5.0], [-2.0]])).tolist()
    [[1.0], [4.0]]
    """
    return (total_mw + np.eye(len(total_mw))[:, list(places)] @ schedule_mw).round(_DECIMALS) + 0.0


def among_owners(
    whole: Market, places: Sequence[int], others_mw: Array, curves: Sequence[Curve] = ()
) -> Market:
    """Return the market of batteries at these ``places``, given the others' MW (places, steps).

    Where there is one place, its ``curves`` in each step may be given, and are then only shifted.
    """
    if not isinstance(whole, ExchangeMarket):
        return AmongOwners(whole, places, others_mw, curves)
    return whole.shifted(others_mw[0])


class AmongOwners(Market):
    """A grid's market with the other owners' power held fixed, as ``among_owners`` builds it."""

    def __init__(
        self, whole: Market, places: Sequence[int], others_mw: Array, curves: Sequence[Curve]
    ) -> None:
        self.whole, self.places, self.others_mw = whole, list(places), others_mw
        self._curves = curves
        self.steps, self.step_hours, self.convex = whole.steps, whole.step_hours, whole.convex
        self.independent_steps, self.can_smooth = whole.independent_steps, is_smoothable(whole)
        self.fingerprint = whole.fingerprint and digest(whole.fingerprint, self.places, others_mw)

    @property
    def horizon(self) -> Horizon:
        return self.whole.horizon

    def total_mw(self, decision: Array) -> Array:
        """Return the whole market's decision, of shape (places, steps)."""
        return with_schedule(self.others_mw, self.places, decision)

    def prepare(self, pool: Pool) -> None:
        self.whole.prepare(pool)

    def respond(self, decision: Array) -> Array | None:
        prices = self.whole.respond(self.total_mw(decision))
        return None if prices is None else prices[self.places]

    def respond_smoothly(
        self, decision: Array, smoothing: float, start: Array | None
    ) -> Response | None:
        """Return the whole market's smoothed prices and derivatives, at this owner's places."""
        found = respond_smoothly(self.whole, self.total_mw(decision), smoothing, start)
        if found is None:
            return None
        own = np.arange(self.others_mw.size).reshape(self.others_mw.shape)[self.places].ravel()
        if isinstance(found, SecondOrderResponse):
            found = replace(found, second_order=found.second_order[:, own])
        return replace(
            found, outcome=found.outcome[self.places], jacobian=found.jacobian[own][:, own]
        )

    def solves(self, decision: Array) -> int:
        return self.whole.solves(self.total_mw(decision))

    def why_not(self, decision: Array) -> str:
        return self.whole.why_not(self.total_mw(decision))

    def least_cost(self, owner: Leader, seconds: float) -> LeastCost | None:
        raise CostNotShown

    def uncoupled(self) -> Stepwise | None:
        if not isinstance(hourly := self.whole.uncoupled(), HourlyMarket):
            return None
        return _StepsAmongOwners(hourly, self.places, self.others_mw, self._curves)


class _StepsAmongOwners(Stepwise):
    """The independent steps of such a market. The others' power makes each a level of its own."""

    def __init__(
        self, whole: HourlyMarket, places: list[int], others_mw: Array, curves: Sequence[Curve]
    ) -> None:
        self._whole, self._places, self._others_mw, self._curves = whole, places, others_mw, curves
        self.fingerprint = digest(whole.fingerprint, places, others_mw)
        self.level_of_step = range(whole.steps)
        self.groups = [[step] for step in self.level_of_step]

    def prepare(self, pool: Pool) -> None:
        self._whole.prepare(pool)

    def idle_prices(self) -> Array:
        """Return the prices without any storage, which suffice to scale the curves' tolerance."""
        return self._whole.idle_prices()[self._places][:, list(self._whole.level_of_step)]

    def given_curves(self, ends_mw: Array) -> list[Curve] | None:
        if not self._curves or len(self._places) > 1:
            return None
        pairs = zip(self._curves, self._others_mw[0], strict=True)
        return [Curve(curve.power_mw - mw, curve.price) for curve, mw in pairs]

    def pricer(self, battery: int, most_clearings: float = inf) -> WarmStartPricer:
        place, whole = self._places[battery], self._whole
        alone = np.eye(len(self._others_mw))[place]

        def clear(step: int, power_mw: float, start: Start | None) -> Clearing | None:
            total_mw = self._others_mw[:, step] + power_mw * alone
            return whole.clear_level(whole.level_of_step[step], total_mw, start)

        return WarmStartPricer(clear, place)
