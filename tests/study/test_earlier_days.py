"""Bids from an exchange's earlier days, their backtest, and the forecast's stages."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from torch import nn

from pricemaker import Battery, CustomNet, HistoryErrors, InputError, Scheme, Study, load_result
from pricemaker.bidding.offers import choice
from pricemaker.forecast.samples import IDLE, daily_samples
from pricemaker.reporting import sweep
from pricemaker.reporting.sweep import collect_sweep
from tests.exchanges import hours, orders_table, read
from tests.support import notes_of, run_here

DAYS, LAST = 80, "2024-03-20"
TIMES = hours("2024-01-01", DAYS + 1)
# Each day is cheap for six hours, at a time that only the forecast tells.
SUNNY = (TIMES.hour // 6 == np.random.default_rng(0).integers(3, size=DAYS + 1).repeat(24)) * 1.0
CURVES = orders_table(TIMES[:-24], 50 - 40 * SUNNY[:-24])
FORECASTS = pd.DataFrame({"time": TIMES, "sun": SUNNY})
BATTERY = Battery(energy_mwh=80, power_mw=40, initial_soe=0, final_soe=0)
FEW = HistoryErrors(scenarios=4, validation_scenarios=2, test_scenarios=4, blends=2)
QUICK = {"workers": 1, "progress": False, "scheme": Scheme(members=2, epochs=25)}
NO_NETWORK = QUICK | {"scheme": "none"}


def study_of(curves=CURVES, **case):
    return Study(curves=curves, battery=BATTERY, uncertainty=FEW, **case)


def test_recent_days_are_of_the_same_kind_with_weights_that_halve_in_ten_days():
    costs = np.arange(11.0).repeat(24)  # from Monday, 29 April, to Thursday, 9 May
    exchange = read(orders_table(hours("2024-04-29", 11), costs), holidays="DE")
    samples = daily_samples(exchange, (10, 10), 60, date(2024, 5, 9))
    days_off = np.array([2, 5, 6])  # 1 May and a weekend, for Ascension Day
    assert samples.recent(-1)[IDLE] == pytest.approx(
        20 + np.average(days_off, weights=2 ** (days_off / 10))
    )


def test_tomorrow_s_bid_follows_the_forecast_and_has_no_verified_profit(tmp_path):
    study = study_of(forecasts=FORECASTS)
    result = study.solve(**QUICK, bid="offers", folder=tmp_path)
    bought = result.schedule["charge_mw"]
    assert bought[SUNNY[-24:] == 1].sum() > 0.9 * bought.sum() > 0
    assert result.summary["profit"] is None
    low, high = result.summary["expected_range"]
    assert 0 < low <= result.expected_profit <= high
    assert load_result(tmp_path).offers.equals(result.offers)
    assert "Expected profit" in (tmp_path / "report.html").read_text()
    real = Study(curves=orders_table(TIMES[-24:], 50 - 40 * SUNNY[-24:]), battery=BATTERY)
    assert real.evaluate(result.offers).profit > 0.8 * real.solve(**NO_NETWORK).profit


def test_a_bid_does_not_change_when_its_own_and_later_curves_are_replaced():
    day, settings = "2024-03-15", QUICK | {"scheme": Scheme(members=2, epochs=3), "bid": "offers"}
    is_later = CURVES["time"] >= day
    replaced = CURVES.assign(
        price_eur=CURVES["price_eur"].mask(is_later, 600 - CURVES["price_eur"])
    )
    bids = [
        study_of(own, day=day, forecasts=FORECASTS).solve(**settings)
        for own in (CURVES, replaced, CURVES[~is_later])
    ]
    assert bids[0].summary["forecast"]["source"] == "network"
    assert bids[0].profit != bids[1].profit
    for other in bids[1:]:
        assert other.offers.equals(bids[0].offers)
        assert other.expected_profit == bids[0].expected_profit
    assert list(bids[0].baselines.index) == [
        "recent_days",
        "network",
        "price_taker",
        "perfect_foresight",
    ]


def test_yesterday_s_curves_count():
    def expected(cost):
        costs = np.r_[np.full(30, 50.0), np.full(6, cost), np.full(12, 50.0)]
        return study_of(orders_table(TIMES[:48], costs)).solve(**NO_NETWORK).expected_profit

    assert expected(0) > expected(50) == 0


def test_a_short_history_falls_back_to_recent_days_and_names_its_gaps():
    short = CURVES[(CURVES["time"] < "2024-01-20") & (CURVES["time"].dt.day != 7)]
    result = study_of(short).solve(**QUICK)
    assert result.summary["method"] == "recent_days"
    assert "needs 57 earlier days, and 2024-01-20 has 18" in notes_of(result)
    assert "no curves, and are left out: 2024-01-07" in notes_of(result)
    offered = result.offers.groupby("side")["quantity_mw"].sum()
    assert offered["buy"] == pytest.approx(result.schedule["charge_mw"].sum(), abs=1)


class Biased(nn.Conv1d):
    """It predicts a sawtooth that training cannot undo."""

    def __init__(self, channels, outputs, steps):
        super().__init__(channels, outputs, 1)

    def forward(self, inputs):
        return 1e-3 * super().forward(inputs) + 5 * inputs.new_tensor([1, -1] * 12)


def test_a_network_that_does_clearly_worse_is_not_used():
    settings = QUICK | {"scheme": Scheme(members=2, epochs=1), "surrogate": CustomNet(Biased)}
    result = study_of().solve(**settings)
    assert result.summary["method"] == "recent_days"
    assert "clearly worse than recent days" in notes_of(result)


@pytest.mark.parametrize(
    ("case", "settings", "message"),
    [
        ({"day": "2024-01-01"}, {}, "no whole day of curves before 2024-01-01"),
        ({"forecasts": FORECASTS[:-24]}, {}, "no rows on 2024-03-21, the day to bid for"),
        ({"forecasts": FORECASTS[:-2]}, {}, "no value for 2024-03-21 22:00"),
        ({}, {"surrogate": {"name": "mlp"}}, "surrogate=mlp cannot predict tomorrow's prices"),
        ({"day": LAST}, {"backtest": {"days": 2}}, "no curves for 2024-03-21"),
    ],
)
def test_what_cannot_be_bid_for_is_refused_before_any_work(case, settings, message, tmp_path):
    with pytest.raises(InputError, match=message):
        study_of(**case).solve(**QUICK, **settings, folder=tmp_path / "run")
    assert not (tmp_path / "run" / "config.yaml").exists()


def test_a_backtest_trains_again_and_clears_each_strategy_on_the_real_day(tmp_path):
    study = study_of(forecasts=FORECASTS)
    result = study.backtest(3, retrain_days=2, bid="schedule", folder=tmp_path, **QUICK)
    days, summary = result.days.set_index("day"), result.summary
    assert [one["before"] for one in summary["trainings"]] == ["2024-03-18", LAST]
    totals = days[["price_taker", "recent_days", "network", "perfect_foresight"]].sum()
    assert totals["recent_days"] < 0.8 * totals["network"] < totals["network"] <= totals.iloc[-1]
    assert summary["price_mae"]["network"] < summary["price_mae"]["recent_days"]
    assert days["price_taker_expects"].sum() >= totals["perfect_foresight"]
    own = result.schedule.query(f"day == '{LAST}'").drop(columns="day")
    left = {"initial_soe": days["network_soe_mwh"].iloc[-2] / 80}
    real = Study(curves=CURVES, day=LAST, battery=BATTERY.model_copy(update=left))
    assert real.evaluate(own).profit == pytest.approx(days.loc[LAST, "network"])
    assert days["perfect_foresight_soe_mwh"].between(0, 0.1 / 0.9).all()  # empty, to a tick
    facts = summary["baselines"]["network"]
    assert facts["profit_per_kw"] == pytest.approx(result.profit / 40_000)
    assert facts["cycles"] == pytest.approx(result.schedule["discharge_mw"].sum() / 0.9 / 80)
    assert pd.read_csv(tmp_path / "months.csv")["network"].sum() == pytest.approx(result.profit)


def test_a_backtest_s_bids_do_not_depend_on_later_curves_or_on_days_made_ahead(monkeypatch):
    early = CURVES[CURVES["time"] < "2024-01-13"]
    dearer = early.assign(
        price_eur=early["price_eur"] * np.where(early["time"] < "2024-01-11", 1, 3)
    )
    first = study_of(early).backtest(3, **NO_NETWORK)
    monkeypatch.setattr("pricemaker.runtime.pool.InlinePool.size", 2)
    second = study_of(dearer).backtest(3, **NO_NETWORK)
    offers = [result.offers.query("day <= '2024-01-11'") for result in (first, second)]
    assert offers[0].equals(offers[1])
    assert not first.offers.equals(second.offers)


def test_a_backtest_fits_offers_with_the_effort_of_tomorrow_s_bid(monkeypatch):
    efforts = []
    monkeypatch.setattr(choice, "fit_offers", lambda own, *_: efforts.append(own.effort) or [])
    study = study_of(CURVES[CURVES["time"] < "2024-01-13"])
    study.solve(bid="offers", **NO_NETWORK)
    study.backtest(1, **NO_NETWORK)
    assert len(efforts) == 2 and efforts[0] == efforts[1]


def test_a_backtest_may_look_past_midnight_and_through_a_clock_change():
    times = hours("2024-03-27", 6, "Europe/Madrid")
    curves = orders_table(times, np.where(times.hour >= 20, 0, np.where(times.hour < 4, 90, 40)))
    study = Study(curves=curves, battery=Battery(initial_soe=0), uncertainty=FEW)
    result = study.backtest(2, look_ahead_hours=6, bid="schedule", **NO_NETWORK)
    assert result.schedule.groupby("day").size().tolist() == [23, 24]
    assert result.days["scenario_schedule_soe_mwh"].tolist() == pytest.approx(
        [100, 0], abs=0.1 / 0.9
    )


def test_the_forecast_s_stages_take_a_dataset_with_the_user_s_own_channels(tmp_path):
    study = study_of()
    study.solve(**QUICK, stage="dataset", folder=tmp_path)
    arrays = dict(np.load(tmp_path / "dataset.npz"))
    arrays["decisions"] = SUNNY.reshape(-1, 1, 24)[1:-1]
    np.savez(tmp_path / "own.npz", **arrays)
    scheme = Scheme(members=2, epochs=25, validation_fraction=0.06)
    fit = study.solve(**QUICK | {"scheme": scheme}, stage="fit", dataset=tmp_path / "own.npz")
    scores = fit.summary["test"]
    assert 0 <= scores["regret"] < scores["recent_days_regret"]
    with pytest.raises(InputError, match="does not have the prices of these days"):
        study_of(day=LAST).solve(**QUICK, stage="fit", dataset=tmp_path / "own.npz")


def test_a_sweep_over_the_size_of_the_synthetic_example_gives_earnings_for_each_kw(tmp_path):
    common = "case=exchange", "scheme=none", "logger=none", "parallel.workers=1", "backtest.days=1"
    common += "uncertainty=history", "uncertainty.scenarios=2", "uncertainty.blends=0"
    for mw in (10, 200):
        sizes = f"storage.power_mw={mw}", f"storage.energy_mwh={2 * mw}"
        assert "synthetic" in run_here(tmp_path / str(mw), *common, *sizes)["notes"][0]
    small, large = collect_sweep(tmp_path).to_dict("records")
    assert small["price_taker_expects_per_kw"] == pytest.approx(large["price_taker_expects_per_kw"])
    assert small["perfect_foresight_per_kw"] > 1.2 * large["perfect_foresight_per_kw"]


def test_a_sweep_over_rivals_gives_earnings_against_their_size(tmp_path, monkeypatch):
    common = "case=exchange", "scheme=none", "logger=none", "parallel.workers=1", "backtest.days=1"
    common += "uncertainty=history", "rivals=competitive", "rivals.energy_mwh=${rivals.power_mw}"
    for mw in (0, 1000):
        run_here(tmp_path / str(mw), *common, f"rivals.power_mw={mw}")
    drawn = []
    monkeypatch.setattr(sweep, "png", lambda draw, _: drawn.append(draw) or b"")
    alone, among_rivals = collect_sweep(tmp_path)["perfect_foresight_per_kw"]
    assert among_rivals < alone
    drawn[0](figure := Figure())
    assert figure.axes[0].get_xlabel() == "Rivals, MW"
    lines = {line.get_label(): line.get_xydata().tolist() for line in figure.axes[0].lines}
    assert lines["Perfect foresight"] == [[0, alone], [1000, among_rivals]]
