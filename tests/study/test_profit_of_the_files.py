"""On every kind of market, a run's profit is what ``evaluate`` gives for the run's own files."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pricemaker import Battery, HistoryErrors, NormalErrors, ProgramMarket, Scheme, Study
from tests.exchanges import hours, orders_table
from tests.support import LinearMarket, notes_of, sloped_case


def on_a_grid(market, **more):
    def study(folder, rng):
        load = rng.uniform(0.5, 1.5, 3).round(3).tolist()
        case = {"network": sloped_case(folder), "storage_bus": 2, "load_profile": load}
        return case | {"market": market} | more

    return study


def on_an_exchange(days, **more):
    def study(folder, rng):
        costs = rng.uniform(0, 90, 4 * days).repeat(6)
        return {"curves": orders_table(hours(days=days), costs), "day": f"2024-01-0{days}"} | more

    return study


def on_a_follower(folder, rng):
    return {"market": LinearMarket(tuple(rng.uniform(5, 90, 3))), "steps": 3}


def on_a_program(folder, rng):
    code = f"import sys; base = {rng.uniform(5, 90, 3).tolist()}; "
    code += "rows = open(sys.argv[1]).read().split()[1:]; "
    code += "found = [b + float(r.split(',')[1]) / 5 for b, r in zip(base, rows)]; "
    code += "print('price', *found, sep=chr(10), file=open(sys.argv[2], 'w'))"
    return {"market": ProgramMarket([sys.executable, "-S", "-c", code]), "steps": 3}


FEW = {"scenarios": 2, "validation_scenarios": 1, "test_scenarios": 2, "foresight_clearings": 0}
SEARCH = {"scheme": Scheme(members=1, epochs=2, samples=20, max_iterations=1), "baselines": []}
OFFERS = {"bid": "offers", "baselines": []}
KINDS = {
    "ac": (on_a_grid("ac"), {"baselines": ["exact"], "curve_tolerance": 2e-3}),
    "dc offers": (on_a_grid("dc"), OFFERS),
    "dc scenarios": (on_a_grid("dc", uncertainty=NormalErrors(**FEW)), {"baselines": []}),
    "dc_ramping": (on_a_grid({"name": "dc_ramping", "ramp_fraction": 0.6}), {}),
    "ac_ramping": (
        on_a_grid({"name": "ac_ramping", "ramp_fraction": 0.6}),
        {"baselines": ["uncoupled"], "curve_tolerance": 2e-3},
    ),
    "unit_commitment": (
        lambda folder, rng: {
            "network": "4_commitment",
            "storage_bus": 4,
            "load_profile": rng.uniform(0.6, 0.9, 3).tolist(),
            "market": {"name": "unit_commitment", "pricing": "dc"},
        },
        {"baselines": ["price_taker"], "solver_seeds": 0, "curve_tolerance": 2e-3},
    ),
    "exchange": (on_an_exchange(1), {}),
    "exchange by the scheme": (on_an_exchange(1), SEARCH),
    "exchange from earlier days": (on_an_exchange(4, uncertainty=HistoryErrors(**FEW)), {}),
    "exchange offers": (on_an_exchange(6, uncertainty=HistoryErrors(**FEW, blends=0)), OFFERS),
    "follower": (on_a_follower, SEARCH),
    "program": (on_a_program, {}),
}


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=6)
@given(
    seed=st.integers(0, 999),
    power_mw=st.sampled_from([0.5, 7.77, 30]),
    ends=st.sampled_from([(0, 0), (0.5, "cyclic"), (0.3, "free")]),
)
def test_evaluate_gives_the_profit_of_a_run_for_its_files(kind, seed, power_mw, ends):
    (case_of, own), states = KINDS[kind], dict(zip(("initial_soe", "final_soe"), ends, strict=True))
    battery = Battery(power_mw=power_mw, energy_mwh=2 * power_mw, wear_cost_per_mwh=1, **states)
    with TemporaryDirectory() as scratch:
        case, run = case_of(Path(scratch), np.random.default_rng(seed)), Path(scratch) / "run"
        given = {"scheme": "none", "workers": 1, "progress": False} | own
        result = Study(**case, battery=battery).solve(folder=run, **given)
        names = ["offers.csv"] if "bid" in own else ["schedule.csv", "offers.csv"]
        for path in filter(Path.exists, map(run.joinpath, names)):
            found = Study(**case, battery=battery).evaluate(path)
            assert found.profit == pytest.approx(result.profit, rel=1e-9, abs=1e-9)
            assert "off the tick" not in notes_of(found)
