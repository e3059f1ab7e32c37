"""The forecast of an exchange's day from its earlier days, as a market and its scenarios."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from pricemaker.exchange.curves import DayCurves, Exchange
from pricemaker.forecast.forecaster import (
    NETWORK,
    RECENT_DAYS,
    CurveForecast,
    Forecaster,
    sizes_of,
)
from pricemaker.forecast.merit_orders import MeritOrderForecaster, beats_linear
from pricemaker.forecast.reserve_samples import reserve_samples
from pricemaker.forecast.samples import daily_samples
from pricemaker.runtime.errors import InputError, listed
from pricemaker.runtime.events import Planned
from pricemaker.runtime.store import digest
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.scenario import Scenario, ScenarioSets
from pricemaker.scenarios.settings import HistoryErrors
from pricemaker.storage.offers import TICK_MW
from pricemaker.study.exchange import shape_of
from pricemaker.study.inputs import Inputs, exchange_inputs
from pricemaker.study.rivals import reach_mw
from pricemaker.study.settings import RunSettings
from pricemaker.study.tables import (
    losses_table,
)


def names_of(has_network: bool) -> dict[str, str]:
    """Return what the bids that every run under uncertainty makes are called on an exchange."""
    return {"deterministic": RECENT_DAYS} | ({"scenario_schedule": NETWORK} if has_network else {})


class EarlierDays:
    """The forecasts of some ``days`` of an exchange, each from the days before it alone.

    Making it checks that they can be made, and trains nothing.
    """

    def __init__(self, settings: RunSettings, inputs: Inputs, days: Sequence[date]) -> None:
        assert inputs.exchange
        self.exchange: Exchange = inputs.exchange
        self._settings, self._days = settings, days
        errors = settings.uncertainty
        self._errors = errors if isinstance(errors, HistoryErrors) else HistoryErrors()
        lacks_system = (self.exchange.zone, self.exchange.holds) == ("system", "curves")
        if lacks_system and self.exchange.gaps:  # it has no price on some days
            raise InputError(self.exchange.gaps[max(self.exchange.gaps)])
        minutes = shape_of(self.exchange, days[0]).step_minutes
        fleets = [inputs.fleet]
        if settings.sites[0].generation is not None:  # the curves must reach the most that is sold
            shapes = (shape_of(self.exchange, day) for day in days)
            fleets = [exchange_inputs(settings, self.exchange, [one]).fleet for one in shapes]
        ranges_mw = np.max([fleet.plants[0].range_mw for fleet in fleets], axis=0)
        most_out, most_in = (ranges_mw + reach_mw(settings)).tolist()
        self.samples = daily_samples(self.exchange, (most_out, most_in), minutes, days[-1])
        if days[0] not in self.samples.days:
            raise InputError(
                f"{self.exchange.source} has no {self.exchange.holds} before {days[0]}, so there "
                "is nothing to bid from. Begin on a later day."
            )
        self.method = settings.forecast.method(settings.method)
        for day in days if self.method and settings.stage == "search" else ():
            self._check_forecasts(day)
        retrain_days = settings.forecast.retrain_days or settings.backtest.retrain_days
        self.forecaster = Forecaster(self.samples, self.method, retrain_days)
        self.auctions, self.orders = inputs.auctions, None
        if self.auctions:
            self.auctions.check_before(days[0])
            rating_mw = max(inputs.fleet.batteries[0].ratings_mw)
            samples = reserve_samples(self.auctions, self.exchange, self.samples, rating_mw)
            self.orders = MeritOrderForecaster(samples, self.method, retrain_days)

    def phases(self, offers: bool) -> list[str]:
        """Return the phases of a day's bid after its forecast, which are more with ``offers``."""
        settings = self._settings
        wanted = {
            "reserve_offers": settings.auction and not settings.has_award,
            "dynamic_programming": True,
            "best_responses": settings.energy_rivals,
            "offers": offers,
        }
        return [name for name, is_wanted in wanted.items() if is_wanted]

    def planned(self, *later: str) -> Planned:
        """Return the plan of a run that makes its forecast, and then has the ``later`` phases."""
        if self.method is None:
            return Planned((RECENT_DAYS, *later))
        return Planned(("forecast", *later), self.method.surrogate.name)

    @property
    def checksum(self) -> str:
        """A hash of all that the forecasts are made from, and of the tick of their bids."""
        own = digest(self.samples.inputs, self.samples.prices[:-1], self.samples.days, TICK_MW)
        return digest(own, self.orders.samples.logs) if self.orders else own

    def notes(self) -> list[str]:
        """Return notes on the days that are missing, and on periods that borrow their curve."""
        exchange, forecasts = self.exchange, self.exchange.forecasts
        notes = exchange.borrowing_note(self.samples.days) + list(
            forecasts.notes if forecasts else ()
        )
        if spikes := self.samples.spikes:
            notes.append(
                f"The forecast and its scenarios omit price spikes on {listed(spikes, 6)}."
            )
        if missing := exchange.missing_before(self._days[-1]):
            notes.append(
                f"These days have no {exchange.holds}, and are left out: {listed(missing, 8)}."
            )
        if self.auctions and (missing := self.auctions.missing_before(self._days[-1])):
            notes.append(
                f"These days have no reserve auctions to learn from: {listed(missing, 8)}."
            )
        if forecasts and (lost := [day for day in self.samples.days if day not in forecasts.days]):
            cause = next((forecasts.gaps[day] for day in lost if day in forecasts.gaps), "")
            note = f"case.forecasts lacks {listed(lost, 6)}, which count as usual days. {cause}"
            notes.append(note.strip())
        return notes

    def predicted(
        self, days: Sequence[date], hours: int, offers: bool, workspace: Workspace
    ) -> tuple[CurveForecast, Inputs, ScenarioSets]:
        """Return the forecast of the first of these days, its market, and its scenarios.

        Market and scenarios go on for so many ``hours`` into the other days. There are validation
        scenarios only for ``offers``. A backtest sets its test scenarios apart too, so that it
        makes the very bid of that morning.
        """
        shapes = [shape_of(self.exchange, days[0])]
        left = hours * 60 // shapes[0].step_minutes
        for day in days[1:]:
            if minutes := (shape := shape_of(self.exchange, day)).minutes[:left]:
                shapes.append(replace(shape, minutes=minutes))
            left -= len(minutes)
        inputs, rules = exchange_inputs(self._settings, self.exchange, shapes), shapes[0].rules
        horizon, sizes = inputs.market.horizon, sizes_of(self._errors, offers)
        forecast = self.forecaster.forecast(days[0], workspace, sum(sizes))
        curves = forecast.curves(forecast.prices, horizon, rules)
        market = inputs.market.in_scenario(Scenario("forecast", curves=curves))
        sets = forecast.sets(horizon, rules, sizes, self._settings.seed)
        return forecast, replace(inputs, market=market), sets

    def published(self, day: date) -> DayCurves | None:
        found = self.exchange.days.get(day)
        return found if found and found.is_whole else None

    def trainings(self) -> tuple[list[dict[str, Any]], dict[str, pd.DataFrame]]:
        """Return an entry of result.json for each ensemble trained, and ``losses.csv`` if any."""
        networks = self.forecaster.networks.trained
        facts = [
            {
                "before": str(one.first_unseen),
                "used": not one.is_clearly_worse,
                "held_out_error": one.error,
                "recent_days_error": one.plain_error,
                "trust": one.trust,
            }
            for one in networks
        ]
        histories = {number: one.history for number, one in enumerate(networks, 1)}
        return facts, {"losses": losses_table(histories)} if networks else {}

    def reserve_trainings(self) -> tuple[list[dict[str, Any]], list[str]]:
        """Return an entry of result.json and a note for each ensemble of the reserve auctions."""
        facts = [
            {
                "before": str(one.first_unseen),
                "used": beats_linear(one),
                "held_out_error": one.error,
                "linear_error": one.plain_error,
                "trust": one.trust,
            }
            for one in (self.orders.networks.trained if self.orders else ())
        ]
        notes = [
            f"On held-out weeks before {one['before']}, the linear forecast of the reserve prices "
            f"erred by {one['linear_error']:.1%}, and with the network by "
            f"{one['held_out_error']:.1%}. So the offers use "
            f"{'both' if one['used'] else 'the linear forecast alone'}."
            for one in facts
        ]
        return facts, notes

    def _check_forecasts(self, day: date) -> None:
        forecasts = self.exchange.forecasts
        if forecasts and day not in forecasts.days:
            raise InputError(
                forecasts.gaps.get(day)
                or f"{forecasts.source} has no rows on {day}, the day to bid for. Add that day's "
                "forecasts, or unset case.forecasts."
            )


def real_day(curves: DayCurves) -> Scenario:
    """Return the scenario that came true on a published day."""
    return Scenario(str(curves.day), curves=curves.periods)
