"""An investment's figures. A function's name is its file name, and its docstring the caption."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from pricemaker.reporting.run_result import RunResult
from pricemaker.reporting.wording import spoken

_MOST_BUSES = 15
_MONEY = FuncFormatter(lambda amount, _: spoken(amount))


def investment_figures(result: RunResult) -> list[Callable[..., None]]:
    """Return the functions of the figures that apply, in the report's order."""
    drawers: list[Callable[..., None]] = [value_by_size, break_even_by_size]
    drawers += [value_by_bus] * (_valued(result)["storage_bus"].nunique() > 1)
    drawers += [earnings_against_rivals] * ("rival_growth" in result.tables)
    return drawers + [earnings_by_day] * (len(result.tables["days"]) > 1)


def value_by_size(figure: Figure, result: RunResult) -> None:
    """Net present value against power and duration (on a grid, at the best bus).

    Each dot is a candidate, and any band is one standard error.
    """
    axes, own = figure.subplots(), result.summary["verified"]
    for rows, style in _durations(result):
        mw, npv, error = (
            np.r_[0.0, rows[key].astype(float)] for key in ("power_mw", "npv", "npv_error")
        )
        axes.plot(mw, npv, markevery=slice(1, None), **style)
        axes.fill_between(mw, npv - error, npv + error, color=style["color"], alpha=0.12, lw=0)
    axes.axhline(0, color="0.3", lw=0.8)
    if result.summary["pays"]:
        axes.plot(own["power_mw"], own["npv"], "k*", ms=13, label="the winner's full run")
        top = max(_valued(result)["npv"].max(), own["npv"]) + (own["npv_error"] or 0)
        axes.set_ylim(max(axes.get_ylim()[0], -top), 1.15 * top)  # far too large ones lose much
    axes.set(xlabel="Power, MW", ylabel=f"Net present value, {result.money}", xlim=(0, None))
    axes.yaxis.set_major_formatter(_MONEY)
    axes.legend()


def break_even_by_size(figure: Figure, result: RunResult) -> None:
    """The capital cost at which each candidate breaks even. Those above the dashed line pay."""
    axes = figure.subplots()
    for rows, style in _durations(result):
        axes.plot(rows["power_mw"], rows["break_even_share"], **style)
    axes.axhline(1, color="0.3", ls="--", lw=1, label="your costs")
    axes.set(xscale="log", xlabel="Power, MW", ylabel="Break-even cost, share of yours")
    axes.set_ylim(bottom=min(0, axes.get_ylim()[0]))
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(lambda mw, _: f"{mw:,g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.yaxis.set_major_formatter(lambda share, _: f"{share:.0%}")
    axes.legend()


def value_by_bus(figure: Figure, result: RunResult) -> None:
    """What the same battery earns at each of the best buses."""
    sizes = _valued(result).groupby(["power_mw", "hours"], sort=False)
    (mw, hours), rows = max(reversed(list(sizes)), key=lambda pair: len(pair[1]))
    rows, axes = rows.nlargest(_MOST_BUSES, "yearly_earnings"), figure.subplots()
    errors = rows["yearly_earnings_error"].astype(float)
    axes.bar(rows["storage_bus"].astype(str), rows["yearly_earnings"], yerr=errors, ecolor="0.3")
    axes.set(xlabel=f"Bus, with {mw:,.6g} MW for {hours:.3g} h")
    axes.set(ylabel=f"Earnings in a year, {result.money}")
    axes.yaxis.set_major_formatter(_MONEY)


def earnings_against_rivals(figure: Figure, result: RunResult) -> None:
    """The battery's earnings as competitive rivals build. Below the line it no longer pays."""
    axes, rows = figure.subplots(), result.tables["rival_growth"].dropna(subset="npv")
    errors = rows["yearly_earnings_error"].astype(float)
    axes.errorbar(rows["rivals_mw"], rows["yearly_earnings"], errors, fmt="o-", ms=4, elinewidth=1)
    needed = result.summary["verified"]["break_even_earnings"]
    axes.axhline(needed, color="0.3", ls="--", lw=1, label="needed to break even")
    axes.set(xlabel="The rivals' power, MW", ylabel=f"Earnings in a year, {result.money}")
    axes.set_ylim(bottom=min(0, axes.get_ylim()[0]))
    axes.yaxis.set_major_formatter(_MONEY)
    axes.legend()


def earnings_by_day(figure: Figure, result: RunResult) -> None:
    """What the battery earns on each day of its full run. Their spread gives the standard error."""
    axes, days = figure.subplots(), result.tables["days"]
    axes.bar(range(len(days)), days["earnings"])
    axes.axhline(days["weight"] @ days["earnings"], color="C1", lw=1.2, label="weighted mean")
    every = -(-len(days) // 6)
    axes.set_xticks(range(len(days))[::every], days["day"][::every], fontsize=8)
    axes.set(ylabel=f"Earnings, {result.money}")
    axes.yaxis.set_major_formatter(_MONEY)
    axes.legend()


def _valued(result: RunResult) -> pd.DataFrame:
    return result.tables["candidates"].dropna(subset="npv")


def _durations(result: RunResult) -> list[tuple[pd.DataFrame, dict[str, Any]]]:
    """Return the candidates of each duration at the best bus, by power, and their line's style."""
    rows, bus = _valued(result), result.summary["verified"]["storage_bus"]
    rows = rows if bus is None else rows[rows["storage_bus"] == bus]
    return [
        (own, {"color": f"C{n}", "marker": "o", "ms": 4, "label": f"{hours:.3g} h"})
        for n, (hours, own) in enumerate(rows.sort_values("power_mw").groupby("hours"))
    ]
