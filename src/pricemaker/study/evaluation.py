"""Check a given schedule and price it on the real market."""

import tempfile
import time
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pricemaker.arrays import Array
from pricemaker.errors import InputError, NotConverged
from pricemaker.parallel.pool import InlinePool
from pricemaker.runs.content import Content
from pricemaker.scheme.oracle import Oracle
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.schedule_file import read_schedule
from pricemaker.study.findings import Findings, StorageFindings, tabulate
from pricemaker.study.impact import impact_of
from pricemaker.study.inputs import Inputs
from pricemaker.workspace import Workspace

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
    oracle = Oracle(fleet, market, Workspace())
    oracle.verify(decision[None], "Pricing")
    if oracle.failures:
        raise NotConverged(oracle.failures[0])
    if (answer := oracle.best) is None:
        raise InputError(f"{market.why_not(decision)}. So it has no profit; lower the power.")
    impact, idle_prices = impact_of(market, answer, {}), market.respond(0 * decision)
    assert idle_prices is not None
    storage = StorageFindings(inputs, idle_prices, impact)
    notes = [*inputs.notes, *(impact.notes() if impact else ())]
    findings = Findings(inputs.title, "evaluate", answer, storage=storage)
    return tabulate(findings, notes, time.perf_counter() - started)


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
