"""What a bid has earned on the test scenarios, and the same as tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pricemaker.baselines.compare import Comparison, Rival
from pricemaker.bidding.offers.choice import cap_note, price_range, sets_the_cap
from pricemaker.bidding.scenario_markets import (
    NOT_CLEARED,
    SOLVER_FAILED,
    Bid,
    ScenarioMarkets,
    ScenarioResults,
)
from pricemaker.market.curves.price_curves import PriceCurves
from pricemaker.reporting.run_result import FAN, RunResult, by_step, members_table, prices_table
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import NotConverged, listed, quoted
from pricemaker.scenarios.risk import Risk, standard_error
from pricemaker.scenarios.scenario import FORECAST, ScenarioSets
from pricemaker.scheme.results import Iteration, SearchResult, Verified
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.offers import SIDES, Offers
from pricemaker.study.impact import Impact
from pricemaker.study.inputs import Inputs


@dataclass(frozen=True)
class StorageFindings:
    inputs: Inputs
    idle_prices: Array
    impact: Impact | None
    off_delivery: dict[float, Verified | None] = field(default_factory=dict)  # by error in power
    curves: PriceCurves | None = None
    by_solver_seed: tuple[float | None, ...] = ()  # the answer's profit, cleared again


@dataclass(frozen=True)
class Findings:
    """``method`` made the answer: "scheme", "evaluate", or with ``scheme=none`` a baseline."""

    title: str
    method: str
    answer: Verified
    search: SearchResult | None = None
    baselines: dict[str, Comparison] = field(default_factory=dict)
    storage: StorageFindings | None = None


def tabulate(findings: Findings) -> RunResult:
    answer, search, tables = findings.answer, findings.search, {}
    if storage := findings.storage:
        fleet, case = storage.inputs.fleet, storage.inputs.market.case
        tables["schedule"] = schedule_table(fleet, answer.decision, answer.outcome)
        tables["prices"] = prices_table(
            answer.outcome, storage.idle_prices, case.load.starts if case else None
        )
        if storage.impact:
            tables["generation"] = storage.impact.generation()
        for name, found in findings.baselines.items():
            if found.verified:
                own = found.verified.decision, found.verified.outcome
                tables[f"baselines/{name}"] = schedule_table(fleet, *own)
    else:
        parts = {"decision": answer.decision, "outcome": answer.outcome}.items()
        tables["decision"] = by_step(
            {f"{k}_{i}": x for k, rows in parts for i, x in enumerate(rows, 1)}
        )
    return RunResult(
        _summary(findings), tables | search_tables(search.iterations if search else ())
    )


def search_tables(iterations: Sequence[Iteration]) -> dict[str, pd.DataFrame]:
    if not iterations:
        return {}
    return {
        "iterations": pd.DataFrame([iteration.row for iteration in iterations]),
        "members": members_table([(i.decisions, i.computed, i.actual) for i in iterations]),
    }


def schedule_table(fleet: Fleet, power: Array, prices: Array) -> pd.DataFrame:
    """A fleet has its totals and mean price first, then each battery's own columns."""
    capacity = [[battery.energy_mwh] for battery in fleet.batteries]
    own = {
        "charge_mw": np.maximum(power, 0),
        "discharge_mw": np.maximum(-power, 0),
        "soe_mwh": np.clip(fleet.soe_mwh(power), 0, capacity).round(6),  # less rounding noise
        "price": prices,
    }
    if len(power) == 1:
        return by_step({name: rows[0] for name, rows in own.items()})
    totals = {name: rows.sum(axis=0).round(6) for name, rows in own.items()}
    totals["price"] = prices.mean(axis=0)
    each = {f"{name}_{b + 1}": rows[b] for b in range(len(power)) for name, rows in own.items()}
    return by_step(totals | each)


def _summary(findings: Findings) -> dict[str, Any]:
    profit, search, storage = findings.answer.profit + 0.0, findings.search, findings.storage
    curves = storage.curves if storage else None
    summary: dict[str, Any] = {
        "title": findings.title,
        "profit": profit,
        "method": findings.method,
        "iterations": len(search.iterations) if search else 0,
        "baselines": {name: baseline_summary(found) for name, found in findings.baselines.items()},
    }
    if findings.method != "evaluate":
        summary["market_solves"] = (curves.market_solves if curves else 0) + (
            search.solves if search else 0
        )
    if (exact := findings.baselines.get("exact")) and exact.verified and exact.verified.profit:
        summary["gap_to_exact"] = (exact.verified.profit - profit) / abs(exact.verified.profit)
    elif bounds := [
        c.details["upper_bound"] for c in findings.baselines.values() if "upper_bound" in c.details
    ]:
        summary["upper_bound"] = min(bounds)
    if search:
        lost = sum(iteration.lost_samples for iteration in search.iterations)
        drawn = lost + sum(iteration.samples for iteration in search.iterations)
        summary["clearings"] = search.clearings
        summary["lost_sample_share"] = lost / max(drawn, 1)
        summary["profit_before_local_search"] = search.profit_before_local_search
        if search.guided:
            summary["guided"] = dict(zip(("clearings", "profit"), search.guided, strict=True))
        summary["trace"] = [list(pair) for pair in search.trace]
    if storage:
        summary["batteries"] = storage.inputs.batteries
    if storage and storage.impact:
        summary["impact"] = storage.impact.summary()
    if storage and storage.off_delivery:
        summary["profit_with_power_off_by"] = {
            f"{error:+.0%}": found.profit if found else None
            for error, found in storage.off_delivery.items()
        }
    if storage and storage.by_solver_seed:
        summary["profit_by_solver_seed"] = list(storage.by_solver_seed)
    if curves and curves.errors.size:
        summary["curve_error_rms"] = float(np.sqrt(np.mean(curves.errors**2)))
    return summary


def baseline_summary(found: Comparison) -> dict[str, Any]:
    return {
        "profit": found.verified.profit + 0.0 if found.verified else None,
        "status": found.status,
        "reason": found.reason,
        "expected_profit": found.expected_profit,
        "seconds": found.seconds,
    } | found.details


@dataclass(frozen=True)
class TrialFindings:
    """``shown`` is the schedule of schedule.csv: for offers, their awards under the forecast."""

    inputs: Inputs
    sets: ScenarioSets
    risk: Risk
    bid: Bid
    trial: ScenarioResults
    idle: ScenarioResults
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

    def tabulate(self) -> RunResult:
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
        return RunResult(summary, tables)

    def _spread(self, trial: ScenarioResults) -> dict[str, Any]:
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
    markets: ScenarioMarkets, inputs: Inputs, sets: ScenarioSets, bid: Bid, risk: Risk
) -> TrialFindings:
    fleet = inputs.fleet
    trial = markets.trial(fleet, bid, sets.test, "Test")
    if trial.failure and not trial.cleared.any():
        raise NotConverged(trial.failure)
    idle = markets.trial(fleet, markets.market.case.idle, sets.test, "Idle market")
    if isinstance(bid, Offers):
        awarded = markets.trial(fleet, bid, [FORECAST], "Test")
        shown = schedule_table(fleet, awarded.decisions[0], awarded.prices[0])
    else:
        shown = schedule_table(fleet, bid, trial.mean_prices)
    return TrialFindings(inputs, sets, risk, bid, trial, idle, shown, price_range(markets)[1])


def offers_table(offers: Offers) -> pd.DataFrame:
    rows = [
        (one.step + 1, SIDES[one.side], one.price, one.quantity_mw, one.battery + 1)
        for one in offers.segments()
    ]
    table = pd.DataFrame(rows, columns=["step", "side", "price", "quantity_mw", "battery"])
    return table if len(offers.prices) > 1 else table.drop(columns="battery")


def _without_prices(name: str, trial: ScenarioResults) -> Iterator[str]:
    failed = f"had the solver fail ({(trial.failure or '').rstrip('.')})"
    for status, what in ((NOT_CLEARED, "did not clear"), (SOLVER_FAILED, failed)):
        if rows := np.flatnonzero(trial.statuses == status).tolist():
            yield (
                f"With {name}, {len(rows)} of {len(trial.scenarios)} test scenarios {what}, and "
                f"count as 0 $: {listed((quoted(trial.scenarios[s].name) for s in rows), 6)}."
            )


def _fan(idle: ScenarioResults) -> pd.DataFrame:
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
