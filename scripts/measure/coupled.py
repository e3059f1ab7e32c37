"""Profit against clearings on markets that price curves cannot solve."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from measure.runs import Run, listed, run, run_side_by_side, span, table
from pricemaker.runs.drawing import png

_PJM = ("case.network=5_pjm", "market=ac_ramping", "market.ramp_fraction=0.12")
STUDIES = {  # clearings, overrides
    "5_pjm ramping": (2000, (*_PJM, "case.storage_bus=2")),
    "3_lmbd ramping": (1000, ("case=3_lmbd", "market=ac_ramping", "market.ramp_fraction=0.012")),
    "4_commitment": (600, ("case=4_commitment", "market=unit_commitment")),
    "5_pjm ramping fleet": (1000, (*_PJM, "case.storage_bus=[2,4]")),
}


def coupled(folder: Path, cases: Sequence[str], seeds: Sequence[int]) -> str:
    def place(name: str, seed: int) -> Path:
        return folder / f"{name.replace(' ', '-')}-{seed}"

    common = "baselines=[uncoupled,direct_search]", "logger=none"
    done = run_side_by_side(
        {
            place(name, seed): (
                *study,
                *common,
                f"seed={seed}",
                f"scheme.max_clearings={n}",
                f"baseline.clearings={n}",
            )
            for name, (n, study) in STUDIES.items()
            for seed in seeds
        }
    )
    runs, rows = {name: [done[place(name, seed)] for seed in seeds] for name in STUDIES}, []
    for name, found in runs.items():
        searches, uncoupled = (
            [r.baseline("direct_search") for r in found],
            found[0].baseline("uncoupled"),
        )
        rows.append(
            [
                name,
                STUDIES[name][0],
                listed((r.profit for r in found), ".2f"),
                listed((r.result["profit_before_local_search"] for r in found), ".2f"),
                listed((search["profit"] for search in searches), ".2f"),
                uncoupled["status"]
                if uncoupled["profit"] is None
                else f"{uncoupled['profit']:.2f}",
                span((r.result["lost_sample_share"] for r in found), ".0%"),
            ]
        )
    (folder / "coupled.png").write_bytes(png(partial(_plot, runs=runs), (10, 6.5)))
    header = ["Study", "Clearings", "Scheme", "Before its local search", "`direct_search`"]
    return table("Profit by seed, $", [*header, "`uncoupled`", "Samples lost"], rows)


def large_ramping(folder: Path, cases: Sequence[str], seeds: Sequence[int]) -> str:
    found = run(
        folder / "73_ieee_rts", "case=73_ieee_rts", "market=ac_ramping", "scheme.max_minutes=8"
    )
    profits = f"{found.profit:.2f}", f"{found.baseline('uncoupled')['profit']:.2f}"
    row = ["73_ieee_rts ramping", found.result["clearings"], *profits, f"{found.seconds / 60:.1f}"]
    return table("Profit, $", ["Study", "Clearings", "Scheme", "`uncoupled`", "Minutes"], [row])


def _plot(figure: Figure, runs: dict[str, list[Run]]) -> None:
    for axes, (name, found) in zip(figure.subplots(2, 2).flat, runs.items(), strict=True):
        end = STUDIES[name][0]
        _traces(axes, [r.result["trace"] for r in found], end, "C0", "scheme")
        _traces(
            axes, [r.baseline("direct_search")["trace"] for r in found], end, "C1", "direct_search"
        )
        if (uncoupled := found[0].baseline("uncoupled")["profit"]) is not None:
            axes.axhline(uncoupled, color="grey", ls=":", label="uncoupled")
        axes.set(title=name, xlabel="Clearings", ylabel="Best verified profit, $")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)


def _traces(axes: Any, traces: list[Any], end: int, colour: str, label: str) -> None:
    """From the tenth clearing on, when both methods have cleared their starting points."""
    clearings = np.arange(10, end + 1)
    for seed, trace in enumerate(traces):
        counts, profits = np.array(trace).T
        best = profits[np.searchsorted(counts, clearings, side="right") - 1]
        axes.plot(clearings, best, color=colour, lw=1.2, label=None if seed else label)
