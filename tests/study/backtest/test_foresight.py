"""Perfect foresight bounds every strategy, and a bid may look past midnight."""

import numpy as np
import pandas as pd
import pytest

from pricemaker import Battery, GivenScenarios, HistoryErrors, InputError, NormalErrors
from pricemaker.reporting.run_result import BIDDERS
from tests.optimum import best_profit
from tests.support import BASELINES_ALONE as ALONE
from tests.support import load_scenarios, merit_study

FEW = {"scenarios": 2, "validation_scenarios": 1, "blends": 0, "foresight_clearings": 2}


def days_of(folder, forecast, actual, zone=None, first="2023-05-01", **more):
    """A study of the fifth day on. Its prices are 30 $/MWh up to a load of 0.75, and then 90."""
    times = pd.date_range(first, periods=len(forecast), freq="h", tz=zone, name="time")
    history = pd.DataFrame({"forecast": forecast, "actual": actual}, times)
    return merit_study(
        folder,
        load_profile=pd.Series(forecast, times),
        unit_profile=pd.DataFrame({"gen1": 0}, times),
        day=times[24 * 4 + 3],
        uncertainty=HistoryErrors(file=history, **FEW),
        **more,
    )


EARLY_PEAK = np.tile([1.0] * 3 + [0.5] * 21, 7)


@pytest.mark.pictures
def test_foresight_charges_before_midnight_and_the_report_names_the_real_series(tmp_path):
    result = days_of(tmp_path, EARLY_PEAK, EARLY_PEAK).backtest(3, **ALONE)
    assert result.days.perfect_foresight.tolist() == pytest.approx([-900, 1800, 2700], abs=0.01)
    assert result.days[list(BIDDERS)].to_numpy() == pytest.approx(0, abs=0.01)
    assert result.baselines.reason.isna().all()
    assert result.summary["real_day"] == {"outcomes": ["the load"], "forecast": ["unit 1"]}
    result.write_report(tmp_path / "report.html")
    report = (tmp_path / "report.html").read_text()
    assert "outcomes: the load. It takes these from the forecast: unit 1." in report


@pytest.mark.parametrize(("hours", "each_night"), [(1, 600), (30, 1800)])
def test_a_bid_that_looks_ahead_stores_for_as_much_of_the_peak_as_it_sees(
    tmp_path, hours, each_night
):
    study = days_of(tmp_path, EARLY_PEAK, EARLY_PEAK)
    result = study.backtest(3, look_ahead_hours=hours, **ALONE)
    assert result.days[list(BIDDERS)].sum().tolist() == pytest.approx(
        [2 * each_night] * 4, abs=0.01
    )
    assert result.offers.step.max() <= 24 and len(result.schedule) == 72
    assert result.schedule.soe_mwh.iloc[-1] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(("first", "steps"), [("2023-03-21", 71), ("2023-10-24", 73)])
def test_a_spell_may_cross_a_clock_change(tmp_path, first, steps):
    times = pd.date_range(first, periods=24 * 7 + 1, freq="h", tz="Europe/Berlin")
    load = np.where(times.hour < 2, 1.0, 0.5)
    study = days_of(tmp_path, load, load, "Europe/Berlin", first, battery={"energy_mwh": 20})
    result = study.backtest(3, look_ahead_hours=4, **ALONE)
    assert len(result.schedule) == steps
    assert result.baselines.profit.tolist() == pytest.approx([2 * 20 * 60] * 5, abs=0.01)


def test_looking_ahead_needs_a_backtest(tmp_path):
    with pytest.raises(InputError, match=r"Set backtest\.days"):
        merit_study(tmp_path).solve(backtest={"look_ahead_hours": 3})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("foresight")


KINDS = {
    "one battery": {},
    "cyclic and leaking": {
        "battery": {"initial_soe": 0.5, "final_soe": "cyclic", "self_discharge_per_hour": 0.01}
    },
    "cycle limit": {"battery": {"max_cycles_per_day": 0.6}},
    "fleet": {"storage_bus": [1, 2]},
    "ramps": {"market": {"name": "dc_ramping", "ramp_fraction": 0.3}},
}


def optimum_for(load_mw, cheap_mw, **battery):
    """The best profit where the price steps from 30 to 90 $/MWh at a load of ``cheap_mw``."""
    lossless = {"charge_efficiency": 1, "discharge_efficiency": 1, "initial_soe": 0}
    own = Battery(**{"energy_mwh": 30, "power_mw": 10} | lossless | battery)
    step, far = cheap_mw - np.asarray(load_mw), np.full(len(load_mw), 1e3)
    prices = np.outer([30, 90], np.ones(len(step)))
    return best_profit(own, prices, room_mw=([-far, step], [step, far]))


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(KINDS)))
def test_no_strategy_earns_more_than_perfect_foresight(folder, kind, seed):
    rng, hours = np.random.default_rng(seed), 6 * (seed % 2)
    forecast = rng.uniform(0.6, 0.9, 24).repeat(6)
    actual = forecast * rng.uniform(0.9, 1.1, 24).repeat(6)
    result = days_of(folder, forecast, actual, **KINDS[kind]).backtest(
        2, look_ahead_hours=hours, **ALONE
    )
    assert (result.baselines.profit <= result.baselines.profit["perfect_foresight"]).all()
    is_best = kind in ("one battery", "cyclic and leaking")
    if is_best or kind == "fleet":
        sizes = {"energy_mwh": 60, "power_mw": 20} if kind == "fleet" else {}
        best = optimum_for(200 * actual[96:], 150, **sizes | KINDS[kind].get("battery", {}))
        found = result.baselines.profit["perfect_foresight"]
        assert 0 < (0.999 if is_best else 0.9) * best <= found <= best + 0.01
    assert ("best found" in str(result.baselines.reason["perfect_foresight"])) != is_best
    own = result.baseline_schedule("perfect_foresight")
    sold = own.discharge_mw - own.charge_mw
    assert sold @ own.price >= result.baselines.profit["perfect_foresight"] - 0.01


@pytest.mark.parametrize("buses", [[2], [1, 2]])
def test_in_each_test_scenario_foresight_earns_the_optimum_and_no_bid_more(tmp_path, buses):
    load, rng = np.array([1.15, 1.2, 1.3, 1.3]), np.random.default_rng(0)
    fit, test = ({f"s{n}": rng.normal(1, 0.05, 4) for n in range(6)} for _ in range(2))
    errors = GivenScenarios(
        file=load_scenarios(fit), test_file=load_scenarios(test), foresight_clearings=2
    )
    case = {"load_profile": list(load), "storage_bus": buses, "uncertainty": errors}
    found = merit_study(tmp_path, **case).solve(**ALONE, bid="offers").scenarios
    others = found[["profit", "deterministic", "scenario_schedule", "price_taker"]]
    assert (found.perfect_foresight >= others.max(axis=1)).all() and found.profit.max() > 0
    sizes = {"energy_mwh": 30 * len(buses), "power_mw": 10 * len(buses)}
    best = np.array([optimum_for(200 * load * own, 250, **sizes) for own in test.values()])
    assert (found.perfect_foresight <= best + 0.01).all()
    if len(buses) == 1:  # a fleet's is only the best found
        assert found.perfect_foresight.tolist() == pytest.approx(best, abs=0.5)
        assert found.perfect_foresight.sum() > others.max(axis=1).sum() + 50


def test_a_run_of_many_scenarios_says_what_they_will_take_before_it_starts(tmp_path, monkeypatch):
    def stop(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("pricemaker.study.uncertain_day.UncertainDay.made", stop)
    monkeypatch.setattr("pricemaker.bidding.scenario_markets._time", lambda *task: (0.6, 0.0))
    errors = NormalErrors(scenarios=2000, test_scenarios=1, foresight_clearings=0)
    said = []
    monkeypatch.setattr(
        "pricemaker.reporting.console.Console.say", lambda _, text: said.append(text)
    )
    with pytest.raises(KeyboardInterrupt):
        merit_study(tmp_path, uncertainty=errors).solve(scheme="none", workers=1)
    assert "the 2,001 scenarios is expected to take about 20 minutes" in said[-1]
