"""The names and values of the metrics that a run logs, to W&B and to CSV alike."""

from math import isfinite, isnan
from typing import Any

from pricemaker.reporting.investment import Valued
from pricemaker.reporting.run_result import Finished
from pricemaker.runtime.events import Day, Epoch
from pricemaker.scheme.results import Iteration


class Metrics:
    """A translator from a run's events to metrics.

    It counts epochs on through the iterations, so that a member's losses form one curve.
    """

    def __init__(self) -> None:
        self._iteration = self._before = self._latest = 0

    def of(self, event: object) -> dict[str, Any]:
        """Return the event's metrics by name. An event that is not logged has none."""
        if isinstance(event, Epoch):
            return self._of_epoch(event)
        if isinstance(event, Iteration):
            return _of_iteration(event)
        if isinstance(event, Day):
            parts = {"day": event.profits, "total": event.totals}.items()
            own = {f"backtest/{k}/{name}": x for k, part in parts for name, x in part.items()}
            return {"day": event.number} | own
        if isinstance(event, Valued):
            return {"candidate": event.number} | _numbers(event.row, "candidates/")
        if isinstance(event, Finished):
            summary = event.result.summary
            scalars = _numbers(summary)
            for part in ("test", "best"):
                scalars |= _numbers(summary.get(part, {}), f"{part}/")
            baselines = summary["baselines"].items()
            return scalars | {f"baselines/{name}": found["profit"] for name, found in baselines}
        return {}

    def _of_epoch(self, event: Epoch) -> dict[str, Any]:
        if event.iteration != self._iteration:
            self._iteration, self._before = event.iteration, self._latest
        self._latest = max(self._latest, epoch := self._before + event.epoch)
        values = {f"callbacks/{name}": value for name, value in event.logged.items()} | {
            "loss/train": event.train_loss,
            "loss/validation": event.validation_loss,
            "learning_rate": event.learning_rate,
        }
        end = "" if event.member is None else f"/member_{event.member}"
        return {"epoch": epoch} | {
            name + end: value for name, value in values.items() if not isnan(value)
        }


def _numbers(entries: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    return {prefix + key: x for key, x in entries.items() if isinstance(x, int | float)}


def _of_iteration(iteration: Iteration) -> dict[str, Any]:
    row = iteration.row
    members = {
        f"members/{kind}_profit/member_{member}": value
        for kind, profits in (("predicted", iteration.computed), ("verified", iteration.actual))
        for member, value in enumerate(profits.tolist(), 1)
        if isfinite(value)
    }
    return (
        {"iteration": row.pop("iteration")} | {f"scheme/{k}": v for k, v in row.items()} | members
    )
