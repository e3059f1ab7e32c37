import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from torch import nn

from pricemaker import CustomNet, Scheme, Study
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.pool import InlinePool, Pool
from pricemaker.surrogate import devices
from pricemaker.surrogate.architecture import Shape
from pricemaker.surrogate.devices import plan_devices, probe, repeatable_kernels
from pricemaker.surrogate.job import Device
from pricemaker.surrogate.settings import Trainer
from pricemaker.surrogate.stack import Stack
from tests.support import BARE, SMOKE, LinearMarket, notes_of, run_here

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


@pytest.mark.parametrize("kernel", ["torch.Tensor.__matmul__", "torch.nn.functional.conv1d"])
def test_the_probe_runs_kernels_and_tells_why_they_fail(monkeypatch, kernel):
    def fail(*arguments, **settings):
        raise RuntimeError(f"CUDA error: {BAD}\nAdvice on debugging.")

    assert probe("cpu") == ""
    monkeypatch.setattr(kernel, fail)
    assert probe("cpu") == f"CUDA error: {BAD}"


@pytest.mark.usefixtures("shared_cache")
def test_a_run_falls_back_from_a_card_that_torch_cannot_use(tmp_path, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.setattr(Pool, "gpus", lambda pool: 1)
    result = run_here(tmp_path / "run", *SMOKE, *BARE, "trainer=auto")
    assert sum("uses the CPU. GPU 0 cannot be used" in note for note in result["notes"]) == 1
    assert result["profit"] > 0


def test_a_gpu_is_asked_for_repeatable_kernels_in_full_precision_only_while_it_trains(monkeypatch):
    def flags():
        cudnn = torch.backends.cudnn
        return torch.are_deterministic_algorithms_enabled(), cudnn.deterministic, cudnn.allow_tf32

    monkeypatch.setenv("CUBLAS_WORKSPACE_CONFIG", ":16:8")
    with repeatable_kernels():
        assert flags() == (True, True, False) and torch.backends.cudnn.enabled
    assert flags() == (False, False, True)


class Ramp(pl.LightningModule):
    """It adds a ramp over the steps, which comes from where ``source`` says."""

    def __init__(self, channels, outputs, steps, source):
        super().__init__()
        self.layer, self.source, self.steps = nn.Conv1d(channels, outputs, 1), source, steps
        if source == "attribute":
            self.ramp = torch.arange(steps)
        else:
            self.register_buffer("ramp", torch.arange(steps))

    def forward(self, inputs):
        made = {"device": self.device, "cpu": "cpu"}
        ramp = torch.arange(self.steps, device=made[self.source]) if self.source in made else None
        if self.source == "value":
            ramp = 0 * float(inputs.detach().sum())
        return self.layer(inputs) + (self.ramp if ramp is None else ramp)


def architecture_of(source):
    return CustomNet(Ramp, source=source).architecture(Shape(1, 1, 4))


def test_a_stacked_network_knows_its_device():
    architecture = architecture_of("device")
    stack = Stack(architecture, np.zeros((2, architecture.size), np.float32)).to("meta")
    assert stack(torch.zeros(2, 3, 1, 4, device="meta")).shape == (2, 3, 1, 4)
    assert stack.template.device.type == "meta"


@pytest.mark.parametrize(
    ("source", "advice"),
    [
        ("attribute", "Give ramp to register_buffer"),
        ("cpu", "Make it with device=inputs.device"),
        *((source, "") for source in ("device", "buffer", "value")),
    ],
)
def test_a_tensor_that_would_stay_on_the_cpu_is_found_without_a_gpu(source, advice):
    obstacle = architecture_of(source).gpu_obstacle()
    assert advice in obstacle and bool(obstacle) == bool(advice)


def test_such_a_network_is_refused_a_gpu_and_otherwise_trains_on_the_cpu():
    study, scheme = Study(market=LinearMarket(), steps=4), Scheme(max_iterations=1, epochs=1)
    settings = {"surrogate": CustomNet(Ramp, source="attribute"), "workers": 1, "scheme": scheme}
    with pytest.raises(InputError, match=r"register_buffer.*trainer=cpu"):
        study.solve(**settings, trainer={"accelerator": "gpu"})
    assert notes_of(study.solve(**settings)).count("it is trained on the CPU") == 1
