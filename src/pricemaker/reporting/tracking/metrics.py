"""The names and values of the metrics that a run logs, to W&B and to CSV alike."""

from typing import Any

from pricemaker.reporting.run_result import Finished
from pricemaker.runtime.events import Day, Epoch
from pricemaker.scheme.results import Iteration


class Metrics:
    """A translator from a run's events to metrics.

    It counts epochs on through the iterations, so that the losses form one curve.
    """

    def __init__(self) -> None:
        self._epochs = 0

    def of(self, event: object) -> dict[str, Any]:
        """Return the event's metrics by name. An event that is not logged has none."""
        if isinstance(event, Epoch):
            self._epochs += 1
            losses = {"loss/train": event.train_loss, "loss/validation": event.validation_loss}
            return {"epoch": self._epochs} | losses
        if isinstance(event, Iteration):
            row = event.row
            return {"iteration": row.pop("iteration")} | {f"scheme/{k}": v for k, v in row.items()}
        if isinstance(event, Day):
            parts = {"day": event.profits, "total": event.totals}.items()
            own = {f"backtest/{k}/{name}": x for k, part in parts for name, x in part.items()}
            return {"day": event.number} | own
        if isinstance(event, Finished):
            scalars = {k: v for k, v in event.result.summary.items() if isinstance(v, int | float)}
            baselines = event.result.summary["baselines"].items()
            return scalars | {f"baselines/{name}": found["profit"] for name, found in baselines}
        return {}
