"""Collect the runs of a sweep into a table, a plot and a report."""

from base64 import b64encode
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pricemaker.io.tables.writing import csv_text
from pricemaker.reporting.figures.backtest import colour_of
from pricemaker.reporting.figures.style import png
from pricemaker.reporting.folder import WINNER, RunFolder
from pricemaker.reporting.report import render
from pricemaker.reporting.run_result import INDEX_CLAIMS, TAKER_EXPECTS
from pricemaker.reporting.wording import HOURS_A_YEAR, duration, plain, spoken
from pricemaker.runtime.currency import sign_of
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.store import write_atomically
from pricemaker.scenarios.risk import standard_error

_RESULTS = ("profit", "gap_to_exact", "seconds", "market_solves", "iterations")
_SCORES = {  # of stage=fit, with their labels in the plot
    "price_mae": "Price MAE",
    "profit_rmse": "Profit RMSE",
    "regret": "Regret",
}
_OF_THE_BEST = "npv", "power_mw", "energy_mwh", "storage_bus"  # of an investment
_PER_KW = "_per_kw"
_SIZES = {"power_mw": "Rating, MW", "rivals_mw": "Rivals, MW"}
_PANELS_A_ROW = 3
_MORE_SCORES = "regret_basis", "solver_iterations", "solver_unconverged"


def collect_sweep(folder: Path) -> pd.DataFrame:
    """Write ``sweep.csv``, ``sweep.png`` and ``report.html``, and return the sweep's table.

    It has a row for each run, with its outcome and the overrides that differ between the runs.
    Backtests on an exchange with several sizes of the battery, or of its rivals, are drawn as their
    earnings for each kW.
    """
    marked = {p.parent for name in ("config.yaml", "failure.json") for p in folder.rglob(name)}
    paths = [path for path in marked if not {"wandb", WINNER} & {*path.relative_to(folder).parts}]
    runs = [RunFolder(path) for path in sorted(paths, key=lambda path: (len(str(path)), path))]
    if not runs:
        raise InputError(f"{folder} holds no runs. Give the folder of a multirun.")
    overrides = pd.DataFrame([_overrides(run) for run in runs], index=range(len(runs))).fillna("")
    swept = overrides.loc[:, overrides.nunique() > 1]
    names = pd.DataFrame({"run": [str(run.path.relative_to(folder)) for run in runs]})
    table = pd.concat([names, swept, pd.DataFrame([_outcome(run) for run in runs])], axis=1)
    best = table["profit"].astype(float).idxmax() if table["profit"].count() else None
    table = table.join(_against(runs, best))
    cells = table.astype(object).where(table.notna(), None)
    write_atomically(folder / "sweep.csv", csv_text(table.columns, cells.itertuples(index=False)))
    keys = [key for key in swept if key != "seed"] or list(swept) or ["run"]
    shown = _SCORES if "regret" in table else {"profit": "Verified profit"}
    if "best_npv" in table:
        shown = {"best_npv": "Net present value", "best_power_mw": "Best power, MW"}
    draw, size = _series(table, keys, shown)
    for across in table.columns.intersection(list(_SIZES)):
        if table[across].nunique() > 1 and table["currency"].nunique() == 1 == len(keys):
            sized = table.dropna(subset=across)
            draw, size = partial(_plot_sizes, table=sized, across=across), (7, 4)
    write_atomically(folder / "sweep.png", image := png(draw, size))
    write_atomically(folder / "report.html", _report(runs, cells, list(swept), best, image))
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
    if "best" in result:
        found |= {f"best_{key}": result["best"][key] for key in _OF_THE_BEST}
    if "power_mw" in result:
        found |= {key: result[key] for key in ("power_mw", "currency", TAKER_EXPECTS + _PER_KW)}
        found["rivals_mw"] = result.get("rivals_mw", 0.0)
        if claim := result.get("reserves", {}).get(f"{INDEX_CLAIMS}_per_mw_day"):
            found[INDEX_CLAIMS + _PER_KW] = claim * result["days"] / 1000
        found |= {name + _PER_KW: one["profit_per_kw"] for name, one in result["baselines"].items()}
    return {"status": status} | found | {"error": error}


def _draws(run: RunFolder) -> pd.DataFrame:
    """Return a run's ``profit`` and ``weight`` by day or scenario, whose mean is its profit."""
    summary = run.read_json("result.json") if run.finished else {}
    if "days" in summary and (run.path / "days.csv").exists():
        days = pd.read_csv(run.path / "days.csv", index_col="day")[summary["method"]]
        return pd.DataFrame({"profit": days * len(days), "weight": 1 / len(days)})
    if (
        "scenarios" in summary
        and "forecast" not in summary
        and (run.path / "scenarios.csv").exists()
    ):
        table = pd.read_csv(run.path / "scenarios.csv", dtype={"scenario": str})
        seed = run.read_config()["config"]["seed"]  # which draws the scenarios
        return table.set_index(table["scenario"] + f" {seed}")[["profit", "weight"]]
    return pd.DataFrame()


def _against(runs: Sequence[RunFolder], best: int | None) -> pd.DataFrame:
    """Return each run's ``paired_error``: that of its gap to the best, on the same draws."""
    if best is None or (first := _draws(runs[best])).empty:
        return pd.DataFrame()
    errors = [
        standard_error((first["profit"] - own["profit"]).to_numpy(), own["weight"].to_numpy())
        if own.index.equals(first.index)
        else None
        for own in map(_draws, runs)
    ]
    return pd.DataFrame({"paired_error": errors})


def _report(
    runs: Sequence[RunFolder], table: pd.DataFrame, keys: list[str], best: int | None, image: bytes
) -> str:
    """Return the report, with the assumptions of the best run, and all runs from the best down."""
    rows, answer, summary = table.to_dict("records"), None, dict[str, Any]()
    for row, run in zip(rows, runs, strict=True):
        own = run.read_json("result.json") if run.finished else {}
        row |= {
            "money": sign_of(own.get("currency", "USD")),
            "standard_error": own.get("standard_error"),
        }
        hours = own.get("period", {}).get("hours")
        row["a_year"] = (
            row["profit"] * HOURS_A_YEAR / hours if hours and row["profit"] is not None else None
        )
    if best is not None:
        top, summary = rows[best], runs[best].read_json("result.json")
        settings = ", ".join(f"{key}={top[key]}" for key in keys) or top["run"]
        earned = f"{spoken(top['profit'])} {top['money']}"
        answer = f"Of {len(rows)} runs, {settings} earns most: {earned}"
        answer += f" {duration(summary['period']['hours'])}." if "period" in summary else "."
        for row in rows:
            is_alike = row["profit"] is not None and row["money"] == top["money"]
            row["behind"] = top["profit"] - row["profit"] if is_alike else None
    return render(
        "sweep.html.jinja",
        title=f"A sweep over {', '.join(keys) or 'runs'}",
        answer=answer,
        assumptions=summary.get("assumptions"),
        keys=keys,
        scores={key: label for key, label in _SCORES.items() if key in table},
        rows=sorted(rows, key=lambda row: np.inf if row["profit"] is None else -row["profit"]),
        image=b64encode(image).decode(),
    )


def _series(
    table: pd.DataFrame, keys: list[str], shown: dict[str, str]
) -> tuple[Callable[[Figure], None], tuple[float, float]]:
    """Return what draws each column of ``shown`` against a swept key, and the figure's size.

    That key is the first with numbers. The next one has a labelled series for each of its values,
    and the others a panel for each combination. Lines join the means over seeds.
    """
    done = table[table["status"] == "finished"]
    numeric = [key for key in keys if pd.to_numeric(done[key], errors="coerce").notna().all()]
    across, *others = sorted(keys, key=lambda key: key not in numeric)
    done = done.assign(x=pd.to_numeric(done[across]) if across in numeric else done[across])
    panels = [(*part, *column) for part in _groups(done, others[1:]) for column in shown.items()]
    columns = min(len(panels), _PANELS_A_ROW) or 1
    rows = -(-len(panels) // columns) or 1

    def draw(figure: Figure) -> None:
        first = None
        for n, (title, part, column, label) in enumerate(panels, 1):
            axes = figure.add_subplot(rows, columns, n, sharey=first if len(shown) == 1 else None)
            first = first or axes
            for colour, (name, own) in enumerate(_groups(part, others[:1])):
                values = own[column].astype(float)
                axes.plot(own["x"], values, "o", color=f"C{colour}", alpha=0.7, label=name or None)
                if across in numeric:
                    axes.plot(values.groupby(own["x"]).mean(), color=f"C{colour}")
            axes.set(xlabel=across, ylabel=label, title=title)
            axes.tick_params(axis="x", labelrotation=20 * (across not in numeric))
            if column in ("profit", "best_npv"):
                axes.yaxis.set_major_formatter(lambda amount, _: spoken(amount))
            if others:
                axes.legend()

    return draw, (2.5 + 4 * columns, 3.8 * rows)


def _groups(table: pd.DataFrame, keys: list[str]) -> list[tuple[str, pd.DataFrame]]:
    """Return the rows of each combination of these keys' values, with its label."""
    if not keys:
        return [("", table)]
    return [
        (", ".join(f"{key}={value}" for key, value in zip(keys, values, strict=True)), rows)
        for values, rows in table.groupby(keys, sort=False)
    ]


def _plot_sizes(figure: Figure, table: pd.DataFrame, across: str) -> None:
    """Plot each strategy's earnings for each kW against a column of MW, as a mean over seeds."""
    axes, means = figure.subplots(), table.groupby(across)[list(table.filter(like=_PER_KW))].mean()
    expected = means.pop(TAKER_EXPECTS + _PER_KW)
    if (claim := INDEX_CLAIMS + _PER_KW) in means:
        axes.plot(means.pop(claim), "--", color="C7", label=plain(INDEX_CLAIMS))
    else:
        axes.plot(expected, "--", color="C7", label="What a price taker expects")
    for column, own in means.items():
        name = str(column).removesuffix(_PER_KW)
        axes.plot(own, "o-", color=colour_of(name), ms=4, label=plain(name))
    axes.set(xscale="log" if means.index.all() else "linear", xlabel=_SIZES[across])
    axes.set_xticks(means.index, [f"{mw:,g}" for mw in means.index])
    axes.minorticks_off()
    money = sign_of(table["currency"].iloc[0])
    axes.set(
        ylabel=f"Earnings over the backtest, {money}/kW", ylim=(min(axes.get_ylim()[0], 0), None)
    )
    axes.legend()
