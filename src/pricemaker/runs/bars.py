"""Progress bars, on a terminal and in a notebook. A log file gets none."""

import sys
import time
from typing import Any

import rich.console
from rich import progress

from pricemaker.events import Progress

_REFRESHES_A_SECOND = 4


class Bars:
    def __init__(self, console: rich.console.Console, hidden: bool) -> None:
        self._in_notebook = not hidden and _in_notebook()
        self._bars = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(elapsed_when_finished=True),
            console=console,
            transient=True,
            disable=hidden or self._in_notebook or not console.is_terminal,
            refresh_per_second=_REFRESHES_A_SECOND,
        )
        self._tasks: dict[str, progress.TaskID] = {}
        self._display: Any = None
        self._shown = 0.0

    def advance(self, event: Progress) -> None:
        if event.stage not in self._tasks:
            self._bars.start()
            self._tasks[event.stage] = self._bars.add_task(event.stage)
        update = self._bars.update if event.done else self._bars.reset
        update(self._tasks[event.stage], completed=event.done, total=event.total)
        due = time.monotonic() - self._shown > 1 / _REFRESHES_A_SECOND
        if self._in_notebook and (due or event.done in (0, event.total)):
            self._show()

    def close(self) -> None:
        if self._bars.live.is_started:
            self._bars.stop()
        if self._display:
            self._display.update({"text/plain": ""}, raw=True)

    def _show(self) -> None:
        """Through IPython's own display, since rich's live display would need ipywidgets."""
        table = self._bars.make_tasks_table(self._bars.tasks)
        if self._display:
            self._display.update(table)
        else:
            self._display = sys.modules["IPython.display"].display(table, display_id=True)
        self._shown = time.monotonic()


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython.display" in sys.modules else None
    return hasattr(shell, "kernel")
