"""This checkout beside the first release, taking turns on the same machine."""

import io
import json
import os
import subprocess
import sys
import tarfile
from collections.abc import Callable
from pathlib import Path
from statistics import median

from measure.runs import TRAIN, listed, table, watch
from pricemaker.runtime.local_pool import WORKER_ENVIRONMENT

RELEASE, _TURNS = "48c3758", 2
_TRAINING = """
from measure.stages import PaperCnn, job_of, timed, train_stack
job = job_of(PaperCnn(), False, 4000, 4, 128)
print(min(timed(train_stack, job, {members})[0] for _ in range(3)) / {members})
"""


def against_release(folder: Path) -> str:
    """Time this checkout beside ``RELEASE``, which is taken from the git history."""
    here, old = TRAIN.parent, folder / RELEASE
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=here)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(old, filter="data")
    profits: dict[Path, float] = {}

    def job(root: Path, turn: int) -> float:
        place = folder / f"job-{root == old}-{turn}"
        command = [sys.executable, str(root / "train.py"), "case=73_ieee_rts", "cache=none"]
        seconds, _ = watch([*command, f"hydra.run.dir='{place}'"], _environment(root))
        profits[root] = json.loads((place / "result.json").read_text())["profit"]
        return seconds

    def row(name: str, measure: Callable[[Path, int], float]) -> list[str]:
        turns = [(measure(here, turn), measure(old, turn)) for turn in range(_TURNS)]
        ours, theirs = zip(*turns, strict=True)
        ratio = median(theirs) / median(ours)
        return [name, listed(ours, ".3g"), listed(theirs, ".3g"), f"{ratio:.2f}×"]

    rows = [
        row("`case=73_ieee_rts`", job),
        row("A `paper_cnn` member, in a stack of 2", lambda root, _: _training(root, 2)),
        row("A `paper_cnn` member, in a stack of 10", lambda root, _: _training(root, 10)),
    ]
    earned = f"\nThe job earns {profits[here]:.4f} $, and {profits[old]:.4f} $ in the release.\n"
    return table("Seconds", ["Work", "Now, s", f"{RELEASE}, s", "Ratio"], rows) + earned


def _training(root: Path, members: int) -> float:
    command = [sys.executable, "-c", _TRAINING.format(members=members)]
    return float(subprocess.check_output(command, env=_environment(root) | WORKER_ENVIRONMENT))


def _environment(root: Path) -> dict[str, str]:
    return {**os.environ, "PYTHONPATH": os.pathsep.join(str(root / p) for p in ("src", "scripts"))}
