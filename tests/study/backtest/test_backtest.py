"""Three days in a market whose price is 10 + 20 × the load factor + 0.2·p."""

import numpy as np
import pandas as pd
import pytest
import wandb

from pricemaker import InputError, load_result
from pricemaker.reporting.run_result import STRATEGIES
from pricemaker.study.backtest import task as backtest_task
from tests.reporting.records import of_kind, offline_records, values
from tests.support import run_here, sloped_case

TIMES = pd.date_range("2024-01-01", periods=240, freq="h", name="time")
FORECAST = np.tile([0.6, 1.2, 1.5, 0.9], 10).repeat(6)  # four load levels a day keep it quick
ACTUAL = FORECAST * np.random.default_rng(0).uniform(0.6, 1.4, 40).repeat(6)
FIRST, SECOND, THIRD = "2024-01-07", "2024-01-08", "2024-01-09"


def backtest(folder, *overrides, forecast=FORECAST, actual=ACTUAL):
    folder.mkdir(exist_ok=True)
    pd.DataFrame({"factor": forecast}, TIMES).to_csv(folder / "load.csv")
    pd.DataFrame({"forecast": forecast, "actual": actual}, TIMES).to_csv(folder / "history.csv")
    settings = (
        f"case.network={sloped_case(folder)} case.storage_bus=2 case.day={FIRST} market=dc "
        f"case.load_profile={folder}/load.csv storage.energy_mwh=400 "
        "storage.min_soe=0.1 storage.wear_cost_per_mwh=1 "
        f"uncertainty=history uncertainty.file={folder}/history.csv uncertainty.scenarios=3 "
        "uncertainty.validation_scenarios=2 uncertainty.blends=4 bid=offers backtest.days=3 "
        "logger=none parallel.workers=1"
    )
    run_here(folder / "run", *settings.split(), *overrides)
    return load_result(folder / "run")


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return backtest(tmp_path_factory.mktemp("backtest"), "cache=none")


def test_each_strategy_is_paid_the_real_day_s_prices_and_keeps_its_energy(unbroken):
    assert unbroken.days.day.tolist() == [FIRST, SECOND, THIRD]
    assert unbroken.days.perfect_foresight.sum() > 300
    for name in STRATEGIES:
        own = unbroken.baseline_schedule(name)
        power = own.charge_mw - own.discharge_mw
        assert own.price.tolist() == pytest.approx(
            10 + 20 * ACTUAL[144:216] + 0.2 * power, abs=1e-3
        )
        stored = 0.9 * own.charge_mw - own.discharge_mw / 0.9
        assert own.soe_mwh.tolist() == pytest.approx(200 + stored.cumsum(), abs=1e-3)
        earned = -power * own.price - own.discharge_mw
        assert unbroken.days[name].tolist() == pytest.approx(earned.groupby(own.day).sum())
    totals = unbroken.days[list(STRATEGIES)].sum()
    assert unbroken.profit == pytest.approx(totals["offers"])
    shares = unbroken.baselines.share_of_foresight
    assert shares.tolist() == pytest.approx(totals / totals["perfect_foresight"])


def test_a_bid_knows_neither_its_own_day_s_outcome_nor_anything_later(unbroken, tmp_path):
    actual, forecast = ACTUAL.copy(), FORECAST.copy()
    actual[168:] *= np.tile([0.5, 1.3, 0.6, 1.2], 3).repeat(6)  # from the second day on
    forecast[192:] = forecast[192:][::-1]  # from the third
    changed = backtest(tmp_path, actual=actual, forecast=forecast)

    def bids(result, day):
        schedules = [result.baseline_schedule(name) for name in STRATEGIES[:3]]
        tables = result.offers, *(own.drop(columns="price") for own in schedules)
        return [table[table.day == day].to_numpy().tolist() for table in tables]

    assert [bids(changed, day) for day in (FIRST, SECOND)] == [
        bids(unbroken, day) for day in (FIRST, SECOND)
    ]
    assert bids(changed, THIRD) != bids(unbroken, THIRD)
    assert changed.days.perfect_foresight[1] != unbroken.days.perfect_foresight[1]


def test_a_broken_backtest_goes_on_with_the_next_day_and_logs_them_all(
    unbroken, tmp_path, monkeypatch
):
    play, played = backtest_task.play_day, []

    def breaking(settings, day, *rest):
        played.append(day.actual.name)
        if played == [FIRST, SECOND]:
            raise KeyboardInterrupt
        return play(settings, day, *rest)

    monkeypatch.setattr(backtest_task, "play_day", breaking)
    with pytest.raises(KeyboardInterrupt):
        backtest(tmp_path)
    pd.testing.assert_frame_equal(backtest(tmp_path, "logger=wandb").days, unbroken.days)
    assert played == [FIRST, SECOND, SECOND, THIRD]
    wandb.teardown()
    rows = [values(row.item) for row in of_kind(offline_records(tmp_path / "run"), "history")]
    logged = pd.DataFrame(rows)["backtest/total/offers"].dropna()
    assert logged.tolist() == pytest.approx(unbroken.days.offers.cumsum())


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("backtest.days=5", "2024-01-11"),
        ("case.day=2024-01-05", "history is too short"),
        (f"backtest.starts=[{FIRST},{THIRD}]", "overlap"),
        ("backtest.starts=[soon]", "not a day"),
    ],
)
def test_a_mistake_stops_it_before_the_first_day(tmp_path, override, message):
    with pytest.raises(InputError, match=message):
        backtest(tmp_path, override)
    assert not (tmp_path / "run/journal/days").exists()
