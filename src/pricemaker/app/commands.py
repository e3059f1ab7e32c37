"""The commands that solve a study and price a given bid.

They add to the pipeline what a Hydra job needs: a run folder, a share of the cores, console output
and an experiment tracker.
"""

import sys
from contextlib import closing
from dataclasses import replace
from math import nan
from pathlib import Path

from hydra.errors import InstantiationException
from hydra.utils import instantiate

from pricemaker.app.config import Config
from pricemaker.app.job import HydraJob, cores_for_job
from pricemaker.reporting.console import Console
from pricemaker.reporting.folder import RunFolder
from pricemaker.reporting.result_files import write_result
from pricemaker.reporting.tracking.trackers import open_tracker
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.local_pool import available_cores
from pricemaker.runtime.pool import InlinePool
from pricemaker.runtime.workspace import Workspace
from pricemaker.study.inputs import read_inputs
from pricemaker.study.investment.task import study_task
from pricemaker.study.pipeline import evaluate
from pricemaker.study.program import cache_scope_of
from pricemaker.study.run import Task, run
from pricemaker.study.stages import Bilevel
from pricemaker.study.workspace import claim, open_cache, open_pool, open_workers


def solve_study(config: Config, folder: RunFolder, job: HydraJob) -> float:
    """Run the configured study, backtest or user's problem in ``folder``, and return its profit.

    An investment returns its net present value. A stage without a profit returns its negative
    regret, or NaN, so a sweeper can still maximise.
    """
    if str(Path.cwd()) not in sys.path:  # where a _target_ may lie; workers inherit the path
        sys.path.append(str(Path.cwd()))
    settings = config.model_dump(mode="json")
    cores = cores_for_job(job.launcher or {}, available_cores())
    with (
        claim(folder, config),
        closing(Console(quiet_bars=job.launcher is not None)) as console,
        open_workers(config, cores) as pool,  # first, so that they start while W&B does
        open_tracker(config.logger, folder.path, settings, job.sweep, job.overrides) as tracker,
    ):

        def listen(event: object) -> None:
            console(event)
            tracker(event)

        def prepare(workspace: Workspace) -> Task:
            if config.own_problem:
                return _own_problem(config, workspace)
            return study_task(config, None, folder, workspace)

        workspace = Workspace(pool, cache=open_cache(config.cache), listen=listen)
        summary = run(prepare, config, workspace, folder, job.started, job.overrides).summary
    if config.invest:
        return float(summary["best"]["npv"])
    if summary["profit"] is None:
        return -float(summary["test"]["regret"]) if "test" in summary else nan
    return float(summary["profit"])


def evaluate_schedule(config: Config, job: HydraJob) -> float:
    """Price the ``schedule`` or ``offers`` file, write the result, and return the profit in $."""
    given = [path for path in (config.schedule, config.offers) if path is not None]
    if not given:
        raise InputError("No schedule is given. Add schedule=FILE, or offers=FILE.")
    if len(given) > 1:
        raise InputError("Both schedule and offers are given. Keep one.")
    folder = RunFolder(job.folder)
    with (
        folder.lock(),
        closing(Console()) as console,
        closing(
            open_pool(**config.parallel.model_dump()) if config.uncertainty else InlinePool()
        ) as pool,
    ):
        if folder.started or folder.finished:
            raise InputError(f"{folder.path} holds a run. Choose another hydra.run.dir.")
        inputs, workspace = read_inputs(config), Workspace(pool, listen=console)
        decimal, offers = config.schedule_decimal, config.offers is not None
        result = evaluate(config, inputs, given[0], workspace, decimal, offers)
        console.close()
        write_result(folder, result, report=False)
        verdict = "The schedule is feasible. Its prices"
        if result.is_offers:
            verdict = "The offers keep to the rules. Their awards under the forecast"
        if excess_mwh := result.summary.get("excess_mwh"):
            verdict = f"The battery cannot follow {excess_mwh:,.10g} MWh of the offers. "
            verdict += "The powers that it delivers"
        console.say(f"{verdict} are in {folder.path / 'schedule.csv'}")
        if not result.is_verified:
            console.say(result.expectation)
            return nan
        profit = float(result.summary["profit"])
        console.say(f"Verified profit: {profit:.4f} {result.money}{result.qualifier}")
    return profit


def _own_problem(config: Config, workspace: Workspace) -> Task:
    """Return the task for the leader and follower that ``problem._target_`` builds."""
    target = config.problem["_target_"]
    try:
        leader, follower = instantiate(config.problem, _convert_="all")
    except (InstantiationException, TypeError, ValueError) as error:
        raise InputError(
            f"problem._target_={target} must name a function that returns (leader, follower): "
            f"{error.__cause__ or error}"
        ) from error
    task = Bilevel(config, target, leader, follower, workspace.listen).task()
    return replace(task, cache_scope=cache_scope_of(follower))
