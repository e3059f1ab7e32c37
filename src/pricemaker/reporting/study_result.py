"""A result as users see it."""

from copy import deepcopy
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from pricemaker.reporting.console import baseline_columns
from pricemaker.reporting.run_result import RunResult
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.store import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BASELINE_COLUMNS = ["profit", "expected_profit", "status", "reason", "seconds"]


class StudyResult:
    """What the methods of a ``Study`` and ``load_result`` return. Tables are copies."""

    def __init__(self, result: RunResult) -> None:
        self._result = result

    def __repr__(self) -> str:
        return f"<StudyResult: {self._result.summary['title']}, profit {self.profit:.4f}>"

    @property
    def profit(self) -> float:
        """In $, from the real market's prices for exactly this bid.

        Under uncertainty it is the mean over the test scenarios, and in a backtest the days' sum.
        """
        return float(self._result.summary["profit"])

    @property
    def standard_error(self) -> float | None:
        """Of the profit. None if that comes from a single clearing."""
        return self._result.summary.get("standard_error")

    @property
    def offers(self) -> pd.DataFrame:
        """The columns of ``offers.csv``, a row for each segment."""
        return self._table("offers")

    @property
    def scenarios(self) -> pd.DataFrame:
        """A row for each test scenario, with the profits of the bid and of its baselines."""
        return self._table("scenarios")

    @property
    def days(self) -> pd.DataFrame:
        """A row for each day of a backtest, with each strategy's profit."""
        return self._table("days")

    @property
    def schedule(self) -> pd.DataFrame:
        """The columns of ``schedule.csv``, a row for each step."""
        return self._result.answer.copy()

    @property
    def prices(self) -> pd.DataFrame:
        """The price at each battery in $/MWh, with the schedule and without it."""
        return self._table("prices")

    @property
    def iterations(self) -> pd.DataFrame:
        return self._table("iterations")

    @property
    def baselines(self) -> pd.DataFrame:
        """A row for each baseline, by name."""
        found = self._result.summary["baselines"]
        names = pd.Index(list(found), name="baseline")
        more = baseline_columns(self._result) if self._result.is_uncertain else ()
        columns = list(dict.fromkeys([*_BASELINE_COLUMNS, *more]))
        return pd.DataFrame(list(found.values()), index=names, columns=columns)

    @property
    def impact(self) -> pd.DataFrame:
        """The whole market with this schedule, with a competitive battery, and with none."""
        return pd.DataFrame.from_dict(self._result.summary.get("impact", {}), orient="index")

    @property
    def generation(self) -> pd.DataFrame:
        """MW by fuel in each step, with this schedule."""
        return self._table("generation")

    @property
    def summary(self) -> dict[str, Any]:
        """The content of ``result.json``."""
        return deepcopy(self._result.summary)

    def baseline_schedule(self, name: str) -> pd.DataFrame:
        if f"baselines/{name}" not in self._result.tables:
            tables = self._result.tables
            own = (n for n in self._result.baseline_profits if f"baselines/{n}" in tables)
            verified = ", ".join(own) or "none"
            raise InputError(f"{name} has no verified schedule here. These have one: {verified}.")
        return self._table(f"baselines/{name}")

    def plot(self) -> "Figure":
        """The schedule over the prices that it moved, as a figure of Matplotlib's ``pyplot``."""
        from pricemaker.reporting.figures.schedule import overview

        return overview(self._result)

    def write_report(self, path: str | PathLike[str]) -> None:
        """One HTML file that needs nothing beside it."""
        from pricemaker.reporting.figures.schedule import draw_figures
        from pricemaker.reporting.report import render_report

        report = render_report(self._result, draw_figures(self._result), in_folder=False)
        write_atomically(Path(path).expanduser(), report)

    def _table(self, name: str) -> pd.DataFrame:
        return self._result.tables.get(name, pd.DataFrame()).copy()
