"""Price curves: the LMP at a battery's bus against the battery's power, in each step.

That is the inverse of the residual demand that the battery faces. Where steps are independent, the
curves of a horizon are a cheap stand-in for the market. A reserve product has curves too, of its
own price against the MW that are sold of it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf, isfinite, nan

import numpy as np

from pricemaker.problem import Follower
from pricemaker.runtime.arrays import Array, Box


@dataclass(frozen=True)
class Curve:
    """One step's LMP in $/MWh as a piecewise linear function of a battery's power in MW.

    ``power_mw`` ascends and is positive when charging. Both arrays have shape (points,). The price
    is NaN where the market does not clear, and outside the traced range.
    """

    power_mw: Array
    price: Array

    def __call__(self, power_mw: Array) -> Array:
        return np.interp(power_mw, self.power_mw, self.price, left=nan, right=nan)

    def clearing_range(self, price_limit: float = inf) -> tuple[float, float]:
        """Return the widest range of MW around zero in which every traced power clears.

        A price whose magnitude exceeds ``price_limit`` counts as not clearing.
        """
        if price_limit == inf and isfinite(self.price.sum()):
            return float(self.power_mw[0]), float(self.power_mw[-1])
        failed = self.power_mw[~(np.abs(self.price) <= price_limit)]
        below, above = (
            failed[failed < 0].max(initial=-np.inf),
            failed[failed > 0].min(initial=np.inf),
        )
        inside = self.power_mw[(below < self.power_mw) & (self.power_mw < above)]
        return float(inside[0]), float(inside[-1])

    def cleared_part(self) -> "Curve":
        """Return the curve within its ``clearing_range``."""
        if isfinite(self.price.sum()):
            return self
        least, most = self.clearing_range()
        inside = (least <= self.power_mw) & (self.power_mw <= most)
        return Curve(self.power_mw[inside], self.price[inside])


NO_CURVE = Curve(np.zeros(1), np.full(1, nan))
"""The curve of a step that does not clear even with the battery idle."""


def staircase(steps: Array, riser: float) -> Curve:
    """Return the curve of a price that rises in steps, from its segments, of shape (3, segments).

    The rows are each segment's start and end in MW, and its price. The price at a breakpoint is not
    defined, so each flat part stops ``riser`` MW short of it.
    """
    starts, ends, prices = steps
    if not len(prices):
        return NO_CURVE
    wide = (ends - starts > 2.5 * riser) | (ends - starts == (ends - starts).max())
    flats = np.column_stack([starts + riser, ends - riser])[wide]
    flats[0, 0], flats[-1, 1] = starts[0], ends[-1]
    power_mw, first = np.unique(flats.round(9), return_index=True)
    return Curve(power_mw, prices[wide].repeat(2)[first].round(9))


def packed(curves: Sequence[Curve]) -> dict[str, Array]:
    """Return curves of any lengths as two arrays to store: ``points`` (2, total) and ``sizes``."""
    points = np.hstack([[curve.power_mw, curve.price] for curve in curves])
    return {"points": points, "sizes": np.array([len(curve.price) for curve in curves])}


def unpacked(bundle: Mapping[str, Array]) -> list[Curve]:
    """The inverse of ``packed``."""
    return [Curve(*part) for part in np.hsplit(bundle["points"], bundle["sizes"].cumsum()[:-1])]


@dataclass(frozen=True)
class Resolution:
    """How finely a curve is traced: the limits below which an interval is not halved again."""

    revenue: float  # $/h: the price error at its midpoint, times the power
    step_mw: float  # width to which a price step is located
    edge_mw: float  # width to which the edge of the clearing range is located
    spike: float  # $/MWh; prices soar at that edge, and past this they are traced more loosely

    def suffices(self, powers: Sequence[float], prices: Sequence[float]) -> bool:
        """Whether an interval is fine enough, given its left end, midpoint and right end."""
        width, cleared = (powers[2] - powers[0]) / 2, sum(map(isfinite, prices))
        if cleared < 3:
            return cleared == 0 or width <= self.edge_mw
        error = abs(prices[1] - (prices[0] + prices[2]) / 2) * max(map(abs, powers))
        looser = max(1.0, min(map(abs, prices)) / self.spike) ** 4
        return error <= self.revenue * looser or width <= self.step_mw


@dataclass(frozen=True)
class PriceCurves(Follower):
    """The price curves of a horizon, as a follower that needs no solver.

    They are indexed ``curves[channel][level]``, where steps with the same market data share a
    level. With several channels, each curve has the others idle. ``resolutions`` has an entry for
    each channel. ``errors`` are interpolated minus real revenue in $/h, at random powers.
    ``market_solves`` counts the solves that tracing took, and ``clearings`` the calls of a user's
    market. Its budget leaves ``spare_clearings`` for finer curves. Unless they are ``complete``, it
    ended before they had their resolution.
    """

    curves: Sequence[Sequence[Curve]]
    level_of_step: Sequence[int]
    resolutions: Sequence[Resolution]
    errors: Array
    market_solves: int = 0
    independent_steps: bool = True
    without_spikes: bool = False
    clearings: int = 0
    spare_clearings: float = inf
    complete: bool = True

    @property
    def extent(self) -> Box:
        """The range of MW traced, which covers what the battery can use or else all that clears."""
        ends = np.array([[curve.power_mw[[0, -1]] for curve in row] for row in self.curves])
        return Box(*ends[:, list(self.level_of_step)].transpose(2, 0, 1))

    @property
    def domain(self) -> Box:
        """The MW that clear in each step, less those with price spikes if ``without_spikes``."""
        limits = [r.spike if self.without_spikes else np.inf for r in self.resolutions]
        rows = zip(self.curves, limits, strict=True)
        ranges = np.array([[curve.clearing_range(limit) for curve in row] for row, limit in rows])
        return Box(*ranges[:, list(self.level_of_step)].transpose(2, 0, 1))

    def outcomes(self, decisions: Array) -> Array:
        """Map powers in MW to LMPs in $/MWh, both of shape (..., channels, steps)."""
        prices = np.empty(decisions.shape)
        for channel, row in enumerate(self.curves):
            for step, level in enumerate(self.level_of_step):
                prices[..., channel, step] = row[level](decisions[..., channel, step])
        return prices

    def respond(self, decision: Array) -> Array | None:
        return prices if np.isfinite(prices := self.outcomes(decision)).all() else None

    def solves(self, decision: Array) -> int:
        return 0
