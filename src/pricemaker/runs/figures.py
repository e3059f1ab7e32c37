"""The figures of a run, as PNG images with captions."""

from functools import partial
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pricemaker.runs.content import Content
from pricemaker.runs.drawing import STYLE, edges, png, stairs, step_axis

Figures = dict[str, tuple[str, bytes]]  # name: (caption, image)


def draw_figures(content: Content) -> Figures:
    tables = content.tables
    drawers = [_schedule, _prices] if "schedule" in tables else [_decision]
    drawers += [_iterations] if "iterations" in tables else []
    if "members" in tables:
        drawers += (
            [_ensemble, _predictions] if tables["members"]["actual_profit"].count() else [_ensemble]
        )
    drawers += [_baselines] if content.summary["baselines"] else []
    return {
        draw.__name__.lstrip("_"): (draw.__doc__ or "", png(partial(draw, content=content)))
        for draw in drawers
    }


def overview(content: Content) -> Figure:
    from matplotlib import pyplot

    with matplotlib.rc_context(STYLE):
        figure = pyplot.figure(figsize=(8, 5), layout="constrained")
        if "schedule" in content.tables:
            power, prices = figure.subplots(2, 1, sharex=True)
            _draw_power(power, content)
            _draw_prices(prices, content)
        else:
            _decision(figure, content)
        figure.suptitle(f"{content.summary['title']}: profit {content.summary['profit']:,.2f}")
    return figure


def _draw_power(axes: Any, content: Content) -> None:
    power = content.each_battery("schedule", "charge_mw") - content.each_battery(
        "schedule", "discharge_mw"
    )
    for b, battery in enumerate(content.summary["batteries"]):
        stairs(
            axes, power[b], baseline=0, fill=True, alpha=0.7, color=f"C{b}", label=battery["place"]
        )
    axes.set(ylabel="Charging power, MW")
    axes.legend()


def _draw_prices(axes: Any, content: Content) -> None:
    batteries = content.summary["batteries"]
    for column, line in (("with_battery", "-"), ("without_battery", ":")):
        for b, prices in enumerate(content.each_battery("prices", column)):
            place = f", {batteries[b]['place']}" if len(batteries) > 1 else ""
            stairs(axes, prices, color=f"C{b}", ls=line, label=column.replace("_", " the ") + place)
    axes.set(ylabel="Price, $/MWh")
    axes.legend()
    step_axis(axes, content)


def _schedule(figure: Figure, content: Content) -> None:
    """Schedule and state of energy. Charging is positive."""
    power, energy = figure.subplots(2, 1, sharex=True)
    _draw_power(power, content)
    states = content.each_battery("schedule", "soe_mwh")
    for battery, soe in zip(content.summary["batteries"], states, strict=True):
        energy.plot(edges(len(soe)), [battery["initial_mwh"], *soe])
    energy.set(ylabel="State of energy, MWh")
    step_axis(energy, content)


def _prices(figure: Figure, content: Content) -> None:
    """Prices at the battery's bus, with and without it."""
    _draw_prices(figure.subplots(), content)


def _decision(figure: Figure, content: Content) -> None:
    """The leader's decision and the follower's outcome."""
    for axes, name in zip(figure.subplots(2, 1, sharex=True), ("decision", "outcome"), strict=True):
        for row in content.answer.filter(like=name).to_numpy().T:
            stairs(axes, row)
        axes.set(ylabel=name.capitalize())
    step_axis(axes, content)


def _iterations(figure: Figure, content: Content) -> None:
    """Verified profit and the radius of the search box, by iteration."""
    column = content.tables["iterations"].astype(float)
    profit, radius = figure.subplots(2, 1, sharex=True, height_ratios=(2, 1))
    profit.plot(column["iteration"], column["profit_so_far"], "k-", label="best so far")
    profit.plot(column["iteration"], column["best_actual_profit"], "o", label="best member")
    profit.plot(column["iteration"], column["mean_actual_profit"], "x", label="members' mean")
    profit.set(ylabel="Profit")
    profit.legend()
    radius.semilogy(column["iteration"], column["radius"], ".-")
    radius.set(xlabel="Iteration", ylabel="Radius")
    radius.yaxis.set_major_formatter("{x:g}")
    radius.yaxis.set_minor_formatter("")
    radius.xaxis.set_major_locator(MaxNLocator(integer=True))


def _ensemble(figure: Figure, content: Content) -> None:
    """The spread of the ensemble: each member's optimum, less the members' mean."""
    axes, members = figure.subplots(), content.tables["members"]
    decisions = members.filter(like="x_")
    steps = np.array([int(name.rpartition("_")[2]) for name in decisions])
    for i, number in enumerate(dict.fromkeys(members["iteration"].iloc[[0, -1]])):
        own = decisions[members["iteration"] == number].to_numpy()
        places = np.tile(steps + 0.2 * i - 0.1, len(own))
        axes.plot(places, (own - own.mean(axis=0)).ravel(), ".", label=f"iteration {number}")
    axes.set(ylabel="Distance from the mean" + (", MW" if "schedule" in content.tables else ""))
    axes.legend()
    step_axis(axes, content)


def _predictions(figure: Figure, content: Content) -> None:
    """The profit each member computed for its optimum, against the verified one."""
    axes, members = figure.subplots(), content.tables["members"]
    points = axes.scatter("actual_profit", "computed_profit", c="iteration", s=22, data=members)
    axes.axline((content.summary["profit"],) * 2, slope=1, color="grey", lw=1)
    axes.set(xlabel="Actual profit", ylabel="Computed profit")
    figure.colorbar(points, label="Iteration", ticks=MaxNLocator(integer=True))


def _baselines(figure: Figure, content: Content) -> None:
    """Every method's schedule, priced on the same market."""
    profits = {content.summary["method"]: content.summary["profit"]} | content.baseline_profits
    axes = figure.subplots()
    bars = axes.barh(
        list(profits), list(profits.values()), 0.6, color=["C0"] + ["C7"] * len(profits)
    )
    axes.bar_label(bars, fmt="%.2f", padding=3)
    axes.invert_yaxis()
    axes.use_sticky_edges = False
    axes.margins(x=0.25)
    axes.set(xlabel="Verified profit, $")
