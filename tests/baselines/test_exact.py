from dataclasses import astuple
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pricemaker.baselines.compare import compare
from pricemaker.baselines.settings import BaselineSettings
from pricemaker.bidding.curve_milp import best_on_curves
from pricemaker.market.curves.price_curves import Curve, PriceCurves, Resolution
from pricemaker.market.power_flow.dc import DcFlow
from pricemaker.problem import profit
from pricemaker.storage.battery import Battery
from pricemaker.storage.fleet import Fleet
from tests.support import ROUGH, SHORT, hourly, problem_of, run_here, two_buses, unit

TOLERANCE = 0.02


def random_problem(seed, steps):
    """Rising prices, some negative, with two steep steps a curve."""
    rng, curves = np.random.default_rng(seed), []
    for _ in range(steps):
        edges = rng.uniform(-9, 9, 2)
        power = np.sort([-10, 10, *edges, *(edges + 0.01)])
        curves.append(Curve(power, rng.uniform(-25, 30) + rng.exponential(3, 6).cumsum()))
    battery = Battery(
        energy_mwh=15,
        charge_mw=10,
        discharge_mw=rng.uniform(5, 10),
        wear_cost_per_mwh=rng.choice([0, 2]),
        self_discharge_per_hour=rng.choice([0, 0.05]),
        max_cycles_per_day=rng.choice([None, 0.6]),
    )
    resolution = Resolution(TOLERANCE, 0.01, 0.1, 100)
    return Fleet([battery], steps), PriceCurves([curves], range(steps), [resolution], np.empty(0))


@given(st.integers(0, 10_000), st.integers(1, 3))
def test_it_agrees_with_brute_force(seed, steps):
    fleet, curves = random_problem(seed, steps)
    decision, _, bound, _ = astuple(best_on_curves(fleet, curves, fleet.bounds))
    ours = profit(fleet, decision, curves.outcomes(decision))
    axes = [np.union1d(np.linspace(-10, 10, 41), curve.power_mw) for curve in curves.curves[0]]
    grid = fleet.repair(np.array(list(product(*axes)))[:, None])
    brute = profit(fleet, grid, curves.outcomes(grid)).max()
    assert fleet.is_feasible(decision)
    assert brute - steps * TOLERANCE / 2 <= ours <= brute + steps * 0.5 * 30  # a grid cell's worth
    assert brute <= bound + 1e-3


@given(st.integers(0, 10_000))
def test_no_schedule_beats_it_by_more_than_its_tolerance(seed):
    fleet, curves = random_problem(seed, 6)
    decision, _, bound, _ = astuple(best_on_curves(fleet, curves, fleet.bounds))
    ours, rng = profit(fleet, decision, curves.outcomes(decision)), np.random.default_rng(seed)
    spreads = np.geomspace(0.001, 20, 3000)[:, None, None]
    rivals = fleet.repair(decision + spreads * rng.normal(size=(3000, 1, 6)))
    assert profit(fleet, rivals, curves.outcomes(rivals)).max() <= bound + 1e-3
    assert bound == pytest.approx(ours, abs=6 * TOLERANCE / 2)


SLOPED = two_buses(unit(pmax=120, cost=(0, 10, 0.05)), unit(pmax=60, cost=(0, 45, 0.1)))
MARKET = hourly(SLOPED, 2, [0.5, 1.6], DcFlow())
SIZES = st.floats(0, 9).map(lambda exponent: 10**exponent)


def exact_of(market, energy_mwh, power_mw, **settings):
    problem = problem_of(market, Battery(energy_mwh=energy_mwh, power_mw=power_mw))
    return compare(problem, ["exact"], BaselineSettings(**settings))["exact"]


@settings(max_examples=10)
@given(SIZES, SIZES, st.floats(1, 1000))
def test_more_power_or_more_energy_never_earns_less(energy, power, factor):
    small = exact_of(MARKET, energy, power).verified.profit
    for size in ((energy, power * factor), (min(energy * factor, 1e9), power)):
        assert exact_of(MARKET, *size).verified.profit >= small * (1 - 1e-4)


def test_a_rating_that_the_cells_cannot_use_changes_nothing(tmp_path):
    alone = SHORT[0], ROUGH, "scheme=none", "logger=none", "parallel.workers=1"
    usable = run_here(tmp_path / "a", *alone, "storage.power_mw=112")
    for power_mw in (6e4, 1e9):
        rated = run_here(tmp_path / str(power_mw), *alone, f"storage.power_mw={power_mw}")
        assert rated["profit"] == usable["profit"] > 1000


def test_an_optimum_at_the_edge_of_what_clears_is_reached_and_bounded():
    found = exact_of(hourly(two_buses(unit(), load=31.3), 2, [1.0], DcFlow()), 1e6, 1e6)
    assert found.verified.profit == pytest.approx(313, rel=5e-5)
    assert found.verified.profit <= found.details["upper_bound"]
    assert found.reason is None


def test_it_says_when_it_has_proven_little(tmp_path, capsys):
    result = run_here(
        tmp_path, *SHORT, "scheme=none", "logger=none", "parallel.workers=1", "curve_tolerance=0.1"
    )
    assert "not proven optimal" in result["baselines"]["exact"]["reason"]
    console = capsys.readouterr().out
    assert "Lower curve_tolerance" in console
    assert "gap to exact" not in console + (tmp_path / "report.html").read_text()
