"""Figures of bids under uncertainty and of backtests. Their docstrings are their captions."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pricemaker.reporting.figures.style import WAYS, legend_above, stairs, step_axis
from pricemaker.reporting.run_result import FAN, FORESIGHT, RunResult
from pricemaker.runtime.arrays import Array
from pricemaker.storage.offers import SIDES

_COLOURS = {
    "price_taker": "C7",
    "deterministic": "C3",
    "scenario_schedule": "C2",
    "offers": "C0",
    FORESIGHT: "k",
}
_MOST_TICKS = 7


def price_fan(figure: Figure, result: RunResult) -> None:
    """The price without the battery, over the test scenarios."""
    _fans(figure, result)


def offers(figure: Figure, result: RunResult) -> None:
    """The offers over the test scenarios' prices without the battery. A marker's area is its MW.

    Offers far from those prices are drawn hollow, at the edge.
    """
    table, panels = result.tables["offers"], _fans(figure, result)
    largest = table["quantity_mw"].max()
    for b, (axes, fan) in enumerate(panels):
        own = table[table["battery"] == b + 1] if "battery" in table else table
        low, high = _shown_prices(fan)
        for side, colour, marker in zip(SIDES, WAYS.values(), "^v", strict=True):
            rows = own[own["side"] == side]
            prices = rows["price"].to_numpy(dtype=float)
            faces = np.where((prices < low) | (prices > high), "none", colour).tolist()
            sizes = 4 + 110 * rows["quantity_mw"].to_numpy(dtype=float) / largest
            style = {"marker": marker, "edgecolors": colour, "alpha": 0.85, "zorder": 3}
            axes.scatter(rows["step"], prices.clip(low, high), sizes, faces or colour, **style)
            axes.scatter([], [], 40, colour, marker=marker, label=side)
    legend_above(panels[0][0], 5)


def _shown_prices(fan: Array) -> tuple[float, float]:
    known = fan[np.isfinite(fan)] if np.isfinite(fan).any() else np.zeros(1)
    margin = max(0.2 * np.ptp(known), 0.1 * np.abs(known).max(), 1.0)
    return known.min() - margin, known.max() + margin


def _fans(figure: Figure, result: RunResult) -> list[tuple[Any, Array]]:
    """Draw each battery's price quantiles on its own axes, and return (axes, quantiles) pairs."""
    fans = np.stack([result.each_battery("price_fan", name) for name in FAN], axis=1)
    panels = figure.subplots(len(fans), sharex=True, squeeze=False)[:, 0]
    for axes, fan, battery in zip(panels, fans, result.summary["batteries"], strict=True):
        if np.isfinite(fan).all():
            for k, (shade, label) in enumerate((("0.88", "5 to 95 %"), ("0.72", "25 to 75 %"))):
                stairs(
                    axes, fan[-1 - k], baseline=fan[k], fill=True, color=shade, lw=0, label=label
                )
        stairs(axes, fan[2], color="0.15", lw=1.2, label="median")
        axes.use_sticky_edges = False
        axes.margins(x=0.01)
        axes.set(ylabel=f"{battery['place']}, $/MWh" if len(fans) > 1 else "Price, $/MWh")
    legend_above(panels[0], 3)
    step_axis(panels[-1], result)
    return list(zip(panels, fans, strict=True))


def profit_spread(figure: Figure, result: RunResult) -> None:
    """The profit in each test scenario, and its mean with one standard error to either side."""
    table, summary, axes = result.tables["scenarios"], result.summary, figure.subplots()
    rows = {"this bid": (table["profit"], summary)}
    rows |= {name: (table[name], b) for name, b in summary["baselines"].items() if name in table}
    offsets = np.linspace(-0.22, 0.22, len(table))
    for n, (profits, facts) in enumerate(rows.values()):
        axes.plot(profits, n + offsets, ".", color="C7" if n else "C0", alpha=0.6)
        axes.errorbar(facts["profit"], n, xerr=facts["standard_error"], fmt="kD", ms=5, capsize=4)
    axes.set_yticks(range(len(rows)), list(rows))
    axes.invert_yaxis()
    axes.set(xlabel="Profit, $")


def backtest(figure: Figure, result: RunResult) -> None:
    """Each strategy's cumulative profit."""
    days = result.tables["days"]
    _by_day(figure, days, days[list(_COLOURS)].cumsum(), "Cumulative profit, $")


def daily_lead(figure: Figure, result: RunResult) -> None:
    """Each strategy's cumulative lead over the deterministic schedule."""
    days = result.tables["days"]
    lead = days[list(_COLOURS)].sub(days["deterministic"], axis=0).cumsum()
    _by_day(figure, days, lead, "Cumulative lead, $")


def _by_day(figure: Figure, days: pd.DataFrame, totals: pd.DataFrame, label: str) -> None:
    """Draw ``totals`` by day. Day n runs from n to n + 1, and a line marks a gap in the dates."""
    axes, dates = figure.subplots(), pd.to_datetime(days["day"])
    for name, colour in _COLOURS.items():
        axes.plot(
            [0, *totals[name]], color=colour, ls=":" if name == FORESIGHT else "-", label=name
        )
    leaps = np.flatnonzero(dates.diff().dt.days > 1)
    for leap in leaps.tolist():
        axes.axvline(leap, color="0.6", lw=0.8)
    ticks = np.array(MaxNLocator(_MOST_TICKS - 1, integer=True).tick_values(0, len(days)))
    ticks = np.r_[0, leaps] if 0 < len(leaps) < _MOST_TICKS else np.unique(ticks.astype(int))
    ticks = ticks[(ticks >= 0) & (ticks < len(days))]
    axes.set_xticks(ticks, days["day"].iloc[ticks], fontsize=8)
    axes.yaxis.set_major_formatter("{x:,.0f}")
    axes.set(ylabel=label)
    axes.legend(loc="upper left")
