"""What a bid has earned on the test scenarios, and the same as tables."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pricemaker.baselines.rivals import Rival
from pricemaker.errors import NotConverged
from pricemaker.hedging.offer_choice import cap_note, price_range, sets_the_cap
from pricemaker.hedging.outlook import NOT_CLEARED, SOLVER_FAILED, Bid, Outlook, Trial
from pricemaker.hedging.risk import Risk, standard_error
from pricemaker.offers.book import SIDES, Offers
from pricemaker.runs.content import FAN, Content, by_step, prices_table
from pricemaker.scenarios.scenario import FORECAST, Sets
from pricemaker.study.findings import baseline_summary, schedule_table
from pricemaker.study.inputs import Inputs
from pricemaker.tables.source import listed, quoted


@dataclass(frozen=True)
class TrialFindings:
    """``shown`` is the schedule of schedule.csv: for offers, their awards under the forecast."""

    inputs: Inputs
    sets: Sets
    risk: Risk
    bid: Bid
    trial: Trial
    idle: Trial
    shown: pd.DataFrame
    cap: float  # $/MWh; the highest price that an offer would name
    rivals: dict[str, Rival] = field(default_factory=dict)

    def notes(self) -> Iterator[str]:
        trials = {f"the baseline {name}": rival.trial for name, rival in self.rivals.items()}
        for name, trial in ({"the bid": self.trial} | trials).items():
            yield from _without_prices(name, trial) if trial else ()
        if charged := float(self.trial.weights @ self.trial.charges):
            yield f"Missing storage.final_soe is charged {charged:,.2f} $ on average."
        if (
            isinstance(self.bid, Offers)
            and (hit := sets_the_cap(self.bid, self.trial, self.cap)).any()
        ):
            steps = listed(np.flatnonzero(hit.any(axis=0)) + 1, 6)
            count = f", in {hit.any(axis=1).sum()} of {len(hit)} test scenarios" * (len(hit) > 1)
            yield cap_note(self.cap, f"in step {steps}{count}")
        if not self.sets.held_out and list(self.sets.test) != [FORECAST]:
            yield "The test has scenarios that the bid was made for, so its profit may flatter."

    def tabulate(self) -> Content:
        trial, inputs, case = self.trial, self.inputs, self.inputs.market.case
        assert case is not None
        tables = {
            "schedule": self.shown,
            "prices": prices_table(trial.mean_prices, self.idle.mean_prices, case.load.starts),
            "price_fan": _fan(self.idle),
            "scenarios": self._scenarios(),
        }
        if isinstance(self.bid, Offers):
            tables["offers"] = offers_table(self.bid)
        for name, rival in self.rivals.items():
            if rival.trial and rival.decision is not None:
                own = rival.decision, rival.trial.mean_prices
                tables[f"baselines/{name}"] = schedule_table(inputs.fleet, *own)
        counts = {role: len(getattr(self.sets, role)) for role in ("fit", "validation", "test")}
        summary = {"title": inputs.title, **self._spread(trial)} | {
            "method": "evaluate",
            "bid": "offers" if isinstance(self.bid, Offers) else "schedule",
            "held_out": self.sets.held_out,
            "scenarios": counts,
            "cvar_share": self.risk.share,
            "iterations": 0,
            "baselines": {name: self._baseline(rival) for name, rival in self.rivals.items()},
            "batteries": inputs.batteries,
        }
        return Content(summary, tables)

    def _spread(self, trial: Trial) -> dict[str, Any]:
        return {
            "profit": trial.mean,
            "standard_error": standard_error(trial.profits, trial.weights),
            "cvar": float(self.risk.tail(trial.profits, trial.weights) @ trial.profits) + 0.0,
            "not_cleared": int(np.count_nonzero(~trial.cleared)),
        }

    def _baseline(self, rival: Rival) -> dict[str, Any]:
        if rival.trial is None:
            return baseline_summary(rival.facts)
        lead, weights = self.trial.profits - rival.trial.profits, self.trial.weights
        paired = {"lead": float(weights @ lead), "lead_error": standard_error(lead, weights)}
        status = {} if rival.trial.cleared.any() else {"status": str(rival.trial.statuses[0])}
        return baseline_summary(rival.facts) | self._spread(rival.trial) | paired | status

    def _scenarios(self) -> pd.DataFrame:
        trial = self.trial
        columns = {
            "scenario": [scenario.name for scenario in trial.scenarios],
            "weight": trial.weights,
            "status": trial.statuses.tolist(),
            "profit": trial.profits,
            "miss_charge": trial.charges,
        }
        others = {name: rival.trial.profits for name, rival in self.rivals.items() if rival.trial}
        return pd.DataFrame(columns | others)


def put_to_test(
    outlook: Outlook, inputs: Inputs, sets: Sets, bid: Bid, risk: Risk
) -> TrialFindings:
    fleet = inputs.fleet
    trial = outlook.trial(fleet, bid, sets.test, "Test")
    if trial.failure and not trial.cleared.any():
        raise NotConverged(trial.failure)
    idle = outlook.trial(fleet, outlook.market.case.idle, sets.test, "Idle market")
    if isinstance(bid, Offers):
        awarded = outlook.trial(fleet, bid, [FORECAST], "Test")
        shown = schedule_table(fleet, awarded.decisions[0], awarded.prices[0])
    else:
        shown = schedule_table(fleet, bid, trial.mean_prices)
    return TrialFindings(inputs, sets, risk, bid, trial, idle, shown, price_range(outlook)[1])


def offers_table(offers: Offers) -> pd.DataFrame:
    rows = [
        (one.step + 1, SIDES[one.side], one.price, one.quantity_mw, one.battery + 1)
        for one in offers.segments()
    ]
    table = pd.DataFrame(rows, columns=["step", "side", "price", "quantity_mw", "battery"])
    return table if len(offers.prices) > 1 else table.drop(columns="battery")


def _without_prices(name: str, trial: Trial) -> Iterator[str]:
    failed = f"had the solver fail ({(trial.failure or '').rstrip('.')})"
    for status, what in ((NOT_CLEARED, "did not clear"), (SOLVER_FAILED, failed)):
        if rows := np.flatnonzero(trial.statuses == status).tolist():
            yield (
                f"With {name}, {len(rows)} of {len(trial.scenarios)} test scenarios {what}, and "
                f"count as 0 $: {listed((quoted(trial.scenarios[s].name) for s in rows), 6)}."
            )


def _fan(idle: Trial) -> pd.DataFrame:
    """Quantiles of the price without the battery, over the scenarios that have one."""
    prices, weights = idle.prices[idle.cleared], idle.weights[idle.cleared]
    if not len(prices):
        prices, weights = np.nan_to_num(idle.prices), idle.weights
    shares = list(FAN.values())
    found = np.quantile(prices, shares, axis=0, weights=weights, method="inverted_cdf")
    found = found if idle.cleared.any() else found * np.nan
    ends = [""] if prices.shape[1] == 1 else [f"_{b + 1}" for b in range(prices.shape[1])]
    return by_step(
        {name + end: found[q, b] for b, end in enumerate(ends) for q, name in enumerate(FAN)}
    )
