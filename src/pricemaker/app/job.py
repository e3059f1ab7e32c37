"""What Hydra knows of a run, beside its configuration."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any


@dataclass(frozen=True)
class HydraJob:
    folder: Path
    overrides: tuple[str, ...]
    started: float
    sweep: str | None = None
    launcher: dict[str, Any] | None = None  # its settings, if it starts jobs side by side


def cores_for_job(launcher: dict[str, Any], cores: int) -> int:
    """A job's share of the cores, given the settings of the sweep's launcher."""
    if "cpus_per_task" in launcher:  # submitit
        return min(launcher["cpus_per_task"] or 1, cores)
    jobs = launcher.get("n_jobs") or 1  # joblib, where -1 is one job a core
    return max(1, cores // (jobs if jobs > 0 else max(1, cores + 1 + jobs)))
