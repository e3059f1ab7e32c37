"""A result's files in its run folder: writing them, and reading those of any release."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from pricemaker.errors import InputError
from pricemaker.runs.content import Content, members_table, prices_table
from pricemaker.runs.folder import RunFolder
from pricemaker.store import digest
from pricemaker.tables.writing import csv_text, original_text

_TABLES = ("schedule", "decision", "prices", "generation", "iterations", "members")
_TABLES_UNDER_UNCERTAINTY = ("offers", "scenarios", "price_fan", "days")


def write_result(folder: RunFolder, content: Content, *, report: bool = True) -> None:
    for name, table in content.tables.items():
        folder.write(f"{name}.csv", csv_text(table, (row.values() for row in content.rows(name))))
    if report:
        from pricemaker.runs.figures import draw_figures
        from pricemaker.runs.report import render_report

        figures = draw_figures(content)
        for name, (_, png) in figures.items():
            folder.write(f"figures/{name}.png", png)
        folder.write("report.html", render_report(content, figures, in_folder=True))
    folder.write_json("result.json", content.summary)


def read_result(folder: RunFolder) -> Content:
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
        content = Content(summary, tables)
        content = content if "title" in summary else _completed(folder, content)
        if content.answer.empty:
            raise ValueError("its answer has no rows")
    except (ValueError, KeyError) as error:
        raise InputError(f"{folder.path} is damaged ({error!r}). Restore its files.") from error
    return content


def _read(folder: RunFolder, name: str) -> pd.DataFrame:
    path = folder.path / f"{name}.csv"
    table = pd.read_csv(path, float_precision="round_trip", converters={"scenario": original_text})
    return table.assign(time=pd.to_datetime(table["time"])) if "time" in table else table


def _completed(folder: RunFolder, content: Content) -> Content:
    """The first release kept the title, idle prices and members in config.yaml and the journal."""
    config = folder.read_config()["config"] if folder.started else None
    summary, tables = content.summary | {"title": folder.path.name}, dict(content.tables)
    if "schedule" in tables:
        count = max(1, len(tables["schedule"].filter(regex=r"^price_\d+$").columns))
        summary["batteries"] = _batteries(config, count)
        moved = Content(summary, tables).each_battery("schedule", "price")
        idle = (folder.journal / "clearings").load(digest(np.zeros((1, *moved.shape))))
        tables["prices"] = prices_table(
            moved, idle["outcomes"][0] if idle else moved * np.nan, None
        )
    numbers = range(1, content.summary.get("iterations", 0) + 1)
    with suppress(TypeError):  # the journal has been deleted
        found: Any = [(folder.journal / f"iteration-{n}").load("proposals") for n in numbers]
        members = [(p["decisions"], p["computed"], p["computed"] * np.nan) for p in found]
        tables |= {"members": members_table(members)} if members else {}
    return Content(summary, tables)


def _batteries(config: dict[str, Any] | None, count: int) -> list[dict[str, Any]]:
    if config is None:
        return [{"place": f"battery {b + 1}", "initial_mwh": None} for b in range(count)]
    storage = config["storage"]
    buses = np.resize(config["case"]["storage_bus"], count)
    initial = np.resize(np.multiply(storage["initial_soe"], storage["energy_mwh"]), count).tolist()
    return [{"place": f"bus {buses[b]}", "initial_mwh": initial[b]} for b in range(count)]
