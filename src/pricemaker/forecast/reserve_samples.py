"""A sample of the reserve auctions for each day, from what was known when they closed.

That is all results up to the day before, the energy prices up to the day before, and the user's own
forecasts for the day. Prices are taken as logarithms, at a few depths of each merit order.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from pricemaker.exchange.curves import Exchange
from pricemaker.exchange.reserve_auctions import Block, ReserveAuctions
from pricemaker.forecast.linear import ridge_forecasts
from pricemaker.forecast.samples import (
    IDLE,
    DailySamples,
    FadingMean,
    OwnForecasts,
    Samples,
    level_of,
)
from pricemaker.grid.time_axis import DAY_MINUTES
from pricemaker.runtime.arrays import Array

_DEPTHS = 0.01, 0.1, 0.3, 0.5, 0.75, 1.0  # shares of the battery's rating
_HALF_LIFE, _SHORT, _LONG = 4, 1.5, 20  # days, of recent days and of the means that show a trend
_OFFSET = 0.1  # of the first day's mean price; it is added to all, so that 0 has a logarithm
_LARGEST_SURPRISE = 1.0  # in the logarithm; a spike beyond it is not learnt


class BlockLayout:
    """Lays out values by block as a network takes them: a row for each product, over the day.

    Its steps are the spans between the blocks' starts and ends.
    """

    def __init__(self, blocks: Sequence[Block]) -> None:
        products = list(dict.fromkeys(block.product for block in blocks))
        self.of_product = np.eye(len(products))[[products.index(one.product) for one in blocks]]
        self._edges = np.array([(one.start_minute, one.end_minute) for one in blocks])
        self._in_step = self.covers(np.unique(self._edges)[:-1])

    def covers(self, minutes: Array) -> Array:
        """Return whether each block covers each minute of the day, as (blocks, minutes)."""
        return 1.0 * ((self._edges[:, :1] <= minutes) & (minutes < self._edges[:, 1:]))

    def table(self, values: Array) -> Array:
        """Turn (days, blocks, n) into (days, products × n, steps)."""
        found = np.einsum("dbn,bp,bs->dpns", values, self.of_product, self._in_step)
        return found.reshape(len(values), -1, found.shape[-1])

    def by_block(self, table: Array) -> Array:
        """Turn one day's (products × n, steps) back into (blocks, n)."""
        table = table.reshape(self.of_product.shape[1], -1, table.shape[-1])
        return np.einsum("pns,bp,bs->bn", table, self.of_product, _means(self._in_step))

    @cached_property
    def neighbours(self) -> Array:
        """The weights (2, blocks, blocks) of the means over the same product, and the same time."""
        same_product = self.of_product @ self.of_product.T
        same_time = self._in_step @ self._in_step.T * (1 - same_product)
        return _means(np.array([same_product, same_time]))


def _means(weights: Array) -> Array:
    return weights / np.maximum(weights.sum(axis=-1, keepdims=True), 1e-9)


@dataclass(frozen=True)
class ReserveSamples(Samples):
    """The samples of the reserve auctions, on which a network learns what a linear forecast misses.

    ``logs`` are ln(price + ``offset``) at each of the ``depths_mw``, and ``recent`` is their mean
    on earlier days of the same kind. Both are (days, blocks, depths). ``linear`` is the linear
    forecast of their difference, as (days, blocks, 1). ``prices`` are the logs in the ``layout``.
    """

    layout: BlockLayout
    depths_mw: Array
    offset: float
    logs: Array
    recent: Array
    linear: Array

    def surprises(self, rows: Array) -> Array:
        return self.layout.table(_cut(self.logs[rows] - self.recent[rows] - self.linear[rows]))


def _cut(surprises: Array) -> Array:
    return np.clip(surprises, -_LARGEST_SURPRISE, _LARGEST_SURPRISE)


def reserve_samples(
    auctions: ReserveAuctions, exchange: Exchange, energy: DailySamples, rating_mw: float
) -> ReserveSamples:
    """Return the samples up to the last day of ``energy``, for offers of up to ``rating_mw``."""
    last, layout = energy.days[-1], BlockLayout(auctions.blocks)
    earlier = [day for day in auctions.days if day < last]
    rules, depths_mw = next(iter(exchange.days.values())).rules, rating_mw * np.array(_DEPTHS)
    days = [*earlier, last]
    kinds = [int(rules.is_working_day(day)) for day in days]
    prices = [
        [[*np.nan_to_num(order.at(depths_mw)), order.average] for order in auctions.days[day]]
        for day in earlier
    ]
    offset = _OFFSET * float(np.mean(np.abs(prices[0]))) or 1.0
    logs = np.log(np.maximum(prices, 0) + offset)
    logs = np.concatenate([logs, np.nan * logs[:1]])  # the last day's own result is never read

    past, recent, features = _PastResults(layout), [], []
    others = _Conditions(exchange, energy, layout)
    others.features(days[0], kinds[0])
    for n, (day, kind) in enumerate(zip(days[1:], kinds[1:], strict=True)):
        past.add(days[n], kinds[n], logs[n])
        recent.append(past.recent[kind][:, :-1])
        features.append(np.hstack([past.features(kind), others.features(day, kind)]))
    logs, each = logs[1:, :, :-1], np.array(features)
    by_product = (each[:, :, None] * layout.of_product[:, :, None]).reshape(*each.shape[:2], -1)
    targets = _cut(_typical(logs - recent))
    linear = ridge_forecasts(np.dstack([each, by_product]), targets)[..., None]
    tables = layout.table(np.dstack([each, linear])), layout.table(logs)
    return ReserveSamples(
        days[1:], *tables, layout, depths_mw, offset, logs, np.array(recent), linear
    )


def _typical(values: Array) -> Array:
    """Return the mean over the deeper half of the depths, which is where most MW are sold."""
    return values[..., len(_DEPTHS) // 2 : len(_DEPTHS)].mean(axis=-1)


class _PastResults:
    """What earlier results say of the next, from logs (blocks, depths and then the average)."""

    def __init__(self, layout: BlockLayout) -> None:
        self._layout, self.recent, self._long = layout, FadingMean(_HALF_LIFE), FadingMean(_LONG)
        self._trend = FadingMean(_SHORT), FadingMean(_HALF_LIFE)  # of all kinds of day together

    def add(self, day: date, kind: int, logs: Array) -> None:
        before = self._surprise if self.recent else 0 * logs
        self._surprise: Array = logs - self.recent[kind] if self.recent else 0 * logs
        self._logs, self._surprise_before = logs, before
        for mean, own in ((self.recent, kind), (self._long, kind), *((m, 0) for m in self._trend)):
            mean.add(day, own, logs)

    def features(self, kind: int) -> Array:
        """Return the inputs (blocks, features) for a day of this kind."""
        recent, surprise = self.recent[kind], _cut(_typical(self._surprise))
        differences = (
            self._logs - recent,
            self._surprise_before,
            self._long[kind] - recent,
            self._trend[0][0] - self._trend[1][0],
        )
        steepening = _typical(self._surprise) - self._surprise[:, -1]
        own = *map(_typical, differences), surprise, steepening, *self._layout.neighbours @ surprise
        return _cut(np.transpose(own))


class _Conditions:
    """The calendar, the user's forecasts and the predicted energy prices, by block.

    A power plant that holds reserve forgoes the energy price above its cost, or runs at a loss
    below it. So that price also enters by how far it lies above and below its usual level, and the
    day's mean.
    """

    def __init__(self, exchange: Exchange, energy: DailySamples, layout: BlockLayout) -> None:
        minutes = np.arange(DAY_MINUTES)
        covered = layout.covers(minutes).reshape(len(layout.of_product), -1, energy.step_minutes)
        self._mean_of = _means(covered.sum(axis=-1))
        self._forecasts = OwnForecasts(exchange.forecasts, energy.step_minutes, _HALF_LIFE)
        rows = np.arange(len(energy.days))
        inputs, recent = energy.inputs.transpose(0, 2, 1), energy.recent(rows)
        daily = np.broadcast_to(inputs.mean(axis=1, keepdims=True), inputs.shape)
        surprises = ridge_forecasts(np.dstack([inputs, daily]), energy.surprises(rows)[:, IDLE])
        predicted = recent[:, IDLE] + level_of(recent)[:, 0] * surprises
        both = zip(predicted, energy.usual_prices[:, IDLE], strict=True)
        self._prices = dict(zip(energy.days, both, strict=True))
        self._usual, self._recent = FadingMean(3 * _LONG), FadingMean(_HALF_LIFE)
        self._yesterday, self._was_working = np.zeros((5, len(predicted[0]))), 1

    def features(self, day: date, kind: int) -> Array:
        """Return the day's inputs (blocks, features), and then move on to its real prices."""
        yesterday = self._yesterday
        today = self._yesterday = 0 * yesterday
        if day in self._prices:
            predicted, real = self._prices[day]
            self._usual.add(day, 0, np.abs(predicted).mean())
            both = np.array([_margins(own, self._usual[0] or 1.0) for own in (predicted, real)])
            today, self._yesterday = both - self._recent[kind] if self._recent else 0 * both
            self._recent.add(day, kind, both)
        marks = 1, kind - 0.7, self._was_working - 0.7, day.weekday() == 6, day.weekday() == 0
        calendar, self._was_working = np.outer(marks, np.ones(today.shape[1])), kind
        own = self._forecasts.channels(day, kind)
        return self._mean_of @ np.vstack([today, yesterday, calendar, own]).T


def _margins(prices: Array, usual: Array | float) -> Array:
    """Return energy prices (steps,) as 5 rows: in shares of the ``usual``, and their 4 margins."""
    margins = np.array([prices - usual, prices - prices.mean()]) / usual
    return np.vstack([margins[0], np.log1p(8 * np.maximum([*margins, *-margins], 0))])
