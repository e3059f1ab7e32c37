"""Logging to Weights & Biases: one run for each job, offline if the server cannot be used."""

import os
import shlex
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pricemaker.reporting.run_result import Finished
from pricemaker.reporting.tracking.metrics import Metrics
from pricemaker.reporting.tracking.settings import Logger
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.events import Listener, ignore


def choose_mode(setting: str) -> str:
    """Return W&B's mode. Under "auto" its own settings decide, with no prompt or request."""
    if setting != "auto":
        return setting
    import wandb

    mode: str = wandb.setup().settings.mode
    if mode in ("offline", "dryrun", "disabled"):
        return mode
    try:
        return mode if wandb.login(prompt=False, verify=False) else "offline"
    except wandb.Error as error:
        print(f"The W&B login cannot be used ({error}); logging offline.", file=sys.stderr)
        return "offline"


_FINISH_SECONDS = 120
_ARTIFACT_FILES = (
    "result.json",
    "schedule.csv",
    "decision.csv",
    "offers.csv",
    "scenarios.csv",
    "days.csv",
    "iterations.csv",
    "config.yaml",
    "report.html",
)


@contextmanager
def wandb_run(
    logger: Logger,
    folder: Path,
    config: dict[str, Any],
    sweep: str | None,
    overrides: Sequence[str],
) -> Iterator[Listener]:
    """Start a W&B run and yield the listener that logs to it.

    The run is always finished, as failed if the work raises, so jobs never share one.
    """
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    os.environ.setdefault("WANDB_SILENT", "true")
    options: dict[str, Any] = {
        "project": logger.project,
        "entity": logger.entity,
        "group": logger.group or sweep,
        "name": " ".join(overrides)[:120] or None,
        "tags": logger.tags or None,
        "config": config,
        "dir": folder,
        "reinit": "create_new",
    }
    run, metrics = _start(logger.mode, options), Metrics()
    if run is None:
        yield ignore
        return
    run.define_metric("loss/*", step_metric="epoch")
    run.define_metric("scheme/*", step_metric="iteration")
    run.define_metric("backtest/*", step_metric="day")

    def listen(event: object) -> None:
        if isinstance(event, Finished):
            _log_results(run, event, metrics.of(event))
        elif values := metrics.of(event):
            run.log(values)

    exit_code = 1
    try:
        yield listen
        exit_code = 0
    finally:
        _finish(run, exit_code)


def _start(setting: str, options: dict[str, Any]) -> Any:
    """Return a new run, or None if W&B is disabled. One that the server refuses goes offline."""
    import wandb

    try:
        mode = choose_mode(setting)
        if mode == "disabled":
            return None
        settings = {
            "console": "off",
            "disable_git": True,
            "x_disable_meta": True,
            "init_timeout": 30,
            "finish_timeout": wandb.setup().settings.finish_timeout or _FINISH_SECONDS,
            "finish_timeout_raises": True,
        }
        try:
            return wandb.init(mode=mode, settings=settings, **options)
        except wandb.Error as error:
            if mode in ("offline", "dryrun"):
                raise
            run = wandb.init(mode="offline", settings=settings, **options)
            print(f"W&B cannot log online ({_reason(error)}); logging offline.", file=sys.stderr)
            return run
    except (wandb.Error, ValueError) as error:
        raise InputError(
            f"W&B refuses its settings: {_reason(error)}. Correct the logger keys or the WANDB_ "
            "environment variables, or set logger=csv."
        ) from error


def _reason(error: Exception) -> str:
    if isinstance(error, ValidationError):
        first = error.errors()[0]
        return f"{'.'.join(map(str, first['loc']))}: {first['msg'].removeprefix('Value error, ')}"
    return str(error).strip().partition("\n")[0].rstrip(".")


def _finish(run: Any, exit_code: int) -> None:
    folder, seconds = run.settings.sync_dir, run.settings.finish_timeout
    try:
        run.finish(exit_code)
    except TimeoutError:
        print(
            f"W&B did not finish uploading in {seconds:g} seconds. Upload the rest with: "
            f"wandb sync {shlex.quote(folder)}",
            file=sys.stderr,
        )


def _log_results(run: Any, event: Finished, values: dict[str, Any]) -> None:
    """Log the final metrics and figures, then the artifact and tables, which need the server."""
    import wandb

    assert event.folder is not None
    figures = sorted(event.folder.glob("figures/*.png"))
    run.log(values | {f"figures/{path.stem}": wandb.Image(str(path)) for path in figures})
    artifact = wandb.Artifact(f"result-{run.id}", type="result")
    for name in _ARTIFACT_FILES:
        if (event.folder / name).exists():
            artifact.add_file(str(event.folder / name), policy="immutable", skip_cache=True)
    frames = {name: event.result.tables.get(name) for name in ("offers", "days")}
    tables = {
        name: wandb.Table(dataframe=frame)
        for name, frame in ({"schedule": event.result.answer} | frames).items()
        if frame is not None
    }
    try:
        run.log_artifact(artifact)
        run.log(tables)
    except wandb.Error as error:
        print(
            f"W&B did not take the result files ({_reason(error)}). They are in {event.folder}.",
            file=sys.stderr,
        )
