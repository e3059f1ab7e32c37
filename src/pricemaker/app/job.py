"""One job of a Hydra command: its folder, its overrides and its share of the cores."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class HydraJob:
    """What Hydra knows of one run, apart from its settings.

    ``started`` is ``time.perf_counter()`` at the job's start. ``sweep`` is the name of the sweep's
    folder, or None for a single run.
    """

    folder: Path
    overrides: tuple[str, ...]
    started: float
    sweep: str | None = None
    launcher: dict[str, Any] | None = None  # its settings, if it starts jobs side by side


def cores_for_job(launcher: dict[str, Any], cores: int) -> int:
    """Return a job's share of ``cores``, given the settings of the sweep's launcher."""
    if "cpus_per_task" in launcher:  # submitit
        return min(launcher["cpus_per_task"] or 1, cores)
    jobs = launcher.get("n_jobs") or 1  # joblib, where -1 is one job a core
    return max(1, cores // (jobs if jobs > 0 else max(1, cores + 1 + jobs)))
