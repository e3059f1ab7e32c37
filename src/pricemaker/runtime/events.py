"""The events that a run sends to its listeners: progress bars, trackers and the run folder."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

Listener = Callable[[Any], None]


@dataclass(frozen=True)
class Note:
    """An event that carries a sentence for the user."""

    text: str


@dataclass(frozen=True)
class Assumed:
    """The event that says what a run is about and takes for granted, as a text for each topic."""

    texts: dict[str, str]


@dataclass(frozen=True)
class Started:
    """The event that the inputs have passed their checks. The run's files go in ``folder``."""

    folder: Path


@dataclass(frozen=True)
class Planned:
    """The event that names the ``phases`` of a run in order, and the ``network`` that it trains."""

    phases: tuple[str, ...]
    network: str | None = None


@dataclass(frozen=True)
class Progress:
    """The event that ``done`` of the ``total`` items of a stage are finished."""

    stage: str
    done: int
    total: int


@dataclass(frozen=True)
class Epoch:
    """The event that a training epoch has ended for one ``member``, counted from 1.

    Once all members have ended it, an event without a member follows, with their means. The losses
    are on normalised labels. ``logged`` has the values that the user's callbacks have logged.
    """

    iteration: int
    epoch: int
    train_loss: float
    validation_loss: float
    learning_rate: float
    member: int | None = None
    logged: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Day:
    """The event that a day of a backtest has been cleared.

    ``profits`` are that day's and ``totals`` the sums so far, both by strategy. Perfect foresight
    has events of its own, which follow once the day's run of consecutive days has ended.
    """

    number: int
    name: str
    profits: dict[str, float]
    totals: dict[str, float]


def failure_note(causes: Sequence[str]) -> str:
    """Word the note on clearings in which a solver failed, from the cause of each."""
    return f"The solver failed in {len(causes)} clearings, which are left out. {causes[0]}"


def ignore(event: Any) -> None:
    """The listener that does nothing."""
