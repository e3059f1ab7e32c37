"""The price curves that an owner of storage meets at its place, beside the other owners."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from pricemaker.bidding.request import BidRequest
from pricemaker.market.among_owners import among_owners
from pricemaker.market.base import Market
from pricemaker.market.curves.price_curves import Curve, Resolution
from pricemaker.market.curves.tracing import trace_curves, trace_levels
from pricemaker.runtime.arrays import Array, Box
from pricemaker.runtime.pool import PerProcess, share
from pricemaker.runtime.store import Bundle, digest
from pricemaker.runtime.workspace import Workspace

_MARGIN = 0.02  # beyond the usable power, to which curves are traced
_SPIKE = 3  # times the typical price; higher prices are traced more loosely


class PlaceCurves:
    """The curves of a ``market`` with a row for each place, without its coupling between steps.

    A place's curve is the price against the total MW there, within the ``usable`` ones of shape
    (places, steps). It changes only with the power at other places. ``solves`` counts the work.
    """

    def __init__(
        self, market: Market, usable: Box, request: BidRequest, workspace: Workspace
    ) -> None:
        stepwise = market.uncoupled()
        assert stepwise is not None
        self._market, self._stepwise, self._usable = market, stepwise, usable
        self._request, self._workspace, self.solves = request, workspace, 0
        self._known: dict[str, Curve] = {}

    @cached_property
    def shared(self) -> list[Curve]:
        """Each step's curve, traced once, where all owners share one place. Otherwise none."""
        if len(self._usable.lower) > 1:
            return []
        tolerance = self._request.tolerance
        found = trace_curves(self._stepwise, self._usable, _MARGIN, tolerance, self._workspace)
        self.solves += found.market_solves
        return [found.curves[0][level].cleared_part() for level in found.level_of_step]

    def of(self, places: Sequence[int], others_mw: Array, own_mw: Array) -> list[Curve]:
        """Return the curves against one's own MW, battery by battery and then step by step.

        ``others_mw`` has the shape (places, steps). Each curve is the part that clears around the
        present ``own_mw``, of shape (batteries, steps).
        """
        found = []
        for place, total_mw in zip(places, own_mw + others_mw[list(places)], strict=True):
            row = self.shared or self._traced(place, others_mw, total_mw)
            for curve, near_mw, held_mw in zip(row, total_mw, others_mw[place], strict=True):
                part = _cleared_near(curve, near_mw)
                found.append(Curve(curve.power_mw[part] - held_mw, curve.price[part]))
        return found

    def _traced(self, place: int, others_mw: Array, near_mw: Array) -> list[Curve]:
        """Return a place's curves. Only steps whose power elsewhere is new are traced."""
        elsewhere_mw = np.where(np.arange(len(others_mw))[:, None] == place, 0.0, others_mw)
        levels = self._stepwise.level_of_step
        keys = [digest(place, n, mw.copy()) for n, mw in zip(levels, elsewhere_mw.T, strict=True)]
        new = {key: step for step, key in enumerate(keys) if key not in self._known}
        ends = np.array([self._usable.lower[place].min(), self._usable.upper[place].max()])
        knots, power = np.outer(ends, (0, 0.5, 1 + _MARGIN)), max(float(np.abs(ends).max()), 1e-6)
        price = max(float(np.median(np.abs(self._stepwise.idle_prices()[place]))), 1.0)
        tolerance = self._request.tolerance_for(2) / 2  # nearly as loose as those of a scenario
        widths = tolerance * power, 10 * tolerance * power
        resolution = Resolution(tolerance * power * price, *widths, _SPIKE * price)
        tasks = [
            (place, elsewhere_mw, step, np.union1d(knots, near_mw[step]), resolution)
            for step in new.values()
        ]
        found = self._workspace.map_on(self._handle, None, _trace, tasks, "Price curves")
        self._known |= {key: Curve(*one["points"]) for key, one in zip(new, found, strict=True)}
        self.solves += sum(one["points"].shape[1] for one in found)
        return [self._known[key] for key in keys]

    @cached_property
    def _handle(self) -> PerProcess[Market]:
        return share(self._market, self._workspace.pool)


def area_under(curve: Curve, power_mw: Array) -> Array:
    """Return the market's added cost in $/h at each power: the curve's integral from 0 MW.

    >>> area_under(Curve(np.array([-10.0, 10]), np.array([10.0, 30])), np.array([-10.0, 4]))
    array([-150.,   88.])
    """
    knots = np.union1d(curve.power_mw, np.r_[power_mw, 0])
    prices = np.interp(knots, curve.power_mw, curve.price)
    areas = np.r_[0, np.cumsum(np.diff(knots) * (prices[1:] + prices[:-1]) / 2)]
    return areas[knots.searchsorted(power_mw)] - areas[knots.searchsorted(0)]


def _cleared_near(curve: Curve, power_mw: float) -> slice:
    """Return the points around a power that clear. Beside other owners, 0 MW need not."""
    distance = np.where(np.isfinite(curve.price), np.abs(curve.power_mw - power_mw), np.inf)
    at, failed = int(distance.argmin()), np.flatnonzero(np.isnan(curve.price))
    below, above = failed[failed < at], failed[failed > at]
    return slice(below.max(initial=-1) + 1, above.min(initial=len(distance)))


def _trace(
    market: PerProcess[Market],
    place: int,
    elsewhere_mw: Array,
    step: int,
    knots_mw: Array,
    resolution: Resolution,
) -> Bundle:
    stepwise = among_owners(market.get(), [place], elsewhere_mw).uncoupled()
    assert stepwise is not None
    curves, _ = trace_levels(stepwise.pricer(0), [step], knots_mw.tolist(), resolution)
    return {"points": np.stack([curves[step].power_mw, curves[step].price])}
