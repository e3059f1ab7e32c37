"""One Weights & Biases run for each job."""

import netrc
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlparse

from pricemaker.errors import InputError
from pricemaker.events import Listener
from pricemaker.runs.record import Finished
from pricemaker.runs.settings import Logger

if TYPE_CHECKING:
    from pricemaker.runs.tracking import Metrics

_ARTIFACT_FILES = (
    "result.json",
    "schedule.csv",
    "decision.csv",
    "iterations.csv",
    "config.yaml",
    "report.html",
)


def choose_mode(setting: str, base_url: str) -> str:
    """Looks for a stored login without asking the server or the user."""
    if setting != "auto":
        return setting
    if (mode := os.environ.get("WANDB_MODE")) in ("offline", "dryrun", "disabled"):
        return mode
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return "online"
    files = [os.environ["NETRC"]] if "NETRC" in os.environ else ["~/.netrc", "~/_netrc"]
    for file in files:
        try:
            if urlparse(base_url).netloc in netrc.netrc(Path(file).expanduser()).hosts:
                return "online"
        except (OSError, netrc.NetrcParseError):
            continue
    return "offline"


@contextmanager
def wandb_run(
    logger: Logger,
    folder: Path,
    config: dict[str, Any],
    sweep: str | None,
    overrides: Sequence[str],
    metrics: "Metrics",
) -> Iterator[Listener]:
    """The run is always finished, as failed if the work raises, so jobs never share one."""
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    os.environ.setdefault("WANDB_SILENT", "true")
    import wandb

    mode = choose_mode(logger.mode, os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai"))
    options: dict[str, Any] = {
        "project": logger.project,
        "entity": logger.entity,
        "group": logger.group or sweep,
        "name": " ".join(overrides)[:120] or None,
        "tags": logger.tags,
        "config": config,
        "dir": folder,
        "reinit": "create_new",
        "settings": wandb.Settings(
            console="off", disable_git=True, x_disable_meta=True, init_timeout=30
        ),
    }
    try:
        run = wandb.init(mode=mode, **options)
    except wandb.Error as error:
        if mode != "online":
            raise InputError(f"W&B refuses the logger settings: {error}") from error
        print(f"W&B cannot be reached ({error}); logging offline.", file=sys.stderr)
        run = wandb.init(mode="offline", **options)
    run.define_metric("loss/*", step_metric="epoch")
    run.define_metric("scheme/*", step_metric="iteration")

    def listen(event: object) -> None:
        if values := metrics.of(event):
            run.log(values | (_results(run, event) if isinstance(event, Finished) else {}))

    exit_code = 1
    try:
        yield listen
        exit_code = 0
    finally:
        run.finish(exit_code)


def _results(run: Any, event: Finished) -> dict[str, Any]:
    """Logs the artifact, and returns the table and figures."""
    import wandb

    artifact = wandb.Artifact(f"result-{run.id}", type="result")
    for name in _ARTIFACT_FILES:
        if (event.folder / name).exists():
            artifact.add_file(str(event.folder / name), policy="immutable", skip_cache=True)
    run.log_artifact(artifact)
    rows = event.record.answer_rows
    table = wandb.Table(columns=list(rows[0]), data=[list(row.values()) for row in rows])
    figures = sorted(event.folder.glob("figures/*.png"))
    return {"schedule": table} | {
        f"figures/{path.stem}": wandb.Image(str(path)) for path in figures
    }
