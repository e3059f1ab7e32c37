"""The fits that cost no clearing, against enumeration."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pricemaker import Battery
from pricemaker.bidding.dynamic_programming import best_schedule
from pricemaker.bidding.offers.fit import FitSettings, Regularisation, fit_offers
from pricemaker.bidding.offers.lattice import best_staircase
from pricemaker.bidding.scenario_curves import ScenarioCurves
from pricemaker.market.curves.price_curves import Curve
from pricemaker.scenarios.risk import Risk, standard_error
from pricemaker.scenarios.sampling import systematic_sample
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.plant import Plant

SEEDS = st.integers(0, 10_000)
BATTERY = Battery(energy_mwh=20, power_mw=10, charge_efficiency=1, discharge_efficiency=1)


def straight(idle):
    """Prices that rise by 0.5 a MW from ``idle[scenario, step]``."""
    ends = np.array([-10.0, 10.0])
    rows = [[Curve(ends, price + ends / 2) for price in row] for row in idle]
    return ScenarioCurves(rows, np.full(len(idle), 1 / len(idle)))


@given(SEEDS, st.floats(0.05, 1))
def test_the_cvar_is_that_of_rockafellar_and_uryasev(seed, share):
    rng = np.random.default_rng(seed)
    profits, weights = rng.normal(size=7), rng.dirichlet(np.ones(7))
    best = max(at - weights @ np.maximum(at - profits, 0) / share for at in profits)
    assert Risk(1, share).value(profits, weights) == pytest.approx(best)


def test_the_standard_error_of_equal_weights_is_the_usual_one():
    assert standard_error(np.array([1.0, 2, 6]), np.full(3, 1 / 3)) == pytest.approx((7 / 3) ** 0.5)
    assert standard_error(np.ones(1), np.ones(1)) is None


@given(SEEDS, st.integers(1, 50))
def test_a_draw_follows_the_weights_to_within_one(seed, count):
    rng = np.random.default_rng(seed)
    weights = rng.dirichlet(np.ones(6))
    assert (
        np.abs(
            np.bincount(systematic_sample(weights, count, rng), minlength=6) - count * weights
        ).max()
        < 1
    )


@settings(max_examples=12)
@given(SEEDS, st.sampled_from([0, 0.5, 1]), st.sampled_from([None, 0.4]))
def test_no_schedule_on_a_grid_beats_the_optimum(seed, cvar_weight, cycles):
    idle, risk = np.random.default_rng(seed).uniform(-5, 40, (4, 3)), Risk(cvar_weight, 0.4)
    fleet = Fleet([BATTERY.model_copy(update={"max_cycles_per_day": cycles})], 3, 1.0)
    grid = np.array(list(product(np.linspace(-10, 10, 41), repeat=3)))
    grid = grid[(np.abs(grid.cumsum(axis=1)) <= 10).all(axis=1)]
    grid = grid[np.maximum(-grid, 0).sum(axis=1) <= 20 * (cycles or 9)]

    def value(power):
        return risk.value(-(power[:, None] * (idle + power[:, None] / 2)).sum(-1), np.full(4, 0.25))

    decision, promised = best_schedule(fleet, straight(idle), risk)
    fleet.check_schedule(decision)
    assert promised == pytest.approx(value(decision).item())
    assert promised >= value(grid).max() - 0.02


@given(SEEDS, st.integers(1, 2))
def test_the_staircase_is_the_best_that_keeps_to_the_rules(seed, segments):
    buy, sell = np.random.default_rng(seed).normal(size=(2, 3, 5))
    cells = np.arange(3)

    def allowed(bids, asks):
        monotone = list(bids) == sorted(bids, reverse=True) and list(asks) == sorted(asks)
        few = max(len(set(bids) - {0}), len(set(asks) - {4})) <= segments
        return monotone and few and bids[0] < asks[0]

    def gain(bids, asks):
        return buy[cells, list(bids)].sum() + sell[cells, list(asks)].sum()

    pairs = product(product(range(5), repeat=3), repeat=2)
    found = best_staircase(buy, sell, segments)
    assert allowed(*found)
    assert gain(*found) == pytest.approx(max(gain(*pair) for pair in pairs if allowed(*pair)))


def test_fitted_offers_match_the_best_of_all_single_segments():
    """The energy is sold in the first hour if that is dear, and is kept otherwise."""
    idle = np.array([[60.0, 30], [28, 31], [27, 50]])
    battery = BATTERY.model_copy(update={"energy_mwh": 10, "initial_soe": 1})

    def profit(asks):
        left, earned = np.full(3, 10.0), 0.0
        for prices, segments in zip(idle.T, asks, strict=True):
            sold = np.zeros(3)
            for ask, width in sorted(segments):
                sold += np.clip(np.minimum(2 * (prices - ask), left) - sold, 0, width)
            left, earned = left - sold, earned + sold * (prices - sold / 2)
        return earned.mean()

    single = [[one] for one in product(range(0, 64, 4), (2.5, 5, 7.5, 10))]
    settings = FitSettings(Plant.of(battery, 2, 1.0), (0, 100), 1, Risk())
    found = list(
        fit_offers(settings, straight(idle), np.array([-5.0, -5]), Regularisation(0, 0, 0, 0))
    )
    asks = [[one[3:] for one in found if (one.step, one.side) == (step, 1)] for step in (0, 1)]
    assert profit(asks) >= 0.995 * max(map(profit, product(single, repeat=2)))
    assert profit(asks) > 1.1 * profit([[(0, 5)], [(0, 5)]])


def test_no_offer_sells_below_the_wear_even_to_empty_the_battery():
    battery = Battery(initial_soe=1, wear_cost_per_mwh=30, sale_fee_per_mwh=5)
    rows = [[Curve(np.array([-60.0, 60]), np.full(2, price))] * 2 for price in (10.0, 50, 90)]
    settings = FitSettings(Plant.of(battery, 2, 1.0), (0, 100), 3, Risk())
    found = fit_offers(settings, ScenarioCurves(rows, np.full(3, 1 / 3)), np.array([-60.0, -30]))
    assert min(one.price for one in found if one.side) >= 35
