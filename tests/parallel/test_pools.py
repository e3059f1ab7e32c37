import os
import subprocess
import sys
import time
from contextlib import closing

import psutil
import pytest

from pricemaker.errors import PricemakerError
from pricemaker.parallel.local import ProcessPool
from pricemaker.parallel.pool import PerProcess


def test_results_keep_their_order_and_a_worker_builds_a_value_once():
    counter = PerProcess(lambda: iter(range(100)))
    with closing(ProcessPool(2)) as pool:
        found = list(
            pool.map(lambda i: (i, os.getpid(), next(counter.get())), [(i,) for i in range(40)])
        )
    assert [i for i, _, _ in found] == list(range(40))
    assert len({(pid, count) for _, pid, count in found}) == 40


def test_each_gpu_keeps_a_process_of_its_own():
    with closing(ProcessPool(2)) as pool:
        first, second = (list(pool.map(os.getpid, [()] * 3, gpus=1)) for _ in range(2))
    assert first == second
    assert len(set(first)) == 3


def test_a_dead_worker_is_reported():
    with closing(ProcessPool(1)) as pool, pytest.raises(PricemakerError, match="resume=DIR"):
        list(pool.map(os._exit, [(1,)]))


def test_workers_do_not_outlive_a_killed_parent():
    code = (
        "import os; from pricemaker.parallel.local import ProcessPool; pool = ProcessPool(1);"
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
