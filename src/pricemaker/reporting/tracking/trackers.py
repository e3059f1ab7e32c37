"""The choice of a run's tracker by its ``logger`` settings, and the tracker that writes CSV."""

import csv
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pricemaker.reporting.tracking.metrics import Metrics
from pricemaker.reporting.tracking.settings import Logger
from pricemaker.reporting.tracking.wandb import wandb_run
from pricemaker.runtime.events import Listener, ignore


@contextmanager
def open_tracker(
    logger: Logger,
    folder: Path,
    config: dict[str, Any],
    sweep: str | None,
    overrides: Sequence[str],
) -> Iterator[Listener]:
    """Yield the listener that logs a run's events: to W&B, to ``metrics.csv`` or nowhere."""
    if logger.name == "wandb":
        with wandb_run(logger, folder, config, sweep, overrides) as listener:
            yield listener
    else:
        yield CsvTracker(folder / "metrics.csv") if logger.name == "csv" else ignore


class CsvTracker:
    """The listener that writes a run's metrics to a CSV file, with a row for each value.

    A resumed run sends its events again, so the file starts afresh.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._metrics, self._records = path, Metrics(), 0

    def __call__(self, event: object) -> None:
        if metrics := self._metrics.of(event):
            with self._path.open(
                "a" if self._records else "w", encoding="utf-8", newline=""
            ) as file:
                writer = csv.writer(file)
                if not self._records:
                    writer.writerow(("record", "metric", "value"))
                self._records += 1
                writer.writerows((self._records, *pair) for pair in metrics.items())
