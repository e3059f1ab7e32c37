"""Figures of the scheme's progress and of its ensemble. Their docstrings are their captions."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pricemaker.reporting.figures.style import legend_above, step_axis
from pricemaker.reporting.run_result import RunResult

_LOSSES = {"train_loss": "training", "validation_loss": "validation"}


def clearings(figure: Figure, result: RunResult) -> None:
    """The best verified profit against the clearings spent."""
    axes, summary = figure.subplots(), result.summary
    counts, profits = np.array([*summary["trace"], (summary["clearings"], summary["profit"])]).T
    shown = slice(int(len(counts) > 2), None)  # the idle battery's zero would flatten the rest
    axes.step(counts[shown], profits[shown], where="post")
    axes.axvline(summary["guided"]["clearings"], color="grey", ls=":", label="the guide ends")
    axes.set(xlabel="Clearings", ylabel="Profit")
    axes.legend()


def iterations(figure: Figure, result: RunResult) -> None:
    """The profit and the radius of the search box, by iteration."""
    column = result.tables["iterations"].astype(float)
    profit, radius = figure.subplots(2, 1, sharex=True, height_ratios=(2, 1))
    profit.plot(column["iteration"], column["profit_so_far"], "k-", label="best so far")
    profit.plot(column["iteration"], column["best_actual_profit"], "o", label="best member")
    profit.plot(column["iteration"], column["mean_actual_profit"], "x", label="mean schedule")
    profit.set(ylabel="Profit")
    profit.legend()
    radius.semilogy(column["iteration"], column["radius"], ".-")
    radius.set(xlabel="Iteration", ylabel="Radius")
    radius.yaxis.set_major_formatter("{x:g}")
    radius.yaxis.set_minor_formatter("")
    radius.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def ensemble(figure: Figure, result: RunResult) -> None:
    """The spread of the ensemble: each member's optimum, less the members' mean."""
    axes, members = figure.subplots(), result.tables["members"]
    decisions = members.filter(like="x_")
    steps = np.array([int(name.rpartition("_")[2]) for name in decisions])
    for i, number in enumerate(dict.fromkeys(members["iteration"].iloc[[0, -1]])):
        own = decisions[members["iteration"] == number].to_numpy()
        places = np.tile(steps + 0.2 * i - 0.1, len(own))
        axes.plot(places, (own - own.mean(axis=0)).ravel(), ".", label=f"iteration {number}")
    axes.set(ylabel="Distance from the mean" + (", MW" if "schedule" in result.tables else ""))
    axes.legend()
    step_axis(axes, result)


def predictions(figure: Figure, result: RunResult) -> None:
    """The profit each member predicted for its optimum, against what that earned."""
    axes, members = figure.subplots(), result.tables["members"]
    points = axes.scatter("actual_profit", "computed_profit", c="iteration", s=22, data=members)
    axes.axline((members["actual_profit"].max(),) * 2, slope=1, color="grey", lw=1)
    axes.set(xlabel="Actual profit", ylabel="Predicted profit")
    figure.colorbar(points, label="Iteration", ticks=MaxNLocator(integer=True, min_n_ticks=1))


def learning_curves(figure: Figure, result: RunResult) -> None:
    """Each member's loss on normalised labels, epoch by epoch through the iterations."""
    axes, losses = figure.subplots(), result.tables["losses"]
    lengths = losses.groupby("iteration")["epoch"].max()
    before = lengths.cumsum() - lengths
    for count, ((number, _), own) in enumerate(losses.groupby(["iteration", "member"])):
        for colour, (column, label) in enumerate(_LOSSES.items()):
            epochs, name = before[number] + own["epoch"], None if count else label
            axes.plot(epochs, own[column], f"C{colour}", lw=0.8, alpha=0.7, label=name)
    values = losses[list(_LOSSES)].to_numpy(dtype=float)
    positive = values[values > 0]
    is_wide = positive.size and positive.max() > 10 * positive.min()  # or no tick has a label
    axes.set(xlabel="Epoch", ylabel="Loss", yscale="log" if is_wide else "linear")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")
    legend_above(axes)


def held_out(figure: Figure, result: RunResult) -> None:
    """The profit that the ensemble predicts for each held-out schedule, against its label."""
    axes, samples = figure.subplots(), result.tables["held_out"]
    axes.scatter("actual_profit", "computed_profit", s=12, alpha=0.7, data=samples)
    axes.axline((samples["actual_profit"].max(),) * 2, slope=1, color="grey", lw=1)
    axes.set(xlabel="Actual profit", ylabel="Predicted profit")
