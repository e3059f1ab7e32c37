"""What the user sees while a run works: progress bars, notes and the closing tables.

The tables' titles and number formats are defined here, and the HTML report uses them too.
"""

import sys
import time
from math import isnan
from typing import Any

import rich.console
from rich import box, progress
from rich.table import Table

from pricemaker.reporting import investment
from pricemaker.reporting.run_result import DATASET_FILE, Finished, RunResult
from pricemaker.reporting.wording import reserve_outcome
from pricemaker.runtime.currency import printable
from pricemaker.runtime.events import Assumed, Day, Note, Planned, Progress, Started
from pricemaker.scheme.results import Iteration

_REFRESHES_A_SECOND = 4


class Bars:
    """A progress bar for each stage of a run, in a terminal or a notebook. They vanish on close."""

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
        """Draw the bars through IPython's display, since rich's own would need ipywidgets."""
        table = self._bars.make_tasks_table(self._bars.tasks)
        if self._display:
            self._display.update(table)
        else:
            self._display = sys.modules["IPython.display"].display(table, display_id=True)
        self._shown = time.monotonic()


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython.display" in sys.modules else None
    return hasattr(shell, "kernel")


# Each maps a result's key to its column's title and number format.
ITERATION_COLUMNS = {
    "iteration": ("Iter", "d"),
    "radius": ("Radius", ".4g"),
    "seconds": ("Time, s", ".1f"),
    "mean_actual_profit": ("Mean schedule", ".4f"),
    "best_actual_profit": ("Best member", ".4f"),
    "best_computed_profit": ("Best predicted", ".4f"),
}
IMPACT_COLUMNS = {
    "profit": ("Profit, $", "z,.2f"),
    "generation_cost": ("Generation cost, $", ",.0f"),
    "load_payments": ("Load pays, $", "z,.0f"),
    "curtailed_mwh": ("Curtailed, MWh", ",.1f"),
}
TEST_COLUMNS = {
    "price_mae": ("Price MAE, $/MWh", ",.4f"),
    "profit_rmse": ("Profit RMSE, $", ",.2f"),
    "regret": ("Regret, $", "z,.2f"),
    "solver_iterations": ("Ipopt iterations", ".0f"),
    "solver_unconverged": ("Not converged", ".0%"),
}
_SPREAD = {"profit": ("Profit, $", "z,.2f"), "standard_error": ("Standard error", ",.2f")}
_LEAD = {
    "lead": ("The bid's lead", "z,.2f"),
    "lead_error": ("Its error", ",.2f"),
    "not_cleared": ("No prices", "d"),
}


def baseline_columns(result: RunResult) -> dict[str, tuple[str, str]]:
    """Return the title and format of each column for baselines on scenarios or in a backtest."""
    columns = _SPREAD | {"expected_profit": ("It expected", "z,.2f")} | _LEAD
    if "days" in result.summary:
        columns = _SPREAD | {"share_of_foresight": ("Of foresight", ".1%")} | _LEAD
    if "power_mw" in result.summary:  # an exchange's sums are too large for cents
        whole = {key: (title, form.replace(".2f", ".0f")) for key, (title, form) in columns.items()}
        columns = whole | {"profit_per_kw": ("$ a kW", "z,.1f"), "cycles": ("Cycles", ",.0f")}
    if "days" in result.summary and "reserves" in result.summary:  # in the unit of revenue indices
        del columns["profit_per_kw"]
        columns["profit_per_mw_day"] = "$ a MW and day", "z,.0f"
    return in_money(columns, result)


def in_money(columns: dict[str, tuple[str, str]], result: RunResult) -> dict[str, tuple[str, str]]:
    """Return the columns with the run's currency in their titles."""
    return {key: (result.in_money(title), form) for key, (title, form) in columns.items()}


def cell(value: Any, form: str) -> str:
    """Format a table's cell, with a dash for None."""
    return "-" if value is None else format(value, form)


class Console:
    """The listener that prints a run's events, and its tables once it has finished.

    ``quiet_bars`` hides the progress bars, for jobs that share a terminal.
    """

    def __init__(self, quiet_bars: bool = False) -> None:
        self._out = rich.console.Console(
            markup=False, highlight=False, emoji=False, force_jupyter=False
        )
        self._bars = Bars(self._out, quiet_bars)

    def __call__(self, event: object) -> None:
        if isinstance(event, Note):
            self.say(event.text)
        elif isinstance(event, Assumed):
            for topic, text in event.texts.items():
                self.say(f"{topic}: {text}")
        elif isinstance(event, Started):
            self.say(f"Run folder: {event.folder}")
        elif isinstance(event, Planned):
            network = f", with {event.network}" if event.network else ""
            self.say(f"Plan: {', then '.join(event.phases)}{network}.")
        elif isinstance(event, Progress):
            self._bars.advance(event)
        elif isinstance(event, Iteration) and not isnan(event.profit_so_far):
            self.say(
                f"Iteration {event.number}: radius {event.radius:.4g}, "
                f"best {event.basis} profit {event.profit_so_far:.4f}"
            )
        elif isinstance(event, Day):
            profits = ", ".join(f"{name} {profit:z,.0f}" for name, profit in event.profits.items())
            self.say(f"{event.name}: {profits}")
        elif isinstance(event, investment.Valued):
            self.say(event.text)
        elif isinstance(event, Finished):
            self.close()
            (self._conclude_investment if event.result.is_investment else self._conclude)(event)
            if event.folder:
                self.say(f"Report: {event.folder / 'report.html'}")

    def say(self, text: str) -> None:
        self._out.print(printable(text, self._out.encoding), soft_wrap=True)

    def close(self) -> None:
        self._bars.close()

    def _conclude(self, event: Finished) -> None:
        """Print the closing tables and the verified profit."""
        result, folder = event.result, event.folder
        summary, profit = result.summary, result.summary["profit"]
        if result.better_baseline:
            name, more = result.better_baseline
            where = (
                f"{folder / 'baselines' / name}.csv" if folder else f"baseline_schedule({name!r})"
            )
            self.say(
                f"The baseline {name} earns more than the scheme: {more:.4f} against "
                f"{profit:.4f}. Its schedule is {where}"
            )
        columns = ITERATION_COLUMNS.items()
        self._table(
            [title for title, _ in ITERATION_COLUMNS.values()],
            [
                [cell(row[key], form) for key, (_, form) in columns]
                for row in result.rows("iterations")
            ],
        )
        self._baselines(result)
        self._table(
            ["With", *(title for title, _ in IMPACT_COLUMNS.values())],
            [
                [name, *(cell(row[key], form) for key, (_, form) in IMPACT_COLUMNS.items())]
                for name, row in summary.get("impact", {}).items()
            ],
        )
        if scores := summary.get("test"):
            cells = [cell(scores[key], form) for key, (_, form) in TEST_COLUMNS.items()]
            self._table([result.in_money(title) for title, _ in TEST_COLUMNS.values()], [cells])
        if share := summary.get("lost_sample_share"):
            self.say(f"{share:.1%} of the samples had no prices and were left out.")
        if "forecast" in summary:
            self.say(result.expectation)
        if "reserves" in summary:
            self.say(reserve_outcome(result))
        if result.is_verified:
            self._profit(result)
        elif result.has_bid:
            self.say("The day's results are not published yet, so no profit is verified.")
        if "battery_value" in summary:
            self.say(f"Storage adds {summary['battery_value']:z,.2f} {result.money}.")
        if folder and "reserve_offers" in result.tables and "forecast" in summary:
            self.say(f"Reserve offers: {folder / 'reserve_offers.csv'}")
        if folder and "orders" in result.tables and "forecast" in summary:
            self.say(f"Orders: {folder / 'orders.csv'}")
        if folder and DATASET_FILE in result.files:
            counts = "{training} samples and {held_out} held out".format(**summary["samples"])
            self.say(f"Dataset of {counts}: {folder / DATASET_FILE}")

    def _conclude_investment(self, event: Finished) -> None:
        """Print the best candidates, and the figures of the one that was verified."""
        result = event.result
        tables = [investment.leaders(result, key) for key in ("hours", "storage_bus")]
        for header, *rows in filter(None, (*tables, investment.against_rivals(result))):
            self._table(header, rows)
        self.say(investment.verdict(result))
        for title, text in investment.key_figures(result).items():
            self.say(f"  {title}: {text}")
        self.say(" ".join([investment.break_even(result), *investment.cautions(result)]))

    def _profit(self, result: RunResult) -> None:
        summary, profit = result.summary, result.summary["profit"]
        if (bound := summary.get("upper_bound")) is not None:
            self.say(f"No schedule earns more than {bound:.4f}.")
        compared = "gap_to_exact" in summary and summary["method"] != "exact"
        gap = f", gap to exact {summary['gap_to_exact']:z.4%}" if compared else ""
        took = f"in {summary['seconds']:.0f} s"
        money = f" {result.money}" * (result.money != "$")
        self.say(f"Verified profit: {profit:.4f}{money} {took}{gap}{result.qualifier}")

    def _baselines(self, result: RunResult) -> None:
        found = result.summary["baselines"].items()
        if result.is_uncertain:
            columns = baseline_columns(result)
            del columns["not_cleared"]  # the notes have it, and a terminal has 80 columns
            for key in ("lead", "lead_error") if "cycles" in columns else ():
                del columns[key]
            self._table(
                ["Baseline", *(title for title, _ in columns.values())],
                [
                    [n, *(cell(b.get(k), form) for k, (_, form) in columns.items())]
                    for n, b in found
                ],
            )
            for name, b in found:
                if b["reason"]:
                    self.say(f"{name}: {b['reason']}")
            return
        self._table(
            ["Baseline", "Verified profit", "It expected", "Status"],
            [
                [
                    name,
                    cell(b["profit"], ".4f"),
                    cell(b["expected_profit"], ".4f"),
                    ". ".join(filter(None, (b["status"], b["reason"]))),
                ]
                for name, b in found
            ],
        )

    def _table(self, header: list[str], rows: list[list[str]]) -> None:
        if rows:
            header, *rows = ([printable(x, self._out.encoding) for x in r] for r in (header, *rows))
            table = Table(box=box.SIMPLE_HEAD, collapse_padding=True, pad_edge=False)
            for title, cells in zip(header, zip(*rows, strict=True), strict=True):
                is_text = any(" " in text for text in cells)  # names and numbers stay whole
                width = None if is_text else max(map(len, (*title.split(), *cells)))
                table.add_column(title, justify="right", overflow="fold", width=width)
            for row in rows:
                table.add_row(*row)
            self._out.print(table)
