"""Investments from settings to report, mostly on prices whose best size is known in closed form.

Prices are 20 for twelve hours and 80 for twelve, and rise by 0.1 for each MW bought. A lossless
battery of P MW and twelve hours earns 12 P (60 - 0.2 P) a day. At 87.6 for each kW, which is 240
for each MW and day, 100 MW are best.
"""

import numpy as np
import pandas as pd
import pytest
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

from pricemaker import Battery, InputError, Study, load_result
from pricemaker.app.cli import CONF
from pricemaker.app.commands import solve_study
from pricemaker.app.config import resolve
from pricemaker.app.job import HydraJob
from pricemaker.reporting.sweep import collect_sweep
from pricemaker.study.investment.valuation import Valuation
from tests.support import LinearMarket, notes_of, result_of, sloped_case

COSTS = {"cost_per_kw": 87.6, "cost_per_kwh": 0, "years": 1, "discount_rate": 0}
QUIET = {"workers": 1, "progress": False, "rivals_mw": [], "baselines": ["uncoupled"]}
LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1}
EMPTY = Battery(**LOSSLESS, initial_soe=0)


def prices(*highs):
    values = np.concatenate([[20.0] * 12 + [high] * 12 for high in highs])
    times = pd.date_range("2024-01-01", periods=len(values), freq="h")
    return pd.DataFrame({"time": times, "price": values})


def invest(*highs, study=(), **settings):
    own = {"prices": prices(*highs or [80]), "price_slope": 0.1, "battery": EMPTY} | dict(study)
    return Study(**own).invest(**COSTS | QUIET | {"hours": [12]} | settings)


def by_command(folder, *overrides):
    """What scripts/invest.py does, in this process."""
    with initialize_config_dir(str(CONF), version_base="1.3"):
        raw = OmegaConf.to_container(compose("invest", list(overrides)), resolve=True)
    config, target = resolve(raw, overrides, folder)
    return solve_study(config, target, HydraJob(folder, overrides, 0.0))


def closed_form(folder):
    prices(80).to_csv(folder / "prices.csv", index=False)
    return (
        *("case=exchange", f"case.prices={folder / 'prices.csv'}", "case.price_slope=0.1"),
        *(f"storage.{key}={x}" for key, x in (LOSSLESS | {"initial_soe": 0}).items()),
        *(f"invest.{key}={x}" for key, x in COSTS.items()),
        *("invest.hours=[12]", "parallel.workers=1"),
    )


def test_the_command_finds_the_closed_form(tmp_path, capsys):
    folder = tmp_path / "sweep" / "run"
    npv = by_command(folder, *closed_form(tmp_path), "logger=csv", "invest.rivals_mw=[100,200]")
    result = load_result(folder)
    best = result.best
    assert npv == best["npv"] == pytest.approx(8_760_000, rel=5e-3)
    assert (best["power_mw"], best["energy_mwh"]) == pytest.approx((100, 1200), rel=5e-3)
    assert (best["payback_years"], best["irr"]) == pytest.approx((0.5, 1), rel=5e-3)
    assert best["break_even_cost_per_kw"] == pytest.approx(175.2, rel=5e-3)
    assert best["storage_bus"] is best["npv_error"] is None
    assert 365 * load_result(folder / "winner").profit == pytest.approx(result.profit)
    a_day = result.rival_growth["yearly_earnings"] / 365
    assert a_day.tolist() == pytest.approx([48_000, 24_000, 6000], rel=5e-3)
    assert result.summary["foresight"]
    for text in (capsys.readouterr().out, (folder / "report.html").read_text()):
        assert "perfect foresight" in text and "no sampling error" in text and "cyclic" in text
    metrics = pd.read_csv(folder / "metrics.csv").groupby("metric")["value"]
    assert metrics.size()["candidates/npv"] == len(result.candidates)
    assert float(metrics.last()["best/npv"]) == npv
    assert collect_sweep(folder.parent)["best_npv"].tolist() == [npv]
    assert result.plot().axes[0].get_xlabel() == "Power, MW"


def test_an_interrupted_run_keeps_the_candidates_that_it_has_paid_for(tmp_path, monkeypatch):
    screened, valued = Valuation.screened, []

    def counted(self, candidate, *more):
        valued.append(candidate)
        if len(valued) == 3:
            raise KeyboardInterrupt
        return screened(self, candidate, *more)

    monkeypatch.setattr(Valuation, "screened", counted)
    overrides = (
        *closed_form(tmp_path),
        "logger=none",
        "invest.rivals_mw=[]",
        "baselines=[uncoupled]",
    )
    with pytest.raises(KeyboardInterrupt):
        by_command(tmp_path / "run", *overrides)
    with pytest.raises(InputError, match=r"invest\.years was 1"):
        by_command(tmp_path / "run", *overrides, "invest.years=2")
    by_command(tmp_path / "other", f"resume={tmp_path / 'run'}")
    summary = result_of(tmp_path / "run")
    assert summary["best"]["power_mw"] == pytest.approx(100, rel=5e-3)
    assert len(valued) == summary["evaluations"] + 1


def test_weighted_days_give_the_size_for_their_mean_and_its_error():
    """The spreads of 50 and 90 have a weighted mean of 60."""
    result = invest(70, 110, days={"2024-01-01": 3, "2024-01-02": 1})
    assert result.best["power_mw"] == pytest.approx(100, rel=5e-3)
    assert result.days["earnings"].tolist() == pytest.approx([36_000, 84_000], rel=5e-3)
    assert result.best["npv_error"] == pytest.approx(365 * 48_000 * np.sqrt(0.3125), rel=5e-3)


def test_with_earlier_days_a_bidder_is_valued_and_not_foresight():
    """The spread vanishes on the last day, which a bidder learns too late."""
    size = {"days": 2, "min_power_mw": 50, "max_power_mw": 50}
    bidder = invest(80, 80, 80, 20, forecast="recent_days", **size)
    seer = invest(80, 80, 80, 20, foresight=True, **size)
    assert bidder.days["earnings"].tolist() == pytest.approx([30_000, -6000], rel=5e-3)
    assert seer.days["earnings"].tolist() == pytest.approx([30_000, 0], rel=5e-3)
    assert bidder.candidates["npv"].item() == pytest.approx(bidder.summary["verified"]["npv"])
    assert (bidder.summary["foresight"], seer.summary["foresight"]) == (False, True)


def test_if_no_size_pays_nothing_is_built(tmp_path):
    result = invest(cost_per_kw=500, folder=tmp_path)
    assert result.best == {"power_mw": 0, "energy_mwh": 0, "storage_bus": None, "npv": 0}
    assert result.summary["verified"]["break_even_cost_per_kw"] == pytest.approx(262, rel=5e-3)
    assert "No size pays" in (tmp_path / "report.html").read_text()


def test_the_battery_ends_as_it_began_unless_the_user_says_otherwise():
    size = {"min_power_mw": 10, "max_power_mw": 10}
    cyclic = invest(20, study={"battery": Battery(**LOSSLESS)}, **size)
    free = invest(20, study={"battery": Battery(**LOSSLESS, final_soe="free")}, **size)
    assert cyclic.days["earnings"].item() == pytest.approx(0, abs=1)
    assert free.days["earnings"].item() == pytest.approx(60 * 19.75, rel=5e-3)
    assert "flatters" in free.summary["assumptions"]["Valuation"]


def test_a_price_taker_needs_a_limit_and_builds_up_to_it():
    with pytest.raises(InputError, match="price taker has no best size"):
        invest(study={"price_slope": 0})
    result = invest(study={"price_slope": 0}, max_power_mw=250, rivals_mw=None)
    assert (result.best["power_mw"], result.best["npv"]) == pytest.approx((250, 250 * 365 * 480))
    assert "invest.max_power_mw" in notes_of(result) and "no slope" in notes_of(result)


def test_behind_a_meter_only_what_the_battery_adds_counts():
    """It stores the sun of the cheap hours, and the connection leaves it 30 MW in the dear ones."""
    sun = prices(80).rename(columns={"price": "mw"}).assign(mw=10.0)
    site = {"generation": sun, "export_mw": 40}
    result = invest(study={"price_slope": 0, "site": site})
    assert result.best["power_mw"] == pytest.approx(30, rel=0.01)
    assert result.profit == pytest.approx(365 * 12 * 30 * 60, rel=0.01)


def test_rivals_halve_the_best_size():
    rivals = {"power_mw": 100, "energy_mwh": 1200}
    result = invest(study={"rivals": rivals}, scheme="none", baselines=["best_responses"])
    assert (result.best["power_mw"], result.best["npv"]) == pytest.approx((50, 2.19e6), rel=5e-3)


def test_on_a_grid_the_bus_behind_the_congestion_wins_on_any_number_of_workers():
    study = Study(network="5_pjm", storage_bus=1, market="dc", load_profile=[0.4, 1])
    terms = COSTS | QUIET | {"cost_per_kw": 20, "cost_per_kwh": 5, "buses": [1, 4], "hours": [1]}
    alone, pooled = study.invest(**terms), study.invest(**terms | {"workers": 2})
    assert alone.best["storage_bus"] == 4
    assert alone.best["npv"] == pytest.approx(alone.candidates["npv"].max(), rel=0.01)
    assert alone.best == pooled.best
    pd.testing.assert_frame_equal(alone.candidates, pooled.candidates)


def test_days_of_a_load_in_mw_share_one_scale(tmp_path):
    """The second day's load swings half as much, so a small battery earns half as much."""
    times = pd.date_range("2024-01-01", periods=48, freq="h")
    load = pd.Series(np.repeat([500.0, 1000, 250, 500], 12), times, name="load_mw")
    case = {"network": sloped_case(tmp_path), "storage_bus": 2, "day": "2024-01-01", "days": 2}
    study = Study(**case, load_profile=load, market="dc", battery=EMPTY)
    result = study.invest(**COSTS | QUIET, min_power_mw=0.1, max_power_mw=0.1, hours=[12])
    assert result.days["earnings"].tolist() == pytest.approx([12, 6], rel=0.01)


def test_a_size_that_the_market_does_not_clear_is_passed_over():
    """The battery must fill up, and the market refuses to move by more than 30 MW."""
    battery = Battery(**LOSSLESS, initial_soe=0, final_soe=1, power_mw=5)
    study = Study(market=Capped(base=(-90.0, -90.0)), steps=2, battery=battery)
    result = study.invest(**COSTS | QUIET | {"rivals_mw": None}, hours=[2], scheme="none")
    assert 28 < result.best["power_mw"] <= 30
    assert result.candidates["reason"].count() and "could not be valued" in notes_of(result)
    assert "cannot take rivals" in notes_of(result)


class Capped(LinearMarket):
    independent_steps = True

    def respond(self, decision):
        return None if np.abs(decision).max() > 30 else super().respond(decision)


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"years": None, "cost_per_kwh": None}, "Set invest.cost_per_kwh, invest.years"),
        ({"discount_rate": 8}, "give 0.08"),
        ({"cost_per_kw": 0}, "costs nothing"),
        ({"hours": []}, "invest.hours"),
        ({"buses": [1]}, "Only a grid has buses"),
        ({"min_power_mw": 9, "max_power_mw": 3}, "above invest.max_power_mw"),
        ({"days": ["2024-01-01", "2024-03-01"]}, "no prices for 2024-03-01"),
        ({"days": {"2024-01-01": -1}}, "invest.days"),
        ({"days": ["Monday"]}, "not a day"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(wrong, message, tmp_path):
    with pytest.raises(InputError, match=message):
        invest(**wrong, folder=tmp_path)
    assert not (tmp_path / "config.yaml").exists()


@pytest.mark.parametrize(
    ("bus", "buses", "message"), [(1, [2, 9], "no bus 9.*invest.buses"), ([1, 2], None, "one batt")]
)
def test_wrong_buses_are_refused(bus, buses, message):
    with pytest.raises(InputError, match=message):
        Study(network="5_pjm", storage_bus=bus).invest(**COSTS | QUIET, buses=buses)
