from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
import torch

from pricemaker.errors import InputError, PricemakerError
from pricemaker.parallel.local import ProcessPool
from pricemaker.parallel.pool import InlinePool
from pricemaker.store import Store
from pricemaker.surrogate.architecture import Shape
from pricemaker.surrogate.designs import PriceCnn
from pricemaker.surrogate.fit import fit
from pricemaker.surrogate.job import Device, Job
from pricemaker.surrogate.module import EnsembleModule, flat_cosine
from pricemaker.surrogate.settings import Optimizer, Trainer
from pricemaker.surrogate.training import plan_devices, train

INPUTS = np.random.default_rng(0).uniform(-1, 1, (100, 1, 5)).astype(np.float32)
ARCHITECTURE = PriceCnn(channels=(6, 6)).architecture(Shape(1, 1, 5))
JOB = Job(ARCHITECTURE, INPUTS, INPUTS**2, 80, 6, 16, "mse", Optimizer(), (0,))
WEIGHTS = np.stack([JOB.initial_weights(member) for member in range(3)])
OPTIMIZERS = pytest.mark.parametrize("name", ["ranger", "adam", "sgd"])


def alone(job, member):
    start = {"weights": WEIGHTS[[member]], "losses": np.empty((0, 2, 1))}
    return fit(job, [member], start, job.epochs, Device())


def trained(job, devices=1, pool=None, store=None, steps=1000, report=lambda losses: None):
    return train(
        job, WEIGHTS, [Device()] * devices, pool or InlinePool(), store or Store(), steps, report
    )


@OPTIMIZERS
def test_stacked_members_end_as_they_would_alone(name):
    job = replace(JOB, optimizer=Optimizer(name=name, weight_decay=0.01))
    stacked = trained(job)
    for member in range(3):
        lone = alone(job, member)
        assert stacked[member] == pytest.approx(lone["best_weights"][0], abs=1e-4)
        assert lone["losses"][-1, 1, 0] < lone["losses"][0, 1, 0]
    assert np.abs(stacked[0] - stacked[1]).max() > 0.1


def test_two_processes_give_the_same_members_as_one():
    with closing(ProcessPool(2)) as pool:
        assert trained(JOB, 2, pool) == pytest.approx(trained(JOB), abs=1e-4)


@OPTIMIZERS
def test_training_resumes_from_a_checkpoint_to_the_same_weights(name, tmp_path):
    job, store = replace(JOB, optimizer=Optimizer(name=name)), Store(tmp_path)

    def crash(losses):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        trained(job, store=store, steps=10, report=crash)
    assert len(store.load("checkpoint-0-2")["losses"]) == 2
    assert (trained(job, store=store, steps=10) == trained(job)).all()


def test_a_member_keeps_its_best_validation_weights():
    targets = np.concatenate([INPUTS[:80], -INPUTS[80:]])  # learning makes validation worse
    job = replace(JOB, targets=targets)
    state = alone(job, 0)
    module = EnsembleModule(job, [0], state["best_weights"], 0)
    validation = state["losses"][:, 1, 0]
    assert module(torch.arange(80, 100)[None]).item() == pytest.approx(validation.min())
    assert validation.min() < validation[-1]


def test_divergence_is_reported():
    with pytest.raises(PricemakerError, match=r"optimizer\.lr"):
        trained(replace(JOB, optimizer=Optimizer(name="sgd", lr=1e12)))


def test_the_schedule_is_flat_and_then_a_cosine():
    assert [flat_cosine(p, 0.75) for p in (0, 0.75, 0.875, 1)] == pytest.approx([1, 1, 0.5, 0])


def test_every_tensor_follows_the_module_to_its_device():
    module = EnsembleModule(JOB, range(3), WEIGHTS, 0).to("meta")
    module.on_train_epoch_start()
    module(torch.zeros(3, 4, dtype=torch.long, device="meta")).sum().backward()
    module.on_train_epoch_end()
    tensors = module.weights.grad, module.best_weights, module.best_loss, *module.losses
    assert {tensor.device.type for tensor in tensors} == {"meta"}


def test_each_gpu_gets_a_share_and_missing_ones_are_reported():
    pool = InlinePool()
    pool.gpus = lambda: 6
    assert plan_devices(Trainer(), pool) == [Device("gpu", index) for index in range(6)]
    assert plan_devices(Trainer(accelerator="cpu", devices=2), pool) == [Device()] * 2
    with pytest.raises(InputError, match=r"8 GPU.* finds 6"):
        plan_devices(Trainer(devices=8), pool)
