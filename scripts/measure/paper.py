"""The paper's tables, with our figures beside the published ones."""

from collections.abc import Sequence
from math import comb
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from measure.published import FIRST_ITERATION, PUBLISHED
from measure.runs import Run, listed, run, run_side_by_side, span, table

OTHER_NETWORKS = (  # network, storage bus, MWh, MW
    ("39_epri", 16, 400, 150),
    ("30_ieee", 30, 20, 10),
    ("118_ieee", 59, 800, 200),
)


def default(folder: Path, cases: Sequence[str], seeds: Sequence[int]) -> str:
    runs = {c: [run(folder / f"{c}-{s}", f"case={c}", f"seed={s}") for s in seeds] for c in cases}
    rows = [
        [
            case,
            f"{max(PUBLISHED[case].profit_by_iteration):.4f}",
            listed((r.profit for r in found), ".4f"),
            f"{max(r.result['gap_to_exact'] for r in found):z.4%}",
            span((r.seconds for r in found), ".0f"),
            f"{max(r.peak_gb for r in found):.1f}",
        ]
        for case, found in runs.items()
    ]
    header = ["Case", "Paper, $", "Ours by seed, $", "Worst gap to `exact`", "Seconds", "Peak GB"]
    first = {case: found[0] for case, found in runs.items()}
    return table("Profit", header, rows) + "\n" + _by_iteration(first)


def paper_cpu(folder: Path, cases: Sequence[str], seeds: Sequence[int]) -> str:
    runs = {case: run(folder / case, f"case={case}", "experiment=paper_cpu") for case in cases}
    rows = [
        [
            case,
            f"{max(PUBLISHED[case].profit_by_iteration):.4f}",
            f"{found.profit:.4f}",
            f"{found.result['gap_to_exact']:z.3%}",
            f"{found.seconds / 60:.1f}",
        ]
        for case, found in runs.items()
    ]
    header = ["Case", "Paper, $", "Ours, $", "Gap to `exact`", "Minutes"]
    return table("Profit", header, rows) + "\n" + _by_iteration(runs)


def paper_full(folder: Path, cases: Sequence[str], seeds: Sequence[int]) -> str:
    """The first iteration at the paper's size, with two of its 60 members."""
    first = "experiment=paper", "scheme.members=2", "scheme.max_iterations=1", "logger=none"
    jobs = {folder / case: (f"case={case}", *first) for case in cases if case in FIRST_ITERATION}
    columns, rows = ["mean_actual_profit", "best_actual_profit", "best_computed_profit"], []
    for place, found in run_side_by_side(jobs).items():
        paper, ours = FIRST_ITERATION[place.name], found.iterations.iloc[0][columns]
        errors = listed(_validation_errors(place), ".2f")
        rows += [
            [place.name, "paper", *(f"{profit:.2f}" for profit in paper), "", ""],
            [
                place.name,
                "ours",
                *(f"{p:.2f}" for p in ours),
                f"{found.profit / paper[1] - 1:+.3%}",
                errors,
            ],
        ]
    profits = "Mean schedule", "Best member", "Best predicted"
    header = ["Case", "", *profits, "Against the paper", "Validation error"]
    return table("The first iteration, $", header, rows)


def paper_members(folder: Path, cases: Sequence[str], seeds: Sequence[int]) -> str:
    """What the size of the ensemble is worth: all 60 members, with a fiftieth of the epochs."""
    case, first = "73_ieee_rts", ("scheme.epochs=10", "scheme.max_iterations=1", "logger=none")
    found = run(folder / case, f"case={case}", "experiment=paper", *first)
    profits = np.sort(pd.read_csv(found.folder / "members.csv")["actual_profit"].dropna())
    count, rows = len(profits), []
    for size in (1, 2, 8, count):
        chances = [comb(rank, size - 1) / comb(count, size) for rank in range(count)]
        best = float(profits @ chances)
        rows.append([size, f"{best:.2f}", f"{best / FIRST_ITERATION[case][1] - 1:+.3%}"])
    mean = f"\nTheir mean schedule earns {found.iterations['mean_actual_profit'][0]:.2f} $.\n"
    return table(case, ["Members", "Expected best, $", "Against the paper"], rows) + mean


def paper_trend(folder: Path, cases: Sequence[str], seeds: Sequence[int]) -> str:
    """Two short iterations with the trend left in the revenue, and taken out."""
    short = "experiment=paper", "scheme.members=4", "scheme.epochs=8", "scheme.max_iterations=2"
    jobs = {
        folder / flag: ("case=57_ieee", *short, f"surrogate.detrend={flag}", "logger=none")
        for flag in ("false", "true")
    }
    rows = [
        [
            place.name,
            span(_validation_errors(place), ".1f"),
            f"{found.iterations['radius'].iloc[-1]:.3g}",
            f"{found.result['gap_to_exact']:z.4%}",
        ]
        for place, found in run_side_by_side(jobs).items()
    ]
    header = ["`detrend`", "First validation error, $", "Second radius, MW", "Gap to `exact`"]
    return table("57_ieee", header, rows)


def _validation_errors(folder: Path) -> list[float]:
    """Each member's RMS error in $, at its best epoch."""
    with np.load(folder / "journal/iteration-1/ensemble.npz") as stored:
        return list(np.sqrt(stored["losses"][:, 1].min(axis=0)) * stored["outputs"][1].item())


def _by_iteration(runs: dict[str, Run]) -> str:
    rows = []
    for case, found in runs.items():
        paper, ours = PUBLISHED[case], found.iterations
        profits = ours[["mean_actual_profit", "best_actual_profit"]].max(axis=1)
        stages = ours[["dataset_seconds", "training_seconds", "meta_models_seconds"]].mean()
        for source, radii, earned, seconds in (
            (
                "paper",
                paper.radius_mw,
                paper.profit_by_iteration,
                listed(paper.stage_seconds, ".0f"),
            ),
            ("ours", ours["radius"], profits, listed(stages, ".1f")),
        ):
            rows.append([case, source, listed(radii, ".3g"), listed(earned, ".2f"), seconds])
    header = ["Case", "", "Radius, MW", "Profit, $", "Dataset, training, meta-models, s"]
    return table("By iteration", header, rows)


def baselines(folder: Path, cases: Sequence[str], seeds: Sequence[int]) -> str:
    def outcome(found: dict[str, Any]) -> str:
        profit = found["status"] if found["profit"] is None else f"{found['profit']:.4f}"
        return f"{profit} ({found['seconds']:.0f} s)"

    names = "baselines=[single_level_ac,dc_bilevel]", "scheme=none"
    others = run_side_by_side(
        {folder / f"{c}-others": (f"case={c}", *names, "logger=none") for c in cases[::-1]}
    )
    rows, ties = [], []
    for case in cases:
        common, paper = (f"case={case}", "scheme=none", "logger=none"), PUBLISHED[case]
        alone = run(folder / f"{case}-exact", *common)
        rest = others[folder / f"{case}-others"]
        on_dc = run(folder / f"{case}-dc", *common, "market=dc")
        taker, dc = alone.baseline("price_taker"), rest.baseline("dc_bilevel")
        rows.append(
            [
                case,
                f"{alone.baseline('exact')['profit']:.4f} ({alone.seconds:.0f} s)",
                outcome(rest.baseline("single_level_ac")),
                paper.single_level_ac or "no solution",
                f"{taker['profit']:.2f} ({taker['expected_profit']:.2f})",
            ]
        )
        by_rule = dc.get("profit_by_tie_rule", {})
        profits = [
            dc["expected_profit"],
            on_dc.profit,
            *map(by_rule.get, ("even", "early", "late")),
        ]
        ties.append([case, *("-" if p is None else f"{p:.2f}" for p in profits), paper.dc_bilevel])
    header = ["Case", "`exact`", "`single_level_ac`", "Paper's", "`price_taker` (it expected)"]
    dc_header = ["Case", "DC profit", "`exact` on DC", "AC: `even`", "`early`", "`late`", "Paper's"]
    return table("Profit, $", header, rows) + "\n" + table("`dc_bilevel`, $", dc_header, ties)


def other_networks(folder: Path, cases: Sequence[str], seeds: Sequence[int]) -> str:
    rows = []
    for network, bus, energy, power in OTHER_NETWORKS:
        place = f"case.network={network}", f"case.storage_bus={bus}"
        size = f"storage.energy_mwh={energy}", f"storage.power_mw={power}"
        found = run(folder / network, *place, *size)
        figures = (
            f"{found.profit:.2f}",
            f"{found.result['gap_to_exact']:z.4%}",
            f"{found.seconds:.0f}",
        )
        rows.append([network, bus, f"{energy}, {power}", *figures])
    return table(
        "Profit", ["Network", "Bus", "MWh, MW", "Profit, $", "Gap to `exact`", "Seconds"], rows
    )
