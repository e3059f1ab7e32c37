"""Strategic rivals: the gap, the owners' profits and the time, as the owners grow in number."""

from collections.abc import Sequence
from pathlib import Path

from measure.runs import run_side_by_side, table

_EMPTY = "storage.initial_soe=0", "storage.final_soe=0"
_ON_THE_GRID = "rivals.power_mw=120", "rivals.energy_mwh=200"
STUDIES = {
    "3_lmbd": (_ON_THE_GRID, (2, 20, 200)),
    "3_lmbd, rivals at buses 1 and 2": ((*_ON_THE_GRID, "rivals.storage_bus=[1,2]"), (2,)),
    "Synthetic exchange": (("case=exchange", *_EMPTY, *_ON_THE_GRID), (2, 20, 200)),
}


def equilibrium(folder: Path, cases: Sequence[str], seeds: Sequence[int]) -> str:
    """Run the paper's battery beside rivals of twice its size in all."""
    jobs = {
        (name, count): (*own, "rivals=strategic", f"rivals.owners={count}")
        for name, (own, counts) in STUDIES.items()
        for count in counts
    }
    runs = run_side_by_side({folder / str(n): job for n, job in enumerate(jobs.values())})
    rows = [
        [
            *key,
            f"{run.profit:.2f}",
            *(f"{way['profit']:.2f}" for way in [*run.result["ownership"].values()][1:]),
            f"{100 * run.result['equilibrium_gap']:.4f}",
            run.result["equilibrium"]["rounds"],
            f"{run.seconds:.0f}",
        ]
        for key, run in zip(jobs, runs.values(), strict=True)
    ]
    header = ["Market", "Rivals", "The battery", "Monopoly", "Oligopoly", "Competition", "Gap, %"]
    return table("Strategic rivals", [*header, "Rounds", "s on one core"], rows)
