"""All that a finished run has to tell, and the tables made from it."""

from dataclasses import dataclass, field
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np

from pricemaker.arrays import Array
from pricemaker.baselines.compare import Comparison
from pricemaker.scheme.results import Iteration, Result, Verified
from pricemaker.storage.fleet import Fleet

Rows = list[dict[str, Any]]


@dataclass(frozen=True)
class StorageFacts:
    fleet: Fleet
    buses: tuple[int, ...]
    idle_prices: Array
    off_delivery: dict[float, Verified | None]  # by the relative error in power
    curve_errors: Array


@dataclass(frozen=True)
class Record:
    """``method`` made the answer: "scheme", or with ``scheme=none`` the best baseline."""

    title: str
    method: str
    answer: Verified
    search: Result | None
    market_solves: int
    baselines: dict[str, Comparison] = field(default_factory=dict)
    storage: StorageFacts | None = None
    notes: tuple[str, ...] = ()

    @property
    def iterations(self) -> tuple[Iteration, ...]:
        return self.search.iterations if self.search else ()

    @property
    def better_baseline(self) -> tuple[str, float] | None:
        """The best baseline and its profit, if that is more than the answer's to four decimals."""
        profits = {name: c.verified.profit for name, c in self.baselines.items() if c.verified}
        best = max(profits, key=profits.__getitem__, default=None)
        if best is None or round(profits[best], 4) <= round(self.answer.profit, 4):
            return None
        return best, profits[best]

    @property
    def answer_rows(self) -> Rows:
        if self.storage:
            return schedule_rows(self.storage.fleet, self.answer)
        columns = {"decision": self.answer.decision, "outcome": self.answer.outcome}
        named = {f"{k}_{i}": row for k, rows in columns.items() for i, row in enumerate(rows, 1)}
        return _rows(named)


@dataclass(frozen=True)
class Finished:
    """The last event. ``summary`` is the content of result.json."""

    record: Record
    summary: dict[str, Any]
    folder: Path


def number(value: float) -> float | None:
    return float(value) if isfinite(value) else None


def iteration_row(iteration: Iteration) -> dict[str, Any]:
    """The paper's table, with the stage times."""
    return {
        "iteration": iteration.number,
        "radius": iteration.radius,
        "seconds": sum(iteration.seconds.values()),
        "mean_actual_profit": number(iteration.mean_actual),
        "best_actual_profit": number(np.fmax.reduce(iteration.actual)),
        "best_computed_profit": number(iteration.computed.max()),
        "profit_so_far": number(iteration.profit_so_far),
        "samples": iteration.samples,
        "lost_samples": iteration.lost_samples,
        "clearings": iteration.clearings,
    } | {f"{stage}_seconds": seconds for stage, seconds in iteration.seconds.items()}


def schedule_rows(fleet: Fleet, verified: Verified) -> Rows:
    """A fleet has its totals and mean price first, then each battery's own columns."""
    power, capacity = verified.decision, [[battery.energy_mwh] for battery in fleet.batteries]
    own = {
        "charge_mw": np.maximum(power, 0),
        "discharge_mw": np.maximum(-power, 0),
        "soe_mwh": np.clip(fleet.soe_mwh(power), 0, capacity).round(6),  # less rounding noise
        "price": verified.outcome,
    }
    if len(power) == 1:
        return _rows({name: rows[0] for name, rows in own.items()})
    totals = {name: rows.sum(axis=0).round(6) for name, rows in own.items()}
    totals["price"] = verified.outcome.mean(axis=0)
    each = {f"{name}_{b + 1}": rows[b] for b in range(len(power)) for name, rows in own.items()}
    return _rows(totals | each)


def _rows(columns: dict[str, Array]) -> Rows:
    steps = enumerate(np.array(list(columns.values())).T + 0.0, start=1)
    return [{"step": t} | dict(zip(columns, row.tolist(), strict=True)) for t, row in steps]
