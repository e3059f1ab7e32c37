"""Make the tables of docs/results.md: python scripts/benchmark.py [PART ...]"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import wait
from contextlib import closing
from pathlib import Path

from measure import stages
from measure.runs import TRAIN, resident_gb, run, table
from measure.uncertainty import LARGE_BATTERY
from pricemaker.runtime.local_pool import ProcessPool

SHORT = (
    "case=57_ieee",
    "scheme.max_iterations=1",
    "scheme.epochs=10",
    "baselines=[]",
    "logger=none",
)
GROWTH = {
    "57 buses, 24 steps, 640 samples, 4 members": (),
    "6,400 samples": ("scheme.samples=6400",),
    "40 members": ("scheme.members=40",),
    "240 steps": ("case.step_minutes=30", "case.days=5"),
}
NORMAL = "case.day=2020-04-20", "uncertainty=normal", "bid=offers"
BACKTEST = "case.day=2020-04-20", "uncertainty=history", "bid=offers"
UNCERTAIN_GROWTH = {
    "25 scenarios": NORMAL,
    "250 scenarios": (*NORMAL, "uncertainty.scenarios=250"),
    "A backtest of 2 days": (*BACKTEST, "backtest.days=2"),
    "A backtest of 20 days": (*BACKTEST, "backtest.days=20"),
}
LARGE = {"1354_pegase": 3, "2869_pegase": 3}  # storage bus


def stage_ratios(folder: Path) -> str:
    """Time each stage beside its peer, in a fresh, single-threaded process."""
    rows = []
    for stage in (
        stages.clearing,
        stages.ramping,
        stages.labelling,
        stages.training,
        stages.meta_models,
    ):
        with closing(ProcessPool(1)) as pool:
            future, peak_gb = pool.submit(_listed, stage), 0.0
            while wait([future], 0.5).not_done:
                peak_gb = max(peak_gb, resident_gb(os.getpid()))
            for name, ours, peer, theirs, remark in future.result():
                times = f"{ours:.3g}", peer, f"{theirs:.3g}"
                rows.append([name, *times, f"{theirs / ours:.1f}×", f"{peak_gb:.1f}", remark])
                print(*rows[-1], sep=" | ", file=sys.stderr)
    return table("Stages", ["Stage", "Ours, s", "Peer", "Peer, s", "Ratio", "Peak GB", ""], rows)


def _listed(stage: Callable[[], stages.Rows]) -> list[tuple[str, float, str, float, str]]:
    return list(stage())


def handwritten(folder: Path) -> str:
    """Time the default job with gradients by hand, and under autograd."""
    rows = []
    for value in ("true", "false"):
        found = run(folder / value, "case=73_ieee_rts", f"trainer.handwritten_gradients={value}")
        iterations = found.result["iterations"]
        rows.append([value, iterations, f"{found.iterations.training_seconds.mean():.2f}"])
    header = ["`trainer.handwritten_gradients`", "Iterations", "Training, s an iteration"]
    return table("`case=73_ieee_rts`", header, rows)


def growth(folder: Path) -> str:
    rows = []
    for number, (name, overrides) in enumerate(GROWTH.items()):
        found = run(folder / f"growth-{number}", *SHORT, *overrides)
        seconds = found.iterations.iloc[0][["training_seconds", "meta_models_seconds"]]
        rows.append(
            [name, *(f"{s:.1f}" for s in (found.seconds, *seconds)), f"{found.peak_gb:.1f}"]
        )
    return table(
        "Growth", ["One iteration", "Run, s", "Training, s", "Meta-models, s", "Peak GB"], rows
    )


def uncertain_growth(folder: Path) -> str:
    rows = []
    for number, (name, overrides) in enumerate(UNCERTAIN_GROWTH.items()):
        found = run(folder / f"uncertain-{number}", *LARGE_BATTERY, *overrides)
        rows.append([name, f"{found.seconds:.0f}", f"{found.peak_gb:.1f}"])
    return table("Under uncertainty", ["Run", "Seconds", "Peak GB"], rows)


def large_networks(folder: Path) -> str:
    rows = []
    for network, bus in LARGE.items():
        found = run(folder / network, f"case.network={network}", f"case.storage_bus={bus}")
        outcome = f"{found.profit:.2f}", f"{found.result['gap_to_exact']:z.4%}"
        cost = found.result["market_solves"], f"{found.seconds:.0f}", f"{found.peak_gb:.1f}"
        rows.append([network, *outcome, *cost])
    header = ["Network", "Profit, $", "Gap to `exact`", "Solves", "Seconds", "Peak GB"]
    return table("The whole job", header, rows)


def start_up(folder: Path) -> str:
    rows = []
    for argument in ("--help", "scheme.gama=3", "storage.energy_mwh=-1"):
        started = time.perf_counter()
        subprocess.run(
            [sys.executable, TRAIN, argument], cwd=folder, capture_output=True, check=False
        )
        rows.append([f"`{argument}`", f"{time.perf_counter() - started:.2f}"])
    return table("Start-up", ["Argument", "Seconds"], rows)


def main() -> None:
    every = stage_ratios, handwritten, growth, uncertain_growth, start_up, large_networks
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}")
    names = parser.parse_args().parts or list(parts)
    if unknown := set(names) - set(parts):
        parser.error(f"there is no part {unknown.pop()}; choose from {', '.join(parts)}")
    with tempfile.TemporaryDirectory() as folder:
        for name in names:
            print(parts[name](Path(folder)), flush=True)


if __name__ == "__main__":
    main()
