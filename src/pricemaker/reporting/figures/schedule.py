"""The choice of figures for a run, and those of its schedule, prices, generation and baselines.

The name of a figure's function is its file name, and the docstring is its caption. ``overview`` is
the figure of ``StudyResult.plot``.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from pricemaker.reporting.figures.backtest import (
    backtest,
    cycles,
    daily_lead,
    months,
    price_errors,
    price_impact,
    sizes,
)
from pricemaker.reporting.figures.investment import investment_figures, value_by_size
from pricemaker.reporting.figures.scenarios import (
    offers,
    price_fan,
    profit_spread,
)
from pricemaker.reporting.figures.search import (
    clearings,
    ensemble,
    held_out,
    iterations,
    learning_curves,
    predictions,
)
from pricemaker.reporting.figures.style import (
    STYLE,
    WAYS,
    edges,
    legend_above,
    png,
    stairs,
    step_axis,
)
from pricemaker.reporting.run_result import RunResult
from pricemaker.reporting.wording import plain, spoken
from pricemaker.runtime.errors import InputError

Figures = dict[str, tuple[str, bytes]]  # name: (caption, image)
_FUELS = {"nuclear": "#8e6bb5", "coal": "#6b6258", "ng": "#e08a5a", "oil": "#b5443c"}
_FUELS |= {"hydro": "#3f7fbf", "wind": "#7cc4a8", "solar": "#f2cb4e"}


def draw_figures(result: RunResult) -> Figures:
    """Return the caption and PNG image of every figure that applies to ``result``, by name."""
    return {
        draw.__name__.lstrip("_"): (draw.__doc__ or "", png(partial(draw, result=result)))
        for draw in _drawers(result)
    }


def _drawers(result: RunResult) -> list[Callable[..., None]]:
    """Return the functions of the figures that apply, in the report's order."""
    if result.is_investment:
        return investment_figures(result)
    tables, drawers = result.tables, list[Callable[..., None]]()
    training = [learning_curves] * ("losses" in tables) + [held_out] * ("held_out" in tables)
    if "days" in tables:
        more = [months, cycles, price_errors, price_impact] * ("months" in tables)
        return [backtest, daily_lead, *[sizes] * ("sizes" in tables), *more, *training]
    if not result.has_bid:
        return list(training)
    if "scenarios" in tables:
        drawers += [offers if result.is_offers else price_fan]
        drawers += [profit_spread] if len(tables["scenarios"]) > 1 else []
    drawers += [_schedule, _prices] if "schedule" in tables else [_decision]
    drawers += [_reserves] if "reserves" in tables else []
    drawers += [_forecast] if "forecast" in tables else []
    drawers += [_generation] if "generation" in tables else []
    drawers += [clearings] if "guided" in result.summary else []
    drawers += [iterations] if "iterations" in tables and "held_out" not in tables else []
    if "members" in tables:
        drawers += (
            [ensemble, predictions] if tables["members"]["actual_profit"].count() else [ensemble]
        )
    return drawers + training + ([_baselines] if result.summary["baselines"] else [])


def overview(result: RunResult) -> Figure:
    """Return one ``pyplot`` figure that sums up the result, with its profit in the title."""
    from matplotlib import pyplot

    if not result.has_bid:
        raise InputError("This stage verified no bid, so there is none to plot. See its report.")
    with matplotlib.rc_context(STYLE):
        figure = pyplot.figure(figsize=(8, 5.5), layout="constrained")
        if result.is_investment:
            value_by_size(figure, result)
            figure.suptitle(result.summary["title"])
            return figure
        if "days" in result.tables:
            backtest(figure, result)
        elif result.is_offers:
            offers(figure, result)
        elif "schedule" in result.tables:
            power, prices = figure.subplots(2, 1, sharex=True, height_ratios=(2, 3))
            _draw_power(power, result)
            _draw_prices(prices, result)
        else:
            _decision(figure, result)
        key = "profit" if result.is_verified else "expected_profit"
        profit = f"{result.summary[key]:,.2f}" + f" {result.money}" * ("schedule" in result.tables)
        figure.suptitle(f"{result.summary['title']}: {key.replace('_', ' ')} {profit}")
    return figure


def _draw_power(axes: Any, result: RunResult) -> None:
    """Draw the power as bars, coloured by direction for one battery and by battery for a fleet."""
    charge, discharge = (result.each_battery("schedule", f"{way}_mw") for way in WAYS)
    starts, width = edges(charge.shape[1])[:-1] + 0.05, 0.9 / len(charge)
    if len(charge) == 1:
        for (way, color), power in zip(WAYS.items(), (charge[0], -discharge[0]), strict=True):
            axes.bar(starts, power, width, align="edge", color=color, label=way)
    else:
        for b, battery in enumerate(result.summary["batteries"]):
            style = {"color": f"C{b}", "label": battery["place"]}
            axes.bar(starts + b * width, charge[b] - discharge[b], width, align="edge", **style)
    if "net_mw" in (table := result.tables["schedule"]):
        stairs(
            axes, -table["generation_mw"], color=_FUELS["solar"], lw=1.2, label="generation used"
        )
        stairs(axes, table["net_mw"], color="0.15", lw=1, label="at the meter")
    axes.axhline(0, color="0.3", lw=0.8)
    axes.use_sticky_edges = False
    axes.set(ylabel="Forecast award, MW" if result.is_offers else "Charging power, MW")
    legend_above(axes)


def _draw_prices(axes: Any, result: RunResult) -> None:
    batteries = result.summary["batteries"]
    moved, idle = (result.each_battery("prices", f"{w}_battery") for w in ("with", "without"))
    for b, battery in enumerate(batteries):
        place, color = (f", {battery['place']}", f"C{b}") if len(batteries) > 1 else ("", "0.15")
        stairs(axes, moved[b], color=color, lw=1.3, label=f"with the battery{place}")
        stairs(axes, idle[b], color=color, lw=1, ls=":", label=f"without the battery{place}")
    if len(batteries) == 1:
        sides = np.repeat(edges(moved.shape[1]), 2)[1:-1]
        for bound, color in zip((np.maximum, np.minimum), WAYS.values(), strict=True):
            change = bound(moved[0], idle[0]).repeat(2), idle[0].repeat(2)
            axes.fill_between(sides, *change, color=color, alpha=0.7, lw=0)
    axes.margins(x=0.01)
    axes.set(ylabel=f"{'Mean price' if result.qualifier else 'Price'}, {result.money}/MWh")
    legend_above(axes)
    step_axis(axes, result)


def _schedule(figure: Figure, result: RunResult) -> None:
    """Schedule and state of energy. Charging is positive."""
    power, energy = figure.subplots(2, 1, sharex=True)
    _draw_power(power, result)
    states = result.each_battery("schedule", "soe_mwh")
    for battery, soe in zip(result.summary["batteries"], states, strict=True):
        energy.plot(edges(len(soe)), [battery["initial_mwh"], *soe])
    energy.set(ylabel="State of energy, MWh")
    step_axis(energy, result)


def _prices(figure: Figure, result: RunResult) -> None:
    """Prices at the battery, with and without it."""
    _draw_prices(figure.subplots(), result)


def _reserves(figure: Figure, result: RunResult) -> None:
    """The reserve that is sold of each product, and the price that it is paid."""
    sold, prices = figure.subplots(2, 1, sharex=True)
    for product, rows in result.tables["reserves"].groupby("product", sort=False):
        steps = rows.groupby("step").agg({"mw": "sum", "price": "mean"})
        stairs(sold, steps["mw"], lw=1.3, label=str(product).lstrip("_"))
        stairs(prices, steps["price"], lw=1.3)
    sold.set(ylabel="Reserve, MW", ylim=(0, None))
    prices.set(ylabel=f"{result.money}/MW an hour", ylim=(0, None))
    legend_above(sold)
    step_axis(prices, result)


def _forecast(figure: Figure, result: RunResult) -> None:
    """The price without the battery: as predicted, on recent days, and as published if it is."""
    axes, table = figure.subplots(), result.tables["forecast"]
    stairs(axes, table["predicted"], color="C2", label="predicted")
    stairs(axes, table["recent_days"], color="C3", lw=1, label="recent days")
    if result.is_verified:
        stairs(axes, result.tables["prices"]["without_battery"], color="k", lw=1, label="published")
    axes.set(ylabel=f"Price, {result.money}/MWh")
    legend_above(axes, 3)
    step_axis(axes, result)


def _generation(figure: Figure, result: RunResult) -> None:
    """Generation by fuel, with this schedule. It exceeds the load by losses and charging."""
    axes, table = figure.subplots(), result.tables["generation"]
    below = np.zeros(len(table))
    for n, column in enumerate(name for name in table if name.endswith("_mw")):
        fuel, above = column.removesuffix("_mw"), below + table[column].to_numpy()
        color = _FUELS.get(fuel.lower(), f"C{n}")
        stairs(axes, above, baseline=below, fill=True, color=color, lw=0, label=fuel.lstrip("_"))
        below = above
    if table["curtailed"].any():
        style = {"hatch": "////", "color": "0.55", "lw": 0, "label": "Curtailed"}
        stairs(axes, below + table["curtailed"].to_numpy(), baseline=below, **style)
    stairs(axes, table["load"].to_numpy(), color="k", lw=1.2, label="Load")
    axes.margins(x=0)
    axes.set(ylabel="MW")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), reverse=True)
    step_axis(axes, result)


def _decision(figure: Figure, result: RunResult) -> None:
    """The leader's decision and the follower's outcome."""
    for axes, name in zip(figure.subplots(2, 1, sharex=True), ("decision", "outcome"), strict=True):
        for row in result.answer.filter(like=name).to_numpy().T:
            stairs(axes, row)
        axes.set(ylabel=name.capitalize())
    step_axis(axes, result)


def _baselines(figure: Figure, result: RunResult) -> None:
    """Every method's bid, priced on the same market."""
    profits = {result.summary["method"]: result.summary["profit"]} | result.baseline_profits
    axes = figure.subplots()
    bars = axes.barh(
        list(map(plain, profits)), list(profits.values()), 0.6, color=["C0"] + ["C7"] * len(profits)
    )
    axes.bar_label(bars, fmt=spoken, padding=3)
    axes.invert_yaxis()
    axes.use_sticky_edges = False
    axes.margins(x=0.25)
    axes.set(xlabel=f"Verified profit, {result.money}")
