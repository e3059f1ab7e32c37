import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pricemaker
from pricemaker import Battery, InputError, Study
from pricemaker.market import kinds
from tests.support import BASELINES_ALONE as ALONE
from tests.support import ROOT, ROUGH, SHORT_LOAD, SMOKE, config_of, run_here

CASE = {"network": "3_lmbd", "storage_bus": 3, "load_profile": SHORT_LOAD}
STUDY = Study(**CASE, battery=Battery(power_mw=30))


@pytest.mark.pictures
def test_python_and_the_command_give_the_same_result_and_files(tmp_path):
    command = run_here(tmp_path / "command", *SMOKE, ROUGH, "cache=none")
    config = config_of(*SMOKE, ROUGH)
    result = STUDY.solve(
        scheme=config.scheme,
        curve_tolerance=config.curve_tolerance,
        workers=1,
        folder=tmp_path / "python",
    )
    assert result.profit == command["profit"] == STUDY.evaluate(result.schedule).profit
    for folder in ("command", "python"):
        opened = pricemaker.load_result(tmp_path / folder)
        for table in ("schedule", "prices", "generation", "impact"):
            pd.testing.assert_frame_equal(getattr(opened, table), getattr(result, table))
        assert opened.baselines.profit.to_dict() == result.baselines.profit.to_dict()
        assert opened.iterations.radius.tolist() == result.iterations.radius.tolist()
    result.write_report(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text().count("<figure>") == 8
    assert [axes.get_ylabel() for axes in result.plot().axes] == [
        "Charging power, MW",
        "Price, $/MWh",
    ]
    with pytest.raises(InputError, match="never overwritten"):
        STUDY.solve(**ALONE, folder=tmp_path / "python")


def test_a_load_is_a_list_a_series_or_a_path_and_keeps_its_times(tmp_path):
    series = pd.Series(
        SHORT_LOAD, pd.date_range("2024-01-31 09:00", periods=4, freq="h"), name="factor"
    )
    series.to_csv(tmp_path / "load.csv", index_label="time")
    schedule = [10, 0, -30, -5]
    for load in (series, tmp_path / "load.csv", np.array(SHORT_LOAD)):
        result = Study(**CASE | {"load_profile": load}).evaluate(schedule)
        assert result.profit == STUDY.evaluate(schedule).profit
        if not isinstance(load, np.ndarray):
            assert result.prices.time.tolist() == series.index.tolist()
            assert result.plot().axes[1].get_xticklabels()[0].get_text() == "09:00\n2024-01-31"


@pytest.mark.usefixtures("shared_cache")
def test_a_broken_python_run_goes_on_through_either_door(tmp_path):
    quick = ALONE | {"baselines": ["price_taker"]}
    series = Study(**CASE | {"load_profile": pd.Series(SHORT_LOAD)}, battery=Battery(power_mw=30))
    profits = [
        study.solve(**quick, folder=tmp_path / name).profit
        for name, study in (("a", STUDY), ("b", series))
    ]
    for name in "ab":
        (tmp_path / name / "result.json").unlink()
    assert (
        run_here(tmp_path / "new", f"resume={tmp_path / 'a'}", "logger=none")["profit"]
        == profits[0]
    )
    with pytest.raises(InputError, match="given in Python"):
        run_here(tmp_path / "new", f"resume={tmp_path / 'b'}")
    with pytest.raises(InputError, match="seed was 0 and is now 1"):
        series.solve(**quick, folder=tmp_path / "b", seed=1)
    assert series.solve(**quick, folder=tmp_path / "b").profit == profits[1] == profits[0]


def test_a_fleet_and_market_settings():
    batteries = [Battery(power_mw=10), Battery(energy_mwh=20, power_mw=5, final_soe="cyclic")]
    market = pricemaker.DcMarket(susceptance="matpower")
    study = Study(**CASE | {"storage_bus": [2, 3]}, battery=batteries, market=market)
    result = study.solve(**ALONE, curve_tolerance=2e-3)
    assert result.schedule.soe_mwh_2.iloc[-1] == pytest.approx(10, abs=1e-4)
    assert list(result.baselines.index) == ["uncoupled", "price_taker", "competitive"]
    assert (
        study.evaluate(result.baseline_schedule("uncoupled")).profit
        == result.baselines.profit["uncoupled"]
    )


@given(st.lists(st.floats(-8, 8).map(lambda mw: round(mw, 6)), min_size=4, max_size=4))
def test_a_result_prices_its_own_schedule_and_cannot_be_changed(power_mw):
    result = STUDY.evaluate(power_mw)
    result.schedule["charge_mw"] = 99.0
    assert STUDY.evaluate(result.schedule).profit == result.profit
    assert result.profit == pytest.approx(-np.dot(power_mw, result.prices.with_battery))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Battery(energy_mwh=-1), "energy_mwh=-1 is not allowed"),
        (lambda: Battery(capacity=1), "capacity is not a setting"),
        (lambda: pricemaker.AcRampingMarket(ramp_fraction=0), "ramp_fraction=0"),
        (lambda: Study(network="3_lmbd"), "lacks storage_bus"),
        (lambda: Study(**CASE, market="acc"), "Choose from ac, ac_ramping"),
        (lambda: Study(**CASE, battery=100), "must be a Battery"),
        (lambda: Study(**CASE, battery=[Battery(), Battery()]), "lists 2 values"),
        (lambda: Study(**CASE, load=[1]), "case.load is not a setting"),
        (lambda: STUDY.solve(market="dc"), "belongs to the study"),
        (lambda: STUDY.solve(baselines=["exakt"]), "'exact'"),
        (lambda: STUDY.evaluate([1, 2]), "4 finite net powers"),
        (lambda: STUDY.evaluate([0, 0, 0, 31]), "Step 4 charges at more than 30"),
        (lambda: STUDY.evaluate(pd.DataFrame({"a": [1], "b": [2]})), "^the schedule.*charge_mw"),
        (lambda: STUDY.evaluate([0] * 4).baseline_schedule("exact"), "no verified schedule"),
        (lambda: STUDY.solve(surrogate="ridge_net"), "^surrogate=.*such as {'name'"),
        (lambda: pricemaker.load_result("nowhere"), "no finished run"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()


def test_a_script_needs_no_main_guard(tmp_path):
    case = CASE | {"market": "dc"}
    solve = f"p.Study(**{case}).solve(scheme='none', workers=2)"
    code = f"import pricemaker as p\nprint('ONCE')\nprint({solve}.profit)"
    (tmp_path / "script.py").write_text(code)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert (done.stdout.count("ONCE"), done.stderr) == (1, "")
    assert float(done.stdout.split()[-1]) == Study(**case).solve(**ALONE).profit
    assert [path.name for path in tmp_path.iterdir() if path.name[0] != "."] == ["script.py"]


def test_a_market_is_added_by_the_module_that_the_manual_shows(tmp_path, monkeypatch):
    (code,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/architecture.md").read_text(), re.DOTALL
    )
    (tmp_path / "slow_dc.py").write_text(code)
    monkeypatch.setattr(kinds, "__path__", [*kinds.__path__, str(tmp_path)])
    prices = [Study(**CASE, market=name).evaluate([0] * 4).prices for name in ("dc", "slow_dc")]
    assert np.abs(prices[0].with_battery - prices[1].with_battery).max() > 0.1
