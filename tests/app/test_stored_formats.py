"""Run folders written by each released format, less their reports. They are never regenerated."""

import shutil

import numpy as np
import pytest
import torch

import pricemaker
from pricemaker.reporting.folder import RunFolder
from pricemaker.reporting.sweep import collect_sweep
from tests.support import ROOT, LinearMarket, result_of, run_here


@pytest.fixture(
    params=sorted((ROOT / "tests" / "data").glob("format_*")), ids=lambda path: path.name
)
def folder(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "sweep" / "0")


def test_its_surrogate_predicts_what_it_did(folder, monkeypatch):
    monkeypatch.setenv("HOME", str(folder.parent))
    with np.load(folder / "journal/iteration-1/proposals.npz") as proposals:
        decision, computed = proposals["decisions"][0], proposals["computed"][0]
    prices = pricemaker.load_surrogate(f"~/{folder.name}").predict(decision[None])[0, 0]
    assert -(decision * prices).sum() == pytest.approx(computed)


@pytest.mark.parametrize("name", ["format_1", "unfinished_ramping_1"])  # one of each release
def test_its_surrogate_opens_in_torch(name):
    ensemble = pricemaker.load_surrogate(ROOT / "tests" / "data" / name)
    decisions = np.random.default_rng(0).uniform(-20, 20, (3, *ensemble.inputs.centre.shape))
    found = ensemble.to_torch()(torch.tensor(decisions))
    assert found.detach().numpy() == pytest.approx(ensemble.predict(decisions))


def test_it_is_collected(folder):
    assert collect_sweep(folder.parent).profit.tolist() == [result_of(folder)["profit"]]


@pytest.mark.usefixtures("shared_cache")
def test_it_resumes(folder, tmp_path):
    profit = result_of(folder)["profit"]
    (folder / "result.json").unlink()
    resumed = run_here(tmp_path / "new", f"resume={folder}", "parallel.workers=1")
    assert resumed["profit"] == pytest.approx(profit)


@pytest.mark.pictures
def test_it_opens_as_a_result(folder, tmp_path):
    result, stored = pricemaker.load_result(folder), result_of(folder)
    assert result.profit == stored["profit"]
    assert result.baselines.profit["exact"] == stored["baselines"]["exact"]["profit"]
    assert result.baseline_schedule("exact").shape == result.schedule.shape
    assert len(result.iterations) == stored["iterations"]
    sold = result.schedule.discharge_mw - result.schedule.charge_mw
    assert sold @ result.prices.with_battery == pytest.approx(result.profit)
    assert sold @ result.prices.without_battery > result.profit
    result.write_report(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text().count("<figure>") == 5


@pytest.mark.usefixtures("shared_cache")
def test_a_run_that_was_killed_in_training_resumes_and_finishes(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "data" / "unfinished_1", tmp_path / "run")
    first = folder / "journal/iteration-1/ensemble.npz"
    weights = first.read_bytes()
    result = run_here(tmp_path / "new", f"resume={folder}")
    assert (result["iterations"], first.read_bytes()) == (2, weights)
    assert result["profit"] == pytest.approx(1085.56, rel=1e-3)  # the unbroken run's


@pytest.fixture(params=["offers", "backtest"])
def with_history(request, tmp_path):
    """A finished run of release b2ba077, whose bids used the day before their own."""
    data = ROOT / "tests" / "data"
    folder = shutil.copytree(data / f"{request.param}_1", tmp_path / "run")
    config = folder / "config.yaml"
    config.write_text(config.read_text().replace("HISTORY", str(data / "history.csv")))
    return folder


def test_a_run_with_a_history_opens_as_a_result(with_history, tmp_path):
    result = pricemaker.load_result(with_history)
    assert result.profit == result_of(with_history)["profit"] and len(result.offers)
    result.write_report(tmp_path / "report.html")
    assert "Perfect foresight" in (tmp_path / "report.html").read_text()


def test_a_run_whose_scenarios_have_been_corrected_starts_again_and_loses_nothing(
    with_history, tmp_path
):
    (with_history / "result.json").unlink()
    before = {path.name: path.read_bytes() for path in with_history.glob("journal/*/*.npz")}
    resumed = run_here(tmp_path / "new", f"resume={with_history}")
    assert "superseded/" in " ".join(resumed["notes"])
    kept = {p.name: p.read_bytes() for p in with_history.glob("superseded/journal/*/*.npz")}
    assert kept == before and before

    overrides = RunFolder(with_history).read_config()["overrides"]
    history = f"uncertainty.file={ROOT / 'tests/data/history.csv'}"
    assert run_here(tmp_path / "afresh", *overrides, history)["profit"] == resumed["profit"]
    (with_history / "result.json").unlink()
    again = run_here(tmp_path / "newer", f"resume={with_history}")
    assert again["profit"] == resumed["profit"] and "superseded" not in " ".join(again["notes"])


@pytest.mark.parametrize(
    ("name", "unbroken"), [("ramping", 1085.91), ("ramping_scenarios", 1030.44)]
)
def test_an_interrupted_run_on_a_coupled_market_resumes(tmp_path, name, unbroken):
    """Release b2ba077 was killed after it had trained the first ensemble."""
    folder = shutil.copytree(ROOT / "tests" / "data" / f"unfinished_{name}_1", tmp_path / "run")
    first = folder / "journal/iteration-1/ensemble.npz"
    weights = first.read_bytes()
    overrides = RunFolder(folder).read_config()["overrides"]  # the same command continues it too
    resume = [f"resume={folder}", *(overrides if name == "ramping" else ())]
    result = run_here(tmp_path / "new", *resume)
    assert result["profit"] == pytest.approx(unbroken, rel=1e-3)
    assert result["iterations"] >= 1 and first.read_bytes() == weights


@pytest.mark.parametrize("name", ["exchange_bid", "exchange_backtest"])
def test_a_run_on_an_exchange_opens_and_is_made_again_on_the_tick(tmp_path, name):
    """Release c789901 left its schedules off the tick."""
    folder = shutil.copytree(ROOT / "tests" / "data" / f"{name}_1", tmp_path / "run")
    stored, result = result_of(folder), pricemaker.load_result(folder)
    key = "expected_profit" if name == "exchange_bid" else "profit"
    assert result.summary[key] == stored[key] and len(result.offers)
    result.write_report(tmp_path / "report.html")
    (folder / "result.json").unlink()
    resumed = run_here(tmp_path / "new", f"resume={folder}")
    assert resumed[key] == pytest.approx(stored[key], rel=0.05)
    assert (folder / "superseded/journal/iteration-1/ensemble.npz").exists()


def test_a_dataset_can_be_fitted(tmp_path):
    folder = ROOT / "tests" / "data" / "dataset_1"
    assert pricemaker.load_result(folder).summary["samples"] == {"training": 32, "held_out": 8}
    overrides = RunFolder(folder).read_config()["overrides"]
    fit = "stage=fit", f"dataset={folder / 'dataset.npz'}", "scheme.epochs=5", "baselines=[]"
    assert run_here(tmp_path / "run", *overrides, *fit)["profit"] > 0


def test_a_trust_region_that_was_stopped_does_not_pay_for_its_clearings_again(tmp_path):
    """Release c789901 was stopped after 21 of 40 calls, of a run that would have earned 1578.27."""
    folder = shutil.copytree(ROOT / "tests/data/unfinished_trust_region_1", tmp_path / "run")
    study = pricemaker.Study(market=(market := LinearMarket(ramp=50)), steps=4)
    scheme = pricemaker.Scheme(max_clearings=40)
    result = study.solve(scheme=scheme, baselines=[], workers=1, progress=False, folder=folder)
    assert result.profit == pytest.approx(1578.27, rel=0.01)
    assert market.calls <= 40 - 21 + 3  # and idle, and with the power 1 % off


def test_the_checksum_of_a_user_s_market_is_the_one_that_run_folders_hold():
    follower = LinearMarket()
    follower.fingerprint = "version 1"
    inputs = pricemaker.Study(market=follower, steps=4)._inputs
    assert inputs.checksums == {"inputs": "c62736d77c5139558cb608a9b7eee24a"}


def test_the_trust_region_goes_on_from_all_clearings_of_rules_that_are_retired(tmp_path):
    """Release c789901 was stopped in its 75th call, under its own rules for a CNN."""
    folder = shutil.copytree(ROOT / "tests/data/unfinished_cnn_rules_1", tmp_path / "run")
    study = pricemaker.Study(market=(market := LinearMarket(ramp=50)), steps=4)
    scheme = pricemaker.Scheme(max_clearings=130, members=2, epochs=5, market_samples=12)
    result = study.solve(scheme=scheme, folder=folder, baselines=[], workers=1, progress=False)
    assert result.summary["clearings"] - market.calls >= 70
    assert result.summary["network"] == "ridge_net" and result.profit > 1570
