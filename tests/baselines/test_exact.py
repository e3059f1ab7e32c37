from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pricemaker.baselines.exact import best_on_curves
from pricemaker.market.curve import Curve, Resolution
from pricemaker.market.curves import PriceCurves
from pricemaker.problem import profit
from pricemaker.storage.battery import Battery
from pricemaker.storage.fleet import Fleet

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
    decision, bound = best_on_curves(fleet, curves, fleet.bounds)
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
    decision, bound = best_on_curves(fleet, curves, fleet.bounds)
    ours, rng = profit(fleet, decision, curves.outcomes(decision)), np.random.default_rng(seed)
    spreads = np.geomspace(0.001, 20, 3000)[:, None, None]
    rivals = fleet.repair(decision + spreads * rng.normal(size=(3000, 1, 6)))
    assert profit(fleet, rivals, curves.outcomes(rivals)).max() <= bound + 1e-3
    assert bound == pytest.approx(ours, abs=6 * TOLERANCE / 2)
