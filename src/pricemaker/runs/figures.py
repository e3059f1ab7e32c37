"""The figures of a run, as PNG images with captions."""

import io
from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pricemaker.arrays import Array
from pricemaker.runs.record import Record, iteration_row

Figures = dict[str, tuple[str, bytes]]  # name: (caption, image)
STYLE: Any = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "text.parse_math": False,  # dollar signs are money
}


def png(draw: Callable[[Figure], None], size: tuple[float, float] = (7.0, 4.0)) -> bytes:
    with matplotlib.rc_context(STYLE):
        figure, buffer = Figure(figsize=size, layout="constrained"), io.BytesIO()
        draw(figure)
        figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()


def draw_figures(record: Record) -> Figures:
    drawers = [_schedule, _prices] if record.storage else [_decision]
    drawers += [_iterations, _ensemble, _predictions] if record.iterations else []
    drawers += [_baselines] if record.baselines else []
    return {
        draw.__name__.lstrip("_"): (draw.__doc__ or "", png(partial(draw, record=record)))
        for draw in drawers
    }


def _stairs(axes: Any, values: Array, **style: Any) -> None:
    axes.stairs(values, np.arange(len(values) + 1) + 0.5, **({"baseline": None, "lw": 1.6} | style))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _schedule(figure: Figure, record: Record) -> None:
    """Schedule and state of energy. Charging is positive."""
    assert record.storage
    fleet, decision = record.storage.fleet, record.answer.decision
    power, energy = figure.subplots(2, 1, sharex=True)
    for b, soe in enumerate(fleet.soe_mwh(decision)):
        label, battery = f"bus {record.storage.buses[b]}", fleet.batteries[b]
        _stairs(power, decision[b], baseline=0, fill=True, alpha=0.7, color=f"C{b}", label=label)
        energy.plot(np.arange(len(soe) + 1) + 0.5, [battery.initial_soe * battery.energy_mwh, *soe])
    power.set(ylabel="Power, MW")
    power.legend()
    energy.set(xlabel="Step", ylabel="State of energy, MWh")


def _prices(figure: Figure, record: Record) -> None:
    """Prices at the battery's bus, with and without it."""
    assert record.storage
    axes = figure.subplots()
    for b, bus in enumerate(record.storage.buses):
        _stairs(axes, record.answer.outcome[b], color=f"C{b}", label=f"bus {bus}, with")
        idle = record.storage.idle_prices[b]
        _stairs(axes, idle, color=f"C{b}", ls=":", label=f"bus {bus}, without")
    axes.set(xlabel="Step", ylabel="Price, $/MWh")
    axes.legend()


def _decision(figure: Figure, record: Record) -> None:
    """The leader's decision and the follower's outcome."""
    top, bottom = figure.subplots(2, 1, sharex=True)
    for axes, rows in ((top, record.answer.decision), (bottom, record.answer.outcome)):
        for row in rows:
            _stairs(axes, row)
    top.set(ylabel="Decision")
    bottom.set(xlabel="Step", ylabel="Outcome")


def _iterations(figure: Figure, record: Record) -> None:
    """Verified profit and the radius of the search box, by iteration."""
    rows = [iteration_row(iteration) for iteration in record.iterations]
    column = {key: np.array([row[key] for row in rows], dtype=float) for key in rows[0]}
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


def _ensemble(figure: Figure, record: Record) -> None:
    """The spread of the ensemble: each member's optimum, less the members' mean."""
    axes = figure.subplots()
    for i, iteration in enumerate((record.iterations[0], *record.iterations[1:][-1:])):
        apart = iteration.decisions - iteration.decisions.mean(axis=0)
        steps = np.broadcast_to(np.arange(1, apart.shape[-1] + 1) + 0.2 * i - 0.1, apart.shape)
        axes.plot(steps.ravel(), apart.ravel(), ".", label=f"iteration {iteration.number}")
    axes.set(xlabel="Step", ylabel="Distance from the mean" + (", MW" if record.storage else ""))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()


def _predictions(figure: Figure, record: Record) -> None:
    """The profit each member computed for its optimum, against the verified one."""
    axes, history = figure.subplots(), record.iterations
    actual, computed = np.array([(i.actual, i.computed) for i in history]).transpose(1, 0, 2)
    numbers = np.broadcast_to([[iteration.number] for iteration in history], actual.shape)
    points = axes.scatter(actual, computed, c=numbers, s=22)
    axes.axline((record.answer.profit,) * 2, slope=1, color="grey", lw=1)
    axes.set(xlabel="Actual profit", ylabel="Computed profit")
    figure.colorbar(points, label="Iteration", ticks=MaxNLocator(integer=True))


def _baselines(figure: Figure, record: Record) -> None:
    """Every method's schedule, priced on the same market."""
    profits = {name: c.verified.profit for name, c in record.baselines.items() if c.verified}
    profits = {record.method: record.answer.profit} | profits
    axes = figure.subplots()
    bars = axes.barh(
        list(profits), list(profits.values()), 0.6, color=["C0"] + ["C7"] * len(profits)
    )
    axes.bar_label(bars, fmt="%.2f", padding=3)
    axes.invert_yaxis()
    axes.use_sticky_edges = False
    axes.margins(x=0.25)
    axes.set(xlabel="Verified profit, $")
