import pytest
import torch

from pricemaker.runtime.errors import InputError
from pricemaker.runtime.pool import InlinePool, Pool
from pricemaker.surrogate import devices
from pricemaker.surrogate.devices import plan_devices, probe
from pricemaker.surrogate.job import Device
from pricemaker.surrogate.settings import Trainer
from tests.support import BARE, SMOKE, run_here

BAD = "no kernel image"


@pytest.fixture
def plan(monkeypatch):
    """Plans for cards with the given faults, and returns the devices and the notes."""

    def plan(faults, **settings):
        pool, notes = InlinePool(), []
        pool.gpus = lambda: len(faults)
        monkeypatch.setattr(devices, "probe_gpu", faults.__getitem__)
        return plan_devices(Trainer(**settings), pool, notes.append), [n.text for n in notes]

    return plan


def test_each_gpu_gets_a_share_and_missing_ones_are_reported(plan):
    assert plan([""] * 6) == ([Device("gpu", index) for index in range(6)], [])
    assert plan([BAD], accelerator="cpu", devices=2) == ([Device()] * 2, [])
    assert plan([], devices=2) == ([Device()] * 2, [])
    with pytest.raises(InputError, match=r"8 GPU.* finds 6"):
        plan([""] * 6, devices=8)


@pytest.mark.parametrize("settings", [{}, {"devices": 3}, {"accelerator": "gpu"}])
def test_only_cards_that_work_get_a_share(plan, settings):
    found, (note,) = plan(["", BAD, ""], **settings)
    assert found == [Device("gpu", 0), Device("gpu", 2)]
    assert f"2 of the 3 GPUs. GPU 1 cannot be used: {BAD}." in note


@pytest.mark.parametrize(("faults", "wanted"), [([BAD], None), (["", BAD], 2)])
def test_gpus_that_were_asked_for_must_work(plan, faults, wanted):
    with pytest.raises(InputError, match=f"{BAD}.*trainer=cpu"):
        plan(faults, accelerator="gpu", devices=wanted)


def test_the_probe_runs_kernels_and_tells_why_they_fail(monkeypatch):
    def fail(*arguments):
        raise RuntimeError(f"CUDA error: {BAD}\nAdvice on debugging.")

    assert probe("cpu") == ""
    monkeypatch.setattr(torch.Tensor, "__matmul__", fail)
    assert probe("cpu") == f"CUDA error: {BAD}"


@pytest.mark.usefixtures("shared_cache")
def test_a_run_falls_back_from_a_card_that_torch_cannot_use(tmp_path, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.setattr(Pool, "gpus", lambda pool: 1)
    result = run_here(tmp_path / "run", *SMOKE, *BARE, "trainer=auto")
    assert sum("uses the CPU. GPU 0 cannot be used" in note for note in result["notes"]) == 1
    assert result["profit"] > 0
