import secrets
import subprocess
import sys
import tempfile
import time

import psutil
import pytest

from tests.support import ROOT, SMOKE, result_of, run_here

# Ray's API server asks cloud metadata addresses which provider it runs on, even with the dashboard
# and usage reporting off. The cluster works without that process, so it is not started.
CLUSTER = """
import sys
from ray._private.node import Node
from ray.cluster_utils import Cluster

Node.start_api_server = lambda *arguments, **options: None
node = dict(num_cpus=1, num_gpus=0, object_store_memory=2**27, node_ip_address="127.0.0.1")
head = dict(include_dashboard=False, no_monitor=True)
cluster = Cluster(initialize_head=True, head_node_args=node | head)
second = cluster.add_node(**node)
print(cluster.address, second.all_processes["raylet"][0].process.pid, flush=True)
sys.stdin.read()
cluster.shutdown()
"""
ENVIRONMENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # makes Ray use the loopback address everywhere
    "RAY_AUTH_MODE": "token",
    "RAY_AUTH_TOKEN": secrets.token_hex(),
}
RUN = (*SMOKE[:-1], "market=ac_ramping", "market.ramp_fraction=0.02", "cache=none")


@pytest.fixture
def cluster(monkeypatch):
    for name, value in ENVIRONMENT.items():
        monkeypatch.setenv(name, value)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as short_path:
        monkeypatch.setenv("RAY_TMPDIR", short_path)
        line = [sys.executable, "-c", CLUSTER]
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


def test_a_run_on_two_nodes_survives_a_killed_worker(tmp_path, cluster):
    address, raylet = cluster
    assert address.startswith("127.0.0.1:")
    place = "parallel=ray", f"parallel.address={address}", "hydra.run.dir=run"
    with subprocess.Popen([sys.executable, ROOT / "train.py", *RUN, *place], cwd=tmp_path) as job:
        while not ((tmp_path / "run/journal/warm-up").exists() and (busy := busy_workers(raylet))):
            assert job.poll() is None, "The second node got no task."
            time.sleep(0.02)
        busy[0].kill()
        assert job.wait(300) == 0
    local = run_here(tmp_path / "local", *RUN, "parallel.workers=1", "trainer.devices=2")
    assert result_of(tmp_path / "run")["profit"] == pytest.approx(local["profit"], abs=1e-6)
