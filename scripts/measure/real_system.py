"""RTS-GMLC through its year, and on each market."""

import time
from collections.abc import Sequence
from pathlib import Path

from measure.runs import run, table
from pricemaker import Study, UnitCommitmentMarket

DAYS = ("01-15", "02-18", "03-26", "04-20", "05-29", "07-12", "08-15", "09-21", "10-28", "12-03")
COMMITTED_DAYS = {"summer": "2020-07-12", "winter": "2020-01-15", "windy": "2020-04-20"}


def rts_year(folder: Path, cases: Sequence[str], seeds: Sequence[int]) -> str:
    rows = []
    for day in DAYS:
        found = run(folder / day, "case=rts_gmlc", "market=dc", f"case.day=2020-{day}")
        others = (found.baseline(name)["profit"] for name in ("exact", "competitive"))
        profits = (f"{profit:.2f}" for profit in (found.profit, *others))
        rows.append(
            [
                f"2020-{day}",
                *profits,
                f"{found.result['gap_to_exact']:z.4%}",
                f"{found.seconds:.0f}",
            ]
        )
    header = ["Day", "Scheme, $", "`exact`", "`competitive`", "Gap to `exact`", "Seconds"]
    return table("The relaxed DC market", header, rows)


def rts_commitment(folder: Path, cases: Sequence[str], seeds: Sequence[int]) -> str:
    """One clearing with the battery idle, in this process, the models' building included."""
    plain = UnitCommitmentMarket(pricing="dc", ramps=False, reserve_fraction=0)
    studies = [("summer, DC pricing, no ramps or reserve", COMMITTED_DAYS["summer"], plain)]
    studies += [(name, day, UnitCommitmentMarket()) for name, day in COMMITTED_DAYS.items()]
    rows = []
    for name, day, market in studies:
        started = time.perf_counter()
        idle = Study(network="rts_gmlc", day=day, market=market).evaluate([0] * 24).impact.iloc[-1]
        figures = f"{idle.generation_cost:,.0f}", f"{idle.mip_gap:.3%}", f"{idle.unserved_mwh:.1f}"
        rows.append([f"{day}, {name}", *figures, f"{time.perf_counter() - started:.0f}"])
    return table("One clearing", ["Day", "Cost, $", "Gap", "Unserved, MWh", "Seconds"], rows)
