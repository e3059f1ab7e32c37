"""Markets that give nothing but prices, over quarter hours and several days."""

import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from measure.prices_only import STUDIES, PricesOnly, measured, profit_after, run_scheme
from measure.runs import listed, solve_side_by_side, span, table
from pricemaker import Battery, Follower, Scheme, Study
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.local_pool import local_pool
from pricemaker.storage.fleet import Fleet


def _studies() -> dict[str, dict[str, Any]]:
    market: Any = Study(**STUDIES["5_pjm"])._inputs.market
    hourly = market.case.load.factors[:, 1]
    quarters = np.interp(np.arange(96) / 4, np.arange(24), hourly).tolist()
    days = np.outer([1, 0.96, 1.02], hourly).ravel().tolist()
    return {
        "5_pjm, quarter hours": STUDIES["5_pjm"] | {"load_profile": quarters, "step_minutes": 15},
        "14_ieee, quarter hours": STUDIES["14_ieee"]
        | {"load_profile": quarters, "step_minutes": 15},
        "5_pjm, three days": STUDIES["5_pjm"] | {"load_profile": days},
        "rts_gmlc, two days": STUDIES["rts_gmlc"] | {"days": 2},
    }


def horizons(folder: Path, cases: Sequence[str], seeds: Sequence[int]) -> str:
    """Compare 100 calls for prices alone with the guide, on 48 to 96 steps."""
    studies = _studies()
    jobs = [(folder, name, "scheme", seed, studies[name]) for seed in seeds for name in studies]
    with closing(local_pool(None)) as pool:
        found = list(pool.map(measured, jobs))
    guide = {"scheme": Scheme(max_clearings=139), "baselines": []}  # so the guide goes first
    guides = solve_side_by_side(
        folder, {(name, "guide"): (studies[name], guide) for name in studies}
    )
    rows = []
    for n, name in enumerate(studies):
        runs, guided = found[n :: len(studies)], guides[name, "guide"]["guided"]["profit"]
        early, late = (np.array([profit_after(run, calls) for run in runs]) for calls in (50, 100))
        shares = [span(100 * profits / guided, ".1f") for profits in (early, late)]
        cost = np.mean([run["seconds"] / len(run["best"]) for run in runs])
        rows.append([name, f"{guided:.2f}", listed(late, ".2f"), *shares, f"{cost:.2f}"])
    header = ["Study", "Guide, $", "After 100 by seed, $", "After 50, %", "After 100, %"]
    return table("Against the guide", [*header, "Own s a call"], rows)


def long_horizon(folder: Path, cases: Sequence[str], seeds: Sequence[int]) -> str:
    """Time the scheme's own work on 24 and on 240 steps, against a made-up market."""
    rows = []
    for steps in (24, 24, 240):  # the first run loads the libraries
        fleet, started = Fleet([Battery()], steps), time.process_time()
        run_scheme("scheme", market := PricesOnly(_RampSteps(), fleet), fleet, 50, seeds[0])
        seconds = (time.process_time() - started - market.seconds) / len(market.best)
        rows.append([steps, f"{market.best[-1]:.0f}", f"{seconds:.2f}"])
    return table("50 clearings", ["Steps", "Profit, $", "Own s a call"], rows[1:])


class _RampSteps(Follower):
    """A made-up convex market, whose prices jump where the power ramps by more than 25 MW."""

    def respond(self, decision: Array) -> Array:
        ramps = np.diff(decision, prepend=0)
        jumps = 8 * np.sign(ramps) * (np.abs(ramps) > 25)
        daily = 35 - 15 * np.cos(np.arange(decision.shape[1]) * np.pi / 6)
        return daily + 0.05 * decision - np.diff(jumps, append=0)
