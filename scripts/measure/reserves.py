"""Reserve on a grid: the scheme against the yardstick, on PGLib grids with made-up reserve."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from measure.runs import listed, run_side_by_side, span, table
from pricemaker.io.matpower.library import load_grid, pglib_path

# The battery's bus and the market. The defaults were chosen on the first group alone.
FOR_DEFAULTS = {
    "3_lmbd": (3, "ac"),
    "5_pjm": (3, "ac"),
    "24_ieee_rts": (6, "ac"),
    "39_epri": (4, "dc"),
}
HELD_OUT = {"57_ieee": (1, "ac"), "118_ieee": (59, "dc"), "30_ieee": (5, "dc")}


def write_case(folder: Path, name: str) -> Path:
    """Write a PGLib case with one reserve zone, whose offers are random but fixed by its size.

    It needs 100 MW and 3 % of the peak load. The units offer twice that, in proportion to their
    capacity, at 0.5 to 6 $ for a MW and an hour.
    """
    grid, text = load_grid(name), pglib_path(name).read_text(encoding="utf-8")
    pmax_mw = np.array([unit.pmax_mw for unit in grid.generators])
    required_mw = round(100 + 0.03 * sum(bus.pd_mw for bus in grid.buses))
    fields = {
        "zones": " ".join(["1"] * len(pmax_mw)),
        "req": str(required_mw),
        "cost": listed(np.random.default_rng(len(grid.buses)).uniform(0.5, 6, len(pmax_mw)), ".2f"),
        "qty": listed(2 * required_mw * pmax_mw / pmax_mw.sum(), ".1f"),
    }
    text += "".join(f"\nmpc.reserves.{key} = [{value}];" for key, value in fields.items())
    (path := folder / f"{name}_reserves.m").write_text(f"{text}\n", encoding="utf-8")
    return path


def reserves(folder: Path, cases: Sequence[str], seeds: Sequence[int]) -> str:
    """Run the defaults with the paper's battery and load on each case."""
    rows = []
    for name, (bus, market) in (FOR_DEFAULTS | HELD_OUT).items():
        case = f"case.network='{write_case(folder, name)}'", f"case.storage_bus={bus}"
        common = *case, f"market={market}", "reserves=case"
        jobs = {folder / f"{name}-{seed}": (*common, f"seed={seed}") for seed in seeds}
        runs = list(run_side_by_side(jobs).values())
        first = runs[0]
        rows.append(
            [
                f"{name}, bus {bus}, {market}" + ", held out" * (name in HELD_OUT),
                listed((run.profit for run in runs), ".2f"),
                f"{first.result['accounts']['reserves'] / first.profit:.0%}",
                *(f"{first.baseline(own)['profit']:.2f}" for own in ("exact", "price_taker")),
                listed((100 * run.result["gap_to_exact"] for run in runs), ".3f"),
                span((run.result["clearings"] for run in runs), "d"),
                span((run.seconds for run in runs), ".0f"),
            ]
        )
    header = ["Case", "Scheme by seed, $", "From reserve", "exact, $", "price_taker, $", "Gap, %"]
    return table("Reserve on a grid", [*header, "Clearings", "s on one core"], rows)
