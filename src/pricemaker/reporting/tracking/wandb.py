"""Logging to Weights & Biases: one run for each job, offline if the server cannot be used."""

import os
import shlex
import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from pricemaker.reporting.run_result import DATASET_FILE, Finished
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
    "candidates.csv",
    "iterations.csv",
    "config.yaml",
    "report.html",
)
_PLOTTED = {"iteration": "iteration", "actual_profit": "verified", "computed_profit": "predicted"}
_AXES = {
    "epoch": ("loss/*", "learning_rate*", "callbacks/*"),
    "iteration": ("scheme/*", "members/*"),
    "day": ("backtest/*",),
    "candidate": ("candidates/*",),
}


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
    for axis, patterns in _AXES.items():
        for pattern in patterns:
            run.define_metric(pattern, step_metric=axis)

    def listen(event: object) -> None:
        if isinstance(event, Finished):
            files = _artifacts(folder, config.get("dataset"), logger.artifacts)
            _log_results(run, event, metrics.of(event), files)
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


def _artifacts(folder: Path, dataset: str | None, everything: bool) -> dict[str, dict[str, Path]]:
    """Return the files of each type of artifact, by their names in it.

    Ensembles keep their place in the run folder, so that ``load_surrogate`` opens a download.
    """
    patterns: dict[str, Sequence[str]] = {"result": _ARTIFACT_FILES}
    if everything:
        patterns["dataset"] = DATASET_FILE, "journal/iteration-*/dataset.npz"
        patterns["model"] = ("journal/iteration-*/ensemble.npz",)
    found = {
        kind: {p.relative_to(folder).as_posix(): p for one in own for p in sorted(folder.glob(one))}
        for kind, own in patterns.items()
    }
    if everything and dataset and Path(dataset).is_file():
        found["dataset"][Path(dataset).name] = Path(dataset)
    return {kind: files for kind, files in found.items() if files}


def _log_results(
    run: Any, event: Finished, values: dict[str, Any], artifacts: dict[str, dict[str, Path]]
) -> None:
    """Log the final metrics and figures, then the artifacts and tables, which need the server."""
    import wandb

    assert event.folder is not None
    figures = sorted(event.folder.glob("figures/*.png"))
    run.log(values | {f"figures/{path.stem}": wandb.Image(str(path)) for path in figures})
    frames = {name: event.result.tables.get(name) for name in ("offers", "days", "candidates")}
    tables = {
        name: wandb.Table(dataframe=frame)
        for name, frame in ({"schedule": event.result.answer} | frames).items()
        if frame is not None and len(frame)
    }
    members = event.result.tables.get("members")
    if members is not None and len(points := members[list(_PLOTTED)].dropna()):
        table = wandb.Table(dataframe=points.rename(columns=_PLOTTED))
        title = "Predicted against verified profit"
        tables["predicted_profit"] = wandb.plot.scatter(table, "verified", "predicted", title)
    if run.offline:
        _keep_with_the_run(run, artifacts["result"])
    try:
        for kind, files in artifacts.items():
            artifact = wandb.Artifact(f"{kind}-{run.id}", type=kind)
            for name, path in files.items():
                artifact.add_file(str(path), name, policy="immutable", skip_cache=True)
            run.log_artifact(artifact)
        run.log(tables)
    except wandb.Error as error:
        print(
            f"W&B did not take the result files ({_reason(error)}). They are in {event.folder}.",
            file=sys.stderr,
        )


def _keep_with_the_run(run: Any, files: dict[str, Path]) -> None:
    """Copy the result's files into an offline run, where ``wandb sync`` finds them after a move.

    An artifact holds the absolute paths of its files, and is dropped if they are gone by then.
    """
    (folder := Path(run.dir) / "result").mkdir(exist_ok=True)
    for name, path in files.items():
        run.save(shutil.copy(path, folder / name), base_path=run.dir, policy="end")
    print(
        "W&B logged offline. If you move the run folder before `wandb sync`, its artifacts and "
        "tables are lost, and the result is under the run's Files.",
        file=sys.stderr,
    )
