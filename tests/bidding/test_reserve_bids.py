"""Bids in energy and reserve together, on grids and on a user's own market."""

import sys
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pricemaker import Battery, Follower, InputError, ProgramMarket, Scheme, SolverError, Study
from pricemaker.baselines.base import NotApplicable
from pricemaker.baselines.competitive import price_taker
from pricemaker.baselines.exact import exact
from pricemaker.baselines.settings import BaselineSettings
from pricemaker.bidding.problem import StorageProblem
from pricemaker.market.external import ExternalMarket, named_channels
from pricemaker.runtime.workspace import Workspace
from pricemaker.storage.fleet import Fleet
from tests.support import BASELINES_ALONE, load_scenarios, matpower, notes_of

LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}
QUIET = {"workers": 1, "progress": False}
BRIEF = Scheme(members=2, epochs=10, samples=60, max_iterations=2, max_clearings=60)
# Buying 10 MW at 20 $ and selling 60 at 40 leaves nothing for reserve in the second hour, and
# 20 MW of it at 8 $ in the first. A further MW would bring that price down to 1 $.
BEST = -10 * 20 + 60 * 40 + 20 * 8


def grid_study(folder, market="dc", buses=2, **settings):
    """Energy costs 20 $/MWh and then 40. Of 50 MW of reserve, 30 cost 1 $ and the rest 8."""
    gen = ";".join(f"1 0 0 300 -300 1 100 1 {mw} 0" for mw in (150, 400, 400))
    text = matpower(gen, ";".join(f"2 0 0 2 {cost} 0" for cost in (20, 40, 90)))
    offers = {"zones": "1 1 1", "req": "50", "cost": "9; 8; 1", "qty": "0; 100; 30"}
    text += "".join(f"mpc.reserves.{name} = [{value}];\n" for name, value in offers.items())
    (path := folder / "reserves.m").write_text(text)
    market = {"name": market, "ramp_fraction": 1} if "ramping" in market else market
    case = {"network": path, "storage_bus": buses, "load_profile": [0.5, 3.0], "market": market}
    return Study(**case, battery=Battery(**LOSSLESS), reserves="case", **settings)


def test_the_scheme_and_the_yardstick_withhold_reserve_to_keep_its_price_up(tmp_path):
    names = ["exact", "price_taker", "competitive", "dc_bilevel", "single_level_ac"]
    study, scheme = grid_study(tmp_path), BRIEF.model_copy(update={"max_iterations": 6})
    result = study.solve(scheme=scheme, baselines=names, folder=tmp_path / "run", **QUIET)
    found = result.summary["baselines"]
    assert found["exact"]["profit"] == pytest.approx(BEST, rel=1e-4)
    assert 0 <= result.summary["gap_to_exact"] + 1e-4 < 5e-3
    assert "is not proven" in notes_of(result)
    for name in ("price_taker", "competitive"):  # both sell 50 MW, and so lose that price
        assert found[name]["profit"] < BEST - 100
    assert {found[name]["status"] for name in names[3:]} == {"not applicable"}
    assert study.evaluate(tmp_path / "run/schedule.csv").profit == result.profit


@pytest.mark.parametrize("market", ["ac_ramping", "dc_ramping", "unit_commitment"])
def test_a_coupled_market_is_bid_in_both_products(tmp_path, market):
    result = grid_study(tmp_path, market).solve(scheme=BRIEF, **QUIET)
    assert result.profit == pytest.approx(BEST, rel=5e-3)
    assert result.summary["accounts"]["reserves"] > 150
    assert set(result.summary["baselines"]) == {"uncoupled", "price_taker", "competitive"}


def test_a_fleets_schedule_evaluates_to_its_profit(tmp_path):
    study = grid_study(tmp_path, buses=[1, 2])
    result = study.solve(scheme=BRIEF, **QUIET)
    assert result.summary["accounts"]["reserves"] > 0 and "exact" not in result.summary["baselines"]
    assert study.evaluate(result.schedule).profit == result.profit


def test_a_schedule_with_reserve_is_fitted_to_scenarios(tmp_path):
    scenarios = load_scenarios({"low": [0.9, 0.95], "high": [1.1, 1.05]})
    errors = {"name": "given", "file": scenarios, "test_file": scenarios, "foresight_clearings": 4}
    result = grid_study(tmp_path, uncertainty=errors).solve(scheme=BRIEF, **QUIET)
    assert result.profit == pytest.approx(BEST, rel=5e-3)
    assert result.summary["baselines"]["perfect_foresight"]["profit"] >= result.profit


def test_a_dataset_keeps_its_products(tmp_path):
    study, scheme = grid_study(tmp_path), Scheme(market_samples=15, members=1, epochs=2)
    study.solve(stage="dataset", scheme=scheme, folder=tmp_path / "run", **QUIET)
    fit = {"stage": "fit", "dataset": tmp_path / "run/dataset.npz", "scheme": scheme, **QUIET}
    assert study.solve(**fit, baselines=[]).summary["test"]["regret_basis"] == "market"
    with pytest.raises(InputError, match=r"reserve products \w+, and the study spin_up"):
        Study(market=Flat(np.ones((2, 2))), steps=2, reserves={"products": "spin_up"}).solve(**fit)


@dataclass
class Flat(Follower):
    prices: np.ndarray
    independent_steps: bool = True

    def respond(self, decision):
        return self.prices


def flat_problem(prices, names, battery, hours=1.0):
    channels = named_channels(names, 1)
    market = ExternalMarket(Flat(prices), 1, prices.shape[1], 1.0, channels)
    fleet = Fleet([battery], market.steps, reserves=channels, backing_hours=hours)
    return StorageProblem(fleet, market, None, Workspace())


@settings(max_examples=4)
@given(
    seed=st.integers(0, 99),
    names=st.sampled_from([["up"], ["up", "down"], ["reg_up", "spin_up", "neg"]]),
    hours=st.sampled_from([0.0, 0.5, 1.0]),
    final_soe=st.sampled_from(["free", "cyclic", 0.8]),
    loss=st.sampled_from([0.0, 0.02]),
)
def test_at_flat_prices_the_lattice_finds_what_a_milp_proves(seed, names, hours, final_soe, loss):
    prices = np.random.default_rng(seed).uniform(0, 15, (1 + len(names), 3))
    prices[0] *= 4
    costs = {"wear_cost_per_mwh": 2, "purchase_fee_per_mwh": 1, "min_soe": 0.1}
    battery = Battery(final_soe=final_soe, self_discharge_per_hour=loss, **costs)
    problem, limits = flat_problem(prices, names, battery, hours), BaselineSettings()
    found = exact(problem, limits)
    assert problem.fleet.is_feasible(found.decision)
    assert problem.verify(found.decision).profit == pytest.approx(found.expected, abs=1e-2)
    assert found.expected == pytest.approx(price_taker(problem, limits).expected, rel=2e-3)


def test_the_lattice_keeps_its_budget_and_names_what_it_cannot_heed():
    prices = np.array([[10.0, 50], [5, 5]])
    found = exact(flat_problem(prices, ["up"], Battery()), BaselineSettings(clearings=20))
    assert found.details["clearings"] == 20 and "cut short" in found.caveat
    with pytest.raises(NotApplicable, match="max_cycles_per_day"):
        exact(flat_problem(prices, ["up"], Battery(max_cycles_per_day=1)), BaselineSettings())


def test_a_products_name_tells_its_direction():
    channels = named_channels(["RegUp", "aFRR_NEG", "POS", "flex-down2"], 1)
    assert [channel.product.is_up for channel in channels] == [True, False, True, False]
    for names, message in (
        (None, "Name the products"),
        (["supply"], "'supply', which does not tell"),
        (["up_down"], "does not tell"),
        (["reg_up", "RegUp"], "twice"),
    ):
        with pytest.raises(InputError, match=message):
            named_channels(names, 1)


def test_evaluate_takes_reserve_as_a_column_or_as_a_row():
    market = Flat(np.array([[20.0, 50], [3, 4], [1, 2]]))
    study = Study(market=market, steps=2, reserves={"products": ["power_up", "down"]})
    table = pd.DataFrame({"Power Up (MW)": [10, 5], "power_mw": [10, -20]})
    result = study.evaluate(table)
    assert result.profit == 850 == study.evaluate([[10, -20], [-10, -5], [0, 0]]).profit
    assert "no column down_mw" in notes_of(result)
    for bid, message in (
        (table.assign(down_mw=[-1, 0]), "as 0 or more"),
        (table.assign(down_mw=[55, 0]), "Step 1 sells more down reserve"),
        ([10, -20], "reserve power_up, down, with sales negative"),
        ([[10, -20], [10, 5], [0, 0]], "buys reserve"),
    ):
        with pytest.raises(InputError, match=message):
            study.evaluate(bid)


SIMULATOR = """
import csv, sys
with open(sys.argv[2], "w") as file:
    print("step", "price_reg_up_2", "price_1", "price_2", sys.argv[3], sep=",", file=file)
    for row in csv.DictReader(open(sys.argv[1])):
        first, second = (10 - 0.1 * float(row[f"reg_up_mw_{b}"]) for b in (1, 2))
        print(row["step"], second, 20, 30, first, sep=",", file=file)
"""


def test_a_program_is_told_the_reserve_and_returns_its_prices():
    def study(title):
        command = [sys.executable, "-S", "-c", SIMULATOR, "{schedule}", "{prices}", title]
        own = {"steps": 1, "battery": [Battery(), Battery()], "reserves": {"products": "reg_up"}}
        return Study(market=ProgramMarket(command), **own)

    bid = [[-1], [-2], [-10], [-20]]
    assert study("price_reg_up_1").evaluate(bid).profit == 20 + 60 + 10 * 9 + 20 * 8
    with pytest.raises(SolverError, match="add price_reg_up_1"):
        study("other").evaluate(bid)


class Sloped(Follower):
    independent_steps = True

    def respond(self, decision):
        return np.array([[30.0, 30], [10, 6]]) + [[0.01], [0.2]] * decision


def test_a_users_market_is_bid_in_reserve():
    battery = Battery(final_soe="cyclic")
    study = Study(market=Sloped(), steps=2, battery=battery, reserves={"products": "spin_up"})
    assert study.solve(scheme=BRIEF, **QUIET).profit == pytest.approx(25 * 5 + 15 * 3, rel=1e-2)


class Stopped(Sloped):
    """A market whose run is interrupted once it has a verified schedule."""

    def __init__(self, file):
        self.file = file

    def respond(self, decision):
        if self.file.exists():
            raise KeyboardInterrupt
        return super().respond(decision)


def test_a_stopped_run_keeps_its_best_schedule_with_the_reserve(tmp_path):
    own = {"steps": 2, "battery": Battery(final_soe="cyclic"), "reserves": {"products": "spin_up"}}
    file = tmp_path / "best_so_far.csv"
    with pytest.raises(KeyboardInterrupt) as stop:
        Study(market=Stopped(file), **own).solve(scheme=BRIEF, folder=tmp_path, **QUIET)
    assert list(pd.read_csv(file)) == ["step", "power_mw", "spin_up_mw", "price"]
    assert Study(market=Sloped(), **own).evaluate(file).profit == stop.value.best.profit


def test_a_battery_that_cannot_discharge_all_day_sells_only_down_reserve():
    battery = Battery(limits=pd.DataFrame({"step": [1, 2], "discharge_mw": [0, 0]}))
    market, reserves = Flat(np.full((3, 2), 5.0)), {"products": ["up", "down"]}
    study = Study(market=market, steps=2, battery=battery, reserves=reserves)
    assert study.solve(**BASELINES_ALONE).profit == pytest.approx(2 * 5 * 50 / 0.9)
