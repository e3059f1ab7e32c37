"""Figures of a backtest. Their docstrings are their captions."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pricemaker.reporting.figures.style import WAYS, legend_above, stairs
from pricemaker.reporting.run_result import ENERGY_ONLY, FORESIGHT, INDEX_CLAIMS, RunResult
from pricemaker.reporting.wording import plain

_COLOURS = {
    "price_taker": "C7",
    "deterministic": "C3",
    "recent_days": "C3",
    "offers": "C0",
    ENERGY_ONLY: "C7",
    "linear": "C1",
    "ignoring_rivals": "C4",
    FORESIGHT: "k",
}
_MOST_TICKS = 7
_SMOOTHED_DAYS = 14


def colour_of(strategy: str) -> str:
    return _COLOURS.get(strategy, "C2")


def backtest(figure: Figure, result: RunResult) -> None:
    """Each strategy's cumulative profit."""
    days = result.tables["days"]
    totals = days[list(result.summary["baselines"])].cumsum()
    _by_day(figure, days, totals, f"Cumulative profit, {result.money}")


def daily_lead(figure: Figure, result: RunResult) -> None:
    """Each strategy's cumulative lead over the best schedule for the plain forecast."""
    days, names = result.tables["days"], list(result.summary["baselines"])
    lead = days[names].sub(days[names[1]], axis=0).cumsum()
    _by_day(figure, days, lead, f"Cumulative lead, {result.money}")


def months(figure: Figure, result: RunResult) -> None:
    """Each strategy's profit by month, for each kW of the battery's rating."""
    axes, table = figure.subplots(), result.tables["months"]
    kw, places = 1000 * result.summary["power_mw"], np.arange(len(table))
    names = result.summary["baselines"]
    for n, name in enumerate(names):
        axes.bar(
            places + 0.85 * ((n + 0.5) / len(names) - 0.5),
            table[name] / kw,
            0.85 / len(names),
            color=colour_of(name),
            label=plain(name),
        )
    shown = places[:: len(table) // (2 * _MOST_TICKS) + 1]
    axes.set_xticks(shown, table["month"].iloc[shown], fontsize=8, rotation=45)
    axes.set(ylabel=f"Profit, {result.money}/kW")
    legend_above(axes)


def sizes(figure: Figure, result: RunResult) -> None:
    """The most that each MW could earn at other sizes, on a sample of the days."""
    axes, table = figure.subplots(), result.tables["sizes"].set_index("power_mw")
    axes.plot(table[FORESIGHT], "o-", color=colour_of(FORESIGHT), ms=4, label=plain(FORESIGHT))
    axes.plot(table[INDEX_CLAIMS], "--", color="C7", label=plain(INDEX_CLAIMS))
    axes.set(
        xscale="log",
        xlabel="Rating, MW",
        ylim=(0, 1.1 * table.drop(columns="days").max().max() or 1),
    )
    axes.set_xticks(table.index, [f"{mw:,g}" for mw in table.index])
    axes.minorticks_off()
    axes.set(ylabel=f"Earnings, {result.money} a MW and day")
    legend_above(axes)


def cycles(figure: Figure, result: RunResult) -> None:
    """The full cycles that each strategy ran in an average day."""
    axes, strategies = figure.subplots(), result.summary["baselines"]
    daily = [facts["cycles"] / result.summary["days"] for facts in strategies.values()]
    axes.bar_label(
        axes.barh(list(map(plain, strategies)), daily, 0.6, color=list(map(colour_of, strategies))),
        fmt="%.2f",
        padding=3,
    )
    axes.invert_yaxis()
    axes.margins(x=0.12)
    axes.set(xlabel="Cycles a day")


def price_errors(figure: Figure, result: RunResult) -> None:
    """The mean absolute error of the predicted price without the battery, over the last 14 days."""
    days, names = result.tables["days"], list(result.summary["price_mae"])
    errors = days[[f"{name}_price_mae" for name in names]].set_axis(names, axis=1)
    axes, smoothed = figure.subplots(), errors.rolling(_SMOOTHED_DAYS, min_periods=1).mean()
    for name in names:
        axes.stairs(
            smoothed[name],
            baseline=None,
            color=colour_of(name),
            lw=1.4,
            label=name.replace("_", " "),
        )
    _date_axis(axes, days)
    axes.set(ylabel=f"Error, {result.money}/MWh", ylim=(0, None))
    legend_above(axes)


def price_impact(figure: Figure, result: RunResult) -> None:
    """What the bid did to the price, and the battery's power, as means by the time of day."""
    table = result.tables["prices_by_time"]
    prices, power = figure.subplots(2, 1, sharex=True, height_ratios=(2, 1))
    stairs(prices, table["with_battery"], color="0.15", lw=1.3, label="with the battery")
    stairs(prices, table["without_battery"], color="0.15", lw=1, ls=":", label="without it")
    prices.set(ylabel=f"Mean price, {result.money}/MWh")
    legend_above(prices)
    colours = np.where(table["power_mw"] > 0, *WAYS.values()).tolist()
    power.bar(np.arange(len(table)) + 1, table["power_mw"], 0.9, color=colours)
    shown = np.arange(0, len(table), max(len(table) // 8, 1))
    power.set_xticks(shown + 0.5, table["time_of_day"].iloc[shown])
    power.set(ylabel="Charging, MW")


def _by_day(figure: Figure, days: pd.DataFrame, totals: pd.DataFrame, label: str) -> None:
    """Draw each strategy's ``totals`` by day."""
    axes = figure.subplots()
    for name in totals:
        axes.plot(
            [0, *totals[name]],
            color=colour_of(name),
            ls=":" if name == FORESIGHT else "-",
            label=plain(name),
        )
    _date_axis(axes, days)
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.set(ylabel=label)
    axes.legend(loc="upper left")


def _date_axis(axes: Any, days: pd.DataFrame) -> None:
    """Label an axis on which day n runs from n to n + 1. A line marks a gap in the dates."""
    leaps = np.flatnonzero(pd.to_datetime(days["day"]).diff().dt.days > 1)
    for leap in leaps.tolist():
        axes.axvline(leap, color="0.6", lw=0.8)
    ticks = np.array(MaxNLocator(_MOST_TICKS - 1, integer=True).tick_values(0, len(days)))
    ticks = np.r_[0, leaps] if 0 < len(leaps) < _MOST_TICKS else np.unique(ticks.astype(int))
    ticks = ticks[(ticks >= 0) & (ticks < len(days))]
    axes.set_xticks(ticks, days["day"].iloc[ticks], fontsize=8)
