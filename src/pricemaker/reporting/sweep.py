"""Collect the runs of a sweep into a table and a plot."""

from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from pricemaker.io.tables.writing import csv_text
from pricemaker.reporting.figures.backtest import COLOURS
from pricemaker.reporting.figures.style import png
from pricemaker.reporting.folder import RunFolder
from pricemaker.reporting.run_result import TAKER_EXPECTS
from pricemaker.runtime.currency import sign_of
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.store import write_atomically

_RESULTS = ("profit", "gap_to_exact", "seconds", "market_solves", "iterations")
_SCORES = {  # of stage=fit, with their labels in the plot
    "price_mae": "Price MAE",
    "profit_rmse": "Profit RMSE",
    "regret": "Regret",
}
_PER_KW = "_per_kw"
_MORE_SCORES = "regret_basis", "solver_iterations", "solver_unconverged"


def collect_sweep(folder: Path) -> pd.DataFrame:
    """Write ``sweep.csv`` and ``sweep.png`` into a sweep's folder, and return the table.

    It has a row for each run, with its outcome and the overrides that differ between the runs.
    Backtests of several sizes on an exchange are drawn as their earnings for each kW.
    """
    marked = {p.parent for name in ("config.yaml", "failure.json") for p in folder.rglob(name)}
    paths = [path for path in marked if "wandb" not in path.relative_to(folder).parts]
    runs = [RunFolder(path) for path in sorted(paths, key=lambda path: (len(str(path)), path))]
    if not runs:
        raise InputError(f"{folder} holds no runs. Give the folder of a multirun.")
    overrides = pd.DataFrame([_overrides(run) for run in runs], index=range(len(runs))).fillna("")
    swept = overrides.loc[:, overrides.nunique() > 1]
    names = pd.DataFrame({"run": [str(run.path.relative_to(folder)) for run in runs]})
    table = pd.concat([names, swept, pd.DataFrame([_outcome(run) for run in runs])], axis=1)
    cells = table.astype(object).where(table.notna(), None)
    write_atomically(folder / "sweep.csv", csv_text(table.columns, cells.itertuples(index=False)))
    keys = [key for key in swept if key != "seed"] or list(swept) or ["run"]
    shown = _SCORES if "regret" in table else {"profit": "Verified profit"}
    size = 4 + 3 * len(shown), 3 * len(keys)
    draw = partial(_plot, table=table, keys=keys, shown=shown)
    if "power_mw" in table and table["power_mw"].nunique() > 1 and table["currency"].nunique() == 1:
        draw, size = partial(_plot_sizes, table=table.dropna(subset="power_mw")), (7, 4)
    write_atomically(folder / "sweep.png", png(draw, size))
    return table


def _overrides(run: RunFolder) -> dict[str, str]:
    stored = run.read_config() if run.started else run.read_json("failure.json")
    pairs = (override.lstrip("+").partition("=") for override in stored["overrides"])
    return {key: value for key, _, value in pairs}


def _outcome(run: RunFolder) -> dict[str, Any]:
    result = run.read_json("result.json") if run.finished else {}
    failed = not run.finished and (run.path / "failure.json").exists()
    status = "finished" if run.finished else "failed" if failed else "unfinished"
    error = run.read_json("failure.json")["error"] if failed else ""
    scores = {key: result["test"][key] for key in (*_SCORES, *_MORE_SCORES) if "test" in result}
    found = scores | {key: result.get(key) for key in _RESULTS}
    if "power_mw" in result:
        found |= {key: result[key] for key in ("power_mw", "currency", TAKER_EXPECTS + _PER_KW)}
        found |= {name + _PER_KW: one["profit_per_kw"] for name, one in result["baselines"].items()}
    return {"status": status} | found | {"error": error}


def _plot(figure: Figure, table: pd.DataFrame, keys: list[str], shown: dict[str, str]) -> None:
    """Plot each column of ``shown``, under its label, against each swept key."""
    done = table[table["status"] == "finished"]
    for row, key in zip(figure.subplots(len(keys), len(shown), squeeze=False), keys, strict=True):
        numbers = pd.to_numeric(done[key], errors="coerce")
        for axes, (column, label) in zip(row, shown.items(), strict=True):
            places = numbers if numbers.notna().all() else done[key]
            axes.plot(places, done[column].astype(float), "o", alpha=0.7)
            axes.set(xlabel=key, ylabel=label)
            if places is not numbers:
                axes.tick_params(axis="x", labelrotation=20)


def _plot_sizes(figure: Figure, table: pd.DataFrame) -> None:
    """Plot each strategy's earnings for each kW against the rating, as a mean over other keys."""
    axes, means = (
        figure.subplots(),
        table.groupby("power_mw")[list(table.filter(like=_PER_KW))].mean(),
    )
    expected = means.pop(TAKER_EXPECTS + _PER_KW)
    axes.plot(expected, "--", color="C7", label="what a price taker expects")
    for (name, own), colour in zip(means.items(), COLOURS, strict=True):
        axes.plot(own, "o-", color=colour, ms=4, label=str(name).removesuffix(_PER_KW))
    axes.set(xscale="log", xlabel="Rating, MW")
    axes.set_xticks(means.index, [f"{mw:,g}" for mw in means.index])
    axes.minorticks_off()
    axes.set(ylabel=f"Earnings, {sign_of(table['currency'].iloc[0])}/kW")
    axes.legend()
