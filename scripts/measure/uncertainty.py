"""Bids under uncertainty: single days of RTS-GMLC, a coupled market, and a backtest."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

from measure.coupled import TUNED
from measure.runs import Run, run, solve_side_by_side, table
from pricemaker import NormalErrors, Scheme

LARGE_BATTERY = (
    "case=rts_gmlc",
    "market=dc",
    "storage.energy_mwh=600",
    "storage.power_mw=200",
    "storage.charge_efficiency=0.92",
    "storage.discharge_efficiency=0.92",
)
DAYS = {"2020-02-18": "windy", "2020-04-20": "windy", "2020-07-14": "calm"}
WEEKS = "2020-02-10", "2020-05-11", "2020-08-10", "2020-11-09"


def uncertain_days(folder: Path, cases: Sequence[str], seeds: Sequence[int]) -> str:
    rows = []
    for day, weather in DAYS.items():
        history = "uncertainty=history", "uncertainty.test_days=later", "bid=offers"
        found = run(folder / day, *LARGE_BATTERY, f"case.day={day}", *history)
        plain, fitted = (found.baseline(name) for name in ("deterministic", "scenario_schedule"))
        rows.append(
            [
                f"{day}, {weather}",
                f"{plain['profit']:.0f}",
                f"{fitted['profit']:.0f} ({fitted['profit'] / plain['profit'] - 1:+.1%})",
                f"{found.profit:.0f} ({found.profit / fitted['profit'] - 1:+.1%})",
                _lead(fitted),
                f"{found.baseline('perfect_foresight')['profit']:.0f}",
                *_cost(found),
            ]
        )
    bids = "Deterministic", "Scenario schedule", "Offers", "Their lead", "Perfect foresight"
    return table("Mean profit, $", ["Day", *bids, "Seconds", "Peak GB"], rows)


def uncertain_ramping(folder: Path, cases: Sequence[str], seeds: Sequence[int]) -> str:
    """Bid on a coupled market for one scenario, for 20, and for 20 without the guide."""
    bids = {
        "One scenario": (1, Scheme()),
        "20 scenarios": (20, Scheme()),
        "20 without the guide": (20, Scheme(max_clearings=600, guided=False)),
    }
    jobs = {}
    for (name, (count, scheme)), seed in product(bids.items(), seeds):
        errors = NormalErrors(scenarios=count, test_scenarios=60, foresight_clearings=0)
        settings = {"scheme": scheme, "baselines": [], "seed": seed}
        jobs[name, seed] = TUNED["5_pjm"][1] | {"uncertainty": errors}, settings
    found = solve_side_by_side(folder, jobs)
    rows = [
        [seed, *("{profit:.2f} ({clearings})".format(**found[name, seed]) for name in bids)]
        for seed in seeds
    ]
    return table("Mean profit on 60 test scenarios, $", ["Seed", *bids], rows)


def backtest(folder: Path, cases: Sequence[str], seeds: Sequence[int]) -> str:
    return "\n".join(_four_weeks(folder, hours) for hours in (0, 12))


def _four_weeks(folder: Path, look_ahead_hours: int) -> str:
    weeks = "backtest.days=7", f"backtest.starts=[{','.join(WEEKS)}]"
    bids = "uncertainty=history", "bid=offers", f"backtest.look_ahead_hours={look_ahead_hours}"
    found = run(folder / f"weeks-{look_ahead_hours}", *LARGE_BATTERY, *bids, *weeks)
    rows = [
        [f"`{name}`", f"{own['profit']:,.0f}", f"{own['share_of_foresight']:.1%}", _lead(own)]
        for name, own in found.result["baselines"].items()
    ]
    header = ["Strategy", "Profit, $", "Share of perfect foresight", "Lead of the offers, $"]
    seconds, peak_gb = _cost(found)
    title = f"Four weeks, looking {look_ahead_hours} hours ahead"
    return table(title, header, rows) + f"\nIt took {seconds} s and {peak_gb} GB.\n"


def _lead(baseline: dict[str, Any]) -> str:
    return f"{baseline['lead']:,.0f} ± {baseline['lead_error']:,.0f}"


def _cost(found: Run) -> tuple[str, str]:
    return f"{found.seconds:.0f}", f"{found.peak_gb:.1f}"
