import os
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import closing

import psutil
import pytest

from pricemaker.runtime.ray_pool import RayPool
from tests.support import BARE, ROOT, SMOKE, result_of, run_here

# Ray's API server asks cloud metadata addresses which provider it runs on, even with the dashboard
# and usage reporting off. The cluster works without that process, so it is not started.
CLUSTER = """
import sys
from ray._private.node import Node
from ray.cluster_utils import Cluster

Node.start_api_server = lambda *arguments, **options: None
node = dict(num_cpus=1, object_store_memory=2**27, node_ip_address="127.0.0.1")
node["num_gpus"] = int(sys.argv[1])  # Ray only counts them, so no card is needed
head = dict(include_dashboard=False, no_monitor=True)
cluster = Cluster(initialize_head=True, head_node_args=node | head)
second = cluster.add_node(**node)
print(cluster.address, second.all_processes["raylet"][0].process.pid, flush=True)
sys.stdin.read()
cluster.shutdown()
"""
ENVIRONMENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_worker_niceness": "0",  # or the other tests would starve its workers
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # makes Ray use the loopback address everywhere
    "RAY_AUTH_MODE": "token",
    "RAY_AUTH_TOKEN": secrets.token_hex(),
}
RUN = (*SMOKE[:-1], *BARE, "market=dc_ramping", "market.ramp_fraction=0.02", "cache=none")
RUN += "scheme.epochs=2", "scheme.max_iterations=1", "scheme.max_clearings=60"
CUSTOM = "surrogate=custom", "surrogate.net._target_=my_nets.Small"


@pytest.fixture
def cluster(monkeypatch, request):
    for name, value in ENVIRONMENT.items():
        monkeypatch.setenv(name, value)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as short_path:
        monkeypatch.setenv("RAY_TMPDIR", short_path)
        line = [sys.executable, "-c", CLUSTER, str(getattr(request, "param", 0))]
        with subprocess.Popen(
            line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        ) as ray:
            address, raylet = ray.stdout.readline().split()
            yield address, psutil.Process(int(raylet))


def busy_workers(raylet):
    try:
        return [p for p in raylet.children(recursive=True) if "ray::_call" in " ".join(p.cmdline())]
    except psutil.NoSuchProcess:  # one ended while we looked
        return []


@pytest.mark.parametrize("cluster", [2], indirect=True)
def test_gpu_tasks_get_fresh_processes_and_working_cards(tmp_path, cluster):
    address, raylet = cluster
    second, heard = raylet.pid, []

    def place():
        on_second = second in [parent.pid for parent in psutil.Process().parents()]
        return on_second, os.environ["CUDA_VISIBLE_DEVICES"]

    def meet():
        (tmp_path / str(os.getpid())).touch()
        for _ in range(600):
            if len(list(tmp_path.iterdir())) == 4:
                return place()
            time.sleep(0.1)
        raise AssertionError("The other tasks did not start.")

    with closing(RayPool(address, workers=1)) as pool:
        assert len({pid for _ in range(3) for pid in pool.map(os.getpid, [()], gpus=1)}) == 3
        with pool.messages(heard.append) as send:
            list(pool.map(send, [("hello",)]))
            for _ in range(3000):
                time.sleep(0 if heard else 0.02)
            assert heard == ["hello"]
        assert len(set(pool.map(meet, [()] * 4, gpus=1))) == 4
        faults = pool.gpu_faults(lambda index: "too old" if place() == (False, "1") else "")
        assert sorted("too old" in fault for fault in faults) == [False, False, True, True]
        assert all(on_second for on_second, _ in pool.map(place, [()] * 4, gpus=1))


def test_a_custom_network_on_two_nodes_survives_a_killed_worker(tmp_path, cluster):
    shutil.copy(ROOT / "tests/nets.py", tmp_path / "my_nets.py")  # which only the job's folder has
    address, raylet = cluster
    assert address.startswith("127.0.0.1:")
    place = "parallel=ray", f"parallel.address={address}", "hydra.run.dir=run", *CUSTOM
    with subprocess.Popen([sys.executable, ROOT / "train.py", *RUN, *place], cwd=tmp_path) as job:
        while not ((tmp_path / "run/journal/warm-up").exists() and (busy := busy_workers(raylet))):
            assert job.poll() is None, "The second node got no task."
            time.sleep(0.02)
        busy[0].kill()
        assert job.wait(300) == 0
    here = "parallel.workers=1", "trainer.devices=2", "surrogate.net._target_=tests.nets.Small"
    local = run_here(tmp_path / "local", *RUN, CUSTOM[0], *here)
    assert result_of(tmp_path / "run")["profit"] == pytest.approx(local["profit"], abs=1e-6)
