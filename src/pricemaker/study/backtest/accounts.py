"""The accounts of a backtest: each strategy's state of energy, its profits, and their tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from pricemaker.bidding.scenario_markets import CLEARED
from pricemaker.reporting.run_result import BIDDERS, FORESIGHT, STRATEGIES
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import listed
from pricemaker.runtime.store import Bundle
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.offers import Offers
from pricemaker.study.backtest.day import Outcome, outcome_in
from pricemaker.study.backtest.foresight import Foresight
from pricemaker.study.inputs import Inputs
from pricemaker.study.tables import against_the_bid, offers_table, schedule_table

_MWH_DECIMALS = 4  # strategies that end alike, but for a solver's noise, then share their bids
_ENDS = "", "_soe_mwh", "_status"
_COLUMNS = [name + end for end in _ENDS for name in STRATEGIES]
_BEST_FOUND = "It is the best found, and the true optimum may be higher."


class Accounts:
    """Each strategy's state of energy, profits and schedules, as a backtest goes from day to day.

    ``spells`` are the runs of consecutive days, each of which starts from the batteries' initial
    state. ``inputs`` are those of the first day. ``totals`` has each strategy's profit so far, in
    $. ``names`` has the strategies that the tables call by another name.
    """

    def __init__(
        self, inputs: Inputs, spells: Sequence[Sequence[date]], names: Mapping[str, str]
    ) -> None:
        self._inputs, self._spells, self._names = inputs, spells, names
        self._firsts, self._lasts = ({spell[end] for spell in spells} for end in (0, -1))
        self._soe_mwh: dict[str, Array] = {}
        self._rows: dict[date, dict[str, Any]] = {}
        self._schedules: dict[str, list[pd.DataFrame]] = {name: [] for name in STRATEGIES}
        self._offers: list[pd.DataFrame] = []
        self._solves, self._foresight_is_best = 0, True
        self.totals = dict.fromkeys(STRATEGIES, 0.0)

    def named(self, by_strategy: Mapping[str, Any]) -> dict[str, Any]:
        """Return the same values under the names that the user sees."""
        return {self._names.get(name, name): value for name, value in by_strategy.items()}

    def fleet(self, day: date, strategy: str, steps: int) -> Fleet:
        """Return the strategy's batteries as they are at the start of a day of ``steps`` steps."""
        own = replace(self._inputs.fleet, steps=steps)
        return own if day in self._firsts else own.starting_from(self._soe_mwh[strategy])

    def enter(self, day: date, played: Bundle) -> dict[str, float]:
        """Record a day's result from ``play_day``, and return each strategy's profit in $."""
        self._rows[day] = {"day": day.isoformat(), "offers_chosen": not played["fell_back"]}
        self._offers.append(offers_table(Offers(*played["offers"])).assign(day=str(day)))
        self._solves += int(played["solves"])
        return {name: self._book(day, name, outcome_in(played, name)) for name in BIDDERS}

    def enter_foresight(
        self, spell: Sequence[date], found: Foresight
    ) -> Iterator[tuple[date, float]]:
        """Record perfect foresight for a spell whose days have been entered.

        It yields each day and its profit in $, and records a day only when that is yielded.
        """
        self._solves += found.solves
        self._foresight_is_best &= found.is_best
        for day, outcome in zip(spell, found.outcomes, strict=True):
            yield day, self._book(day, FORESIGHT, outcome)

    def _book(self, day: date, name: str, outcome: Outcome) -> float:
        fleet = self.fleet(day, name, outcome.decision.shape[1])
        earned = outcome.earned(day in self._lasts)
        table = schedule_table(fleet, outcome.decision, outcome.prices)
        self._schedules[name].append(table.assign(day=str(day)))
        self._soe_mwh[name] = fleet.soe_mwh(outcome.decision)[:, -1].round(_MWH_DECIMALS) + 0.0
        self._rows[day] |= {name: earned, f"{name}_status": outcome.status}
        self._rows[day][f"{name}_soe_mwh"] = float(self._soe_mwh[name].sum())
        self.totals[name] += earned
        return earned

    def notes(self) -> Iterator[str]:
        """Yield notes on days without prices, and on offers that fell back to the schedule."""
        rows = self._rows.values()
        for name in STRATEGIES:
            column = f"{name}_status"
            if lost := [f"{r['day']} ({r[column]})" for r in rows if r[column] != CLEARED]:
                own, money = self._names.get(name, name), self._inputs.market.money
                yield f"{own} had no prices, and counts 0 {money}, on {listed(lost, 6)}."
        if plain := sum(not row["offers_chosen"] for row in rows):
            yield f"On {plain} of {len(rows)} days the offers fell back to the schedule."

    def tabulate(self, headline: str) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
        """Return the summary, whose profit is the ``headline`` strategy's total, and the tables."""
        days = pd.DataFrame(self._rows.values())[["day", *_COLUMNS, "offers_chosen"]]
        first, last = self._spells[0][0], self._spells[-1][-1]
        schedules = {name: _joined(own) for name, own in self._schedules.items()}
        tables = {f"baselines/{name}": own for name, own in self.named(schedules).items()}
        tables |= {"schedule": schedules[headline], "offers": _joined(self._offers)}
        strategies = {name: self._strategy(days, name, headline) for name in STRATEGIES}
        strategies[FORESIGHT]["reason"] = None if self._foresight_is_best else _BEST_FOUND
        summary = {
            "title": self._inputs.title.replace(f" on {first}", f" from {first} to {last}", 1),
            "profit": self.totals[headline],
            "standard_error": strategies[headline]["standard_error"],
            "method": self._names.get(headline, headline),
            "days": len(days),
            "iterations": 0,
            "market_solves": self._solves,
            "baselines": self.named(strategies),
            **self._inputs.about,
        }
        titles = {old + end: new + end for old, new in self._names.items() for end in _ENDS}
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
    table = pd.concat([one for one in tables if len(one)] or tables[:1], ignore_index=True)
    return table[["day", *table.columns[:-1]]]
