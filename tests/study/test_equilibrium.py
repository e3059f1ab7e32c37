"""Strategic owners of storage: Cournot's closed forms, curves with steps, grids and refusals."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from pricemaker import Battery, InputError, Scheme, Study, load_result
from pricemaker.bidding import game
from pricemaker.bidding.game import curve_of_group
from pricemaker.market.among_owners import among_owners
from pricemaker.market.curves.price_curves import staircase
from pricemaker.runtime.pool import InlinePool
from tests.support import sloped_case, sloped_study

QUIET = {"workers": 1, "progress": False}
NO_SCHEME = QUIET | {"scheme": "none", "baselines": ["price_taker"]}
EMPTY = {"charge_efficiency": 1, "discharge_efficiency": 1, "initial_soe": 0, "final_soe": 0}


def strategic(owners, power_mw, hours=1, **more):
    sizes = {"owners": owners, "power_mw": power_mw, "energy_mwh": hours * power_mw}
    return {"name": "strategic"} | sizes | more


def cournot(owners, power_mw, hours=12):
    """Prices of 20 and then 80 $/MWh, which rise by 0.1 for each MW. The battery has 400 MW."""
    times = pd.date_range("2024-01-15", periods=24, freq="h")
    return Study(
        prices=pd.DataFrame({"time": times, "price": [20.0] * 12 + [80.0] * 12}),
        price_slope=0.1,
        battery=Battery(power_mw=400, energy_mwh=4800, **EMPTY),
        rivals=strategic(owners, power_mw, hours),
    )


def on_a_slope(folder, rivals, **settings):
    """Two hours at 20 and 40 $/MWh and 0.2 for each MW, so that n owners trade 50 / (n + 1) MW."""
    return sloped_study(folder, battery=EMPTY, rivals=rivals, **settings)


@pytest.mark.parametrize(
    ("owners", "power_mw", "hours", "each"),
    [(1, 400, 12, 24_000), (2, 800, 12, 13_500), (2, 500, 15, 13_500)],
)
def test_cournot_s_closed_forms(owners, power_mw, hours, each):
    result = cournot(owners, power_mw, hours).solve(**NO_SCHEME)
    ways = result.summary["ownership"]
    assert result.profit == pytest.approx(each, rel=5e-3)
    assert result.summary["rivals"]["profit"] == pytest.approx(owners * each, rel=5e-3)
    assert result.summary["equilibrium_gap"] < 1e-4
    assert ways["monopoly"]["profit"] == pytest.approx(54_000, rel=1e-3)
    assert ways["monopoly"]["others_surplus"] == pytest.approx(27_000, rel=1e-2)
    assert abs(ways["competition"]["profit"]) < 500
    assert ways["oligopoly"]["price_spread"] == pytest.approx(60 / (owners + 2), rel=5e-3)


def test_many_owners_come_near_competition(tmp_path):
    ways = on_a_slope(tmp_path, strategic(49, 49 * 20)).solve(**NO_SCHEME).summary["ownership"]
    assert ways["oligopoly"]["profit"] == pytest.approx(50 * 0.4 * (50 / 51) ** 2, rel=0.01)
    assert ways["monopoly"]["profit"] == pytest.approx(250, rel=1e-3)
    costs = {name: way["generation_cost"] for name, way in ways.items()}
    assert costs["no_storage"] - costs["competition"] == pytest.approx(500, rel=1e-3)
    assert costs["oligopoly"] - costs["competition"] == pytest.approx(0, abs=0.3)


@given(st.integers(0, 1000), st.integers(2, 30))
@example(260, 11)
def test_no_owner_leaves_the_joint_response_on_any_staircase(seed, count):
    rng = np.random.default_rng(seed)
    edges = np.r_[-100, np.sort(rng.uniform(-100, 100, 8)), 100]
    curve = staircase(np.array([edges[:-1], edges[1:], np.sort(rng.uniform(10, 90, 9))]), 1e-3)
    worth, joint = rng.uniform(10, 90), curve_of_group(curve, count)  # of a stored MWh
    each = joint.power_mw[np.argmax(joint.power_mw * (worth - joint.price))]
    alone = joint.power_mw
    earned = alone * (worth - curve((count - 1) * each + alone))
    total = np.round(count * each, 9)  # 11 times 100 / 11 would lie just off the curve
    assert np.nanmax(earned) <= each * (worth - curve(total)) + 0.05


def test_the_files_are_one_clearing_of_feasible_schedules_on_the_tick(tmp_path):
    cournot(3, 500, 2).solve(**NO_SCHEME, folder=tmp_path / "run")
    result = load_result(tmp_path / "run")
    ours, rivals = result.schedule, pd.read_csv(tmp_path / "run" / "rivals.csv")
    assert list(rivals) == ["step", "owner", "charge_mw", "discharge_mw", "soe_mwh", "price"]
    rivals["mw"] = rivals["charge_mw"] - rivals["discharge_mw"]
    theirs = rivals.pivot(index="owner", columns="step", values="mw").to_numpy()
    own = (ours["charge_mw"] - ours["discharge_mw"]).to_numpy()
    without = np.repeat([20, 80], 12) + 0.1 * theirs.sum(axis=0)
    prices = without + 0.1 * own
    assert theirs * 10 == pytest.approx(np.round(theirs * 10))
    assert -1e-6 < theirs.cumsum(axis=1).min() < theirs.cumsum(axis=1).max() < 1000 / 3 + 1e-6
    assert result.prices["without_battery"].to_numpy() == pytest.approx(without)
    assert result.profit == pytest.approx(-own @ prices)
    assert result.summary["rivals"]["profit_by_owner"] == pytest.approx(-theirs @ prices)
    assert "The equilibrium with the rivals" in (tmp_path / "run" / "report.html").read_text()


def test_responses_that_do_not_settle_are_not_called_an_equilibrium(tmp_path, capsys):
    """Only the first three hours are worth a trade, and their prices rise in steps."""
    offers = (10, 200), (20, 10), (25, 50), (30, 20), (45, 50), (60, 900)  # €/MWh, and MW
    times, loads = pd.date_range("2024-01-15", periods=24, freq="h"), (185, 255, 335, *[100] * 21)
    orders = [(time, "sell", *offer) for time in times[:3] for offer in offers]
    orders += [(time, "sell", *offer) for time in times[3:] for offer in ((0, 100), (400, 900))]
    orders += [(time, "buy", 500, mw) for time, mw in zip(times, loads, strict=True)]
    curves = pd.DataFrame(sorted(orders), columns=["time", "side", "price_eur", "quantity_mw"])
    battery = Battery(power_mw=90, energy_mwh=90, **EMPTY)
    study = Study(curves=curves, battery=battery, rivals=strategic(1, 40))
    summary = study.solve(**NO_SCHEME | {"progress": True}, folder=tmp_path / "run").summary
    rounds, found = pd.read_csv(tmp_path / "run" / "rounds.csv"), summary["equilibrium"]
    assert not found["found"] and rounds["moves"].iloc[-1] == "in turns"
    assert summary["equilibrium_gap"] >= rounds["gap"].min() - 1e-9 > 0.01
    assert found["profit_range"][0] <= summary["profit"] <= found["profit_range"][1]
    for text in (capsys.readouterr().out, (tmp_path / "run" / "report.html").read_text()):
        assert "No equilibrium was found" in text and "moves the price from" in text
        assert "This is an equilibrium" not in text
    assert "That is one round of many" in text


def test_owners_at_other_buses_meet_the_prices_there(tmp_path):
    result = on_a_slope(tmp_path, strategic(3, 90, storage_bus=[1, 2])).solve(**NO_SCHEME)
    profits = [result.profit, *result.summary["rivals"]["profit_by_owner"]]
    assert profits == pytest.approx([40] * 4, rel=0.03)  # no line binds, so all four are alike
    assert result.summary["equilibrium_gap"] < 1e-3


def test_the_scheme_responds_where_steps_are_coupled(tmp_path):
    study = on_a_slope(tmp_path, strategic(1, 60), market="dc_ramping")
    scheme = Scheme(members=1, max_clearings=330, max_iterations=1)
    summary = study.solve(**QUIET, scheme=scheme, baselines=[]).summary
    assert summary["profit"] == pytest.approx(1000 / 9, rel=5e-3)
    assert 6 < summary["clearings"] <= 330
    assert "the true gap may be larger" in summary["equilibrium"]["verdict"]


def test_an_owner_s_smoothed_market_is_the_whole_one_at_its_place(tmp_path):
    market = {"name": "dc_ramping", "ramp_fraction": 0.3}
    case = {"network": sloped_case(tmp_path), "storage_bus": [1, 2], "load_profile": [0.5, 1.5]}
    whole = Study(**case, market=market, price_cap=1000).follower
    own = among_owners(whole, [1], np.array([[5.0, -5.0], [2.0, 0.0]]))
    own.prepare(InlinePool())
    power, move = np.array([[1.0, -3.0]]), np.array([[1e-3, 0.0]])
    at, near = (own.respond_smoothly(mw, 10.0, None) for mw in (power, power + move))
    assert at.jacobian[:, 0] == pytest.approx((near.outcome - at.outcome)[0] / 1e-3, rel=1e-2)
    assert own.respond(power) == pytest.approx(whole.respond(np.array([[5, -5.0], [3, -3]]))[[1]])


def test_rivals_answer_a_given_schedule(tmp_path):
    result = on_a_slope(tmp_path, strategic(2, 120)).evaluate([20, -20])
    assert result.profit == pytest.approx(80, rel=2e-3)  # the rivals share what is left: 10 MW each
    assert result.summary["rivals"]["profit"] == pytest.approx(80, rel=2e-3)
    assert "monopoly" not in result.summary["ownership"]


def test_nothing_to_earn_is_an_equilibrium(tmp_path):
    summary = on_a_slope(tmp_path, strategic(2, 50), load=(1, 1)).solve(**NO_SCHEME).summary
    assert summary["profit"] == pytest.approx(0, abs=1e-3)
    assert summary["equilibrium_gap"] == 0


def test_neither_workers_nor_an_interruption_change_the_result(tmp_path, monkeypatch):
    study, real, calls = on_a_slope(tmp_path, strategic(2, 50)), game.best_on_own_curves, []
    settings = NO_SCHEME | {"cache": {"enabled": False}}
    whole = study.solve(**settings | {"workers": 2})

    def counted(*arguments):
        calls.append(arguments)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(game, "best_on_own_curves", counted)
    with pytest.raises(KeyboardInterrupt):
        study.solve(**settings, folder=tmp_path / "run")
    resumed, with_the_break = study.solve(**settings, folder=tmp_path / "run"), len(calls)
    study.solve(**settings)
    assert len(calls) - with_the_break == with_the_break - 1
    for key in ("profit", "rivals", "equilibrium_gap", "equilibrium", "ownership"):
        assert resumed.summary[key] == whole.summary[key]


@pytest.mark.parametrize(
    ("bus", "message"),
    [(7, r"no bus 7.*rivals\.storage_bus"), ([1, 2, 1], r"rivals\.storage_bus lists 3 buses")],
)
def test_wrong_buses_are_refused_before_any_solve(tmp_path, monkeypatch, bus, message):
    monkeypatch.delattr("pricemaker.market.power_flow.dispatch.Dispatch.clear")
    with pytest.raises(InputError, match=message):
        on_a_slope(tmp_path, strategic(2, 50, storage_bus=bus)).solve(**NO_SCHEME)


def test_rivals_below_the_tick_and_a_budget_too_small_to_share_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"tick.*lower rivals\.owners"):
        cournot(100, 5).solve(**QUIET)
    study = on_a_slope(tmp_path, strategic(2, 50), market="dc_ramping")
    with pytest.raises(InputError, match="searches for best responses share it"):
        study.solve(**QUIET, scheme=Scheme(max_clearings=30))
