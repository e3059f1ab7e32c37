"""A sample for each day: what was known when its auction closed, and the prices that then came.

The days are gone through once, in order, and a day's inputs are set before its own curves are seen.
Prices are tabulated at a few powers of the battery, over 24 hours of the wall clock.
"""

import re
from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import ClassVar

import numpy as np

from pricemaker.exchange.curves import Exchange, Forecasts, on_the_clock
from pricemaker.forecast.spikes import SpikeFilter
from pricemaker.grid.time_axis import DAY_MINUTES
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError

IDLE = 7  # the powers on either side of zero, and so the index of zero
HALF_LIFE = 10  # days, of the weights in the mean of recent days
_SHORT, _LONG = 3, 30  # the half-lives of the means that show a trend
_LARGEST_SURPRISE = 2.0  # in price levels; a spike beyond it is not learnt
_LAST_HOURS = 2  # of yesterday, which run on into today


@dataclass(frozen=True)
class Samples(ABC):
    """What a network learns from: a sample for each of some ``days``.

    ``inputs`` are (days, channels, steps). ``prices`` are (days, outputs, steps), and NaN for a day
    that is not published. The labels keep the share ``mean_kept`` of each day's mean surprise.
    """

    mean_kept: ClassVar[float] = 1.0

    days: Sequence[date]
    inputs: Array
    prices: Array

    @abstractmethod
    def surprises(self, rows: Array) -> Array:
        """Return how the prices differed from a simpler forecast, which the network is to learn."""

    def known_before(self, day: date) -> Array:
        """Return the rows of the earlier days that are published."""
        rows = np.arange(bisect_left(self.days, day))
        return rows[np.isfinite(self.prices[rows, 0, 0])]


@dataclass(frozen=True)
class DailySamples(Samples):
    """The samples of energy prices, whose days each have at least one day of curves before them.

    The ``prices`` are for a MWh at each of the ``powers_mw``. ``by_kind`` has the mean prices of
    the earlier days off and working days, as (days, 2, powers, steps), and ``is_working`` says
    which of the two applies. Those means, the inputs and the ``usual_prices`` are without the price
    spikes, which came on the days in ``spikes``.
    """

    mean_kept = 0.3  # a battery earns on the differences within a day

    powers_mw: Array
    by_kind: Array
    is_working: Array
    usual_prices: Array
    spikes: Sequence[date]

    @property
    def step_minutes(self) -> int:
        return int(DAY_MINUTES // self.prices.shape[-1])

    def recent(self, rows: Array | int) -> Array:
        """Return the forecast *recent days*: the mean prices of earlier days of the same kind."""
        return self.by_kind[rows, self.is_working[rows]]

    def surprises(self, rows: Array) -> Array:
        """Return how the prices differed from recent days', as a share of those days' level."""
        return _surprise(self.usual_prices[rows], self.recent(rows))


def level_of(prices: Array) -> Array:
    """Return the mean size of the idle prices in (..., powers, steps), with shape (..., 1, 1)."""
    level = np.abs(prices[..., [IDLE], :]).mean(axis=-1, keepdims=True)
    return np.where(level > 0, level, 1.0)


def _surprise(prices: Array, recent: Array) -> Array:
    return np.clip((prices - recent) / level_of(recent), -_LARGEST_SURPRISE, _LARGEST_SURPRISE)


class FadingMean:
    """A mean of earlier days' values whose weights halve in ``half_life`` days, by kind of day."""

    def __init__(self, half_life: float = HALF_LIFE) -> None:
        self._half_life = half_life
        self._kinds: dict[int, tuple[Array, float, date]] = {}  # the mean, its weight and its day

    def __bool__(self) -> bool:
        return bool(self._kinds)

    def __getitem__(self, kind: int) -> Array:
        """Return the mean of this kind of day, or of the other if there has been none."""
        return (self._kinds.get(kind) or self._kinds[1 - kind])[0]

    def add(self, day: date, kind: int, values: Array) -> None:
        mean, weight, last = self._kinds.get(kind, (values, 0.0, day))
        weight = 1 + weight * 0.5 ** ((day - last).days / self._half_life)
        self._kinds[kind] = mean + (values - mean) / weight, weight, day


def daily_samples(
    exchange: Exchange, usable_mw: tuple[float, float], step_minutes: int, last: date
) -> DailySamples:
    """Return the samples of the days with curves before ``last``, and of that day itself.

    ``usable_mw`` is the most that the battery can sell, and buy, in a step.
    """
    shares, (most_out, most_in) = np.linspace(0, 1, IDLE + 1), usable_mw
    powers_mw = np.r_[-most_out * shares[:0:-1], max(most_in, 1e-3 * most_out) * shares]
    earlier = [day for day, curves in exchange.days.items() if day < last and curves.is_whole]
    if not earlier:
        raise InputError(
            f"{exchange.source} has no whole day of {exchange.holds} before {last}, so there is "
            "nothing to bid from. Add earlier days, or choose a later case.day."
        )
    rules, steps = exchange.days[earlier[-1]].rules, DAY_MINUTES // step_minutes
    past, forecasts = _PastPrices(steps), OwnForecasts(exchange.forecasts, step_minutes)
    days, unknown = [*earlier, last], np.full((len(powers_mw), steps), np.nan)
    kinds = [int(rules.is_working_day(day)) for day in days]
    prices = [
        curves.on_the_clock(powers_mw, step_minutes) if curves and curves.is_whole else unknown
        for curves in map(exchange.days.get, days)
    ]
    inputs, by_kind, usual, spikes = [], [], [], SpikeFilter(IDLE)
    forecasts.channels(days[0], kinds[0])
    for n, (day, kind) in enumerate(zip(days[1:], kinds[1:], strict=True)):
        if spikes.add(prices[n]):  # the day before has changed what counts as a spike earlier on
            past = _PastPrices(steps)
            for before in zip(days, kinds, spikes.days[:n], strict=False):
                past.add(*before)
        past.add(days[n], kinds[n], spikes.days[n])
        usual.append(spikes.days[n])
        own = past.channels(kind), _calendar(day, kind, steps), forecasts.channels(day, kind)
        inputs.append(np.vstack(own))
        by_kind.append([past.recent[0], past.recent[1]])
    return DailySamples(
        days[1:],
        np.array(inputs),
        np.array(prices[1:]),
        powers_mw,
        np.array(by_kind),
        np.array(kinds[1:]),
        np.array([*usual[1:], prices[-1]]),
        [day for n, day in enumerate(earlier) if spikes.has_spike(n)],
    )


class _PastPrices:
    """What the curves of earlier days say of the next one."""

    def __init__(self, steps: int) -> None:
        self.recent, self._long, self._spread = FadingMean(), FadingMean(_LONG), FadingMean()
        self._trend = FadingMean(_SHORT), FadingMean()  # of all kinds of day together
        self._yesterday, self._was_working = np.zeros((2 * IDLE + 1, steps)), 1

    def channels(self, kind: int) -> Array:
        """Return the inputs (channels, steps) for a day of this kind, in shares of the level."""
        recent, yesterday = self.recent[kind], self._yesterday
        level, ones = level_of(recent).item(), np.ones(recent.shape[1])
        late = yesterday[IDLE, -max(len(ones) * _LAST_HOURS // 24, 1) :].mean()
        return np.array(
            [
                *_idle_and_impact(np.clip(recent / level, -10, 10)),
                *_idle_and_impact(yesterday),
                (self._trend[0][0] - self._trend[1][0]) / level,
                (self._long[kind] - recent[IDLE]) / level,
                np.sqrt(self._spread[kind]) if self._spread else 0 * ones,
                late * ones,
                self._was_working * ones,
            ]
        )

    def add(self, day: date, kind: int, prices: Array) -> None:
        if self.recent:
            self._yesterday = _surprise(prices, self.recent[kind])
            self._spread.add(day, kind, self._yesterday[IDLE] ** 2)
        self._was_working = kind
        self.recent.add(day, kind, prices)
        self._long.add(day, kind, prices[IDLE])
        for mean in self._trend:
            mean.add(day, 0, prices[IDLE])


def _idle_and_impact(prices: Array) -> list[Array]:
    """Return the price with the battery idle, and its change by the largest sale and purchase."""
    return [prices[IDLE], prices[0] - prices[IDLE], prices[-1] - prices[IDLE]]


def _calendar(day: date, kind: int, steps: int) -> Array:
    """Return the time of day, and marks for a working day, a Saturday, a Sunday and a Monday."""
    angle = np.linspace(0, 2 * np.pi, steps, endpoint=False)
    marks = kind, *(day.weekday() == weekday for weekday in (5, 6, 0))
    return np.vstack([np.sin(angle), np.cos(angle), np.outer(marks, np.ones(steps))])


class OwnForecasts:
    """The user's forecasts, as differences from their own recent days.

    Columns whose names begin with the same word, such as ``solar_north`` and ``solar_south``, are
    also added up, since a price follows their total.
    """

    def __init__(
        self, forecasts: Forecasts | None, step_minutes: int, half_life: float = HALF_LIFE
    ) -> None:
        self._forecasts, self._step, self._recent = forecasts, step_minutes, FadingMean(half_life)
        names = forecasts.names if forecasts else ()
        words = np.array([re.split(r"[\W_]+", name.casefold())[0] for name in names])
        sums = [words == word for word in dict.fromkeys(words) if np.sum(words == word) > 1]
        self._mixing = np.vstack([np.eye(len(names)), *sums])
        self._yesterday = np.zeros((len(self._mixing), DAY_MINUTES // step_minutes))

    def channels(self, day: date, kind: int) -> Array:
        """Return the differences of this day and of the one before, and move on by a day.

        A day without forecasts counts as one like its recent days.
        """
        yesterday, self._yesterday = self._yesterday, 0 * self._yesterday
        if self._forecasts and day in self._forecasts.days:
            own = self._forecasts.step_minutes
            minutes = range(0, DAY_MINUTES, own)
            values = on_the_clock(self._forecasts.days[day].T, minutes, own, self._step)
            if self._recent:
                self._yesterday = self._mixing @ (values - self._recent[kind])
            self._recent.add(day, kind, values)
        return np.vstack([self._yesterday, yesterday])
