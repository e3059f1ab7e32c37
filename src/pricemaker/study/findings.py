"""What a run has found, and the same as tables."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pricemaker.arrays import Array
from pricemaker.baselines.compare import Comparison
from pricemaker.market.price_curves import PriceCurves
from pricemaker.runs.content import Content, by_step, members_table, prices_table
from pricemaker.scheme.history import Iteration, SearchResult, Verified
from pricemaker.storage.fleet import Fleet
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


def tabulate(findings: Findings) -> Content:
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
    return Content(_summary(findings), tables | search_tables(search.iterations if search else ()))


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
