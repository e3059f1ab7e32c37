"""What all figures share: their style, their rendering to PNG, and an axis of steps or times."""

import io
from collections.abc import Callable
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pricemaker.reporting.run_result import RunResult
from pricemaker.runtime.arrays import Array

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
WAYS = {"charge": "#2b7bba", "discharge": "#e8842c"}
_TICK_HOURS, _MOST_TICKS = (1, 2, 3, 6, 12, 24), 9


def png(draw: Callable[[Figure], None], size: tuple[float, float] = (7.0, 4.0)) -> bytes:
    """Return the PNG image of what ``draw`` puts on a new figure of ``size`` inches."""
    with matplotlib.rc_context(STYLE):
        figure, buffer = Figure(figsize=size, layout="constrained"), io.BytesIO()
        draw(figure)
        figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()


def edges(steps: int) -> Array:
    """Return the steps' boundaries on the x axis, where step n runs from n − ½ to n + ½."""
    return np.arange(steps + 1) + 0.5


def stairs(axes: Any, values: Array, **style: Any) -> None:
    axes.stairs(values, edges(len(values)), **({"baseline": None, "lw": 1.6} | style))


def legend_above(axes: Any, columns: int = 2) -> None:
    axes.legend(
        loc="lower right", bbox_to_anchor=(1, 1), ncols=columns, borderaxespad=0, fontsize=9
    )


def step_axis(axes: Any, result: RunResult) -> None:
    """Label the x axis with clock times if the input had them, and otherwise with step numbers.

    Positions stay in steps, since a clock change repeats a time.
    """
    times = result.tables["prices"].get("time") if "prices" in result.tables else None
    if times is None or not (whole := times[times.dt.minute == 0]).size:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set(xlabel="Step")
        return
    every = next((h for h in _TICK_HOURS if len(whole) <= h * _MOST_TICKS), 24)
    ticks = whole[whole.dt.hour % every == 0]
    dates = ticks.dt.strftime("\n%Y-%m-%d").where(~ticks.dt.date.duplicated(), "")
    axes.set_xticks(ticks.index + 0.5, ticks.dt.strftime("%H:%M") + dates)
