import pandas as pd
import pytest
import wandb

from dashboard import workspace
from pricemaker.reporting.run_result import STRATEGIES
from tests.reporting.records import of_kind, offline_records, values
from tests.support import BARE, ROUGH, SHORT, SMOKE, command, result_of, run_here

pytestmark = pytest.mark.usefixtures("shared_cache")
MEMBERS = "/member_1", "/member_2", ""
ALONE = (*SHORT, ROUGH, "scheme=none")


@pytest.mark.pictures
def test_an_offline_run_holds_all_that_was_logged(tmp_path):
    result = run_here(tmp_path / "run", *SMOKE, "logger=wandb", "seed=5", "logger.artifacts=true")
    wandb.teardown()  # finish() returns before W&B's service has closed the file
    records = offline_records(tmp_path / "run")
    (run,) = of_kind(records, "run")
    assert values(run.config.update)["seed"] == 5
    history = pd.DataFrame([values(row.item) for row in of_kind(records, "history")])
    assert history["loss/validation"].count() == 20
    for name in ("loss/train", "loss/validation", "learning_rate"):
        first, second, mean = (history.groupby("epoch")[name + end].max() for end in MEMBERS)
        assert mean.to_numpy() == pytest.approx(((first + second) / 2).to_numpy())
    assert history["learning_rate"].dropna().iloc[[0, 10]].tolist() == [0.01, 0.01]
    assert history["scheme/price_mae"].count() == history["scheme/profit_rmse"].count() == 2
    members = pd.read_csv(tmp_path / "run/members.csv").query("member == 2")
    verified = history["members/verified_profit/member_2"].dropna()
    assert verified.tolist() == pytest.approx(members.actual_profit.tolist())
    assert history["scheme/radius"].dropna().iloc[0] == 30
    assert history["scheme/training_seconds"].count() == 2
    assert history["profit"].dropna().item() == result["profit"]
    assert {"schedule", "figures/learning_curves", "predicted_profit_table"} <= {
        name.split(".")[0] for name in history
    }
    files = {a.type: {e.path for e in a.manifest.contents} for a in of_kind(records, "artifact")}
    assert {"result.json", "schedule.csv"} <= files["result"]
    for kind, name in (("dataset", "dataset"), ("model", "ensemble")):
        assert files[kind] == {f"journal/iteration-{n}/{name}.npz" for n in (1, 2)}
    assert of_kind(records, "exit")[0].exit_code == 0
    saved = {file.path for own in of_kind(records, "files") for file in own.files}
    (kept,) = (tmp_path / "run").glob("wandb/offline-run-*/files/result/result.json")
    assert "result/result.json" in saved and not kept.is_symlink()  # so it survives a move
    panels = [panel for section in workspace("a", "b").sections for panel in section.panels]
    lines = [y for panel in panels if isinstance(getattr(panel, "y", None), list) for y in panel.y]
    backtest = {f"backtest/total/{name}" for name in STRATEGIES}
    assert {getattr(y, "name", y) for y in lines} - set(history) == backtest

    run_here(tmp_path / "csv", *SMOKE, "logger=csv", "seed=5")
    written = pd.read_csv(tmp_path / "csv/metrics.csv").dropna().groupby("metric")["value"]
    shared = [name for name in history if "." not in name and "seconds" not in name]
    for name in (name for name in shared if not name.startswith("_")):
        assert written.get_group(name).tolist() == pytest.approx(history[name].dropna().tolist())


def test_a_parallel_sweep_gives_four_folders_and_four_runs(tmp_path):
    grid = "case=3_lmbd,57_ieee", "seed=0,1", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2"
    small = *BARE, "case.load_profile=[0.55,0.8]", "scheme.max_iterations=1", "market=dc"
    done = command(tmp_path, "-m", SHORT[1], "scheme=smoke", *small, *grid, "hydra.sweep.dir=grid")
    assert done.returncode == 0, done.stderr
    folders = [tmp_path / "grid" / str(number) for number in range(4)]
    runs = [of_kind(offline_records(folder), "run")[0] for folder in folders]
    assert len({run.run_id for run in runs}) == 4
    assert {run.run_group for run in runs} == {"grid"}
    assert command(tmp_path, "grid", script="scripts/collect.py").returncode == 0
    table = pd.read_csv(tmp_path / "grid/sweep.csv")
    assert table[["case", "seed"]].values.tolist() == [
        [c, s] for c in ("3_lmbd", "57_ieee") for s in (0, 1)
    ]
    assert table.profit.tolist() == pytest.approx(
        [result_of(folder)["profit"] for folder in folders]
    )
    alone = run_here(tmp_path / "alone", *SMOKE, *small, "case=57_ieee", "seed=1", "cache=none")
    assert table.profit[3] == pytest.approx(alone["profit"], abs=1e-9)


def test_a_failed_job_is_marked_and_the_others_go_on(tmp_path):
    done = command(
        tmp_path, "-m", *ALONE, "case.storage_bus=9,3", "hydra.sweep.dir=grid", "parallel.workers=1"
    )
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    codes = [of_kind(offline_records(tmp_path / "grid" / job), "exit")[0].exit_code for job in "01"]
    assert codes == [1, 0]
    command(tmp_path, "grid", script="scripts/collect.py")
    assert pd.read_csv(tmp_path / "grid/sweep.csv").status.tolist() == ["failed", "finished"]


@pytest.mark.parametrize(
    "overrides",
    [
        "hydra/launcher=slurm_local scheme=none market=dc storage.energy_mwh=20,30",
        "sweep=optuna hydra.sweeper.n_trials=2 scheme=smoke scheme.max_iterations=1 baselines=[]",
    ],
)
def test_other_launchers_and_sweepers(tmp_path, overrides):
    rest = "logger=none", "parallel.workers=1", "hydra.sweep.dir=grid", ROUGH
    done = command(tmp_path, "-m", *SHORT, *rest, *overrides.split())
    assert done.returncode == 0, done.stderr
    profits = [result_of(tmp_path / "grid" / job)["profit"] for job in "01"]
    assert profits[0] != profits[1]
    if "optuna" in overrides:
        assert str(max(profits)) in (tmp_path / "grid/optimization_results.yaml").read_text()
