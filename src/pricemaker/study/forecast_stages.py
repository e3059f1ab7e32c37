"""``stage=dataset`` and ``stage=fit`` for the network that predicts an exchange's curves.

A sample is a day. The latest days are held out, and the ensemble is scored by bidding for them.
"""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from pricemaker.baselines.foresight import on_known_curves
from pricemaker.bidding.forecast.forecaster import Forecaster
from pricemaker.bidding.forecast.network import FEWEST_DAYS
from pricemaker.bidding.forecast.samples import DailySamples
from pricemaker.io.dataset import DatasetFile, read_dataset
from pricemaker.market.exchange import ExchangeMarket
from pricemaker.problem import profit
from pricemaker.reporting.run_result import DATASET_FILE, RunResult
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.events import Note
from pricemaker.runtime.store import digest
from pricemaker.runtime.workspace import Workspace
from pricemaker.scheme.budget import Clock
from pricemaker.scheme.learning import validation_size
from pricemaker.storage.fleet import Fleet
from pricemaker.study.earlier_days import EarlierDays
from pricemaker.study.inputs import Inputs
from pricemaker.study.run import Task
from pricemaker.study.settings import RunSettings
from pricemaker.study.stages import without_bid

_MOST_HELD_OUT = 56  # days


def forecast_stage_task(settings: RunSettings, inputs: Inputs, workspace: Workspace) -> Task:
    """Return the task of either stage, on the days before ``case.day``."""
    day, method = inputs.market.horizon.first_day, settings.method
    assert day is not None and method is not None
    earlier = EarlierDays(settings, inputs, [day])
    samples, rows = earlier.samples, earlier.samples.known_before(day)
    count = min(validation_size(len(rows), method.scheme), _MOST_HELD_OUT)
    if len(rows) - count < FEWEST_DAYS:
        raise InputError(
            f"There are {len(rows) + 1} days before {day}, which leaves fewer than {FEWEST_DAYS} "
            "to train on once some are held out. Add earlier days, or choose a later case.day."
        )
    for note in (*inputs.notes, *earlier.notes()):
        workspace.listen(Note(note))
    held_out = np.arange(len(rows)) >= len(rows) - count
    title = inputs.title.replace(f" on {day}", f" before {day}")
    summary = without_bid(title, settings.stage) | {
        "currency": inputs.market.currency,
        "samples": {"training": len(rows) - count, "held_out": count},
    }
    if settings.stage == "dataset":
        about = {"title": title, "step_minutes": samples.step_minutes}
        file = DatasetFile(samples.inputs[rows], samples.prices[rows], held_out, about=about)
        result = RunResult(summary, {}, {DATASET_FILE: file.to_bytes()})
        return Task(lambda *_: result, {"inputs": earlier.checksum})
    samples = samples if settings.dataset is None else _with_inputs_of(settings, samples, rows)
    earlier.forecaster = Forecaster(samples, method, retrain_days=10**6, falls_back=False)

    def solve(workspace: Workspace, clock: Clock) -> RunResult:
        days = [samples.days[row] for row in rows[held_out]]
        table = _bids_for(days, earlier, inputs.fleet, workspace)
        (trainings, losses), errors = earlier.trainings(), table.pop("price_mae")
        misses = table["computed_profit"] - table["actual_profit"]
        scores = {
            "price_mae": float(errors.mean()),
            "profit_rmse": float(np.sqrt(np.mean(misses**2))),
            "regret": float(np.mean(table["perfect_foresight"] - table["actual_profit"])),
            "regret_basis": "days",
            "recent_days_regret": float(np.mean(table["perfect_foresight"] - table["recent_days"])),
        } | dict.fromkeys(("solver_iterations", "solver_unconverged"))
        facts = {"iterations": 1, "test": scores, "trainings": trainings}
        return RunResult(summary | facts, losses | {"held_out": table})

    return Task(solve, {"inputs": earlier.checksum, "dataset": digest(samples.inputs)})


def _with_inputs_of(settings: RunSettings, samples: DailySamples, rows: Array) -> DailySamples:
    """Return the samples with the inputs of ``dataset``, whose channels may be the user's own."""
    file, own = read_dataset(settings.dataset, 1), samples.prices[rows]
    if file.outcomes.shape != own.shape or not np.allclose(file.outcomes, own):
        raise InputError(
            "The dataset does not have the prices of these days and this battery. Use the case "
            "and storage that stage=dataset had, or leave dataset out."
        )
    inputs = np.zeros((len(samples.days), *file.decisions.shape[1:]))
    inputs[rows] = file.decisions
    return replace(samples, inputs=inputs)


def _bids_for(
    days: list[date], earlier: EarlierDays, fleet: Fleet, workspace: Workspace
) -> pd.DataFrame:
    """Return a row for each day, with what its schedules earn on the published curves."""
    tasks, errors, samples = [], [], earlier.forecaster.samples
    for day in days:
        forecast = earlier.forecaster.forecast(day, workspace, 0)
        real, rules = (
            ExchangeMarket.of([earlier.exchange.days[day]]),
            earlier.exchange.days[day].rules,
        )
        markets = [
            ExchangeMarket(forecast.curves(prices, real.horizon, rules), real.horizon, rules)
            for prices in (forecast.prices, forecast.recent)
        ]
        tasks.append((replace(fleet, steps=real.steps, step_hours=real.step_hours), *markets, real))
        errors.append(np.abs(forecast.prices - samples.prices[samples.days.index(day)]).mean())
    columns = "computed_profit", "actual_profit", "recent_days", "perfect_foresight"
    table = pd.DataFrame(list(workspace.pool.map(_profits, tasks)), columns=columns)
    return table.assign(price_mae=errors, day=list(map(str, days)))[["day", *columns, "price_mae"]]


def _profits(
    fleet: Fleet, predicted: ExchangeMarket, recent: ExchangeMarket, real: ExchangeMarket
) -> list[float]:
    """Return what the best predicted schedule expects, then what each market's best one earns."""
    ends = np.array([fleet.bounds.lower.min(), fleet.bounds.upper.max()])
    plans = [
        own.submitted(fleet, on_known_curves(fleet, [own.exact_curves(0, ends)]))
        for own in (predicted, recent, real)
    ]
    found = [
        (plan, own.respond(plan))
        for own, plan in zip((predicted, real, real, real), (plans[0], *plans), strict=True)
    ]
    return [0.0 if prices is None else float(profit(fleet, plan, prices)) for plan, prices in found]
