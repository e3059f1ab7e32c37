"""Offers in a market whose price is 20 + 0.2·p in the first hour, and 40 + 0.2·p in the second."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pricemaker import Battery, InputError, NormalErrors, Study
from tests.support import BASELINES_ALONE as ALONE
from tests.support import notes_of, sloped_case, sloped_study

INDEPENDENT, COUPLED = ["dc", "ac"], ["dc_ramping", "ac_ramping", "unit_commitment"]


def offers(*rows):
    return pd.DataFrame(rows, columns=["step", "side", "price", "quantity_mw"])


def net_mw(result):
    return (result.schedule.charge_mw - result.schedule.discharge_mw).tolist()


@pytest.mark.parametrize("market", INDEPENDENT + COUPLED)
def test_a_partly_accepted_segment_sets_the_price(tmp_path, market):
    bid = offers(
        (1, "buy", 25, 10),  # all of it, which lifts the price to 22
        (1, "buy", 23, 20),  # 5 MW more make that 23
        (1, "buy", 21, 10),
        (1, "sell", 50, 10),
        (2, "sell", 35, 30),  # 15 MW of it, after the cheaper segment
        (2, "sell", 30, 10),
    )
    result = sloped_study(tmp_path, market).evaluate(bid)
    assert net_mw(result) == pytest.approx([15, -25], abs=2e-3)
    assert result.schedule.price.tolist() == pytest.approx([23, 35], abs=1e-3)
    assert result.profit == pytest.approx(25 * 35 - 15 * 23, abs=0.1)


@pytest.mark.parametrize("market", INDEPENDENT + COUPLED)
def test_no_more_is_awarded_than_is_stored(tmp_path, market):
    """Independent hours sell it in the first, and a coupled market where it is worth most."""
    study = sloped_study(tmp_path, market, battery={"initial_soe": 0.1})
    result = study.evaluate(offers((1, "sell", 0, 30), (2, "sell", 0, 30)))
    awards, profit = ([-10, 0], 180) if market in INDEPENDENT else ([0, -10], 380)
    assert net_mw(result) == pytest.approx(awards, abs=2e-3)
    assert result.profit == pytest.approx(profit, abs=0.1)


@pytest.mark.parametrize(
    ("row", "earned", "charged"),
    [
        ((2, "sell", 0, 10), 380, 10 * 38),
        ((1, "sell", 0, 10), 180, 10 * 40),
        ((1, "buy", 99, 10), -220, 0),
    ],
)
def test_a_missed_final_state_is_charged_at_the_worst_price(tmp_path, row, earned, charged):
    result = sloped_study(tmp_path, battery={"final_soe": "cyclic"}).evaluate(offers(row))
    assert result.scenarios.miss_charge.item() == pytest.approx(charged, abs=1e-3)
    assert result.profit == pytest.approx(earned - charged, abs=1e-3)


def test_a_fleet_s_offers_meet_in_one_market(tmp_path):
    case = {"network": sloped_case(tmp_path), "storage_bus": [1, 2], "load_profile": [1.5]}
    study = Study(**case, market="dc", battery=[Battery(), Battery()])
    bid = offers((1, "sell", 30, 10), (1, "sell", 36, 30)).assign(battery=[1, 2])
    result = study.evaluate(bid)
    awards = result.schedule[["discharge_mw_1", "discharge_mw_2"]].iloc[0].tolist()
    assert (awards, result.profit) == (
        pytest.approx([10, 10], abs=1e-3),
        pytest.approx(720, abs=0.1),
    )


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    battery = {"energy_mwh": 40, "charge_efficiency": 0.8, "discharge_efficiency": 0.9}
    return sloped_study(tmp_path_factory.mktemp("case"), battery=battery)


STEP = st.tuples(
    st.lists(st.integers(1000, 5000), min_size=4, max_size=4, unique=True).map(sorted),
    st.lists(st.integers(1, 300), min_size=4, max_size=4),
)


@given(st.tuples(STEP, STEP))
def test_awards_are_those_of_brute_force(small, steps):
    rows, awards, soe, power = [], [], 20.0, np.arange(-60_000, 60_001) / 1000
    for step, ((cents, tenths), idle) in enumerate(zip(steps, (20, 40), strict=True), 1):
        prices, widths = np.array(cents) / 100, np.array(tenths) / 10
        rows += zip([step] * 4, ["buy", "buy", "sell", "sell"], prices, widths, strict=True)
        ends = np.r_[-widths[2:].sum(), -widths[2], 0, widths[1], widths[:2].sum()]
        worth = np.interp(power, ends, np.r_[0, np.diff(ends) * prices[::-1]].cumsum())
        allowed = (power >= max(ends[0], -0.9 * soe)) & (power <= min(ends[-1], (40 - soe) / 0.8))
        welfare = np.where(allowed, worth - idle * power - 0.1 * power**2, -np.inf)
        awards.append(award := power[welfare.argmax()])
        soe += award * 0.8 if award > 0 else award / 0.9
    result = small.evaluate(offers(*rows))
    assert net_mw(result) == pytest.approx(awards, abs=0.01)
    assert result.profit == pytest.approx(
        -np.dot(awards, [20, 40] + 0.2 * np.array(awards)), abs=0.5
    )


LEAKING = {"initial_soe": 0.5, "min_soe": 0.3, "self_discharge_per_hour": 0.1}


@pytest.mark.parametrize("market", ["dc", "ac", "dc_ramping"])
def test_a_sale_leaves_what_self_discharge_will_take(tmp_path, market):
    study = sloped_study(tmp_path, market, [1, 1, 1], LEAKING)
    result = study.evaluate(offers((1, "sell", 0, 60)))
    assert net_mw(result) == pytest.approx([30 / 0.81 - 45, 0, 0], abs=2e-3)
    assert result.schedule.soe_mwh.iloc[-1] == pytest.approx(30, abs=2e-3)


@pytest.mark.parametrize("market", ["dc", "dc_ramping"])
def test_a_battery_at_its_minimum_buys_what_it_needs_from_its_offers(tmp_path, market):
    study = sloped_study(tmp_path, market, battery=LEAKING | {"initial_soe": 0.3})
    result = study.evaluate(offers((1, "buy", 1, 3), (2, "buy", 1, 9)))
    assert net_mw(result) == pytest.approx([3, 3], abs=2e-3)
    assert result.profit == pytest.approx(-3 * (20.6 + 40.6), abs=0.1)
    with pytest.raises(InputError, match=r"trade what storage\.min_soe"):
        study.evaluate(offers((2, "buy", 99, 9)))


@pytest.fixture(scope="module")
def leaking(tmp_path_factory):
    return sloped_study(tmp_path_factory.mktemp("case"), load=[0.5, 1.5, 1, 0.5], battery=LEAKING)


@given(
    st.lists(
        st.tuples(st.sampled_from(["buy", "sell"]), st.integers(0, 60), st.integers(1, 60)),
        min_size=4,
        max_size=4,
    )
)
def test_no_offers_take_the_battery_below_its_minimum(leaking, rows):
    result = leaking.evaluate(offers(*((step, *row) for step, row in enumerate(rows, 1))))
    assert result.schedule.soe_mwh.min() >= 30 - 1e-4
    signed = [mw if side == "buy" else -mw for side, _, mw in rows]
    assert (np.divide(net_mw(result), signed).round(6) <= 1).all()


def test_a_run_s_offers_hold_the_minimum_in_every_scenario(tmp_path):
    errors = NormalErrors(scenarios=16, load_error=0.4, hour_correlation=0, test_scenarios=4)
    battery = LEAKING | {"initial_soe": 0.3, "self_discharge_per_hour": 0.01}
    study = sloped_study(tmp_path, load=[1] * 4, battery=battery, uncertainty=errors)
    result = study.solve(**ALONE, bid="offers", baselines=[])
    assert result.summary["validation"]["chosen"] == "offers" and not result.summary["not_cleared"]
    assert study.evaluate(result.offers).profit == pytest.approx(result.profit)


@pytest.mark.parametrize(("price", "noted"), [(499.99, True), (300, False)])
def test_an_offer_that_sets_the_price_at_the_cap_gets_a_note(tmp_path, price, noted):
    study = sloped_study(tmp_path, load=[1, 3.1], price_cap=500)  # 10 MW short in the second hour
    result = study.evaluate(offers((2, "sell", price, 30)))
    assert result.profit == pytest.approx(10 * price, rel=1e-4)
    assert ("sets the price at the cap of 500 $/MWh in step 2" in notes_of(result)) == noted
