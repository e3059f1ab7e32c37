"""What the work tells its listeners: progress bars, experiment trackers and the run folder."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Listener = Callable[[Any], None]


@dataclass(frozen=True)
class Note:
    """A sentence for the user."""

    text: str


@dataclass(frozen=True)
class Started:
    """The inputs have passed their checks, and the run keeps its files here."""

    folder: Path


@dataclass(frozen=True)
class Progress:
    stage: str
    done: int
    total: int


@dataclass(frozen=True)
class Epoch:
    """Losses on normalised labels, averaged over the members."""

    iteration: int
    epoch: int
    train_loss: float
    validation_loss: float


@dataclass(frozen=True)
class Day:
    """A day of a backtest has been cleared. Profits are by strategy, and ``totals`` so far.

    Perfect foresight has events of its own, which follow when the day's spell has ended.
    """

    number: int
    name: str
    profits: dict[str, float]
    totals: dict[str, float]


def ignore(event: Any) -> None:
    """The listener that does nothing."""
