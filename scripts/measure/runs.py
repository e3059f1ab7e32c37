"""Run train.py as a user would, and read back what it did."""

import json
import subprocess
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
import psutil

from pricemaker import Study
from pricemaker.runtime.local_pool import available_cores, local_pool

Key = TypeVar("Key", bound=tuple[Any, ...])
TRAIN = Path(__file__).parents[2] / "train.py"


@dataclass(frozen=True)
class Run:
    """A finished command: its folder, its ``result.json``, its wall time and its peak memory.

    ``peak_gb`` sums the resident memory of its processes.
    """

    folder: Path
    result: dict[str, Any]
    seconds: float
    peak_gb: float

    @property
    def profit(self) -> float:
        return float(self.result["profit"])

    @property
    def iterations(self) -> pd.DataFrame:
        return pd.read_csv(self.folder / "iterations.csv")

    def baseline(self, name: str) -> dict[str, Any]:
        return dict(self.result["baselines"][name])


def run(folder: Path, *overrides: str) -> Run:
    """Run ``train.py`` with nothing cached. A run that is already in ``folder`` is only read."""
    measured = folder / "measured.json"
    if not measured.exists():
        print(f"Running {' '.join(overrides)}", file=sys.stderr, flush=True)
        command = [
            sys.executable,
            str(TRAIN),
            "cache=none",
            f"hydra.run.dir='{folder}'",
            *overrides,
        ]
        seconds, peak_gb = watch(command)
        measured.write_text(json.dumps({"seconds": seconds, "peak_gb": peak_gb}))
    result = json.loads((folder / "result.json").read_text())
    return Run(folder, result, **json.loads(measured.read_text()))


def run_side_by_side(jobs: Mapping[Path, Sequence[str]]) -> dict[Path, Run]:
    """Run the jobs on one core each. The number of workers changes times and not results."""
    with ThreadPoolExecutor(available_cores()) as threads:
        runs = threads.map(lambda folder: run(folder, *jobs[folder], "parallel.workers=1"), jobs)
        return dict(zip(jobs, runs, strict=True))


def solve_side_by_side(
    folder: Path, jobs: Mapping[Key, tuple[dict[str, Any], dict[str, Any]]]
) -> dict[Key, dict[str, Any]]:
    """The summary for each pair of arguments to ``Study`` and to its ``solve``, on one core each.

    They share a cache, which changes no result, so their times mean nothing.
    """
    places = [folder / "-".join(map(str, key)).replace(" ", "-") for key in jobs]
    with closing(local_pool(None)) as pool:
        tasks = ((place, *job) for place, job in zip(places, jobs.values(), strict=True))
        return dict(zip(jobs, pool.map(_solve, tasks), strict=True))


def _solve(place: Path, study: dict[str, Any], settings: dict[str, Any]) -> dict[str, Any]:
    if not (place / "result.json").exists():
        cache = {"dir": str(place.parent / "cache")}
        Study(**study).solve(**settings, folder=place, workers=1, progress=False, cache=cache)
        print(f"Finished {place.name}", file=sys.stderr, flush=True)
    return dict(json.loads((place / "result.json").read_text()))


def watch(command: Sequence[str], env: Mapping[str, str] | None = None) -> tuple[float, float]:
    started = time.perf_counter()
    process, peak_gb = subprocess.Popen(command, stdout=sys.stderr, env=env), 0.0
    while process.returncode is None:
        peak_gb = max(peak_gb, resident_gb(process.pid))
        with suppress(subprocess.TimeoutExpired):
            process.wait(0.5)
    if process.returncode:
        raise SystemExit(f"Failed: {' '.join(command)}")
    return time.perf_counter() - started, peak_gb


def resident_gb(pid: int) -> float:
    total = 0
    with suppress(psutil.Error):
        for member in (parent := psutil.Process(pid), *parent.children(recursive=True)):
            total += member.memory_info().rss
    return total / 1e9


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return f"### {title}\n\n" + "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def listed(values: Iterable[float], form: str) -> str:
    return ", ".join(format(value, form) for value in values)


def span(values: Iterable[float], form: str) -> str:
    ordered = sorted(values)
    return (
        "–".join(dict.fromkeys(format(value, form) for value in ordered[:1] + ordered[-1:])) or "-"
    )
