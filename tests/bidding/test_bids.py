"""Whole runs, in a market whose price is 10 + 20 × the load factor + 0.2·p."""

import numpy as np
import pandas as pd
import pytest

from pricemaker import GivenScenarios, InputError, NormalErrors, load_result
from pricemaker.market.hourly import HourlyMarket
from pricemaker.runtime.errors import NotConverged
from tests.support import BARE, SMOKE, config_of, load_scenarios, run_here, sloped_study
from tests.support import BASELINES_ALONE as ALONE

EMPTY = {"initial_soe": 0}
SCHEME = config_of(*SMOKE).scheme
FEW = {"validation_scenarios": 4, "test_scenarios": 4}


def given(fit, test=None, weights=None, **settings):
    tests = load_scenarios(test) if test else load_scenarios(fit, weights)
    return GivenScenarios(file=load_scenarios(fit, weights), test_file=tests, **settings)


@pytest.mark.parametrize("market", ["ac", "ac_ramping"])
@pytest.mark.usefixtures("shared_cache")
def test_one_scenario_gives_the_deterministic_result(tmp_path, market):
    one = (
        "uncertainty=normal",
        "uncertainty.scenarios=1",
        "uncertainty.load_error=0",
        "uncertainty.test_scenarios=1",
    )
    common = *SMOKE, *BARE, f"market={market}"
    plain = run_here(tmp_path / "plain", *common)
    alone = run_here(tmp_path / "one", *common, *one, "uncertainty.foresight_clearings=0")
    assert alone["profit"] == pytest.approx(plain["profit"], abs=1e-3)
    assert alone["clearings"] == plain["clearings"]
    schedules = (load_result(tmp_path / name).schedule.iloc[:, :4] for name in ("plain", "one"))
    pd.testing.assert_frame_equal(*schedules)


def test_a_lone_scenario_is_bid_for_as_if_it_were_the_forecast(tmp_path):
    errors = GivenScenarios(file=load_scenarios({"a": [1, 1.2]}))
    result = sloped_study(tmp_path, battery=EMPTY, uncertainty=errors).solve(**ALONE)
    assert result.profit == pytest.approx(26**2 / 1.6, abs=0.01)  # the most of 26·x − 0.4·x²
    assert not result.summary["held_out"] and "may flatter" in result.summary["notes"][-1]


@pytest.mark.parametrize(("cvar_weight", "spread"), [(0, 23), (0.5, 18.5), (1, 14)])
def test_the_schedule_is_the_best_for_the_blend_of_mean_and_cvar(tmp_path, cvar_weight, spread):
    """Trading x MWh earns s·x − 0.4·x², where the spread s is 14 or 26."""
    scenarios, weights = {"low": [1, 0.8], "high": [1, 1.2]}, {"low": 0.25, "high": 0.75}
    errors = given(scenarios, None, weights, cvar_weight=cvar_weight, cvar_share=0.25)
    result = sloped_study(tmp_path, battery=EMPTY, uncertainty=errors).solve(**ALONE)
    x = spread / 0.8
    assert result.schedule.charge_mw[0] == pytest.approx(x, abs=0.02)
    assert result.profit == pytest.approx(23 * x - 0.4 * x**2, abs=0.2)
    assert result.summary["cvar"] == pytest.approx(14 * x - 0.4 * x**2, abs=0.3)
    profits = result.baselines.profit
    assert profits["deterministic"] == pytest.approx(23 * 25 - 250, abs=0.1)
    assert profits["perfect_foresight"] == pytest.approx((14**2 + 3 * 26**2) / 6.4, abs=0.1)


@pytest.mark.parametrize("market", ["dc", "dc_ramping"])
def test_the_networks_find_the_schedule_for_the_mean_and_resume(tmp_path, monkeypatch, market):
    errors = given({"a": [1, 1.2], "b": [1, 1.6]}, foresight_clearings=2)
    study = sloped_study(tmp_path, market, battery=EMPTY, uncertainty=errors)
    scheme = SCHEME.model_copy(update={"max_clearings": 150})
    settings = ALONE | {"scheme": scheme, "baselines": [], "folder": tmp_path / "run"}
    result = study.solve(**settings)
    assert result.profit == pytest.approx(32**2 / 1.6, rel=0.02)  # the forecast's earns 550
    assert result.baselines.profit["perfect_foresight"] > result.profit
    assert len(result.iterations) and result.summary["clearings"] <= 150
    (tmp_path / "run/result.json").unlink()
    monkeypatch.setattr("pricemaker.scheme.ensemble_training.train", None)
    resumed = study.solve(**settings)
    assert (resumed.profit, resumed.summary["clearings"]) == (
        result.profit,
        result.summary["clearings"],
    )


def test_the_test_scenarios_have_no_part_in_the_bid(tmp_path):
    fit = {
        f"s{n}": factors
        for n, factors in enumerate(np.random.default_rng(0).uniform(0.3, 1.7, (9, 2)))
    }
    first, second = (
        sloped_study(tmp_path, uncertainty=given(fit, {"a": [1, x], "b": [x, 1]})).solve(
            **ALONE, bid="offers"
        )
        for x in (0.5, 1.5)
    )
    pd.testing.assert_frame_equal(first.offers, second.offers)
    assert first.summary["held_out"] and abs(first.profit - second.profit) > 100
    assert first.standard_error == pytest.approx(np.ptp(first.scenarios.profit) / 2)


@pytest.mark.parametrize("market", ["dc", "ac", "dc_ramping", "unit_commitment"])
def test_a_run_s_offers_keep_to_the_rules_and_earn_its_profit_again(tmp_path, market):
    errors = NormalErrors(
        scenarios=6, load_error=0.3, hour_correlation=0, foresight_clearings=2, **FEW
    )
    study = sloped_study(tmp_path, market, (1, 1.1, 1), {"energy_mwh": 20}, uncertainty=errors)
    result = study.solve(
        **ALONE, bid={"name": "offers", "segments": 3}, seed=2, folder=tmp_path / "run"
    )
    assert result.offers.groupby(["step", "side"]).size().max() <= 3
    assert study.evaluate(tmp_path / "run/offers.csv", seed=2).profit == pytest.approx(
        result.profit
    )
    assert result.summary["validation"]["chosen"] == "offers"
    opened = load_result(tmp_path / "run")
    for table in ("offers", "scenarios", "schedule"):
        pd.testing.assert_frame_equal(getattr(opened, table), getattr(result, table))


@pytest.mark.pictures
def test_offers_beat_a_schedule_where_the_dear_hour_is_not_known(tmp_path):
    errors = NormalErrors(scenarios=10, load_error=0.5, hour_correlation=0, test_scenarios=10)
    result = sloped_study(tmp_path, load=[1] * 4, uncertainty=errors).solve(**ALONE, bid="offers")
    schedule, foresight = result.baselines.loc[["scenario_schedule", "perfect_foresight"]].profit
    assert 1.05 * schedule < result.profit < foresight
    result.write_report(tmp_path / "report.html")
    assert "The offers over the test" in (tmp_path / "report.html").read_text()


def test_offers_that_do_no_better_give_way_to_the_schedule(tmp_path):
    result = sloped_study(tmp_path, battery=EMPTY).solve(**ALONE, bid="offers")
    assert result.summary["validation"]["chosen"] == "schedule"
    assert result.offers[["side", "price"]].to_numpy().tolist() == [["buy", 1000], ["sell", -1000]]
    assert result.profit == pytest.approx(250, abs=0.01)


@pytest.mark.pictures
def test_a_scenario_that_does_not_clear_counts_as_nothing_and_is_named(tmp_path):
    name = "=<script>x"
    errors = given({"a": [1, 1], "over": [1, 2.9]}, {"b": [1, 1], name: [1, 3]})
    study = sloped_study(tmp_path, battery=EMPTY, uncertainty=errors)
    result = study.solve(**ALONE, folder=tmp_path / "run")
    assert (result.profit, result.summary["not_cleared"]) == (pytest.approx(125, abs=0.01), 1)
    notes = " ".join(result.summary["notes"])
    assert (
        "1 of 2 fitting scenarios have no prices" in notes
        and "1 of 2 test scenarios did not" in notes
    )
    assert load_result(tmp_path / "run").scenarios.scenario.tolist() == ["b", name]
    assert "\n=" not in (tmp_path / "run/scenarios.csv").read_text()
    assert "<script>" not in (tmp_path / "run/report.html").read_text()


def test_a_solver_s_failure_is_no_price_and_is_not_stored(tmp_path, monkeypatch):
    study = sloped_study(tmp_path, battery=EMPTY, uncertainty=given({"a": [1, 1], "b": [1, 1.2]}))
    clear = HourlyMarket.clear_level

    def failing(market, level, power_mw, start):
        if power_mw.any() and market.case.load.factors.max() > 1.6:
            raise NotConverged("Ipopt gave up.")
        return clear(market, level, power_mw, start)

    with monkeypatch.context() as patch:
        patch.setattr(HourlyMarket, "clear_level", failing)
        broken = study.solve(**ALONE, folder=tmp_path / "run")
    assert broken.scenarios[["status", "profit"]].iloc[1].tolist() == ["solver failed", 0]
    assert "no price curves for 'b'. Ipopt gave up." in " ".join(broken.summary["notes"])
    (tmp_path / "run/result.json").unlink()
    assert study.solve(**ALONE, folder=tmp_path / "run").profit == pytest.approx(
        23**2 / 1.6, abs=0.01
    )


def test_a_run_does_not_go_on_with_other_scenarios(tmp_path):
    def solve(factor):
        load_scenarios({"a": [1, factor]}).to_csv(tmp_path / "scenarios.csv", index=False)
        study = sloped_study(tmp_path, uncertainty=GivenScenarios(file=tmp_path / "scenarios.csv"))
        study.solve(**ALONE, folder=tmp_path / "run")

    solve(1.1)
    (tmp_path / "run/result.json").unlink()
    with pytest.raises(InputError, match="changed"):
        solve(1.2)
