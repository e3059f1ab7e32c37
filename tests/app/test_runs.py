import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import pricemaker
from pricemaker.app.commands import evaluate_schedule
from pricemaker.app.job import HydraJob
from pricemaker.io.matpower.library import pglib_path
from pricemaker.runtime.errors import InputError
from tests.support import BARE, ROOT, ROUGH, SHORT, SMOKE, command, config_of, result_of, run_here

pytestmark = pytest.mark.usefixtures("shared_cache")
ALONE = (*SHORT, "scheme=none", "logger=none", "parallel.workers=1")


def evaluate(tmp_path, schedule, *overrides):
    config = config_of(*overrides, f"schedule='{schedule}'")
    return evaluate_schedule(config, HydraJob(tmp_path / "evaluation", (), 0.0))


def test_a_run_leaves_a_whole_folder_that_evaluate_agrees_with(tmp_path):
    folder = tmp_path / "run"
    result = run_here(folder, *SMOKE, "logger=csv")
    assert (result["format_version"], result["iterations"]) == (1, 2)
    assert 0 <= result["gap_to_exact"] < 0.02
    assert set(result["baselines"]) == {"exact", "price_taker", "competitive"}
    schedule = pd.read_csv(folder / "schedule.csv")
    assert list(schedule) == ["step", "charge_mw", "discharge_mw", "soe_mwh", "price"]
    assert (schedule.discharge_mw - schedule.charge_mw) @ schedule.price == pytest.approx(
        result["profit"]
    )
    assert len(list(folder.glob("figures/*.png"))) == 8
    assert (folder / "report.html").read_text().count('src="data:image/png') == 8
    assert {"loss/validation", "scheme/radius", "profit"} <= set(
        pd.read_csv(folder / "metrics.csv").metric
    )
    assert evaluate(tmp_path, folder / "schedule.csv", *SHORT) == result["profit"]
    done = command(
        tmp_path, f"schedule={folder}/baselines/exact.csv", *SHORT, script="scripts/evaluate.py"
    )
    assert f"{result['baselines']['exact']['profit']:.4f}" in done.stdout

    decision = (schedule.charge_mw - schedule.discharge_mw).to_numpy()
    predicted = pricemaker.load_surrogate(folder).predict(decision[None, None])
    assert predicted.mean(axis=0)[0, 0] == pytest.approx(schedule.price, rel=0.05)
    with pytest.raises(InputError, match="never overwritten"):
        run_here(folder, *SMOKE)


def test_a_default_run_finds_the_optimum(tmp_path):
    result = run_here(
        tmp_path / "run",
        *SHORT,
        "scheme.epochs=8",
        "scheme.members=2",
        "baselines=[exact]",
        *SMOKE[-2:],
    )
    assert abs(result["gap_to_exact"]) < 1e-4


@pytest.mark.parametrize(
    "overrides",
    [
        "market=dc",
        "labels=market optimizer=sgd",
        "experiment=paper_cpu scheme.samples=200 scheme.epochs=3 scheme.max_iterations=2",
        "market=ac_ramping market.ramp_fraction=0.02",
        "market=unit_commitment case=4_commitment scheme.max_clearings=50",
        "case.storage_bus=[2,3] storage.energy_mwh=[30,50] storage.final_soe=[cyclic,free]",
        "case.step_minutes=15 storage.wear_cost_per_mwh=2 storage.max_cycles_per_day=0.2",
    ],
)
def test_the_answer_is_what_its_file_earns(tmp_path, overrides):
    common = [o for o in SMOKE if not (o == "scheme=smoke" and "experiment" in overrides)]
    common += BARE
    result = run_here(tmp_path / "run", *common, *overrides.split())
    assert result["iterations"] >= 1
    assert result["profit"] > 0
    assert (
        evaluate(tmp_path, tmp_path / "run/schedule.csv", *common, *overrides.split())
        == result["profit"]
    )


def test_the_battery_idles_when_nothing_pays(tmp_path):
    flat = "case.load_profile=[0.6,0.6,0.6]", "storage.final_soe=cyclic"
    assert run_here(tmp_path / "run", *SMOKE, *BARE, *flat)["profit"] == 0
    assert not pd.read_csv(tmp_path / "run/schedule.csv")[["charge_mw", "discharge_mw"]].any(
        axis=None
    )


def test_a_partial_range_is_told_and_respected(tmp_path):
    result = run_here(
        tmp_path / "run", *ALONE, ROUGH, "case.load_profile=[0.6,1.0]", "storage.power_mw=60"
    )
    assert any("step 2: -60 to 32." in note for note in result["notes"])
    assert result["baselines"]["price_taker"]["status"] == "verified"


def test_exact_alone_does_not_load_torch(tmp_path):
    code = "import sys, pricemaker.app.cli as cli; cli.train(); sys.exit('torch' in sys.modules)"
    subprocess.run(
        [sys.executable, "-c", code, *ALONE, ROUGH, "hydra.run.dir=run"], cwd=tmp_path, check=True
    )
    result = result_of(tmp_path / "run")
    assert (result["method"], result["profit"]) == ("exact", result["baselines"]["exact"]["profit"])


def test_a_users_names_stay_text_in_the_report(tmp_path):
    network = tmp_path / "<img src=x onerror=alert(1)>.m"
    network.write_text(pglib_path("3_lmbd").read_text())
    run_here(tmp_path / "run", *ALONE, ROUGH, f"case.network='{network}'")
    report = (tmp_path / "run/report.html").read_text()
    assert "&lt;img src=x" in report
    assert "<img src=x" not in report


def test_ones_own_problem_runs_through_a_target(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    target = "problem._target_=examples.textbook.problem", "+problem.intercept=18"
    assert run_here(tmp_path / "run", *SMOKE, *target)["profit"] == pytest.approx(32, rel=1e-2)
    assert list(pd.read_csv(tmp_path / "run/decision.csv")) == ["step", "decision_1", "outcome_1"]
    with pytest.raises(InputError, match="returns"):
        run_here(tmp_path / "other", *SMOKE, "problem._target_=examples.nothing")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[5, 5], [0, 0]], "Step 1 .* at once"),
        ([[0, 40], [0, 40]], "Step 2 drains"),
        ([[0, 0]] * 3, "3 steps and the study 2"),
        ([[0, 0], [50, 0]], "Step 2 .* does not clear"),
    ],
)
def test_evaluate_names_what_is_wrong(tmp_path, rows, message):
    np.savetxt(tmp_path / "s.csv", rows, "%d", ",", header="charge_mw,discharge_mw", comments="")
    with pytest.raises(InputError, match=message):
        evaluate(tmp_path, tmp_path / "s.csv", "case.load_profile=[0.6,1.0]")


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("scheme.members=100000", "less than or equal to 1000"),
        ("scheme.members=200", "max_clearings=90 allows no iteration.* at least 202"),
        ("market=ac_ramping scheme.max_clearings=11", "at least 12"),
        ("market=ac_ramping scheme.guided=false scheme.max_clearings=18", "at least 19"),
        ("scheme.max_minutes=1e-9", "max_minutes allows no iteration"),
        ("scheme.samples=2000000000", "limit of 100,000,000 numbers"),
        ("market=ac_ramping scheme.samples=2000000000", "limit of 100,000,000 numbers"),
        (
            "labels=market scheme.rules=paper scheme.market_samples=2000000000",
            "market_samples=2000000000",
        ),
        ("surrogate.channels=[200000,200000]", "weights, and the limit"),
        ("scheme.samples=9000000 scheme.batch_size=9000000", "activations, and the limit"),
    ],
)
def test_a_search_that_cannot_run_is_refused(tmp_path, overrides, message):
    with pytest.raises(InputError, match=message):
        run_here(tmp_path, *SMOKE, ROUGH, *overrides.split())
    assert not (tmp_path / ("result.json" if "minutes" in overrides else "journal")).exists()


def test_the_smallest_budget_that_is_accepted_allows_an_iteration(tmp_path):
    result = run_here(tmp_path, *SMOKE, *BARE, "market=ac_ramping", "scheme.max_clearings=12")
    assert result["iterations"] == 1


def test_a_better_baseline_is_told_first(tmp_path, capsys):
    result = run_here(tmp_path, *SMOKE, "surrogate=mlp", "scheme.epochs=1", "baselines=[exact]")
    assert result["baselines"]["exact"]["profit"] > result["profit"] + 0.01
    for text in (capsys.readouterr().out, (tmp_path / "report.html").read_text()):
        assert "baselines/exact.csv" in text
        assert text.index("exact earns more") < text.lower().index(
            "verified profit" if "<h1>" in text else "iter  radius"
        )


def test_an_oversized_rating_hides_no_broken_limit(tmp_path):
    (tmp_path / "s.csv").write_text("power_mw\n-70\n0\n")
    for size, message in (
        ("storage.charge_mw=1e9 storage.energy_mwh=1000", "more than 60 MW"),
        ("storage.power_mw=80 storage.energy_mwh=1e9 storage.initial_soe=0", "drains"),
    ):
        with pytest.raises(InputError, match=message):
            evaluate(tmp_path, tmp_path / "s.csv", "case.load_profile=[0.6,1.0]", *size.split())
