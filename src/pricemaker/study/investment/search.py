"""The search for the power, duration and bus with the highest net present value (NPV).

A *design* is a bus and a duration. Each further MW of a design earns less than the last, so its NPV
is nearly concave in the power, and is 0 at 0 MW. The chord through two valued powers then bounds
the NPV outside them, and a design is left once that bound is below the best NPV so far. Only the
designs next to the best are opened: the neighbouring durations, and the buses that do best at its
size. So the search is local. It knows no market, and does not depend on the number of workers.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from math import inf, sqrt
from typing import Any

import numpy as np

from pricemaker.runtime.arrays import Array

_ROUGH, _FINE = 0.15, 0.005  # of the best NPV: what a design may still gain when it is left
_GROWTH = 1.5, 4.0  # the least and the most factor by which the largest power is passed
_APART = 0.005  # of the power: two candidates that are nearer get none between them
_MARGIN = 0.1  # of the gap between two powers: how far a new one stays from both
_SAMPLES = 1000  # powers in a gap at which its bound is computed
_OTHER_BUSES = 2  # that are opened after each comparison


@dataclass(frozen=True)
class Candidate:
    """A battery that could be built. Its ``bus`` is None where the market has no buses."""

    power_mw: float
    hours: float
    bus: int | None

    @property
    def design(self) -> tuple[float, int | None]:
        return self.hours, self.bus

    @property
    def columns(self) -> dict[str, Any]:
        """Its entries in result.json and candidates.csv."""
        size = {"power_mw": self.power_mw, "energy_mwh": round(self.power_mw * self.hours, 9)}
        return size | {"hours": self.hours, "storage_bus": self.bus}


@dataclass(frozen=True, order=True)
class Worth:
    """A candidate's NPV and capital cost. An NPV of -inf means that it could not be valued."""

    npv: float
    capital_cost: float

    @property
    def rank(self) -> float:
        """The NPV if it pays, and otherwise NPV over cost, so that the nearest to paying leads."""
        return self.npv if self.npv > 0 else self.npv / self.capital_cost


class SizeSearch:
    """The search among the ``hours``, the ``buses`` and the powers within ``limits_mw``.

    ``value`` is given several candidates at a time, each only once. ``found`` has all so far.
    Powers are multiples of any ``tick_mw``, since the market would not take the rest.
    """

    def __init__(
        self,
        value: Callable[[Sequence[Candidate]], Sequence[Worth]],
        hours: Sequence[float],
        buses: Sequence[int | None],
        limits_mw: tuple[float, float],
        tick_mw: float | None = None,
    ) -> None:
        self._value, self._hours, self._buses = value, sorted(set(hours)), buses
        self._limits_mw, self._tick_mw = limits_mw, tick_mw
        self.found: dict[Candidate, Worth] = {}
        self._open: list[tuple[float, int | None]] = []
        self._compared: list[Candidate] = []  # the sizes at which all buses have been valued

    @property
    def best(self) -> Candidate:
        return max(self.found, key=lambda one: self.found[one].rank)

    def run(self, start_mw: float) -> Candidate:
        """Search from this power, the middle duration and the first bus, and return the best."""
        start = Candidate(start_mw, self._hours[(len(self._hours) - 1) // 2], self._buses[0])
        self._evaluate([self._at(start, start_mw)])
        self._compare_buses()
        while self._compare_durations() or self._refine(_FINE) or self._compare_buses():
            pass
        # A smooth top is so flat that its NPV is found long before its power.
        if self.found[best := self.best].npv > 0 and (peak := peak_of(self._npvs(best.design))):
            self._evaluate([self._at(best, peak)])
        return self.best

    def _compare_durations(self) -> bool:
        """Open the durations next to the best, between its power and its capacity."""
        best = self.best
        at = self._hours.index(best.hours)
        return self._begin(
            self._at(replace(best, hours=hours), best.power_mw * sqrt(best.hours / hours))
            for hours in self._hours[max(at - 1, 0) : at + 2]
        )

    def _compare_buses(self) -> bool:
        """Value the best size at every bus, unless a size like it has been, and open the best.

        Buses that no congestion separates earn alike, and one of them stands for all.
        """
        best = self.best
        if any(
            one.hours == best.hours and 0.5 <= one.power_mw / best.power_mw <= 2
            for one in self._compared
        ):
            return False
        self._compared.append(best)
        self._evaluate(each := [replace(best, bus=bus) for bus in self._buses])
        kept = [self.best]
        for one in sorted(each, key=self.found.__getitem__, reverse=True):
            npv, others = self.found[one].npv, [self.found[other].npv for other in kept]
            if not np.isclose(npv, others, rtol=_FINE).any():
                kept.append(one)
        self._begin(kept[: 1 + _OTHER_BUSES])
        return True

    def _begin(self, firsts: Iterable[Candidate]) -> bool:
        """Open the designs of these candidates, and return whether any was new."""
        new = {one.design: one for one in firsts if one.design not in self._open}
        self._open += new
        self._evaluate(new.values())
        self._refine(_ROUGH)
        return bool(new)

    def _refine(self, tolerance: float) -> bool:
        """Value powers until no open design can gain this share. Returns whether it valued any."""
        count = len(self.found)
        while self._evaluate(filter(None, (self._next(one, tolerance) for one in self._open))):
            pass
        return len(self.found) > count

    def _next(self, design: tuple[float, int | None], tolerance: float) -> Candidate | None:
        target = max(self.found[self.best].npv, 0.0) * (1 + tolerance)
        power_mw = next_power(self._npvs(design), target, *self._limits_mw)
        return None if power_mw is None else self._at(Candidate(0.0, *design), power_mw)

    def _npvs(self, design: tuple[float, int | None]) -> dict[float, float]:
        return {one.power_mw: own.npv for one, own in self.found.items() if one.design == design}

    def _at(self, candidate: Candidate, power_mw: float) -> Candidate:
        """Return the candidate with this power, to four digits, on any tick and in the limits."""
        if tick := self._tick_mw:
            power_mw = round(power_mw / tick) * tick
        power_mw = float(np.clip(float(f"{power_mw:.4g}"), *self._limits_mw))
        return replace(candidate, power_mw=power_mw)

    def _evaluate(self, candidates: Iterable[Candidate]) -> bool:
        new = [one for one in dict.fromkeys(candidates) if one not in self.found]
        self.found.update(zip(new, self._value(new) if new else (), strict=True))
        return bool(new)


def next_power(npvs: dict[float, float], target: float, least: float, most: float) -> float | None:
    """Return the MW to value next for one design, or None if none can reach the ``target`` NPV.

    ``npvs`` has the NPV at each power so far. The power stays from ``least`` to ``most``. A
    parabola finds a smooth top, and the crossing of two chords finds one at a price step.

    >>> round(next_power({60.0: 8400.0, 120.0: 9600.0}, 9600.0, 1.0, 1e6))  # of p × (200 − p)
    100
    """
    mw, npv = _points(npvs)
    if (at := int(npv.argmax())) == 0:  # none pays, and a smaller one earns more for each MW
        is_hopeless = mw[1] <= least or (target > 0 and _bound(mw, npv, 0, least)[0] <= target)
        return None if is_hopeless else max(float(mw[1]) / _GROWTH[1], least)
    peak = peak_of(npvs)
    if at == len(mw) - 1 and mw[at] < most:
        if peak and peak >= least and _is_inside(peak, *mw[-2:]):
            return peak
        wanted = 2 * mw[at] if at == 1 else peak or inf
        return min(float(np.clip(wanted, _GROWTH[0] * mw[at], _GROWTH[1] * mw[at])), most)
    sides = [(*_bound(mw, npv, n, least), n) for n in (at - 1, at) if n + 1 < len(mw)]
    bound, crossing, left = max(sides, key=lambda side: side[0])
    if bound <= target:
        return None
    if crossing is not None:
        return crossing
    ends = max(mw[left], least), mw[left + 1]
    return peak if peak and _is_inside(peak, *ends) else float(np.mean(ends))


def peak_of(npvs: dict[float, float]) -> float | None:
    """Return the MW at the top of the parabola through the best power and its two neighbours."""
    mw, npv = _points(npvs)
    first = max(min(int(npv.argmax()) - 1, len(mw) - 3), 0)
    mw, npv = mw[first : first + 3], npv[first : first + 3]
    if len(mw) < 3 or not np.isfinite(npv).all():
        return None
    rise, then = np.diff(npv) / np.diff(mw)
    if then >= rise:
        return None
    return float((mw[0] + mw[1] + rise * (mw[2] - mw[0]) / (rise - then)) / 2)


def _points(npvs: dict[float, float]) -> tuple[Array, Array]:
    """Return the powers in ascending order from 0 MW, and their NPVs."""
    mw, npv = np.array([(0.0, 0.0), *sorted(npvs.items())]).T
    return mw, npv


def _is_inside(power_mw: float, low: float, high: float) -> bool:
    return bool(_MARGIN <= (power_mw - low) / (high - low) <= 1 - _MARGIN)


def _bound(mw: Array, npv: Array, left: int, least: float) -> tuple[float, float | None]:
    """Return the most NPV that concavity allows from one power to the next, and the MW for it.

    Those are where the chords on both sides cross, and None if there is no such place.
    """
    low, high = max(mw[left], least), mw[left + 1]
    if high - low <= _APART * high:
        return -inf, None
    powers = np.linspace(low, high, _SAMPLES + 1)
    bounds = np.full(len(powers), inf)
    for a, b in ((left - 1, left), (left + 1, left + 2)):
        if a >= 0 and b < len(mw) and np.isfinite(npv[[a, b]]).all():
            slope = (npv[b] - npv[a]) / (mw[b] - mw[a])
            bounds = np.minimum(bounds, npv[a] + slope * (powers - mw[a]))
    if (at := int(bounds.argmax())) in (0, _SAMPLES):
        return float(bounds[at]), None
    return float(bounds[at]), low + (high - low) * float(
        np.clip(at / _SAMPLES, _MARGIN, 1 - _MARGIN)
    )
