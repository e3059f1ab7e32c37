"""A result's files in its run folder: writing them, and reading those of any release."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from pricemaker.io.schedule import decision_columns
from pricemaker.io.tables.writing import csv_text, original_text
from pricemaker.reporting.folder import RunFolder
from pricemaker.reporting.run_result import (
    RunResult,
    by_channel,
    by_step,
    members_table,
    prices_table,
)
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.store import digest
from pricemaker.scheme.results import Verified
from pricemaker.storage.plant import Channel

BEST_SO_FAR = "best_so_far.csv"
_TABLES: tuple[str, ...] = ("schedule", "decision", "prices", "generation", "iterations", "members")
_TABLES += (
    "losses",
    "held_out",
    "proposal",
    "orders",
    "reserves",
    "reserve_offers",
    "rivals",
    "rounds",
    "candidates",
    "rival_growth",
)
_TABLES_UNDER_UNCERTAINTY: tuple[str, ...] = ("offers", "scenarios", "price_fan", "days")
_TABLES_UNDER_UNCERTAINTY += ("forecast", "awards", "months", "prices_by_time", "sizes")


def write_result(folder: RunFolder, result: RunResult, *, report: bool = True) -> None:
    """Write the CSV files, then any figures and report, and last ``result.json``."""
    for name, table in result.tables.items():
        folder.write(f"{name}.csv", csv_text(table, (row.values() for row in result.rows(name))))
    for name, content in result.files.items():
        folder.write(name, content)
    if report:
        from pricemaker.reporting.figures.schedule import draw_figures
        from pricemaker.reporting.report import render_report

        figures = draw_figures(result)
        for name, (_, png) in figures.items():
            folder.write(f"figures/{name}.png", png)
        folder.write("report.html", render_report(result, figures, in_folder=True))
    folder.write_json("result.json", result.summary)
    (folder.path / BEST_SO_FAR).unlink(missing_ok=True)


def write_best_so_far(
    folder: RunFolder, best: Verified, reserves: Sequence[Channel] | None
) -> None:
    """Write the best verified decision of a run that is still at work, for a user who stops it.

    ``reserves`` are a battery's rows of reserve, and None for any other leader.
    """
    if reserves is None:
        table = by_channel("decision", best.decision).merge(by_channel("outcome", best.outcome))
    else:
        prices = by_channel("price", best.outcome[: len(best.outcome) - len(reserves)])
        table = by_step(decision_columns(best.decision, reserves)).merge(prices)
    folder.write(BEST_SO_FAR, csv_text(table, table.itertuples(index=False)))


def read_result(folder: RunFolder) -> RunResult:
    """Read a finished run of any release. An unfinished or damaged one raises ``InputError``."""
    if not folder.finished:
        fix = (
            "Continue it with resume=DIR" if folder.started else "Give a folder with a result.json"
        )
        raise InputError(f"{folder.path} holds no finished run. {fix}.")
    summary: dict[str, Any] = {"baselines": {}, "notes": []} | folder.read_json("result.json")
    del summary["format_version"]
    names = [*_TABLES, *(_TABLES_UNDER_UNCERTAINTY if "standard_error" in summary else ())]
    names += (f"baselines/{path.stem}" for path in folder.path.glob("baselines/*.csv"))
    try:
        tables = {
            name: _read(folder, name) for name in names if (folder.path / f"{name}.csv").exists()
        }
        result = RunResult(summary, tables)
        result = result if "title" in summary else _completed(folder, result)
        if result.has_bid and result.answer.empty:
            raise ValueError("its answer has no rows")
    except (ValueError, KeyError) as error:
        raise InputError(f"{folder.path} is damaged ({error!r}). Restore its files.") from error
    return result


def _read(folder: RunFolder, name: str) -> pd.DataFrame:
    path = folder.path / f"{name}.csv"
    table = pd.read_csv(
        path,
        float_precision="round_trip",
        converters=dict.fromkeys(("scenario", "product"), original_text),
    )
    return table.assign(time=pd.to_datetime(table["time"])) if "time" in table else table


def _completed(folder: RunFolder, result: RunResult) -> RunResult:
    """Add the title, batteries, prices and members that a folder of the first release lacks.

    They are rebuilt from its ``config.yaml`` and its journal.
    """
    config = folder.read_config()["config"] if folder.started else None
    summary, tables = result.summary | {"title": folder.path.name}, dict(result.tables)
    if "schedule" in tables:
        count = max(1, len(tables["schedule"].filter(regex=r"^price_\d+$").columns))
        summary["batteries"] = _batteries(config, count)
        moved = RunResult(summary, tables).each_battery("schedule", "price")
        idle = (folder.journal / "clearings").load(digest(np.zeros((1, *moved.shape))))
        tables["prices"] = prices_table(
            moved, idle["outcomes"][0] if idle else moved * np.nan, None
        )
    numbers = range(1, result.summary.get("iterations", 0) + 1)
    with suppress(TypeError):  # the journal has been deleted
        found: Any = [(folder.journal / f"iteration-{n}").load("proposals") for n in numbers]
        members = [(p["decisions"], p["computed"], p["computed"] * np.nan) for p in found]
        tables |= {"members": members_table(members)} if members else {}
    return RunResult(summary, tables)


def _batteries(config: dict[str, Any] | None, count: int) -> list[dict[str, Any]]:
    if config is None:
        return [{"place": f"battery {b + 1}", "initial_mwh": None} for b in range(count)]
    storage = config["storage"]
    buses = np.resize(config["case"]["storage_bus"], count)
    initial = np.resize(np.multiply(storage["initial_soe"], storage["energy_mwh"]), count).tolist()
    return [{"place": f"bus {buses[b]}", "initial_mwh": initial[b]} for b in range(count)]
