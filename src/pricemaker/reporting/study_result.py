"""``StudyResult``: the public, read-only view of a run's result."""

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
    """A battery's bid, with the prices that it causes, its profit and the baselines' profits.

    You get one from ``Study.solve``, ``Study.evaluate``, ``Study.backtest``, ``Study.invest`` or
    ``load_result``, and do not build it yourself. Every table is a new DataFrame, so you may change
    it. A table is empty if the run has none of that kind. ``plot``, ``write_report`` and
    ``baseline_schedule`` give a figure, an HTML report and a baseline's schedule.

    Args:
        result: The run's summary and tables, in pricemaker's internal form.

    Attributes:
        profit: The verified profit in $. Under uncertainty it is the out-of-sample mean, and in a
            backtest the sum of the days.
        expected_profit: For a bid from an exchange's earlier days, the mean profit in scenarios of
            the forecast's errors. On an exchange, all money is in ``summary["currency"]``.
        standard_error: The profit's standard error in $, or None for a single clearing.
        schedule: A row for each step: ``charge_mw``, ``discharge_mw``, the state of charge
            ``soe_mwh`` at the step's end, and ``price``, the LMP in $/MWh.
        offers: A row for each segment: ``step``, ``side``, ``price`` in $/MWh and ``quantity_mw``.
        orders: On an exchange, the bid with its delivery times, in the exchange's own units.
        reserves: A row for each step and product: the ``mw`` sold, and their ``price`` an hour.
        reserve_offers: The offers to a reserve auction: ``day``, ``product``, ``price`` and
            ``quantity_mw``.
        rivals: A row for each step and rival owner, with the columns of ``schedule``.
        prices: Each step's LMP in $/MWh, ``with_battery`` and ``without_battery``.
        generation: Each step's output by fuel, curtailment and load, in MW.
        impact: Profit, generation cost and load payments in $, and curtailment in MWh, with this
            schedule, with a competitive battery and with none.
        baselines: A row for each baseline, with its profit in $, its status and its seconds.
        iterations: A row for each iteration: its radius in MW, profits in $ and times in seconds.
        scenarios: A row for each test scenario, with the bid's and the baselines' profits in $.
        days: A row for each day of a backtest, with each strategy's profit in $.
        best: Of an investment, the ``power_mw``, ``energy_mwh``, ``storage_bus`` and ``npv`` of the
            best battery. Its ``profit`` is what that battery earns in a year.
        candidates: Of an investment, a row for each battery that was valued.
        rival_growth: Of an investment, the best battery's earnings for each size of the rivals.
        summary: The content of ``result.json``, as a dictionary.

    Example:
        >>> from pricemaker import load_result
        >>> result = load_result("tests/data/format_1")
        >>> round(result.profit, 2)
        1084.38
        >>> result.schedule["discharge_mw"].round().tolist()
        [0.0, 0.0, 30.0, 15.0]
        >>> result.baselines["profit"].round().to_dict()
        {'exact': 1086.0, 'price_taker': 965.0}
    """

    def __init__(self, result: RunResult) -> None:
        self._result = result

    def __repr__(self) -> str:
        return f"<StudyResult: {self._result.summary['title']}, profit {self.profit:.4f}>"

    @property
    def profit(self) -> float:
        """The profit in $, from the real market's prices for exactly this bid.

        Under uncertainty it is the mean over the test scenarios, and in a backtest the days' sum.
        It is NaN for a stage that verified no bid, and for a day that an exchange has not
        published.
        """
        return float(self._result.summary["profit"] if self._result.is_verified else "nan")

    @property
    def expected_profit(self) -> float | None:
        """The profit that a forecast of an exchange's curves, or a fit, expects. Otherwise None."""
        return self._result.summary.get("expected_profit")

    @property
    def standard_error(self) -> float | None:
        """The profit's standard error in $, or None if it comes from a single clearing."""
        return self._result.summary.get("standard_error")

    @property
    def best(self) -> dict[str, Any] | None:
        """An investment's best battery and its figures, with a size of 0 if none pays."""
        return deepcopy(self._result.summary.get("best"))

    @property
    def candidates(self) -> pd.DataFrame:
        """The columns of ``candidates.csv``, a row for each battery that an investment valued."""
        return self._table("candidates")

    @property
    def rival_growth(self) -> pd.DataFrame:
        """The columns of ``rival_growth.csv``, a row for each size of an investment's rivals."""
        return self._table("rival_growth")

    @property
    def offers(self) -> pd.DataFrame:
        """The columns of ``offers.csv``, a row for each segment."""
        return self._table("offers")

    @property
    def orders(self) -> pd.DataFrame:
        """The columns of ``orders.csv``, a row for each order to an exchange."""
        return self._table("orders")

    @property
    def reserves(self) -> pd.DataFrame:
        """The columns of ``reserves.csv``, a row for each step and reserve product."""
        return self._table("reserves")

    @property
    def reserve_offers(self) -> pd.DataFrame:
        """The columns of ``reserve_offers.csv``, a row for each offer to a reserve auction."""
        return self._table("reserve_offers")

    @property
    def rivals(self) -> pd.DataFrame:
        """The columns of ``rivals.csv``, a row for each step and rival owner."""
        return self._table("rivals")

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
        """The LMP at each battery's bus in $/MWh, with the schedule and without it."""
        return self._table("prices")

    @property
    def iterations(self) -> pd.DataFrame:
        """The columns of ``iterations.csv``, a row for each iteration of the scheme."""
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
        """The market's costs with this schedule, with a competitive battery, and with none."""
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
        """Return the schedule of the baseline ``name``, with the columns of ``schedule``.

        It raises ``InputError`` if that baseline has no verified schedule.
        """
        if f"baselines/{name}" not in self._result.tables:
            tables = self._result.tables
            own = (n for n in self._result.baseline_profits if f"baselines/{n}" in tables)
            verified = ", ".join(own) or "none"
            raise InputError(f"{name} has no verified schedule here. These have one: {verified}.")
        return self._table(f"baselines/{name}")

    def plot(self) -> "Figure":
        """Return a Matplotlib figure of the schedule over the prices that it moved.

        Offers are drawn over the scenarios' prices, and a backtest as its cumulative profits. An
        investment is drawn as its value against the size.
        """
        from pricemaker.reporting.figures.schedule import overview

        return overview(self._result)

    def write_report(self, path: str | PathLike[str]) -> None:
        """Write the report to ``path``, as one HTML file that needs nothing beside it."""
        from pricemaker.reporting.figures.schedule import draw_figures
        from pricemaker.reporting.report import render_report

        report = render_report(self._result, draw_figures(self._result), in_folder=False)
        write_atomically(Path(path).expanduser(), report)

    def _table(self, name: str) -> pd.DataFrame:
        return self._result.tables.get(name, pd.DataFrame()).copy()
