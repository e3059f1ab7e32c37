import gc
import os
import subprocess
import sys
import time
from contextlib import closing
from importlib.util import find_spec

import psutil
import pytest

from pricemaker.runtime import local_pool as local
from pricemaker.runtime.errors import PricemakerError
from pricemaker.runtime.local_pool import ProcessPool, local_pool
from pricemaker.runtime.pool import PerProcess
from pricemaker.study.workspace import open_workers
from tests.support import config_of


def test_results_keep_their_order_and_a_worker_builds_a_value_once():
    counter = PerProcess(lambda: iter(range(100)))
    with closing(ProcessPool(2)) as pool:
        found = list(
            pool.map(lambda i: (i, os.getpid(), next(counter.get())), [(i,) for i in range(40)])
        )
    assert [i for i, _, _ in found] == list(range(40))
    assert len({(pid, count) for _, pid, count in found}) == 40


def test_a_worker_preloads_and_outlives_a_module_that_is_missing():
    def state():
        return "colorsys" in sys.modules, gc.isenabled()

    with closing(ProcessPool(1)) as pool:
        assert list(pool.map(state, [()])) == [(False, True)]
        pool.preload(["colorsys", "no_such_module"], 4)
        assert list(pool.map(state, [()])) == [(True, True)]


@pytest.mark.parametrize(
    ("overrides", "loads"),
    [
        ((), True),
        (("scheme=none",), False),
        (("case=rts_gmlc", "uncertainty=history", "backtest.days=2"), False),
    ],
)
def test_only_a_run_that_trains_preloads_torch(overrides, loads, monkeypatch):
    asked = []
    monkeypatch.setattr(ProcessPool, "preload", lambda _, modules, count: asked.extend(modules))
    with open_workers(config_of("parallel.workers=2", *overrides)):
        assert bool(asked) == loads
    assert all(map(find_spec, asked))


def test_one_worker_is_the_calling_process():
    with closing(local_pool(1)) as pool:
        assert list(pool.map(os.getpid, [()])) == [os.getpid()]


@pytest.mark.parametrize("workers", [1, 2])
def test_gpu_tasks_run_side_by_side_and_keep_their_processes(workers, tmp_path):
    def meet():
        (tmp_path / str(os.getpid())).touch()
        for _ in range(600):
            if len(list(tmp_path.iterdir())) == 3:
                return os.getpid()
            time.sleep(0.05)
        raise AssertionError("The other tasks did not start.")

    with closing(local_pool(workers)) as pool:
        first, second = (list(pool.map(meet, [()] * 3, gpus=1)) for _ in range(2))
    assert first == second
    assert len(set(first)) == 3
    assert not any(map(psutil.pid_exists, first))


def test_a_card_that_crashes_its_probe_leaves_the_others_usable():
    with closing(local_pool(1)) as pool:
        pool.gpus = lambda: 3
        faults = pool.gpu_faults(lambda i: os._exit(1) if i == 0 else "too old" if i == 2 else "")
    assert "GPU 0 cannot be used: it crashed" in faults[0]
    assert faults[1:] == ["", "GPU 2 cannot be used: too old"]


def test_a_card_that_hangs_is_given_up(monkeypatch):
    monkeypatch.setattr(local, "_PROBE_SECONDS", 0.1)
    with closing(local_pool(1)) as pool:
        pool.gpus = lambda: 1
        assert "no answer" in pool.gpu_faults(lambda index: time.sleep(600))[0]


def test_the_thread_limits_can_be_read_before_numpy_loads():
    code = "import sys, pricemaker.runtime.limits; print({'numpy', 'loky'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_dead_worker_is_reported():
    with closing(ProcessPool(1)) as pool, pytest.raises(PricemakerError, match="resume=DIR"):
        list(pool.map(os._exit, [(1,)]))


def test_workers_do_not_outlive_a_killed_parent():
    code = (
        "import os; from pricemaker.runtime.local_pool import ProcessPool; pool = ProcessPool(1);"
        "print(pool.submit(os.getpid).result(), flush=True); input()"
    )
    with subprocess.Popen([sys.executable, "-c", code], stdin=-1, stdout=-1, stderr=-3) as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
        for _ in range(200):
            if not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE:
                return
            time.sleep(0.1)
    pytest.fail("The worker is still running.")
