"""Competitive rivals, against closed forms and against PyPSA."""

import highspy
import numpy as np
import pandas as pd
import pypsa
import pytest

from pricemaker import Battery, InputError, Scheme, Study, load_result
from pricemaker.bidding.best_responses import best_response_in_scenarios
from pricemaker.io.exchanges.synthetic import synthetic_tables
from pricemaker.market.rivals import ExchangeWithRivals
from pricemaker.optim.solvers.linear import solve_lp
from pricemaker.runtime.errors import NotConverged
from pricemaker.scenarios.risk import Risk
from pricemaker.scenarios.scenario import Scenario
from pricemaker.storage.offers import Offers, Segment

QUIET = {"workers": 1, "progress": False}
LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1, "initial_soe": 0, "final_soe": 0}
TWO_LEVELS = pd.DataFrame(
    {"time": pd.date_range("2025-06-02", periods=24, freq="h"), "price_usd": [20] * 12 + [80] * 12}
)
RIVALS = {"power_mw": 100, "energy_mwh": 1200}
SYNTHETIC = {"curves": "synthetic", "rivals": {"power_mw": 150, "energy_mwh": 300}}
EMPTY = Battery(power_mw=100, energy_mwh=200, initial_soe=0, final_soe=0)


def sloped(**more):
    battery = Battery(power_mw=400, energy_mwh=4800, **LOSSLESS)
    return Study(
        **{"prices": TWO_LEVELS, "price_slope": 0.1, "rivals": RIVALS} | more, battery=battery
    )


def test_the_closed_form_comes_out(tmp_path):
    small = Scheme(max_clearings=40, members=2, epochs=2)
    result = sloped().solve(scheme=small, folder=tmp_path, **QUIET)
    assert result.summary["plan"] == ["trust_region", "guide"]
    assert result.profit == pytest.approx(24_000, rel=1e-3)
    assert result.schedule["charge_mw"][:12].tolist() == pytest.approx([100] * 12, abs=2)
    assert result.summary["rivals"]["profit"] == pytest.approx(24_000, rel=0.02)
    assert result.baselines.loc["ignoring_rivals", "expected_profit"] == pytest.approx(
        54_000, rel=1e-3
    )
    assert result.baselines.loc["ignoring_rivals", "profit"] == pytest.approx(18_000, rel=0.02)
    assert load_result(tmp_path).summary["rivals"] == result.summary["rivals"]
    assert load_result(tmp_path).rivals["soe_mwh"].max() == pytest.approx(1200)


def test_large_rivals_level_the_prices():
    market = sloped(rivals={"power_mw": 1000, "energy_mwh": 12_000}).follower
    assert market.respond(np.zeros((1, 24))) == pytest.approx(50, abs=0.02)


@pytest.mark.parametrize("seed", range(6))
def test_rivals_do_what_earns_most_at_the_prices_that_clear_the_curves(seed):
    """These two conditions make a competitive equilibrium, however it was computed."""
    rng = np.random.default_rng(seed)
    study = Study(**SYNTHETIC, day=f"2025-03-{10 + seed}", battery=EMPTY)
    market, decision = study.follower, study.leader.repair(rng.uniform(-100, 100, (1, 1, 24)))[0]
    mw, _, prices = market.rival_dispatch(decision)
    assert np.array_equal(prices, market.respond(decision))
    alone = market.uncoupled()
    assert (alone.respond(decision + mw - 0.01) <= prices + 1e-6).all()
    assert (alone.respond(decision + mw + 0.01) >= prices - 1e-6).all()
    table = TWO_LEVELS.assign(price_usd=prices[0])
    taker = Study(prices=table, battery=market.rivals).solve(baselines=["price_taker"], **QUIET)
    best = taker.baselines.loc["price_taker", "expected_profit"]
    assert -(mw * prices).sum() == pytest.approx(best, abs=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_tiny_rivals_leave_the_exchange_s_own_rule(seed):
    rng = np.random.default_rng(seed)
    study = Study(curves="synthetic", day="2025-03-10", battery=EMPTY)
    alone, owner = study.follower, study.leader.without_targets()
    market = ExchangeWithRivals(alone.periods, alone.horizon, alone.rules, EMPTY.scaled(1e-8))
    edges = np.array([[rng.choice(own.power_mw[abs(own.power_mw) < 150]) for own in alone.periods]])
    assert market.respond(edges) == pytest.approx(alone.respond(edges))
    segments = [Segment(0, t, t // 12, round(rng.uniform(20, 90), 3), 15) for t in range(24)]
    one, other = (own.award(Offers.of(segments, 1, 24), owner) for own in (market, alone))
    assert one.prices == pytest.approx(other.prices)
    assert one.decision == pytest.approx(other.decision, abs=0.01)


def in_pypsa(case, decision):
    network, grid = pypsa.Network(), case.grid
    network.set_snapshots(range(case.load.steps))
    for bus, load_mw in zip(grid.buses, case.load_mw.T, strict=True):
        own_mw = decision[0] * (bus.number == case.storage_buses[0])
        network.add("Bus", str(bus.number))
        network.add("Load", str(bus.number), bus=str(bus.number), p_set=pd.Series(load_mw + own_mw))
    for n, line in enumerate(grid.branches):
        ends = {"bus0": str(line.bus_fr), "bus1": str(line.bus_to)}
        network.add("Line", str(n), **ends, x=line.x, s_nom=line.rating_mva)
    for n, unit in enumerate(grid.generators):
        cost = unit.cost.coefficients[1]
        network.add("Generator", str(n), bus=str(unit.bus), p_nom=unit.pmax_mw, marginal_cost=cost)
    for bus in ("3", "4"):
        network.add(
            "StorageUnit",
            bus,
            bus=bus,
            p_nom=110,
            max_hours=450 / 110,
            efficiency_store=0.9,
            efficiency_dispatch=0.85,
            state_of_charge_initial=225,
        )
    network.optimize(log_to_console=False, include_objective_constant=False)
    prices = network.buses_t.marginal_price
    return prices["2"].to_numpy(), float(
        (network.storage_units_t.p * prices[["3", "4"]]).sum().sum()
    )


@pytest.mark.filterwarnings("ignore:Variable .StorageUnit")
def test_prices_on_a_grid_match_pypsa_s():
    rivals = {
        "power_mw": 220,
        "energy_mwh": 900,
        "storage_bus": [3, 4],
        "discharge_efficiency": 0.85,
    }
    market = {"name": "dc", "susceptance": "reactance"}
    study = Study(network="5_pjm", storage_bus=2, market=market, rivals=rivals)
    decision = study.leader.repair(np.random.default_rng(0).uniform(-60, 60, (1, 1, 24)))[0]
    prices, earned = in_pypsa(study.follower.case, decision)
    result = study.evaluate(decision)
    assert result.schedule["price"].to_numpy() == pytest.approx(prices, abs=1e-3)
    assert result.summary["rivals"]["profit"] == pytest.approx(earned, rel=1e-4)
    assert np.abs(study.follower.uncoupled().respond(decision) - prices).max() > 1


@pytest.mark.parametrize(
    ("network", "market"),
    [("3_lmbd", "ac"), ("3_lmbd", "ac_ramping"), ("4_commitment", "unit_commitment")],
)
def test_rivals_narrow_the_spread_on_every_kind_of_grid_market(network, market):
    case = {
        "network": network,
        "storage_bus": 3,
        "load_profile": [0.6, 0.7, 1.0, 0.9],
        "market": market,
    }
    rivals = {"power_mw": 40, "energy_mwh": 60, "final_soe": "cyclic"}
    alone, among = (Study(**case, rivals=own).evaluate([5, 0, -20, 0]) for own in (None, rivals))
    assert np.ptp(among.schedule["price"]) < np.ptp(alone.schedule["price"])
    costs = [own.impact.loc["this schedule", "generation_cost"] for own in (alone, among)]
    assert costs[1] < costs[0]


def test_tomorrow_s_bid_sees_only_earlier_days_and_the_backtest_agrees():
    orders = synthetic_tables()[0].query("time < '2025-01-13'")
    case = SYNTHETIC | {"day": "2025-01-11", "battery": EMPTY, "uncertainty": "history"}
    simple = {"forecast": "recent_days"} | QUIET
    before = Study(**case | {"curves": orders.query("time < '2025-01-11'")}).solve(**simple)
    study = Study(**case | {"curves": orders})
    after = study.solve(**simple)
    assert after.orders.equals(before.orders)
    assert after.summary["plan"] == ["recent_days", "dynamic_programming", "best_responses"]
    days = study.backtest(2, bid="schedule", **simple).days
    assert days["scenario_schedule"][0] == pytest.approx(after.profit)
    assert days["ignoring_rivals"][0] == pytest.approx(
        after.baselines.loc["ignoring_rivals", "profit"]
    )
    assert days["rivals_profit"][0] == pytest.approx(after.summary["rivals"]["profit"])
    assert (days["perfect_foresight"] > days["scenario_schedule"]).all()


def test_responses_answer_the_rivals_of_each_scenario():
    """With spreads of 60 ± 10 $, the closed form's 100 MW are still best."""
    study = sloped()
    tables = (TWO_LEVELS.assign(price_usd=[20] * 12 + [peak] * 12) for peak in (70, 90))
    days = [
        Scenario(str(n), curves=sloped(prices=t).follower.periods) for n, t in enumerate(tables)
    ]
    ignoring = np.repeat([[150.0, -150.0]], 12, axis=1)
    found = best_response_in_scenarios(study.leader, study.follower, days, Risk(), ignoring)
    assert found.decision == pytest.approx(ignoring * 100 / 150, abs=2)
    assert found.value == pytest.approx(24_000, rel=5e-3)


def test_a_dispatch_without_a_verdict_is_solved_again_and_never_priced(monkeypatch):
    status, unknown = highspy.Highs.getModelStatus, highspy.HighsModelStatus.kUnknown
    one_mw = np.ones(1), (np.ones(1, int), np.zeros(1, int), np.ones(1)), np.ones(1)
    limits = np.zeros(1), np.full(1, 2.0)
    doubts = [unknown]
    monkeypatch.setattr(
        highspy.Highs, "getModelStatus", lambda own: doubts.pop() if doubts else status(own)
    )
    assert np.array(solve_lp(*one_mw, *limits)).tolist() == [[1], [1]]
    doubts += [unknown] * 2
    with pytest.raises(NotConverged, match="Unknown"):
        solve_lp(*one_mw, *limits)


def test_rivals_displace_the_dearest_reserve_bids():
    rows = [("2025-06-02", "POS_00_04", *bid) for bid in ((30, 50), (10, 500))]
    bids = pd.DataFrame(rows, columns=["day", "product", "price", "quantity_mw"])
    battery = Battery(power_mw=10, energy_mwh=40, final_soe="cyclic")
    case = {
        "prices": TWO_LEVELS.assign(price_usd=50),
        "battery": battery,
        "reserves": {"bids": bids},
    }
    for share, price in ((0.4, 29.99), (0.5, 9.99)):
        study = Study(**case, rivals=RIVALS | {"reserve_share": share})
        assert study.solve(scheme="none", **QUIET).profit == pytest.approx(40 * price)


class Simulator:
    def respond(self, decision):
        return decision


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ({"curves": "synthetic", "rivals": {"power_mw": 5}}, "Rivals need a size"),
        (
            {"network": "3_lmbd", "storage_bus": 3, "rivals": RIVALS | {"storage_bus": 9}},
            "no bus 9.*rivals.storage_bus",
        ),
        ({"market": Simulator(), "rivals": RIVALS}, "cannot take rivals"),
        ({"prices": TWO_LEVELS, "rivals": RIVALS}, "no slope"),
        ({"curves": "synthetic", "rivals": RIVALS | {"storage_bus": 1}}, "no buses"),
        ({"curves": "synthetic", "rivals": RIVALS, "reserves": "auction"}, "rivals.reserve_share"),
        (
            {"curves": "synthetic", "rivals": {"power_mw": 1, "energy_mwh": 99, "final_soe": 1}},
            "cannot get from",
        ),
    ],
)
def test_rivals_that_the_market_cannot_take_are_refused_at_once(case, message):
    with pytest.raises(InputError, match=message):
        Study(**case)
