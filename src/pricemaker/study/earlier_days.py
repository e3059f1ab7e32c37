"""A bid from an exchange's earlier days: its forecast, its scenarios and its result."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from pricemaker.bidding.forecast.forecaster import (
    NETWORK,
    RECENT_DAYS,
    CurveForecast,
    Forecaster,
    sizes_of,
)
from pricemaker.bidding.forecast.samples import daily_samples
from pricemaker.bidding.offers.choice import price_range
from pricemaker.bidding.scenario_markets import ScenarioMarkets
from pricemaker.exchange.curves import DayCurves, Exchange
from pricemaker.market.exchange import ExchangeMarket
from pricemaker.reporting.run_result import FAN, RunResult, by_step
from pricemaker.runtime.errors import InputError, listed
from pricemaker.runtime.events import Note
from pricemaker.runtime.store import digest
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.scenario import FORECAST, Scenario, ScenarioSets
from pricemaker.scenarios.settings import HistoryErrors
from pricemaker.storage.offers import TICK_MW, Offers
from pricemaker.study.exchange import shape_of
from pricemaker.study.inputs import Inputs, exchange_inputs
from pricemaker.study.settings import RunSettings
from pricemaker.study.tables import (
    ClearedBid,
    fan_table,
    losses_table,
    offers_table,
    scenarios_table,
    schedule_table,
    tabulate,
)

NAMES = {"deterministic": RECENT_DAYS, "scenario_schedule": NETWORK}
"""What two of the bids that every run under uncertainty makes are called on an exchange."""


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
        if self.exchange.zone == "system" and self.exchange.gaps:  # it has no price on some days
            raise InputError(self.exchange.gaps[max(self.exchange.gaps)])
        minutes = shape_of(self.exchange, days[0]).step_minutes
        usable_mw = inputs.fleet.batteries[0].usable_mw(minutes / 60)
        self.samples = daily_samples(self.exchange, usable_mw, minutes, days[-1])
        if days[0] not in self.samples.days:
            raise InputError(
                f"{self.exchange.source} has no curves before {days[0]}, so there is nothing to "
                "bid from. Begin on a later day."
            )
        for day in days if settings.scheme and settings.stage == "search" else ():
            self._check_forecasts(day)
        self.forecaster = Forecaster(self.samples, settings.method, settings.backtest.retrain_days)

    @property
    def checksum(self) -> str:
        """A hash of all that the forecasts are made from, and of the tick of their bids."""
        return digest(self.samples.inputs, self.samples.prices[:-1], self.samples.days, TICK_MW)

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
            notes.append(f"These days have no curves, and are left out: {listed(missing, 8)}.")
        if forecasts and (lost := [day for day in self.samples.days if day not in forecasts.days]):
            cause = next((forecasts.gaps[day] for day in lost if day in forecasts.gaps), "")
            note = f"case.forecasts lacks {listed(lost, 6)}, which count as usual days. {cause}"
            notes.append(note.strip())
        return notes

    def predicted(
        self, days: Sequence[date], hours: int, offers: bool, tests: bool, workspace: Workspace
    ) -> tuple[CurveForecast, Inputs, ScenarioSets]:
        """Return the forecast of the first of these days, its market, and its scenarios.

        Market and scenarios go on for so many ``hours`` into the other days. There are validation
        scenarios only for ``offers``, and test scenarios only with ``tests``.
        """
        shapes = [shape_of(self.exchange, days[0])]
        left = hours * 60 // shapes[0].step_minutes
        for day in days[1:]:
            if minutes := (shape := shape_of(self.exchange, day)).minutes[:left]:
                shapes.append(replace(shape, minutes=minutes))
            left -= len(minutes)
        inputs, rules = exchange_inputs(self._settings, self.exchange, shapes), shapes[0].rules
        horizon, sizes = inputs.market.horizon, sizes_of(self._errors, offers, tests)
        forecast = self.forecaster.forecast(days[0], workspace, sum(sizes))
        market = ExchangeMarket(forecast.curves(forecast.prices, horizon, rules), horizon, rules)
        sets = forecast.sets(horizon, rules, sizes, self._settings.seed)
        return forecast, replace(inputs, market=market), sets

    def published(self, day: date) -> DayCurves | None:
        found = self.exchange.days.get(day)
        return found if found and found.is_whole else None

    def trainings(self) -> tuple[list[dict[str, Any]], dict[str, pd.DataFrame]]:
        """Return an entry of result.json for each ensemble trained, and ``losses.csv`` if any."""
        networks = self.forecaster.networks
        facts = [
            {
                "before": str(one.first_unseen),
                "used": not one.is_clearly_worse,
                "held_out_error": one.error,
                "recent_days_error": one.recent_error,
                "trust": one.trust,
            }
            for one in networks
        ]
        histories = {number: one.history for number, one in enumerate(networks, 1)}
        return facts, {"losses": losses_table(histories)} if networks else {}

    def result(
        self,
        forecast: CurveForecast,
        found: ClearedBid,
        markets: ScenarioMarkets,
        expected_in: Sequence[Scenario],
    ) -> RunResult:
        """Tabulate one day's bid, with the profit that it has in the scenarios ``expected_in``.

        Unless the day has been published, the result has no verified ``profit``.
        """
        fleet, bid, sets = found.inputs.fleet, found.bid, found.sets
        assert sets and sets.recent_days
        expected_in = expected_in if len(expected_in) > 1 else [FORECAST]  # one error is no mean
        idle, is_offers = np.zeros(fleet.bounds.lower.shape), isinstance(bid, Offers)
        expected, unmoved, predicted, recent = (
            markets.clear(fleet, own, scenarios, "Test")
            for own, scenarios in (
                (bid, expected_in),
                (idle, expected_in),
                (idle, [FORECAST]),
                (idle, [sets.recent_days]),
            )
        )
        baselines = {NAMES.get(name, name): one for name, one in found.baselines.items()}
        result, (trainings, losses) = (
            tabulate(replace(found, baselines=baselines)),
            self.trainings(),
        )
        prices = {"predicted": predicted.prices[0, 0], RECENT_DAYS: recent.prices[0, 0]}
        tables = {**result.tables, **losses, "forecast": by_step(prices)}
        tables |= {"price_fan": fan_table(unmoved), "scenarios": scenarios_table(expected, {})}
        if not isinstance(bid, Offers):
            orders = Offers.at_any_price(bid, *price_range(markets.market))
            tables["offers"] = offers_table(orders)
            if self.published(forecast.day):
                _tell_if_not_filled(orders, found, markets)
        ends = np.quantile(expected.profits, [FAN["p5"], FAN["p95"]]) + 0.0
        summary = result.summary | {
            "expected_profit": expected.mean,
            "expected_range": ends.tolist() if len(expected_in) > 1 else None,
            "forecast": {"source": forecast.source, "trainings": trainings},
            "scenarios": result.summary["scenarios"] | {"test": len(expected_in)},
        }
        if summary["method"] != "evaluate":
            summary["method"] = "offers" if is_offers else forecast.source
        if not self.published(forecast.day):
            summary |= dict.fromkeys(("profit", "standard_error", "cvar"))
        elif is_offers:
            real = found.tested
            tables["awards"] = schedule_table(fleet, real.decisions[0], real.prices[0])
        return RunResult(summary, tables)

    def _check_forecasts(self, day: date) -> None:
        forecasts = self.exchange.forecasts
        if forecasts and day not in forecasts.days:
            raise InputError(
                forecasts.gaps.get(day)
                or f"{forecasts.source} has no rows on {day}, the day to bid for. Add that day's "
                "forecasts, or unset case.forecasts."
            )


def _tell_if_not_filled(orders: Offers, found: ClearedBid, markets: ScenarioMarkets) -> None:
    """Send a note if a schedule's ``orders`` would have earned something else than it does."""
    real = markets.clear(found.inputs.fleet, orders, found.tested.scenarios, "Test")
    if (steps := np.flatnonzero(np.abs(real.decisions - found.tested.decisions) > 1e-4) + 1).size:
        markets.workspace.listen(
            Note(
                f"The orders in offers.csv are not filled as scheduled in step {listed(steps, 6)}, "
                f"and earn {real.mean:z,.2f} {markets.market.money}. That happens where the price "
                "reaches their limit, or the schedule is off the tick."
            )
        )


def real_day(curves: DayCurves) -> Scenario:
    """Return the scenario that came true on a published day."""
    return Scenario(str(curves.day), curves=curves.periods)
