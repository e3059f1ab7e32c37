"""Check a schedule file and price it on the real market."""

from contextlib import closing
from pathlib import Path

import numpy as np

from pricemaker.app.build import build_fleet, build_market
from pricemaker.app.cli import Job
from pricemaker.app.config import Config
from pricemaker.arrays import Array
from pricemaker.errors import InputError
from pricemaker.parallel.pool import InlinePool
from pricemaker.problem import profit
from pricemaker.runs.console import Console
from pricemaker.runs.folder import RunFolder
from pricemaker.runs.results import write_evaluation
from pricemaker.scheme.results import Verified
from pricemaker.storage.schedule_file import read_schedule

_NOISE_MW = 1e-6


def evaluate_schedule(config: Config, job: Job) -> float:
    if config.schedule is None:
        raise InputError("No schedule is given. Add schedule=FILE.")
    folder = RunFolder(job.folder)
    with folder.lock(), closing(Console()) as console:
        if folder.started or folder.finished:
            raise InputError(f"{folder.path} holds a run. Choose another hydra.run.dir.")
        market = build_market(config, console)
        fleet = build_fleet(config, market.case)
        decision = _net_power(config, Path(config.schedule).expanduser(), fleet.steps)
        fleet.check_schedule(decision)
        market.prepare(InlinePool())
        prices = market.respond(decision)
        if prices is None:
            raise InputError(f"{market.why_not(decision)}. So it has no profit; lower the power.")
        verified = Verified(decision, prices, float(profit(fleet, decision, prices)))
        write_evaluation(folder, fleet, verified)
        console.say(f"The schedule is feasible. Its prices are in {folder.path / 'schedule.csv'}")
        console.say(f"Verified profit: {verified.profit:.4f} $")
    return verified.profit


def _net_power(config: Config, path: Path, steps: int) -> Array:
    batteries = len(config.case.storage_buses)
    schedule = read_schedule(path, batteries=batteries, decimal=config.schedule_decimal)
    if schedule.charge_mw.shape[1] != steps:
        raise InputError(
            f"{path} has {schedule.charge_mw.shape[1]} steps and the load profile {steps}. "
            "Give one row a step, or set case.step_minutes and case.days to match."
        )
    both = (np.minimum(schedule.charge_mw, schedule.discharge_mw) > _NOISE_MW).any(axis=0)
    if both.any():
        raise InputError(
            f"Step {np.argmax(both) + 1} of {path} charges and discharges at once. Keep one."
        )
    return schedule.charge_mw - schedule.discharge_mw
