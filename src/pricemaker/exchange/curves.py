"""An exchange's curves as one more bidder meets them: the price against that bidder's purchase."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import cached_property

import numpy as np

from pricemaker.exchange.rules import AuctionRules
from pricemaker.grid.time_axis import (
    DAY_MINUTES,
    Horizon,
    ShownZone,
    Zone,
    minutes_of,
    moment,
    named_zone,
)
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError, listed
from pricemaker.runtime.store import digest

_NOISE_MW = 1e-7
_REACH_MW = 1e6  # of a curve that is made from a price; no battery is that large


@dataclass(frozen=True, eq=False)
class ResidualSupply:
    """One period's price for a MWh, against the MW that one more bidder buys at any price.

    A sale is negative. ``power_mw`` ascends, ``price`` never falls, and both have the shape
    (points,). A published curve is ``stepped``: each price holds up to and including its own power.
    A predicted one is linear between its points. Beyond the ends the auction does not clear.

    >>> curve = ResidualSupply(np.array([-90.0, 20, 50]), np.array([10.0, 10, 30]))
    >>> curve(np.array([0, 20, 20.1, 51])).tolist()
    [10.0, 10.0, 30.0, nan]
    """

    power_mw: Array
    price: Array
    stepped: bool = True

    def __call__(self, power_mw: Array) -> Array:
        least, most = self.power_mw[0] - _NOISE_MW, self.power_mw[-1] + _NOISE_MW
        return np.where((least <= power_mw) & (power_mw <= most), self.nearest(power_mw), np.nan)

    def nearest(self, power_mw: Array) -> Array:
        """Return the price at each power, or beyond the curve's ends the price at that end."""
        if not self.stepped:
            return np.interp(power_mw, self.power_mw, self.price)
        return self.price[self.power_mw[:-1].searchsorted(power_mw - _NOISE_MW)]

    def powers_at(self, prices: Array) -> tuple[Array, Array]:
        """Return the MW at which the curve reaches each price, and the MW at which it passes it."""
        found = []
        for after in (self.price.searchsorted(prices), self.price.searchsorted(prices, "right")):
            below, above = np.maximum(after - 1, 0), np.minimum(after, len(self.price) - 1)
            rise = 0 if self.stepped else self.price[above] - self.price[below]
            share = (prices - self.price[below]) / np.where(rise > 0, rise, np.inf)
            found.append((1 - share) * self.power_mw[below] + share * self.power_mw[above])
        return found[0], found[1]

    def flattened(self, impact: float) -> "ResidualSupply":
        """Return the curve with each price's distance from that at 0 MW times ``impact``."""
        idle = self.nearest(np.zeros(()))
        return replace(self, price=idle + impact * (self.price - idle))


def linear_curves(prices: Array, slopes: Array, rules: AuctionRules) -> list[ResidualSupply]:
    """Return curves with the ``prices`` at 0 MW, which rise by the ``slopes`` for each MW bought.

    Both have the shape (periods,). A curve is flat from where it meets the floor or the cap.

    >>> rules = AuctionRules("exchange", "EUR", floor=0.0)
    >>> linear_curves(np.array([20.0]), np.array([0.5]), rules)[0](np.array([-50, -10, 10]))
    array([ 0., 15., 25.])
    """
    powers = np.tile([-_REACH_MW, 0.0, _REACH_MW], (len(prices), 1))
    for limit in (rules.floor, rules.cap):
        if limit is not None and slopes.any():
            reached = (limit - prices) / np.where(slopes > 0, slopes, np.inf)
            powers = np.sort(np.column_stack([powers, reached.clip(-_REACH_MW, _REACH_MW)]))
    found = np.clip(prices[:, None] + slopes[:, None] * powers, rules.floor, rules.cap)
    is_new = np.diff(powers, prepend=-np.inf) > 0
    return [
        ResidualSupply(mw[kept], price[kept], stepped=False)
        for mw, price, kept in zip(powers, found, is_new, strict=True)
    ]


@dataclass(frozen=True, eq=False)
class DayCurves:
    """The curves of one delivery day, with one in ``periods`` for each of the ``minutes``.

    Those are the periods' starts on the wall clock, counted from midnight, so an hour is missing or
    repeated where clocks change. ``borrowed`` are the periods, counted from 0, in which the price
    area has no curve, so that the system's stands in. ``shown_zone`` is the time zone that the UTC
    offsets of all the exchange's curves show, if they have any.
    """

    day: date
    rules: AuctionRules
    step_minutes: int
    minutes: Sequence[int]
    periods: Sequence[ResidualSupply]
    borrowed: Sequence[int] = ()
    shown_zone: ShownZone | None = None

    @property
    def time_zone(self) -> Zone | None:
        """The zone on whose clock the periods lie, and to which other files' times are moved."""
        return named_zone(self.rules.timezone) or self.shown_zone

    @cached_property
    def checksum(self) -> str:
        points = (values for one in self.periods for values in (one.power_mw, one.price))
        return digest(self.day, self.rules, list(self.minutes), *points)

    @property
    def is_whole(self) -> bool:
        """Whether it has all periods of its day, which one of OMIE's hourly files does not."""
        return len(self.minutes) * self.step_minutes >= DAY_MINUTES - 60

    def on_the_clock(self, powers_mw: Array, step_minutes: int) -> Array:
        """Return the prices at these powers over 24 hours, of shape (powers, steps)."""
        prices = np.array([period.nearest(powers_mw) for period in self.periods])
        return on_the_clock(prices, self.minutes, self.step_minutes, step_minutes)


def on_the_clock(rows: Array, minutes: Sequence[int], own_step: int, step_minutes: int) -> Array:
    """Turn a day's values (periods, series) into (series, steps) for a day of 24 hours.

    The periods start at these ``minutes`` and last for ``own_step``. A repeated hour counts with
    its first pass, and a skipped one takes the values before it. Shorter periods are averaged.
    """
    starts, first = np.unique(minutes, return_index=True)
    finest = int(np.gcd(own_step, step_minutes))
    at = np.maximum(starts.searchsorted(np.arange(0, DAY_MINUTES, finest), "right") - 1, 0)
    return rows[first[at]].reshape(-1, step_minutes // finest, rows.shape[1]).mean(axis=1).T


def minutes_on(day: date, step_minutes: int, timezone: str | None) -> list[int]:
    """Return the wall-clock minutes at which a day's periods start, allowing for clock changes."""
    if (zone := named_zone(timezone)) is None:
        return list(range(0, DAY_MINUTES, step_minutes))
    midnight = minutes_of(day)
    walls = zone.steps_from(midnight, (DAY_MINUTES + 60) // step_minutes, step_minutes)
    return [wall - midnight for wall in walls if wall < midnight + DAY_MINUTES]


def horizon_of(days: Sequence[DayCurves]) -> Horizon:
    """Return the time axis of consecutive days."""
    starts = tuple(moment(minutes_of(one.day) + m) for one in days for m in one.minutes)
    first = days[0]
    return Horizon(len(starts), first.step_minutes, starts, first.time_zone, first.minutes[0])


@dataclass(frozen=True)
class Forecasts:
    """The user's own forecasts, such as of load and sun, as they stood when each auction closed.

    ``days`` maps a day to its values (columns, steps) over 24 hours. ``gaps`` maps a day that the
    file has only in part to the message that says what is wrong. ``notes`` tell the user how it was
    read.
    """

    source: str
    names: Sequence[str]
    step_minutes: int
    days: Mapping[date, Array]
    gaps: Mapping[date, str] = field(default_factory=dict)
    notes: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Exchange:
    """All that a study has read of one price area of an exchange: its ``days``, in their order.

    ``source`` names the files in messages, and ``notes`` tell the user how they were understood.
    ``gaps`` maps a day whose curves are there, but cannot be used, to the message that says why.
    ``step_minutes`` is the length of the periods to bid for, if the user has given it. ``holds``
    is what messages call the files' content: curves, or prices.
    """

    source: str
    zone: str
    days: Mapping[date, DayCurves]
    forecasts: Forecasts | None = None
    notes: tuple[str, ...] = ()
    gaps: Mapping[date, str] = field(default_factory=dict)
    step_minutes: int | None = None
    holds: str = "curves"

    def curves_of(self, day: date, advice: str = "choose another case.day") -> DayCurves:
        """Return a day's curves, or raise an ``InputError`` that names the missing day."""
        if day in self.gaps:
            raise InputError(self.gaps[day])
        if day not in self.days:
            first, last = min(self.days), max(self.days)
            raise InputError(
                f"{self.source} has no {self.holds} for {day}; its days run from {first} to "
                f"{last}. Add that day's file, or {advice}."
            )
        if self.step_minutes not in (None, own := self.days[day].step_minutes):
            raise InputError(
                f"The periods of {day} last {own} minutes, and case.step_minutes is "
                f"{self.step_minutes}. Unset it, as it is for a day that is not yet published."
            )
        return self.days[day]

    def missing_before(self, day: date) -> list[date]:
        """Return the days without whole curves, from the first that has any up to ``day``."""
        first = min(self.days)
        every = (first + timedelta(n) for n in range((day - first).days))
        return [one for one in every if one not in self.days or not self.days[one].is_whole]

    def borrowing_note(self, days: Sequence[date]) -> list[str]:
        """Return a note on the periods of these days that have no curve for the area, if any."""
        own = [self.days[day] for day in days if day in self.days]
        if not (count := sum(len(one.borrowed) for one in own)):
            return []
        which = f"on {sum(bool(one.borrowed) for one in own)} days"
        if len(own) == 1:
            which = f"periods {listed((period + 1 for period in own[0].borrowed), 40)}"
        return [
            f"{self.zone} has no published curve in {count} of "
            f"{sum(len(one.periods) for one in own)} periods ({which}), since it was split off "
            "alone. The system's curve stands in there, so those prices are not the area's."
        ]
