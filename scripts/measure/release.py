"""The default job beside an earlier release, taking turns on the same machine."""

import io
import json
import os
import subprocess
import sys
import tarfile
from pathlib import Path

from measure.runs import TRAIN, listed, span, table, watch

RELEASE, _SEEDS = "b2ba077", (0, 1)


def against_release(folder: Path) -> str:
    """Time this checkout, also under autograd alone, beside ``RELEASE`` from the git history."""
    here, old = TRAIN.parent, folder / RELEASE
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=here)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(old, filter="data")
    versions = {
        f"Release {RELEASE}": (old, []),
        "This checkout": (here, []),
        "With `trainer.handwritten_gradients=false`": (
            here,
            ["trainer.handwritten_gradients=false"],
        ),
    }
    found: dict[str, list[tuple[float, ...]]] = {name: [] for name in versions}
    for seed in _SEEDS:
        for number, (name, (root, overrides)) in enumerate(versions.items()):
            place = folder / f"job-{number}-{seed}"
            found[name].append(_job(root, place, f"seed={seed}", *overrides))
    rows = []
    for name, runs in found.items():
        profits, iterations, seconds, peaks = zip(*runs, strict=True)
        by_seed = listed(profits, ".3f"), listed(iterations, "d"), listed(seconds, ".0f")
        rows.append([name, *by_seed, span(peaks, ".1f")])
    header = ["Version", "Profit by seed, $", "Iterations", "Seconds", "Peak GB"]
    return table("`case=73_ieee_rts`", header, rows)


def _job(root: Path, place: Path, *overrides: str) -> tuple[float, ...]:
    """Run the default job from the checkout ``root``: its profit, iterations, seconds and GB."""
    command = [sys.executable, str(root / "train.py"), "case=73_ieee_rts", "cache=none", *overrides]
    environment = {**os.environ, "PYTHONPATH": str(root / "src")}
    cost = watch([*command, f"hydra.run.dir='{place}'"], environment)
    result = json.loads((place / "result.json").read_text())
    return result["profit"], result["iterations"], *cost
