"""What the user sees while a run works: progress bars, notes and the closing tables."""

from typing import Any

import rich.console
from rich import box, progress
from rich.table import Table

from pricemaker.events import Note, Progress
from pricemaker.runs.record import Finished, iteration_row
from pricemaker.scheme.results import Iteration

ITERATION_COLUMNS = {
    "iteration": ("Iter", "d"),
    "radius": ("Radius", ".4g"),
    "seconds": ("Time, s", ".1f"),
    "mean_actual_profit": ("Mean actual", ".4f"),
    "best_actual_profit": ("Best actual", ".4f"),
    "best_computed_profit": ("Best computed", ".4f"),
}


def cell(value: Any, form: str) -> str:
    return "-" if value is None else format(value, form)


class Console:
    """Bars are drawn on a terminal only; a log file gets a line for each iteration."""

    def __init__(self, quiet_bars: bool = False) -> None:
        self.notes: list[str] = []
        self._out = rich.console.Console(markup=False, highlight=False, emoji=False)
        self._bars = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(elapsed_when_finished=True),
            console=self._out,
            transient=True,
            disable=quiet_bars or not self._out.is_terminal,
            refresh_per_second=4,
        )
        self._tasks: dict[str, progress.TaskID] = {}

    def __call__(self, event: object) -> None:
        if isinstance(event, Note):
            self.notes.append(event.text)
            self.say(event.text)
        elif isinstance(event, Progress):
            self._advance(event)
        elif isinstance(event, Iteration):
            self.say(
                f"Iteration {event.number}: radius {event.radius:.4g}, "
                f"best verified profit {event.profit_so_far:.4f}"
            )
        elif isinstance(event, Finished):
            self.close()
            self._conclude(event)

    def say(self, text: str) -> None:
        self._out.print(text, soft_wrap=True)

    def close(self) -> None:
        if self._bars.live.is_started:
            self._bars.stop()

    def _advance(self, event: Progress) -> None:
        if event.stage not in self._tasks:
            self._bars.start()
            self._tasks[event.stage] = self._bars.add_task(event.stage)
        update = self._bars.update if event.done else self._bars.reset
        update(self._tasks[event.stage], completed=event.done, total=event.total)

    def _conclude(self, event: Finished) -> None:
        summary, columns = event.summary, ITERATION_COLUMNS.items()
        if better := event.record.better_baseline:
            name, profit = better
            self.say(
                f"The baseline {name} earns more than the scheme: {profit:.4f} against "
                f"{summary['profit']:.4f}. Its schedule is {event.folder / 'baselines' / name}.csv"
            )
        rows = map(iteration_row, event.record.iterations)
        self._table(
            [title for title, _ in ITERATION_COLUMNS.values()],
            [[cell(row[key], form) for key, (_, form) in columns] for row in rows],
        )
        self._table(
            ["Baseline", "Verified profit", "It expected", "Status"],
            [
                [
                    name,
                    cell(b["profit"], ".4f"),
                    cell(b["expected_profit"], ".4f"),
                    ". ".join(filter(None, (b["status"], b["reason"]))),
                ]
                for name, b in summary["baselines"].items()
            ],
        )
        if share := summary.get("lost_sample_share"):
            self.say(f"{share:.1%} of the samples had no prices and were left out.")
        if (before := summary.get("profit_before_local_search", summary["profit"])) < summary[
            "profit"
        ]:
            self.say(f"Profit before the local search: {before:.4f}")
        compared = "gap_to_exact" in summary and summary["method"] != "exact"
        gap = f", gap to exact {summary['gap_to_exact']:z.4%}" if compared else ""
        self.say(f"Verified profit: {summary['profit']:.4f} in {summary['seconds']:.0f} s{gap}")
        self.say(f"Report: {event.folder / 'report.html'}")

    def _table(self, header: list[str], rows: list[list[str]]) -> None:
        if rows:
            table = Table(box=box.SIMPLE_HEAD)
            for title in header:
                table.add_column(title, justify="right")
            for row in rows:
                table.add_row(*row)
            self._out.print(table)
