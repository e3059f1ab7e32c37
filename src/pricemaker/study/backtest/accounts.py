"""The accounts of a backtest: each strategy's state of energy, its profits, and their tables."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from pricemaker.bidding.scenario_markets import CLEARED, Bid
from pricemaker.grid.time_axis import Horizon
from pricemaker.market.reserve_auction import ReserveOffers
from pricemaker.reporting.run_result import FORESIGHT
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import listed
from pricemaker.runtime.store import Bundle
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.offers import Offers
from pricemaker.study.backtest.calendar import BacktestDay, Calendar
from pricemaker.study.backtest.day import Outcome, fleet_in, outcome_in, strategies_in
from pricemaker.study.backtest.foresight import Foresight
from pricemaker.study.inputs import Inputs
from pricemaker.study.orders import orders_of
from pricemaker.study.reserve_sale import reserve_offers_table
from pricemaker.study.tables import (
    against_the_bid,
    offers_table,
    period_of,
    reserves_of,
    schedule_table,
)

_MWH_DECIMALS = 4  # strategies that end alike, but for a solver's noise, then share their bids
_ENDS = "", "_soe_mwh", "_status"
_BEST_FOUND = "It is the best found, and the true optimum may be higher."


class Accounts:
    """Each strategy's state of energy, profits and schedules, as a backtest goes from day to day.

    Each of the calendar's spells starts from the batteries' initial state. ``inputs`` are those of
    the first day. The last of the ``bidders`` is the *headline*, whose total is the run's profit.
    ``totals`` has each strategy's profit so far, in $.
    """

    def __init__(self, inputs: Inputs, calendar: Calendar, bidders: Sequence[str]) -> None:
        self._inputs, self._calendar, self._bidders = inputs, calendar, bidders
        self._strategies = *bidders, FORESIGHT
        self._firsts, self._lasts = ({spell[end] for spell in calendar.spells} for end in (0, -1))
        self._fleets: dict[date, Fleet] = {}
        self._horizons: list[Horizon] = []
        self._soe_mwh: dict[str, Array] = {}
        self._rows: dict[date, dict[str, Any]] = {}
        self._schedules: dict[str, list[pd.DataFrame]] = {name: [] for name in self._strategies}
        self._bids: dict[str, list[pd.DataFrame]] = defaultdict(list)
        self._accounts: dict[str, float] = defaultdict(float)
        self._solves, self._foresight_is_best = 0, True
        self.totals = dict.fromkeys(self._strategies, 0.0)

    def named(self, by_strategy: Mapping[str, Any]) -> dict[str, Any]:
        """Return the same values under the names that the user sees."""
        return {self._calendar.names.get(name, name): value for name, value in by_strategy.items()}

    def fleet(self, day: date, strategy: str, own: Fleet) -> Fleet:
        """Return the day's ``own`` fleet in the state in which the strategy has left it."""
        is_first = day in self._firsts or strategy not in self._soe_mwh
        return own if is_first else own.starting_from(self._soe_mwh[strategy])

    def enter(self, day: date, known: BacktestDay, played: Bundle) -> dict[str, float]:
        """Record a day's result from ``play_day``, and return each strategy's profit in $."""
        market, headline = known.inputs.market, self._bidders[-1]
        self._fleets[day], self._rows[day] = known.inputs.fleet, {"day": day.isoformat()}
        self._horizons.append(market.horizon)
        self._solves += int(played["solves"])
        outcome, is_free = outcome_in(played, headline), known.planned.fleet.steps > market.steps
        bid: Bid = outcome.decision
        if headline == "offers":
            bid = Offers(*played["offers"])
            self._rows[day]["offers_chosen"] = not played["fell_back"]
            self._rows[day]["offers_excess_mwh"] = outcome.excess_mwh
            self._bids["offers"].append(offers_table(bid).assign(day=str(day)))
        for name, table in orders_of(bid, known.planned.market, known.inputs.locations[0]).items():
            self._bids[name].append(table)
        if "site_alone" in played:
            self._rows[day]["without_battery"] = played["site_alone"].item()
        if known.reserve:
            offered = ReserveOffers(*played[f"reserve_{headline}"])
            self._bids["reserve_offers"].append(reserve_offers_table(known.reserve, offered))
            self._rows[day]["reserve_offered_mw_h"] = float(offered.mw @ known.reserve.hours)
        if "rivals_profit" in played:
            self._rows[day]["rivals_profit"] = played["rivals_profit"].item()
        if FORESIGHT in strategies_in(played):
            self._foresight_is_best &= self._calendar.keeps_midnights and not market.has_rivals
        earned = {}
        # A day of an earlier release has offers too, whose state its next day's key includes.
        for name in strategies_in(played):
            fleet = fleet_in(played, name, known, self.fleet(day, name, known.inputs.fleet))
            earned[name] = self._book(day, name, fleet, outcome_in(played, name), is_free)
        return {name: own for name, own in earned.items() if name in self._strategies}

    def enter_foresight(
        self, spell: Sequence[date], found: Foresight
    ) -> Iterator[tuple[date, float]]:
        """Record perfect foresight for a spell whose days have been entered.

        It yields each day and its profit in $, and records a day only when that is yielded.
        """
        self._solves += found.solves
        self._foresight_is_best &= found.is_best
        for day, outcome in zip(spell, found.outcomes, strict=True):
            is_free = not (self._calendar.keeps_midnights or day in self._lasts)
            fleet = self.fleet(day, FORESIGHT, self._fleets[day])
            yield day, self._book(day, FORESIGHT, fleet, outcome, is_free)

    def _book(self, day: date, name: str, fleet: Fleet, outcome: Outcome, is_free: bool) -> float:
        """Record an outcome and return its profit. A day that ``is_free`` has no final state."""
        fleet = fleet.without_targets() if is_free else fleet
        earned = outcome.earned(day in self._lasts)
        self._soe_mwh[name] = fleet.soe_mwh(outcome.decision)[:, -1].round(_MWH_DECIMALS) + 0.0
        if name not in self._strategies:
            return earned
        table = schedule_table(fleet, outcome.decision, outcome.prices)
        self._schedules[name].append(table.assign(day=str(day)))
        self._rows[day] |= {name: earned, f"{name}_status": outcome.status}
        self._rows[day][f"{name}_soe_mwh"] = float(self._soe_mwh[name].sum())
        self.totals[name] += earned
        if fleet.award:
            self._rows[day][f"{name}_reserves"] = fleet.award_income
        if name == self._bidders[-1]:
            for key, table in reserves_of(fleet, outcome.decision, outcome.prices).items():
                self._bids[key].append(table.assign(day=str(day)))
                self._rows[day]["reserve_won_mw_h"] = table["mw"].sum() * fleet.step_hours
            excess = outcome.excess_cost + outcome.charge * (day in self._lasts)
            for account, money in fleet.accounts(outcome.decision, outcome.prices, excess).items():
                self._accounts[account] += float(money)
        return earned

    def notes(self) -> Iterator[str]:
        """Yield notes on days without prices, and on what became of any offers."""
        rows, market = self._rows.values(), self._inputs.market
        for own, name in self.named({name: name for name in self._strategies}).items():
            column = f"{name}_status"
            if lost := [f"{r['day']} ({r[column]})" for r in rows if r[column] != CLEARED]:
                yield f"{own} had no prices, and counts 0 {market.money}, on {listed(lost, 6)}."
        if plain := sum(not row.get("offers_chosen", True) for row in rows):
            yield f"On {plain} of {len(rows)} days the offers fell back to the schedule."
        if mwh := round(sum(row.get("offers_excess_mwh", 0) for row in rows) / len(rows), 2):
            yield market.auction().excess_note(mwh, "On an average day")

    def tabulate(self) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        """Return the entries of result.json, and the tables."""
        days, headline, names = (
            pd.DataFrame(self._rows.values()),
            self._bidders[-1],
            self._calendar.names,
        )
        first_columns = ["day", *(name + end for end in _ENDS for name in self._strategies)]
        days = days[[*first_columns, *days.columns.drop(first_columns)]]
        first, last = self._calendar.days[0], self._calendar.days[-1]
        schedules = {name: _day_first(_joined(own)) for name, own in self._schedules.items()}
        tables = {f"baselines/{name}": own for name, own in self.named(schedules).items()}
        tables["schedule"] = schedules[headline]
        tables |= {name: _day_first(_joined(own)) for name, own in self._bids.items()}
        strategies = {name: self._strategy(days, name, headline) for name in self._strategies}
        strategies[FORESIGHT]["reason"] = None if self._foresight_is_best else _BEST_FOUND
        summary = {
            "title": self._inputs.title.replace(f" on {first}", f" from {first} to {last}", 1),
            "profit": self.totals[headline],
            "standard_error": strategies[headline]["standard_error"],
            "method": names.get(headline, headline),
            "days": len(days),
            "iterations": 0,
            "market_solves": self._solves,
            "baselines": self.named(strategies),
            "period": period_of(self._horizons),
            "accounts": dict(self._accounts),
            **self._inputs.about,
        }
        if "offers" in self._bidders:
            summary["excess_mwh"] = float(days["offers_excess_mwh"].sum())
        if "rivals_profit" in days:
            summary["rivals"] = {"profit": float(days["rivals_profit"].sum())}
        if "without_battery" in days:
            days["without_battery"] = days["without_battery"].fillna(0.0)
            summary["battery_value"] = self.totals[headline] - float(days["without_battery"].sum())
        titles = {
            old + end: new + end for old, new in names.items() for end in (*_ENDS, "_reserves")
        }
        return summary, tables | {"days": days.rename(columns=titles)}

    def _strategy(self, days: pd.DataFrame, name: str, headline: str) -> dict[str, Any]:
        """Return a strategy's entry in result.json. A sum is the days' mean times their number."""
        best, count = self.totals[FORESIGHT], len(days)
        own, of_bid = (days[column].to_numpy() * count for column in (name, headline))
        return {
            "profit": self.totals[name],
            **against_the_bid(own, of_bid, np.full(count, 1 / count)),
            "share_of_foresight": self.totals[name] / best if best > 0 else None,
            "not_cleared": int((days[f"{name}_status"] != CLEARED).sum()),
            "status": "verified",
        } | dict.fromkeys(("reason", "expected_profit", "seconds"))


def _joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Join the days' tables. A day without generation lacks its columns, and has none to use."""
    table = pd.concat([one for one in tables if len(one)] or tables[:1], ignore_index=True)
    for column in table.filter(regex="^net_mw").columns:
        end = column.removeprefix("net_mw")
        own = {column: table[f"charge_mw{end}"] - table[f"discharge_mw{end}"]}
        table = table.fillna(own | {f"generation_mw{end}": 0.0, f"curtailed_mw{end}": 0.0})
    return table


def _day_first(table: pd.DataFrame) -> pd.DataFrame:
    return table[sorted(table.columns, key=lambda column: column != "day")]
