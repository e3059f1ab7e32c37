"""The accounts of a backtest: each strategy's state of energy, its profits, and their tables."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from pricemaker.arrays import Array
from pricemaker.hedging.outlook import CLEARED
from pricemaker.hedging.risk import standard_error
from pricemaker.offers.book import Offers
from pricemaker.runs.content import FORESIGHT, STRATEGIES, Content
from pricemaker.storage.fleet import Fleet
from pricemaker.store import Bundle
from pricemaker.study.findings import schedule_table
from pricemaker.study.inputs import Inputs
from pricemaker.study.trial_findings import offers_table
from pricemaker.tables.source import listed

_MWH_DECIMALS = 4  # strategies that end alike, but for a solver's noise, then share their bids


class Ledger:
    """Each spell starts from the batteries' own initial state."""

    def __init__(self, inputs: Inputs, spells: Sequence[Sequence[date]]) -> None:
        self._inputs, self._spells = inputs, spells
        self._firsts, self._lasts = ({spell[end] for spell in spells} for end in (0, -1))
        self._soe_mwh: dict[str, Array] = {}
        self._rows: list[dict[str, Any]] = []
        self._schedules: dict[str, list[pd.DataFrame]] = {name: [] for name in STRATEGIES}
        self._offers: list[pd.DataFrame] = []
        self._solves = 0
        self.totals = dict.fromkeys(STRATEGIES, 0.0)

    def fleet(self, day: date, strategy: str, own: Fleet) -> Fleet:
        """As the day finds it. A cyclic battery aims at the state in which its spell began."""
        if day in self._firsts:
            return own
        batteries = [
            battery.model_copy(
                update={
                    "initial_soe": min(max(mwh / battery.energy_mwh, 0.0), 1.0),
                    "final_soe": battery.initial_soe if cyclic else battery.final_soe,
                }
            )
            for battery, mwh in zip(own.batteries, self._soe_mwh[strategy].tolist(), strict=True)
            for cyclic in [battery.final_soe == "cyclic"]
        ]
        return replace(own, batteries=batteries)

    def enter(self, day: date, inputs: Inputs, found: Bundle) -> dict[str, float]:
        """A missed final state is carried over, and so is charged only where a spell ends."""
        earned = found["profits"] + found["charges"] * (day not in self._lasts)
        profits = dict(zip(STRATEGIES, earned.tolist(), strict=True))
        row: dict[str, Any] = {"day": day.isoformat(), **profits}
        for name, decision, prices in zip(
            STRATEGIES, found["decisions"], found["prices"], strict=True
        ):
            fleet = self.fleet(day, name, inputs.fleet)
            self._schedules[name].append(
                schedule_table(fleet, decision, prices).assign(day=str(day))
            )
            self._soe_mwh[name] = fleet.soe_mwh(decision)[:, -1].round(_MWH_DECIMALS) + 0.0
            row[f"{name}_soe_mwh"] = float(self._soe_mwh[name].sum())
        statuses = zip(STRATEGIES, found["statuses"].tolist(), strict=True)
        row |= {f"{name}_status": status for name, status in statuses}
        self._rows.append(row | {"offers_chosen": not found["fell_back"]})
        self._offers.append(offers_table(Offers(*found["offers"])).assign(day=str(day)))
        self._solves += int(found["solves"])
        self.totals = {name: total + profits[name] for name, total in self.totals.items()}
        return profits

    def notes(self) -> Iterator[str]:
        for name in STRATEGIES:
            column = f"{name}_status"
            if lost := [f"{r['day']} ({r[column]})" for r in self._rows if r[column] != CLEARED]:
                yield f"{name} had no prices, and counts 0 $, on {listed(lost, 6)}."
        if plain := sum(not row["offers_chosen"] for row in self._rows):
            yield f"On {plain} of {len(self._rows)} days the offers fell back to the schedule."

    def tabulate(self, headline: str) -> Content:
        days, first, last = pd.DataFrame(self._rows), self._spells[0][0], self._spells[-1][-1]
        tables = {f"baselines/{name}": _joined(own) for name, own in self._schedules.items()}
        tables |= {"schedule": tables[f"baselines/{headline}"], "offers": _joined(self._offers)}
        strategies = {name: self._strategy(days, name, headline) for name in STRATEGIES}
        summary = {
            "title": self._inputs.title.replace(f" on {first}", f" from {first} to {last}", 1),
            "profit": self.totals[headline],
            "standard_error": strategies[headline]["standard_error"],
            "method": headline,
            "days": len(days),
            "iterations": 0,
            "market_solves": self._solves,
            "baselines": strategies,
            "batteries": self._inputs.batteries,
        }
        return Content(summary, tables | {"days": days})

    def _strategy(self, days: pd.DataFrame, name: str, headline: str) -> dict[str, Any]:
        def error_of_sum(profits: pd.Series) -> float | None:
            weights = np.full(len(days), 1 / len(days))
            return standard_error(profits.to_numpy() * len(days), weights)

        best = self.totals[FORESIGHT]
        return {
            "profit": self.totals[name],
            "standard_error": error_of_sum(days[name]),
            "share_of_foresight": self.totals[name] / best if best > 0 else None,
            "lead": self.totals[headline] - self.totals[name],
            "lead_error": error_of_sum(days[headline] - days[name]),
            "not_cleared": int((days[f"{name}_status"] != CLEARED).sum()),
            "status": "verified",
        } | dict.fromkeys(("reason", "expected_profit", "seconds"))


def _joined(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat([one for one in tables if len(one)] or tables[:1], ignore_index=True)
    return table[["day", *table.columns[:-1]]]
