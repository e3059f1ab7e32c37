import errno
import multiprocessing
import os
import signal

import pytest
import yaml

from pricemaker.app.commands import solve_study
from pricemaker.app.config import resolve
from pricemaker.app.job import HydraJob
from pricemaker.reporting.folder import RunFolder
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.store import Store
from tests.support import ROUGH, SMOKE, matpower, raw_config, result_of, run_here

RUN = (
    *SMOKE,
    ROUGH,
    "baselines=[uncoupled,price_taker]",
    "market=ac_ramping",
    "market.ramp_fraction=0.02",
    "scheme.guided=false",  # so that there are two iterations to be killed in
    "cache=none",
    "trainer.checkpoint_steps=3",
)
# Runs the real command, and sends it a real signal just after a chosen stage has stored its work.
VICTIM = """
import os, re, signal, sys
from pricemaker.app.cli import train
from pricemaker.runtime.store import Store

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
os.chdir(cwd)
os.dup2(os.open("stderr", os.O_WRONLY | os.O_CREAT), 2)
sys.argv[1:], save, saved = overrides, Store.save, []
def save_and_die(store, name, bundle):
    save(store, name, bundle)
    saved.append(f"{store.folder}/{name}")
    if re.search(pattern, " ".join(saved)):
        os.kill(os.getpid(), number)
Store.save = save_and_die
train()
"""
PRELOADED = [
    "pricemaker.app.cli",
    "pricemaker.app.commands",
    "pricemaker.market.ramping",
    "pricemaker.surrogate.fit",
    "pricemaker.surrogate.meta_model",
    "torch._dynamo",  # the first optimiser imports it
]
STAGES = {
    "curves": (signal.SIGKILL, r"journal/curves/"),
    "dataset": (signal.SIGKILL, r"journal/clearings/\w+/3$"),
    "training": (signal.SIGKILL, r"journal/iteration-2/unfinished/checkpoint"),
    "meta-models": (signal.SIGKILL, r"journal/iteration-1/ensemble"),
    "verification": (signal.SIGKILL, r"journal/iteration-1/proposals .*clearings/\w+/1$"),
    "baselines": (signal.SIGKILL, r"journal/baselines/"),
    "ctrl-c": (signal.SIGINT, r"journal/warm-up/iteration-1/unfinished/checkpoint"),
}


def essence(folder, result):
    kept = {key: result[key] for key in ("profit", "market_solves", "iterations", "trace")}
    return kept, (folder / "schedule.csv").read_text()


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    return essence(folder, run_here(folder, *RUN))


@pytest.fixture
def disk_fills_up(monkeypatch):
    """Runs the job with a disk that is full after some writes, then frees it."""

    def run(folder, writes, *overrides):
        left = iter(range(writes))

        def fsync(descriptor):
            if next(left, None) is None:
                raise OSError(errno.ENOSPC, "No space left on device")

        with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
            patch.setattr(os, "fsync", fsync)
            run_here(folder, *overrides)

    return run


@pytest.mark.parametrize("stage", STAGES)
def test_a_killed_run_resumes_to_the_same_result(tmp_path, unbroken, stage):
    number, pattern = STAGES[stage]
    given = {"number": number, "pattern": pattern, "overrides": [*RUN, "hydra.run.dir=run"]}
    context = multiprocessing.get_context("forkserver")  # which imports torch once for all stages
    context.set_forkserver_preload(PRELOADED)
    victim = context.Process(target=exec, args=(VICTIM, given | {"cwd": tmp_path}))
    victim.start()
    victim.join()
    assert victim.exitcode == (-9 if number == signal.SIGKILL else 130)
    assert "Traceback" not in (tmp_path / "stderr").read_text()
    folder = tmp_path / "run"
    costly = [*folder.glob("journal/**/ensemble.npz"), *folder.glob("journal/clearings/*.npz")]
    written = [path.stat().st_mtime_ns for path in costly]
    result = run_here(tmp_path / "new", f"resume={folder}", "parallel.workers=1")
    assert essence(folder, result) == unbroken
    assert [path.stat().st_mtime_ns for path in costly] == written


def test_a_full_disk_leaves_no_torn_file(tmp_path, unbroken, disk_fills_up):
    folder = tmp_path / "run"
    disk_fills_up(folder, 70, *RUN)
    assert not list(folder.rglob("*.partial"))
    assert all(Store(path.parent).load(path.stem) for path in folder.rglob("*.npz"))
    assert essence(folder, run_here(folder, *RUN)) == unbroken


def test_changed_settings_and_changed_files_are_refused(tmp_path, disk_fills_up):
    folder, load = tmp_path / "run", tmp_path / "load.csv"
    load.write_text("factor\n0.5\n0.7\n")
    overrides = *SMOKE, f"case.load_profile={load}"
    disk_fills_up(folder, 2, *overrides)
    with pytest.raises(InputError, match="seed was 0 and is now 1"):
        run_here(tmp_path / "new", *overrides, f"resume={folder}", "seed=1")
    with RunFolder(folder).lock(), pytest.raises(InputError, match="Another run"):
        run_here(folder, *overrides)
    load.write_text("factor\n0.5\n0.8\n")
    with pytest.raises(InputError, match="load or scenario file has changed"):
        run_here(folder, *overrides)


@pytest.mark.parametrize(("group", "key"), [("problem", "_target_"), ("solver", "plugin")])
def test_a_folder_cannot_name_code_to_run(tmp_path, disk_fills_up, group, key):
    folder = tmp_path / "run"
    disk_fills_up(folder, 2, *SMOKE)
    stored = yaml.safe_load((folder / "config.yaml").read_text())
    stored["config"][group][key] = "this"
    (folder / "config.yaml").write_text(yaml.safe_dump(stored))
    with pytest.raises(InputError, match="not trusted"):
        run_here(tmp_path / "new", f"resume={folder}")


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("2 0 0 3 0.01 20 0", "2 0 50 3 0.01 20 0"),
        ("2 0 0 3 0 1 0", "2 0 0 3 0 2 0"),
        ("200 -90 90 -10 10", "200 -90 90 -20 20"),
    ],
    ids=["shut-down cost", "reactive cost", "capability curve"],
)
def test_every_change_to_a_unit_is_refused(tmp_path, disk_fills_up, before, after):
    network, text = (
        tmp_path / "grid.m",
        matpower(
            gen="1 0 0 90 -90 1 100 1 200 0 0 200 -90 90 -10 10",
            gencost="2 0 0 3 0.01 20 0; 2 0 0 3 0 1 0",
        ),
    )
    network.write_text(text)
    overrides = *SMOKE, f"case.network={network}", "case.storage_bus=2"
    disk_fills_up(tmp_path / "run", 2, *overrides)
    network.write_text(text.replace(before, after))
    with pytest.raises(InputError, match="has changed"):
        run_here(tmp_path / "run", *overrides)


def test_resume_keeps_each_stored_setting_that_is_not_overridden(tmp_path, disk_fills_up, capsys):
    folder = tmp_path / "run"
    disk_fills_up(folder, 2, *SMOKE, "trainer=cpu", "trainer.checkpoint_steps=7")

    def resumed(*overrides):
        overrides = f"resume={folder}", *overrides
        return resolve(raw_config(*overrides), overrides, tmp_path / "new")[0]

    assert resumed().parallel.workers == 1
    assert resumed("trainer.devices=2").trainer.model_dump(exclude_defaults=True) == {
        "accelerator": "cpu",
        "devices": 2,
        "checkpoint_steps": 7,
    }
    assert resumed("trainer=auto").trainer.checkpoint_steps == 4000
    stored = yaml.safe_load((folder / "config.yaml").read_text())
    stored["config"]["parallel"] |= {"backend": "ray", "address": "127.0.0.1:1"}
    (folder / "config.yaml").write_text(yaml.safe_dump(stored))
    assert resumed().parallel.backend == "ray"
    (folder / "config.yaml").write_text(yaml.safe_dump(stored).replace("127.0.0.1", "far.invalid"))
    assert resumed().parallel.backend == "local"
    assert "parallel.address=far.invalid:1" in capsys.readouterr().err


def test_a_run_that_finished_while_a_second_command_started_is_not_overwritten(tmp_path):
    overrides = *SMOKE[:2], *SMOKE[3:], "scheme=none", "market=dc"
    config, folder = resolve(raw_config(*overrides), overrides, tmp_path)
    first = run_here(tmp_path, *overrides)
    with pytest.raises(InputError, match="never overwritten"):
        solve_study(config, folder, HydraJob(tmp_path, overrides, 0.0))
    assert result_of(tmp_path) == first
