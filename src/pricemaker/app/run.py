"""One run from start to finish: check, solve, compare, record."""

import sys
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from hydra.errors import InstantiationException
from hydra.utils import instantiate

from pricemaker.app.build import build_cache, build_fleet, build_market, build_pool, build_solver
from pricemaker.app.cli import Job
from pricemaker.app.config import Config
from pricemaker.app.resume import claim
from pricemaker.app.storage_run import admit_storage, solve_storage
from pricemaker.errors import InputError
from pricemaker.market.checksums import checksums
from pricemaker.runs.console import Console
from pricemaker.runs.folder import RunFolder
from pricemaker.runs.record import Record
from pricemaker.runs.results import write_results
from pricemaker.runs.tracking import open_tracker
from pricemaker.scheme.clock import Clock
from pricemaker.scheme.search import Search, admit
from pricemaker.workspace import Workspace

Solve = Callable[[Workspace, Clock], Record]


def run(config: Config, folder: RunFolder, job: Job) -> float:
    """Nothing is written until the inputs have passed their checks."""
    settings = config.model_dump(mode="json")
    console = Console(quiet_bars=job.launcher is not None)
    with (
        claim(folder, config),
        closing(console),
        open_tracker(config.logger, folder.path, settings, job.sweep, job.overrides) as tracker,
        closing(build_pool(config.parallel, job.launcher)) as pool,
    ):

        def listen(event: object) -> None:
            console(event)
            tracker(event)

        workspace = Workspace(pool, folder.journal, build_cache(config.cache), listen)
        prepare = _own_problem if config.own_problem else _storage_problem
        solve, sums = prepare(config, workspace)
        folder.start(settings, job.overrides, sums)
        console.say(f"Run folder: {folder.path}")
        clock = Clock(folder.journal, time.perf_counter() - job.started)
        record = replace(solve(workspace, clock), notes=tuple(console.notes))
        listen(write_results(folder, record, clock.now))
    return record.answer.profit


def _storage_problem(config: Config, workspace: Workspace) -> tuple[Solve, dict[str, str]]:
    market = build_market(config, workspace.listen)
    fleet = build_fleet(config, market.case)
    admit_storage(config, market, fleet)
    market.prepare(workspace.pool)
    return lambda *place: solve_storage(config, market, fleet, *place), checksums(market.case)


def _own_problem(config: Config, workspace: Workspace) -> tuple[Solve, dict[str, str]]:
    target, method = config.problem["_target_"], config.method
    sys.path.append(str(Path.cwd()))
    try:
        leader, follower = instantiate(config.problem, _convert_="all")
    except (InstantiationException, TypeError, ValueError) as error:
        raise InputError(
            f"problem._target_={target} must name a function that returns (leader, follower): "
            f"{error.__cause__ or error}"
        ) from error
    assert method is not None  # the schema refuses scheme=none here
    admit(leader, follower, method, free=False, hinted=False)
    solver = build_solver(config.solver) if config.solver.meta_models else None

    def solve(workspace: Workspace, clock: Clock) -> Record:
        result = Search(leader, follower, method, workspace, clock, meta_solver=solver).run()
        return Record(target, "scheme", result.best, result, result.solves)

    return solve, {"inputs": follower.fingerprint or ""}
