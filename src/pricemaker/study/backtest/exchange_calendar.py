"""The days of a backtest on an exchange, and what an investor wants to know of its result."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from pricemaker.baselines.competitive import price_taker
from pricemaker.baselines.settings import BaselineSettings
from pricemaker.bidding.problem import StorageProblem
from pricemaker.exchange.reserve_auctions import MeritOrder, Order
from pricemaker.forecast.forecaster import NETWORK, RECENT_DAYS
from pricemaker.forecast.merit_orders import LINEAR
from pricemaker.market.base import Market
from pricemaker.market.exchange import ExchangeMarket
from pricemaker.market.reserve_auction import ReserveMarket
from pricemaker.reporting.run_result import FORESIGHT, TAKER_EXPECTS, RunResult
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.events import Listener, Note, Planned
from pricemaker.runtime.store import digest
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.scenario import Scenario
from pricemaker.storage.fleet import Fleet
from pricemaker.study.backtest.calendar import BacktestDay, Calendar, check_look_ahead
from pricemaker.study.backtest.reserve_results import RealDay, reserve_results
from pricemaker.study.earlier_days import EarlierDays, names_of, real_day
from pricemaker.study.exchange import first_day, published_days
from pricemaker.study.inputs import Inputs, exchange_inputs
from pricemaker.study.reserve_sale import market_of, published
from pricemaker.study.settings import RunSettings

_KW_A_MW = 1000
_ADVICE = "leave it out with case.day, backtest.days or backtest.starts"


class ExchangeCalendar(Calendar):
    """The days of an exchange, each predicted from the curves before it and cleared on its own."""

    bids_ahead = True

    def __init__(self, settings: RunSettings, inputs: Inputs) -> None:
        case, exchange, backtest = settings.exchange, inputs.exchange, settings.backtest
        assert case and exchange and backtest.days
        super().__init__(backtest.spells(str(first_day(case, exchange, backtest.days))))
        self._curves = {one.day: one for one in published_days(exchange, self.days, _ADVICE)}
        self._settings, self._notes, self._hours = settings, inputs.notes, backtest.look_ahead_hours
        self._earlier = EarlierDays(settings, inputs, self.days)
        self._offers = settings.bid.name == "offers"
        self._battery = inputs.fleet.batteries[0]
        check_look_ahead((25 + self._hours) * 60 // self._earlier.samples.step_minutes)
        self.keeps_midnights = self._battery.final_mwh is not None and not self._hours
        for day in self.days if inputs.auctions else ():
            self._reserve(day)
        self._forecasts: dict[date, dict[str, Any]] = {}  # each day's source and errors
        self.names = names_of(has_network=False)

    def check(self, listen: Listener) -> tuple[str, list[str]]:
        sums = [one.checksum for one in self._curves.values()]
        sums += [auctions.checksum(self.days)] if (auctions := self._earlier.auctions) else []
        return digest(self._earlier.checksum, sums), [*self._notes, *self._earlier.notes()]

    def read(self, day: date, workspace: Workspace) -> BacktestDay:
        days = self.from_day(day)[: 2 + self._hours // 23]
        forecast, planned, sets = self._earlier.predicted(
            days, self._hours, self._offers, workspace
        )
        if forecast.source == NETWORK:
            self.names = names_of(has_network=True)
        inputs, actual = self.real(day)
        idle, steps = _idle(inputs.market), inputs.fleet.steps
        assert sets.recent_days
        markets = {
            NETWORK: planned.market,
            RECENT_DAYS: planned.market.in_scenario(sets.recent_days),
        }
        self._forecasts[day] = {"forecast": forecast.source} | {
            f"{name}_price_mae": float(np.abs(_idle(own)[:steps] - idle).mean())
            for name, own in markets.items()
        }
        if self._earlier.orders is None:
            return BacktestDay(inputs, planned, sets, actual)
        market, real = self._reserve(day)
        found = self._earlier.orders.forecasts(day, workspace, tests=False)
        orders = {name: market.of_lots(own.fit) for name, own in found.items()}
        self._forecasts[day]["reserve_forecast"] = best = list(found)[-1]
        expected: dict[str, Sequence[Order]] = {
            "deterministic": market.of_lots(found[RECENT_DAYS].fit),
            FORESIGHT: real,
        }
        expected |= dict.fromkeys(("scenario_schedule", "offers"), orders[best])
        expected |= {LINEAR: orders[LINEAR]} if LINEAR in orders else {}
        return BacktestDay(inputs, planned, sets, actual, market, expected)

    def _reserve(self, day: date) -> tuple[ReserveMarket, Sequence[MeritOrder]]:
        """Return a day's reserve auctions, and their real merit orders."""
        auctions = self._earlier.auctions
        assert auctions
        market = market_of(self._settings, auctions, ExchangeMarket.of([self._curves[day]]))
        return market, published(market, auctions, _ADVICE)

    def real(self, day: date) -> tuple[Inputs, Scenario]:
        curves = self._curves[day]
        inputs = exchange_inputs(self._settings, self._earlier.exchange, [curves])
        return replace(inputs, auctions=self._earlier.auctions), real_day(curves)

    def plan(self) -> Planned:
        return self._earlier.planned(*self._earlier.phases(self._offers))

    def result(
        self, summary: dict[str, Any], tables: dict[str, pd.DataFrame], workspace: Workspace
    ) -> RunResult:
        """Add the earnings by month and for each kW, the cycles, and the tables on prices."""
        real = [self.real(day)[0] for day in self.days]
        markets = [own.market for own in real]
        tasks = [(own.fleet, own.market, self._settings.baseline) for own in real]
        days = tables["days"].assign(
            **{TAKER_EXPECTS: list(workspace.pool.map(_taker_expects, tasks))}
        )
        days = pd.concat([days, pd.DataFrame([self._forecasts[day] for day in self.days])], axis=1)
        kw, strategies = _KW_A_MW * self._battery.ratings_mw[0], dict(summary["baselines"])
        for name, facts in strategies.items():
            delivered_mwh = tables[f"baselines/{name}"]["discharge_mw"].sum()
            drawn_mwh = delivered_mwh * markets[0].step_hours / self._battery.discharge_efficiency
            cycles = float(drawn_mwh / self._battery.energy_mwh)
            strategies[name] = facts | {"profit_per_kw": facts["profit"] / kw, "cycles": cycles}
        months = days.groupby(days["day"].str[:7].rename("month"))[list(strategies)].sum()
        trainings, losses = self._earlier.trainings()
        own: dict[str, Any] = {
            "baselines": strategies,
            "power_mw": kw / _KW_A_MW,
            "rivals_mw": rivals.power_mw if (rivals := self._settings.rivals) else 0.0,
            f"{TAKER_EXPECTS}_per_kw": float(days[TAKER_EXPECTS].sum() / kw),
            "price_mae": {
                n: float(days[f"{n}_price_mae"].mean()) for n in reversed([*self.names.values()])
            },
            "days_on_recent_days": int((days["forecast"] == RECENT_DAYS).sum()),
            "trainings": trainings,
        }
        tables = tables | {"days": days, "months": months.reset_index(), **losses}
        tables["prices_by_time"] = _prices_by_time(markets, tables["schedule"])
        if self._earlier.auctions:
            pairs = zip(real, map(self._reserve, self.days), strict=True)
            auctions = [RealDay(own.fleet, own.market, *reserve) for own, reserve in pairs]
            trainings, notes = self._earlier.reserve_trainings()
            for note in notes:
                workspace.listen(Note(note))
            facts, more = reserve_results(days, strategies, auctions, workspace.pool)
            own, tables = own | facts, tables | more
            own["reserves"]["trainings"] = trainings
        return RunResult(summary | own, tables)


def _idle(market: Market) -> Array:
    """Return the prices without the battery, of shape (steps,)."""
    prices = market.respond(np.zeros((1, market.steps)))
    return np.full(market.steps, np.nan) if prices is None else prices[0]


def _taker_expects(fleet: Fleet, market: Market, settings: BaselineSettings) -> float:
    """Return what a price taker who knows the day's prices believes that it will earn."""
    problem = StorageProblem(fleet.after_a_day(), market, None, Workspace())
    found = price_taker(problem, settings)
    return (found.expected or 0.0) - float(problem.fleet.final_value(found.decision))


def _prices_by_time(markets: list[Market], schedule: pd.DataFrame) -> pd.DataFrame:
    """Return the mean prices and the battery's mean power at each time of day."""
    columns = {
        "time_of_day": [f"{start:%H:%M}" for own in markets for start in own.horizon.starts or ()],
        "without_battery": np.concatenate(list(map(_idle, markets))),
        "with_battery": schedule["price"],
        "power_mw": schedule["charge_mw"] - schedule["discharge_mw"],
    }
    return pd.DataFrame(columns).dropna().groupby("time_of_day").mean().reset_index()
