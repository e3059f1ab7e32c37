"""A run's result as plain tables, and the functions that lay out its step and member tables.

The console, the figures and the files are all made from it. The names of a backtest's strategies
and the quantiles of the price fan are here too.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pricemaker.runtime.arrays import Array
from pricemaker.runtime.currency import DOLLAR, sign_of
from pricemaker.runtime.events import Planned

DATASET_FILE = "dataset.npz"
FORESIGHT, ENERGY_ONLY = "perfect_foresight", "energy_only"
BIDDERS = "price_taker", "deterministic", "scenario_schedule", "offers"
STRATEGIES = *BIDDERS, FORESIGHT
TAKER_EXPECTS = "price_taker_expects"  # at the day's own prices, which it thinks it does not move
INDEX_CLAIMS = "index_claims"  # for all of the rating as reserve both ways, at the mean prices
FAN = {"p5": 0.05, "p25": 0.25, "p50": 0.5, "p75": 0.75, "p95": 0.95}


@dataclass(frozen=True)
class RunResult:
    """Everything that a run reports, as a dictionary and DataFrames.

    ``summary`` is the content of ``result.json``. ``tables`` are the CSV files, by their path in
    the run folder without ``.csv``. ``files`` are the contents of any other files, by name.
    """

    summary: dict[str, Any]
    tables: Mapping[str, pd.DataFrame]
    files: Mapping[str, bytes] = field(default_factory=dict)

    def closed(
        self, plan: Planned, assumed: dict[str, str], notes: Sequence[str], seconds: float
    ) -> "RunResult":
        """Return the finished result, whose summary has the run's plan, assumptions and notes."""
        closing = {"plan": list(plan.phases), "network": plan.network, "seconds": seconds}
        return replace(
            self, summary=self.summary | closing | {"assumptions": assumed, "notes": list(notes)}
        )

    @property
    def has_bid(self) -> bool:
        """Whether the run made a bid. A dataset has none, nor has a fit without its market."""
        return self.is_verified or "forecast" in self.summary

    @property
    def is_investment(self) -> bool:
        """Whether the run chose a battery, so that its schedule is that of the best candidate."""
        return "best" in self.summary

    @property
    def is_verified(self) -> bool:
        """Whether a real market has cleared the bid. An exchange's tomorrow has not."""
        return self.summary["profit"] is not None

    @property
    def is_offers(self) -> bool:
        """Whether the bid is offers, so that the schedule is their award under the forecast."""
        return "offers" in self.tables and self.summary.get("bid") != "schedule"

    @property
    def fell_back(self) -> bool:
        """Whether offers were fitted, and the schedule took their place on every day."""
        chosen = self.tables.get("days", {}).get("offers_chosen")
        if chosen is not None and self.summary["method"] == "offers":
            return not chosen.any()
        return bool(self.summary.get("validation", {}).get("chosen") == "schedule")

    @property
    def money(self) -> str:
        """The sign that follows a sum of money."""
        return sign_of(self.summary.get("currency", DOLLAR))

    def in_money(self, text: str) -> str:
        """Return a title of our own with the run's currency in place of $."""
        return text.replace("$", self.money)

    @property
    def expectation(self) -> str:
        """The expected profit of a bid from an exchange's earlier days, as a sentence."""
        summary, money = self.summary, self.money
        text = f"Expected profit: {summary['expected_profit']:z,.0f} {money}"
        if not (ends := summary["expected_range"]):
            return f"{text}. There are too few earlier days to give its range."
        return (
            f"{text}, and from {ends[0]:z,.0f} to {ends[1]:z,.0f} {money} in the middle 90 % of "
            f"{summary['scenarios']['test']} scenarios that the bid was not fitted to."
            f"{self.range_caveat}"
        )

    @property
    def range_caveat(self) -> str:
        """A sentence on what the expected range leaves out, after a space, or else nothing."""
        if "expected_income" not in self.summary.get("reserves", {}):
            return ""
        return " That range leaves out the risk of losing reserve auctions."

    @property
    def answer(self) -> pd.DataFrame:
        """The schedule's table, the decision's for another problem, or an unverified proposal."""
        if not self.has_bid:
            return self.tables.get("proposal", pd.DataFrame())
        return self.tables["schedule" if "schedule" in self.tables else "decision"]

    @property
    def baseline_profits(self) -> dict[str, float]:
        """The verified profit of each baseline that has one."""
        found = self.summary["baselines"].items()
        return {
            name: baseline["profit"] for name, baseline in found if baseline["profit"] is not None
        }

    @property
    def better_baseline(self) -> tuple[str, float] | None:
        """The best baseline and its profit, if it leads the answer by enough to matter.

        That is 0.1 % and more than a cent. Under uncertainty two standard errors come on top, and
        perfect foresight does not count.
        """
        if {"test", "forecast"} & self.summary.keys():  # a fit has its regret, and one day its luck
            return None
        if "equilibrium_gap" in self.summary:  # which already says what another schedule gains
            return None
        if "standard_error" in self.summary and not self.is_uncertain:  # baselines are single draws
            return None
        found, own = self.summary["baselines"], self.summary["profit"]
        if self.summary.get("final_value") or any(one.get("final_value") for one in found.values()):
            return None  # the bid has given up profit for the energy that it leaves
        ahead = {
            name: profit
            for name, profit in self.baseline_profits.items()
            if profit - 2 * (found[name].get("lead_error") or 0) - own > max(1e-3 * abs(own), 0.015)
            and name != FORESIGHT
        }
        return max(ahead.items(), key=lambda pair: pair[1], default=None)

    @property
    def is_uncertain(self) -> bool:
        """Whether the profit is a mean over scenarios or a sum over days."""
        return bool({"scenarios", "days"} & self.summary.keys())

    @property
    def qualifier(self) -> str:
        """The words that follow the profit, where it is not that of one clearing."""
        error, tests = self.summary.get("standard_error"), self.summary.get("scenarios", {})
        spread = "" if error is None else f" with a standard error of {error:,.2f}"
        if "days" in self.summary:
            return f", the sum of {self.summary['days']} days{spread}"
        if not tests:
            return f", the mean of fresh clearings that differ{spread}" if spread else ""
        kind = "held-out" if self.summary.get("held_out") else "test"
        return f", the mean of {tests['test']} {kind} scenarios{spread}" if spread else ""

    def rows(self, name: str) -> list[dict[str, Any]]:
        """Return a table's rows, with None for a missing value. An absent table has no rows."""
        table = self.tables.get(name, pd.DataFrame())
        return table.astype(object).where(table.notna(), None).to_dict("records")

    def each_battery(self, name: str, column: str) -> Array:
        """Return a column of the table ``name`` for every battery, as (batteries, steps)."""
        count = len(self.summary["batteries"])
        columns = [column] if count == 1 else [f"{column}_{b + 1}" for b in range(count)]
        return self.tables[name][columns].to_numpy().T


@dataclass(frozen=True)
class Finished:
    """The last event of a run, with its result and its run folder, if it has one."""

    result: RunResult
    folder: Path | None


def by_step(columns: Mapping[str, Array]) -> pd.DataFrame:
    """Return a table of ``columns``, after a ``step`` column that counts from 1."""
    table = pd.DataFrame(dict(columns)) + 0.0  # no negative zeros
    table.insert(0, "step", np.arange(1, len(table) + 1))
    return table


def by_channel(name: str, values: Array) -> pd.DataFrame:
    """Return (channels, steps) as a table by step. Several channels are numbered from 1."""
    return by_step(
        {f"{name}_{n}" if len(values) > 1 else name: row for n, row in enumerate(values, 1)}
    )


def prices_table(moved: Array, idle: Array, starts: Sequence[datetime] | None) -> pd.DataFrame:
    """Return ``prices.csv`` from the LMPs with the battery (``moved``) and without (``idle``).

    Both are (batteries, steps) in $/MWh. ``starts`` are the steps' start times, if they are known.
    """
    ends = [""] if len(moved) == 1 else [f"_{b + 1}" for b in range(len(moved))]
    kinds = {"with_battery": moved, "without_battery": idle}.items()
    table = by_step({kind + end: prices[b] for b, end in enumerate(ends) for kind, prices in kinds})
    if starts:
        table.insert(1, "time", pd.to_datetime(list(starts)))
    return table


def members_table(iterations: Sequence[tuple[Array, Array, Array]]) -> pd.DataFrame:
    """Return ``members.csv`` from each iteration's decisions, predicted and verified profits."""
    rows = [
        {
            "iteration": number,
            "member": member,
            "computed_profit": computed,
            "actual_profit": actual,
        }
        | {f"x_{c + 1}_{t + 1}": value for (c, t), value in np.ndenumerate(decision)}
        for number, members in enumerate(iterations, 1)
        for member, (decision, computed, actual) in enumerate(zip(*members, strict=True), 1)
    ]
    return pd.DataFrame(rows)
