"""Check a given schedule and price it on the real market."""

import tempfile
import time
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pricemaker.arrays import Array
from pricemaker.errors import InputError
from pricemaker.parallel.pool import InlinePool
from pricemaker.problem import profit
from pricemaker.runs.content import Content
from pricemaker.scheme.history import Verified
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.schedule_file import read_schedule
from pricemaker.study.findings import Findings, StorageFindings, tabulate
from pricemaker.study.inputs import Inputs

_NOISE_MW = 1e-6


def evaluate(inputs: Inputs, schedule: Any, decimal: str | None = None) -> Content:
    """``schedule`` is a file, a DataFrame with a file's columns, or net MW, charging positive."""
    started, market, fleet = time.perf_counter(), inputs.market, inputs.fleet
    if isinstance(schedule, str | PathLike):
        decision = _from_file(Path(schedule).expanduser(), fleet, decimal)
    elif isinstance(schedule, pd.DataFrame):
        decision = _from_table(schedule, fleet)
    else:
        decision = _from_numbers(schedule, fleet)
    fleet.check_schedule(decision)
    market.prepare(InlinePool())
    if (prices := market.respond(decision)) is None:
        raise InputError(f"{market.why_not(decision)}. So it has no profit; lower the power.")
    answer = Verified(decision, prices, float(profit(fleet, decision, prices)))
    idle_prices = market.respond(0 * decision)
    assert idle_prices is not None
    findings = Findings(
        inputs.title, "evaluate", answer, storage=StorageFindings(inputs, idle_prices)
    )
    return tabulate(findings, inputs.notes, time.perf_counter() - started)


def _from_file(path: Path, fleet: Fleet, decimal: str | None) -> Array:
    schedule = read_schedule(path, batteries=len(fleet.batteries), decimal=decimal)
    if schedule.charge_mw.shape[1] != fleet.steps:
        raise InputError(
            f"{path} has {schedule.charge_mw.shape[1]} steps and the load profile {fleet.steps}. "
            "Give one row a step, or set case.step_minutes and case.days to match."
        )
    both = (np.minimum(schedule.charge_mw, schedule.discharge_mw) > _NOISE_MW).any(axis=0)
    if both.any():
        raise InputError(
            f"Step {np.argmax(both) + 1} of {path} charges and discharges at once. Keep one."
        )
    return schedule.charge_mw - schedule.discharge_mw


def _from_table(table: pd.DataFrame, fleet: Fleet) -> Array:
    """Through a file, so that one set of rules says which columns hold what."""
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "schedule.csv", index=table.index.name == "step")
        try:
            return _from_file(path, fleet, "point")
        except InputError as error:
            raise InputError(str(error).replace(str(path), "the schedule")) from None


def _from_numbers(values: Any, fleet: Fleet) -> Array:
    shape = fleet.bounds.lower.shape
    try:
        decision = np.array(values, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        decision = np.empty(0)
    if decision.shape != shape or not np.isfinite(decision).all():
        raise InputError(
            f"Give the schedule as a file, a DataFrame, or {shape[1]} finite net powers in MW "
            f"for each of the {shape[0]} batteries, with charging positive."
        )
    return decision
