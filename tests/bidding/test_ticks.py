"""A schedule on the 0.1 MW tick stays feasible and keeps its value."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pricemaker import Battery, InputError
from pricemaker.market.curves.price_curves import Curve
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.plant import Plant
from pricemaker.storage.ticks import on_ticks
from tests.support import BASELINES_ALONE as ALONE
from tests.support import merit_study


def ticks_of(battery, schedule, *rest):
    return on_ticks(Plant.of(battery, len(schedule), 1.0), schedule, *rest)


def flat(prices):
    return [Curve(np.array([-99.0, 99]), np.full(2, float(price))) for price in prices]


def test_many_small_purchases_still_fill_the_battery():
    battery = Battery(energy_mwh=2, power_mw=2, initial_soe=0, charge_efficiency=0.8)
    schedule = np.r_[np.full(30, 2.5 / 30), -1.8]
    ticked = ticks_of(battery, schedule, flat([10] * 30 + [90]), True)
    assert (ticked[:-1].sum(), ticked[-1]) == pytest.approx((2.5, -1.8))


def test_a_power_is_not_rounded_up_over_a_price_step():
    battery = Battery(energy_mwh=100, power_mw=60, initial_soe=1)
    step = Curve(np.array([-60, -30.07, -30.06, 60]), np.array([20.0, 20, 90, 90]))
    assert ticks_of(battery, np.array([-30.06]), [step], True).tolist() == [-30.0]


def test_a_large_battery_keeps_each_step_s_direction_and_ends_within_a_tick():
    battery = Battery(energy_mwh=100, power_mw=60, initial_soe=0.5, final_soe="cyclic")
    schedule = np.array([0, 33.33, 0, -33.33 * 0.81])
    ticked = ticks_of(battery, schedule, flat([5, 40, 99, 10]))
    assert (ticked * schedule >= 0).all() and not ticked[[0, 2]].any()
    assert 50 <= battery.soe_mwh(ticked, 1.0)[-1] <= 50 + 0.1 / 0.9


@given(
    seed=st.integers(0, 10**6),
    leak=st.sampled_from([0, 0.02]),
    cycles=st.sampled_from([None, 0.4]),
    outwards=st.booleans(),
)
def test_the_ticks_are_feasible_and_as_good_as_any_rounding(seed, leak, cycles, outwards):
    rng, sizes = np.random.default_rng(seed), {"energy_mwh": 1.3, "power_mw": 0.75, "min_soe": 0.1}
    battery = Battery(**sizes, self_discharge_per_hour=leak, max_cycles_per_day=cycles)
    fleet, prices = Fleet([battery], 6), rng.uniform(10, 90, 6)
    (schedule,) = fleet.repair(rng.uniform(-1, 1, (1, 1, 6)))[0]
    ticked = ticks_of(battery, schedule, flat(prices), outwards)
    ends = [
        np.trunc(10 * schedule + 1e-9) / 10,
        np.sign(schedule) * np.ceil(10 * abs(schedule)) / 10,
    ]
    roundings = np.array(list(product(*np.transpose(ends[: 1 + outwards]))))
    feasible = roundings[fleet.is_feasible(roundings[:, None])]
    if ticked is not None or len(feasible):
        assert fleet.is_feasible(ticked[None])
        assert outwards or ((ticked * schedule >= 0) & (abs(ticked) <= abs(schedule))).all()
        assert 10 * ticked == pytest.approx(np.round(10 * ticked))
        assert -ticked @ prices >= (-feasible @ prices).max(initial=-np.inf) - 0.1 * 90 / 16


@pytest.mark.parametrize("market", ["dc", "dc_ramping"])
def test_a_small_battery_s_schedule_keeps_its_value_as_offers(tmp_path, market):
    battery = {"energy_mwh": 0.8, "power_mw": 0.8, "charge_efficiency": 0.85}
    case = {"load_profile": [0.6] * 11 + [1], "unit_profile": pd.DataFrame({"gen1": [0] * 12})}
    market = {"name": market, "ramp_fraction": 1} if "ramping" in market else market
    study = merit_study(tmp_path, battery, **case, market=market)
    result = study.solve(**ALONE, bid="offers", baselines=[])
    best, a_tick = 0.8 * (90 - 30 / 0.85), 0.1 * 90
    assert result.baselines.profit["scenario_schedule"] == pytest.approx(best, abs=0.01)
    assert best - a_tick <= result.summary["validation"]["schedule"] <= result.profit + 1e-6


@pytest.mark.parametrize("battery", [{"power_mw": 0.09}, {"charge_mw": 0.05}, {"energy_mwh": 0.02}])
def test_a_battery_below_the_tick_is_refused(tmp_path, battery):
    with pytest.raises(InputError, match=r"less than the tick of 0\.1 MW"):
        merit_study(tmp_path, battery).solve(**ALONE, bid="offers")
