"""The search for a battery's size and bus, against valuing every point of a lattice."""

import json
import time
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from measure.runs import table
from pricemaker import Battery, Study
from pricemaker.runtime.pool import PerProcess
from pricemaker.runtime.store import Cache
from pricemaker.study.investment.finance import appraisal
from pricemaker.study.investment.search import Candidate
from pricemaker.study.investment.settings import InvestSettings, StudySettings
from pricemaker.study.investment.valuation import Valuation, screen

HOURS = 1, 2, 4, 8
POWERS_MW = [round(10 * 2 ** (n / 2), 1) for n in range(13)]  # 10 to 640
TERMS: dict[str, Any] = {"years": 15, "discount_rate": 0.08, "hours": HOURS, "rivals_mw": ()}
# A network, its market and buses, and costs in $/kW and $/kWh that are low enough to pay on it.
FOR_DEFAULTS = [("5_pjm", "dc", (1, 2, 3, 4, 5), [(10, 5), (30, 2), (2, 12)])]
HELD_OUT = [
    ("5_pjm", "ac", (1, 2, 3, 4, 5), [(15, 8), (5, 2), (40, 6)]),
    ("24_ieee_rts", "dc", (1, 6, 13, 18, 22), [(40, 20), (10, 50)]),
    ("39_epri", "dc", (3, 8, 16, 25, 30), [(10, 5), (25, 10)]),
]


def lattice(
    folder: Path, network: str, market: str, buses: Sequence[int]
) -> dict[Candidate, float]:
    """Return the day's earnings at every point of the lattice. They do not depend on the costs."""
    candidates = [Candidate(*one) for one in product(POWERS_MW, HOURS, buses)]
    if not (path := folder / f"{network}-{market}.json").exists():
        given: dict[str, Any] = {
            "case": {"network": network, "storage_bus": buses[0]},
            "market": market,
            "storage": {"final_soe": "cyclic"},
            "invest": TERMS | {"cost_per_kw": 1, "cost_per_kwh": 1},
        }
        shared = PerProcess(lambda: Valuation(StudySettings(**given), None))
        found = (screen(shared, one, None, None, Cache(folder / "cache")) for one in candidates)
        folder.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps([one.get("earnings", [0.0])[0] for one in found]))
    return dict(zip(candidates, json.loads(path.read_text()), strict=True))


def investment(folder: Path, cases: Sequence[str], seeds: Sequence[int]) -> str:
    """Search from the paper's battery and load, with no limits on the power."""
    rows = []
    for study in FOR_DEFAULTS + HELD_OUT:
        network, market, buses, costs = study
        earnings = lattice(folder, network, market, buses)
        for per_kw, per_kwh in costs:
            terms: dict[str, Any] = TERMS | {
                "cost_per_kw": per_kw,
                "cost_per_kwh": per_kwh,
                "buses": buses,
            }
            each = (
                appraisal(InvestSettings(**terms), one, np.array([earned]), np.ones(1))
                for one, earned in earnings.items()
            )
            best, started = max(each, key=lambda row: row["npv"]), time.process_time()
            own = Study(network=network, storage_bus=buses[0], market=market, battery=Battery())
            found = own.invest(**terms, workers=1, progress=False, cache={"enabled": False}).summary
            rows.append(
                [
                    f"{network}, {market}" + ", held out" * (study in HELD_OUT),
                    f"{per_kw} + {per_kwh}",
                    _size(best),
                    _size(found["verified"]),
                    f"{found['verified']['npv'] / best['npv'] - 1:+.2%}",
                    f"{found['evaluations']} of {len(earnings)}",
                    f"{time.process_time() - started:.0f}",
                ]
            )
    header = "Study", "$/kW + $/kWh", "Lattice", "Search", "Its lead", "Candidates", "CPU s"
    return table("The search for size and bus", header, rows)


def investment_scale(folder: Path, cases: Sequence[str], seeds: Sequence[int]) -> str:
    """Value one size at ten and at a hundred buses of 118_ieee, for four hours of its DC market."""
    study = Study(network="118_ieee", storage_bus=1, market="dc", load_profile=[0.6, 0.7, 1, 0.9])
    terms: dict[str, Any] = TERMS | {"cost_per_kw": 10, "cost_per_kwh": 5, "hours": [1]}
    terms |= {"min_power_mw": 50, "max_power_mw": 50, "workers": 1, "progress": False}
    rows = []
    for count in (10, 100):
        started = time.process_time()
        found = study.invest(**terms, buses=range(1, count + 1), cache={"enabled": False})
        rows.append([found.summary["evaluations"], f"{time.process_time() - started:.1f}"])
    return table("The cost of more candidates", ("Candidates", "CPU s"), rows)


def _size(row: dict[str, Any]) -> str:
    size = f"bus {row['storage_bus']}, {row['power_mw']:g} MW, {row['hours']:g} h"
    return f"{size}: {row['npv']:,.0f} $"
