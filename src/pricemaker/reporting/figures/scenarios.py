"""Figures of bids under uncertainty. Their docstrings are their captions."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pricemaker.reporting.figures.style import WAYS, legend_above, stairs, step_axis
from pricemaker.reporting.run_result import FAN, RunResult
from pricemaker.reporting.wording import plain
from pricemaker.runtime.arrays import Array
from pricemaker.storage.offers import SIDES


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
        axes.set(ylabel=f"{battery['place'] if len(fans) > 1 else 'Price'}, {result.money}/MWh")
    legend_above(panels[0], 3)
    step_axis(panels[-1], result)
    return list(zip(panels, fans, strict=True))


def profit_spread(figure: Figure, result: RunResult) -> None:
    """The profit in each test scenario, and its mean with one standard error to either side."""
    table, summary, axes = result.tables["scenarios"], result.summary, figure.subplots()
    own = summary | ({"profit": summary["expected_profit"]} if "forecast" in summary else {})
    rows = {"This bid": (table["profit"], own)}
    rows |= {
        plain(name): (table[name], b) for name, b in summary["baselines"].items() if name in table
    }
    offsets = np.linspace(-0.22, 0.22, len(table))
    for n, (profits, facts) in enumerate(rows.values()):
        axes.plot(profits, n + offsets, ".", color="C7" if n else "C0", alpha=0.6)
        axes.errorbar(facts["profit"], n, xerr=facts["standard_error"], fmt="kD", ms=5, capsize=4)
    axes.set_yticks(range(len(rows)), list(rows))
    axes.invert_yaxis()
    axes.set(xlabel=f"Profit, {result.money}")
