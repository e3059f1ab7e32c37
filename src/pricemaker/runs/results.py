"""Write a finished run's files."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pricemaker.baselines.compare import Comparison
from pricemaker.runs.folder import RunFolder
from pricemaker.runs.record import Finished, Record, Rows, iteration_row, schedule_rows
from pricemaker.scheme.results import Verified
from pricemaker.storage.fleet import Fleet
from pricemaker.tables.writing import csv_text


def write_results(folder: RunFolder, record: Record, seconds: Callable[[], float]) -> Finished:
    from pricemaker.runs.figures import draw_figures
    from pricemaker.runs.report import render_report

    write_rows(folder, "schedule.csv" if record.storage else "decision.csv", record.answer_rows)
    write_rows(folder, "iterations.csv", [iteration_row(row) for row in record.iterations])
    for name, found in record.baselines.items():
        if found.verified and record.storage:
            rows = schedule_rows(record.storage.fleet, found.verified)
            write_rows(folder, f"baselines/{name}.csv", rows)
    figures = draw_figures(record)
    for name, (_, png) in figures.items():
        folder.write(f"figures/{name}.png", png)
    summary = summarise(record, seconds())
    folder.write("report.html", render_report(record, summary, figures))
    folder.write_json("result.json", summary)
    return Finished(record, summary, folder.path)


def write_evaluation(folder: RunFolder, fleet: Fleet, verified: Verified) -> None:
    write_rows(folder, "schedule.csv", schedule_rows(fleet, verified))
    folder.write_json("result.json", {"profit": verified.profit, "method": "evaluate"})


def write_rows(folder: RunFolder, name: str, rows: Rows) -> None:
    if rows:
        folder.write(name, csv_text(rows[0], (row.values() for row in rows)))


def summarise(record: Record, seconds: float) -> dict[str, Any]:
    profit, search = record.answer.profit + 0.0, record.search
    summary: dict[str, Any] = {
        "profit": profit,
        "method": record.method,
        "seconds": seconds,
        "market_solves": record.market_solves,
        "iterations": len(record.iterations),
        "baselines": {name: _baseline(found) for name, found in record.baselines.items()},
    }
    if (exact := record.baselines.get("exact")) and exact.verified and exact.verified.profit:
        summary["gap_to_exact"] = (exact.verified.profit - profit) / abs(exact.verified.profit)
    if search:
        lost = sum(iteration.lost_samples for iteration in search.iterations)
        drawn = lost + sum(iteration.samples for iteration in search.iterations)
        summary["clearings"] = search.clearings
        summary["lost_sample_share"] = lost / max(drawn, 1)
        summary["profit_before_local_search"] = search.profit_before_local_search
        summary["trace"] = search.trace
    if storage := record.storage:
        summary["profit_with_power_off_by"] = {
            f"{error:+.0%}": found.profit if found else None
            for error, found in storage.off_delivery.items()
        }
        if storage.curve_errors.size:
            summary["curve_error_rms"] = float(np.sqrt(np.mean(storage.curve_errors**2)))
    return summary | {"notes": list(record.notes)}


def _baseline(found: Comparison) -> dict[str, Any]:
    return {
        "profit": found.verified.profit + 0.0 if found.verified else None,
        "status": found.status,
        "reason": found.reason,
        "expected_profit": found.expected_profit,
        "seconds": found.seconds,
    } | found.details
