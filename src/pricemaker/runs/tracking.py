"""Experiment tracking: which metrics an event gives, and where they go."""

import csv
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pricemaker.events import Epoch, Listener, ignore
from pricemaker.runs.record import Finished, iteration_row
from pricemaker.runs.settings import Logger
from pricemaker.scheme.results import Iteration


class Metrics:
    """``epoch`` counts on through the iterations, so that losses form one curve."""

    def __init__(self) -> None:
        self._epochs = 0

    def of(self, event: object) -> dict[str, Any]:
        if isinstance(event, Epoch):
            self._epochs += 1
            losses = {"loss/train": event.train_loss, "loss/validation": event.validation_loss}
            return {"epoch": self._epochs} | losses
        if isinstance(event, Iteration):
            row = iteration_row(event)
            return {"iteration": row.pop("iteration")} | {f"scheme/{k}": v for k, v in row.items()}
        if isinstance(event, Finished):
            scalars = {k: v for k, v in event.summary.items() if isinstance(v, int | float)}
            baselines = event.summary["baselines"].items()
            return scalars | {f"baselines/{name}": found["profit"] for name, found in baselines}
        return {}


@contextmanager
def open_tracker(
    logger: Logger,
    folder: Path,
    config: dict[str, Any],
    sweep: str | None,
    overrides: Sequence[str],
) -> Iterator[Listener]:
    if logger.name == "wandb":
        from pricemaker.runs.wandb_tracker import wandb_run

        with wandb_run(logger, folder, config, sweep, overrides, Metrics()) as listener:
            yield listener
    else:
        yield CsvTracker(folder / "metrics.csv") if logger.name == "csv" else ignore


class CsvTracker:
    """A row for each value. A resumed run tells its events again, so the file starts afresh."""

    def __init__(self, path: Path) -> None:
        self._path, self._metrics, self._records = path, Metrics(), 0

    def __call__(self, event: object) -> None:
        if metrics := self._metrics.of(event):
            with self._path.open("a" if self._records else "w", newline="") as file:
                writer = csv.writer(file)
                if not self._records:
                    writer.writerow(("record", "metric", "value"))
                self._records += 1
                writer.writerows((self._records, *pair) for pair in metrics.items())
