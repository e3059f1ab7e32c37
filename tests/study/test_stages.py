import io
import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import pricemaker
from pricemaker import Battery, InputError, Scheme, Study
from pricemaker.io.dataset import read_dataset
from pricemaker.reporting.sweep import collect_sweep
from tests.support import ROUGH, SMOKE, LinearMarket, run_here

pytestmark = pytest.mark.usefixtures("shared_cache")
RUN = (*SMOKE, ROUGH, "baselines=[exact]")
QUIET = {"workers": 1, "progress": False, "baselines": []}
SMALL = Scheme(members=2, epochs=30, market_samples=50)
POWERS = np.random.default_rng(0).uniform(-10, 10, (60, 1, 4)).round(3)
PRICES = np.array(LinearMarket.base) + 0.2 * POWERS


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dataset")
    run_here(folder, *RUN, "stage=dataset", "cache=none", "logger=csv")
    return folder / "dataset.npz"


def as_table(powers, prices):
    samples, batteries, steps = powers.shape
    table = pd.DataFrame(list(np.ndindex(samples, steps)), columns=["sample", "step"]) + 1
    for b, end in enumerate([""] if batteries == 1 else [f"_{n + 1}" for n in range(batteries)]):
        table[f"power_mw{end}"], table[f"price{end}"] = powers[:, b].ravel(), prices[:, b].ravel()
    return table


def test_a_dataset_is_versioned_and_holds_out_feasible_schedules(dataset):
    with np.load(dataset) as file:
        assert file["format_version"] == 1 and file["held_out"].sum() == 40
        assert file["decisions"].shape == file["outcomes"].shape == (200, 1, 4)
        power, prices = (file[name][file["held_out"]][0, 0] for name in ("decisions", "outcomes"))
    case = {"network": "3_lmbd", "storage_bus": 3, "load_profile": [0.55, 0.6, 0.8, 0.7]}
    cleared = Study(**case, battery=Battery(power_mw=30)).evaluate(power)
    assert cleared.profit == pytest.approx(-power @ prices, abs=5)
    result = pricemaker.load_result(dataset.parent)
    assert np.isnan(result.profit) and result.summary["samples"] == {
        "training": 160,
        "held_out": 40,
    }


def test_surrogates_are_scored_on_the_same_samples_and_collected(dataset, tmp_path):
    with np.load(dataset) as file:
        powers, prices = (file[name][file["held_out"]] for name in ("decisions", "outcomes"))
    for name in ("price_cnn", "ridge_net", "mlp"):
        folder = tmp_path / name
        result = run_here(folder, *RUN, "stage=fit", f"dataset={dataset}", f"surrogate={name}")
        test, predicted = result["test"], pricemaker.load_surrogate(folder).predict(powers).mean(0)
        if name != "mlp":
            assert test["price_mae"] == pytest.approx(np.abs(predicted - prices).mean())
            predicted = -(powers * predicted).sum(axis=(1, 2))
        errors = predicted + (powers * prices).sum(axis=(1, 2))
        assert test["profit_rmse"] == pytest.approx(np.sqrt(np.mean(errors**2)))
        exact = result["baselines"]["exact"]["profit"]
        assert test["regret"] == pytest.approx(exact - result["profit"], abs=0.05)
        assert test["regret_basis"] == "market" and test["solver_iterations"] > 1
        assert "How good the surrogate is" in (folder / "report.html").read_text()
    table = collect_sweep(tmp_path).set_index("surrogate")
    assert table.regret["mlp"] == test["regret"] and table.price_mae.isna().to_dict() == {
        "mlp": True,
        "price_cnn": False,
        "ridge_net": False,
    }


def test_held_out_labels_play_no_part_in_training(dataset, tmp_path):
    arrays = dict(np.load(dataset))
    arrays["outcomes"][arrays["held_out"]] += 7
    np.savez(tmp_path / "changed.npz", **arrays)
    for name, file in (("a", dataset), ("b", tmp_path / "changed.npz")):
        run_here(tmp_path / name, *RUN, "baselines=[]", "stage=fit", f"dataset={file}")
    first, second = (pricemaker.load_surrogate(tmp_path / name).weights for name in "ab")
    assert (first == second).all()


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("storage.energy_mwh=50", r"another battery: storage\.energy_mwh was 100\.0 and is now 50"),
        ("case.load_profile=[0.5,0.6]", "another horizon: 4 steps of 60 minutes.* 2 steps"),
        ("case.storage_bus=[2,3]", "for 1 batteries, and the study has 2"),
        ("stage=search", "Only stage=fit"),
        ("dataset=null", "Set dataset=FILE"),
        ("dataset=absent.npz", "cannot be opened"),
        ("scheme=none", "takes its sizes"),
        ("bid=offers", "known day"),
    ],
)
def test_a_dataset_that_does_not_suit_is_refused(dataset, tmp_path, override, message):
    with pytest.raises(InputError, match=message):
        run_here(tmp_path, *RUN, "stage=fit", f"dataset={dataset}", override)
    assert not (tmp_path / "config.yaml").exists()


def test_a_dataset_of_another_market_gives_no_profit(dataset, tmp_path):
    result = run_here(tmp_path, *RUN, "stage=fit", f"dataset={dataset}", "market=dc")
    test = result["test"]
    assert (result["profit"], test["regret_basis"]) == (None, "held_out")
    held_out = pd.read_csv(tmp_path / "held_out.csv")
    picked = held_out.actual_profit[held_out.computed_profit.idxmax()]
    assert test["regret"] == pytest.approx(held_out.actual_profit.max() - picked)
    assert "not verified" in " ".join(result["notes"])
    assert list(pricemaker.load_result(tmp_path).schedule) == ["step", "power_mw"]


def test_a_user_s_table_is_verified_on_the_simulator_that_made_it():
    study, table = Study(market=LinearMarket(), steps=4), as_table(POWERS, PRICES)
    result = study.solve(stage="fit", dataset=table, scheme=SMALL, **QUIET)
    assert result.summary["test"]["price_mae"] < 0.5 and result.profit > 700
    assert result.profit == study.evaluate(result.schedule).profit
    assert result.schedule.discharge_mw.max() <= 10  # the range of the samples
    with pytest.raises(InputError, match=r"powers reach 9.* the rating is 5"):
        small = Study(market=LinearMarket(), steps=4, battery=Battery(power_mw=5))
        small.solve(stage="fit", dataset=table, **QUIET)


def test_samples_that_cost_clearings_are_counted(tmp_path):
    study = Study(market=LinearMarket(), steps=4)
    summary = study.solve(stage="dataset", scheme=SMALL, folder=tmp_path / "a", **QUIET).summary
    assert (summary["labels"], summary["clearings"]) == ("market", 51)
    with pytest.raises(InputError, match="max_clearings is 60"):
        study.solve(
            stage="dataset", scheme=Scheme(max_clearings=60), folder=tmp_path / "b", **QUIET
        )
    with pytest.raises(InputError, match="Give folder"):
        study.solve(stage="dataset", **QUIET)


def test_the_stages_work_on_a_user_s_own_problem(tmp_path):
    own = *SMOKE, "problem._target_=examples.textbook.problem", "scheme.market_samples=50"
    run_here(tmp_path / "a", *own, "stage=dataset")
    found = run_here(tmp_path / "b", *own, "stage=fit", f"dataset={tmp_path}/a/dataset.npz")
    assert found["test"]["regret_basis"] == "market"
    assert found["profit"] + found["test"]["regret"] == found["test"]["best_known_profit"]


def test_a_changed_dataset_is_noticed_on_resume(dataset, tmp_path):
    copy = shutil.copy(dataset, tmp_path / "copy.npz")
    run_here(tmp_path / "run", *RUN, "stage=fit", f"dataset={copy}", "market=dc")
    (tmp_path / "run/result.json").unlink()
    np.savez(copy, **dict(np.load(dataset)) | {"held_out": np.arange(200) < 40})
    with pytest.raises(InputError, match="has changed"):
        run_here(tmp_path / "new", f"resume={tmp_path / 'run'}")


@settings(max_examples=10, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(1, 3), st.integers(1, 5), st.integers(0, 99))
def test_a_table_in_any_order_reads_as_its_arrays_do(batteries, steps, seed):
    powers, prices = np.random.default_rng(seed).normal(0, 30, (2, 12, batteries, steps)).round(2)
    table = as_table(powers, prices).assign(held_out=lambda t: t["sample"] % 3 == 0)
    file = read_dataset(table.sample(frac=1, random_state=seed), batteries)
    assert (file.decisions == powers).all() and (file.outcomes == prices).all()
    assert np.flatnonzero(file.held_out).tolist() == [2, 5, 8, 11]


def npz(**arrays):
    np.savez(buffer := io.BytesIO(), **{"decisions": POWERS, "outcomes": PRICES} | arrays)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.npz", npz()[:900], "cut off"),
        ("a.npz", npz(format_version=2), "format version 2"),
        ("a.npz", npz(decisions=np.array([print], dtype=object)), "Python objects"),
        ("a.npz", npz(outcomes=PRICES[:5]), "same samples and steps"),
        (
            "a.npz",
            npz(outcomes=np.where(POWERS > 9.9, np.nan, 1)),
            r"NaN or infinity in outcomes\[",
        ),
        ("a.npz", npz(held_out=np.arange(12)), "True or False for each of 60"),
        ("a.npz", npz(batteries="[1]"), "cannot be read"),
        ("a.csv", b"sample,step,power_mw\n1,1,2\n", "give sample, step, power_mw and price"),
        ("a.csv", b"sample,step,power_mw,price\n1,1,2,3\n1,2,2,3\n2,2,2,3\n", "line 4.*'2'"),
        ("a.csv", b"sample,step,power_mw,price\n1,1,2,3\n1,1,2,3\n", "steps 1, 1"),
        ("a.csv", b"sample,step,power_mw,price per kWh\n1,1,2,3\n", "not for a MWh"),
        ("a.csv", b"sample,step,power_mw,price,held_out\n1,1,2,3,1\n1,2,2,3,0\n", "all rows"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_faulty_file_is_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_dataset(tmp_path / name, 1)
