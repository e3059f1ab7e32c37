"""One battery's price curves in every scenario and step."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pricemaker.market.curves.price_curves import Curve, PriceCurves
from pricemaker.runtime.arrays import Array, Box


@dataclass(frozen=True)
class ScenarioCurves:
    """One battery's price curves, indexed ``curves[scenario][step]``.

    Every curve has a price at 0 MW. ``weights`` are the probabilities, of shape (scenarios,).
    """

    curves: Sequence[Sequence[Curve]]
    weights: Array

    @cached_property
    def domain(self) -> Box:
        """The powers in MW that clear in every scenario, as a box of shape (1, steps)."""
        ranges = np.array([[curve.clearing_range() for curve in row] for row in self.curves])
        return Box(ranges[..., 0].max(axis=0)[None], ranges[..., 1].min(axis=0)[None])

    def prices(self, power_mw: Array) -> Array:
        """Map powers in MW, of shape (..., steps), to LMPs of shape (..., scenarios, steps).

        Powers are first clipped to the ``domain``.
        """
        power_mw = np.clip(power_mw, self.domain.lower[0], self.domain.upper[0])
        prices = np.empty((*power_mw.shape[:-1], len(self.curves), power_mw.shape[-1]))
        for s, row in enumerate(self.curves):
            for step, curve in enumerate(row):
                prices[..., s, step] = curve(power_mw[..., step])
        return prices

    def mixed(self, weights: Array) -> PriceCurves:
        """Return each step's weighted mean curve, by summing the changes in the curves' slopes."""
        curves = []
        if len(self.curves) == 1:
            return PriceCurves([self._within_domain], range(len(self.curves[0])), [], np.empty(0))
        for power_mw, at, owner, slope_changes, first in self._slope_changes:
            slopes = np.bincount(at, weights[owner] * slope_changes, len(power_mw)).cumsum()[:-1]
            rises = np.r_[weights @ first, slopes * np.diff(power_mw)]
            curves.append(Curve(power_mw, rises.cumsum()))
        return PriceCurves([curves], range(len(curves)), [], np.empty(0))

    @cached_property
    def _within_domain(self) -> list[Curve]:
        """The first scenario's curves, without the powers that do not clear."""
        return [curve.cleared_part() for curve in self.curves[0]]

    @cached_property
    def _slope_changes(self) -> list[tuple[Array, ...]]:
        """For each step, the five arrays from which ``mixed`` builds a mean curve.

        They are the breakpoints of all scenarios in MW; for each change of slope its breakpoint's
        index, its scenario and its size; and each scenario's price at the lowest power.
        """
        steps: list[tuple[Array, ...]] = []
        for step, ends in enumerate(zip(self.domain.lower[0], self.domain.upper[0], strict=True)):
            own = [row[step] for row in self.curves]
            knots = [np.union1d(np.clip(curve.power_mw, *ends), ends) for curve in own]
            slopes = [np.diff(c(x)) / np.diff(x) for c, x in zip(own, knots, strict=True)]
            power_mw, at = np.unique(np.concatenate(knots), return_inverse=True)
            owner = np.repeat(np.arange(len(own)), [len(x) for x in knots])
            slope_changes = np.concatenate(
                [np.diff(slope, prepend=0, append=0) for slope in slopes]
            )
            steps.append((power_mw, at, owner, slope_changes, np.array([c(ends[0]) for c in own])))
        return steps
