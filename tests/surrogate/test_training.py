from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
import torch

from pricemaker.runtime.errors import PricemakerError
from pricemaker.runtime.local_pool import ProcessPool, local_pool
from pricemaker.runtime.pool import InlinePool
from pricemaker.runtime.store import Store
from pricemaker.surrogate import training
from pricemaker.surrogate.architecture import Shape
from pricemaker.surrogate.fit import fit
from pricemaker.surrogate.job import Device, TrainingJob
from pricemaker.surrogate.module import EnsembleModule, flat_cosine
from pricemaker.surrogate.settings import Optimizer, PriceCnn
from pricemaker.surrogate.training import estimate_seconds, train

INPUTS = np.random.default_rng(0).uniform(-1, 1, (100, 1, 5)).astype(np.float32)
ARCHITECTURE = PriceCnn(channels=(6, 6)).architecture(Shape(1, 1, 5))
JOB = TrainingJob(ARCHITECTURE, INPUTS, INPUTS**2, 80, 6, 16, "mse", Optimizer(), (0,))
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


def store_checkpoints(store, job, *parts):
    """Each part is some members and their number of epochs."""
    for members, epochs in parts:
        start = {"weights": WEIGHTS[members], "losses": np.empty((0, 2, len(members)))}
        checkpoint = fit(job, members, start, epochs, Device())
        store.save(f"checkpoint-{members[0]}-{members[-1]}", checkpoint)


@OPTIMIZERS
@pytest.mark.parametrize(
    ("parts", "devices", "epochs_left"),
    [
        ([([0, 1, 2], 3)], 2, [3, 3, 3]),
        ([([0], 3), ([1], 3), ([2], 3)], 2, [3, 3, 3]),
        ([([0, 1], 4), ([2], 2)], 1, [2, 2, 4]),
        ([([0, 1, 2], 2), ([1], 6)], 1, [4, 0, 4]),
        ([([1], 3)], 1, [6, 3, 6]),
    ],
    ids=["split", "joined", "uneven", "overlapping", "missing"],
)
def test_other_shares_go_on_from_the_checkpoints(
    name, parts, devices, epochs_left, tmp_path, monkeypatch
):
    job, store = replace(JOB, optimizer=Optimizer(name=name)), Store(tmp_path)
    reports, epochs, order = [], [0, 0, 0], TrainingJob.order
    unbroken = trained(job, report=reports.append)
    store_checkpoints(store, job, *parts)

    def counted(job, member, epoch):
        epochs[member] += 1
        return order(job, member, epoch)

    monkeypatch.setattr(TrainingJob, "order", counted)
    resumed = trained(job, devices, store=store, steps=10, report=reports.append)
    assert epochs == epochs_left
    assert resumed == pytest.approx(unbroken, abs=1e-4)
    assert reports[-1] == pytest.approx(reports[0], abs=1e-4)
    assert (trained(job, 3, store=store) == resumed).all()
    assert epochs == epochs_left


def test_a_member_keeps_its_best_validation_weights():
    targets = np.concatenate([INPUTS[:80], -INPUTS[80:]])  # learning makes validation worse
    job = replace(JOB, targets=targets)
    state = alone(job, 0)
    module = EnsembleModule(job, [0], state["best_weights"], 0)
    validation = state["losses"][:, 1, 0]
    assert module(torch.arange(80, 100)[None]).item() == pytest.approx(validation.min())
    assert validation.min() < validation[-1]


@pytest.mark.parametrize("loss", ["mse", "huber"])
def test_the_gradient_is_that_of_the_loss(loss):
    job = replace(JOB, loss=loss, inputs=INPUTS.astype(float), targets=INPUTS.astype(float) / 20)
    rows, way = torch.arange(30).view(3, 10), np.random.default_rng(0).normal(size=WEIGHTS.shape)
    here, up, down = (EnsembleModule(job, range(3), WEIGHTS + h * way, 0) for h in (0, 1e-7, -1e-7))
    here(rows, learn=True)
    slopes = (here.weights.grad.numpy() * way).sum(axis=1)
    assert slopes == pytest.approx((up(rows) - down(rows)).numpy() / 2e-7, rel=1e-5)


def test_divergence_is_reported():
    with pytest.raises(PricemakerError, match=r"optimizer\.lr"):
        trained(replace(JOB, optimizer=Optimizer(name="sgd", lr=1e12)))


def test_the_schedule_is_flat_and_then_a_cosine():
    assert [flat_cosine(p, 0.75) for p in (0, 0.75, 0.875, 1)] == pytest.approx([1, 1, 0.5, 0])


def test_every_tensor_follows_the_module_to_its_device():
    module = EnsembleModule(JOB, range(3), WEIGHTS, 0).to("meta")
    module(torch.zeros(3, 4, dtype=torch.long, device="meta"), learn=True)
    module.on_train_epoch_end()
    tensors = module.weights.grad, module.best_weights, module.best_loss, *module.losses
    assert {tensor.device.type for tensor in tensors} == {"meta"}


def test_training_on_the_cpu_opens_no_card(monkeypatch):
    expected = trained(JOB)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "get_rng_state_all", lambda: pytest.fail("A card was opened."))
    assert (trained(JOB) == expected).all()
    assert torch.cuda.is_available()


@pytest.mark.parametrize(
    ("workers", "accelerator", "turns"),
    [(1, "gpu", 1), (2, "gpu", 1), (1, "cpu", 3), (2, "cpu", 2)],
)
def test_the_forecast_counts_only_shares_that_wait(workers, accelerator, turns):
    with closing(local_pool(workers)) as pool:
        pool.map = lambda function, tasks, gpus: [10.0 for _ in tasks]
        seconds = estimate_seconds(JOB, WEIGHTS, [Device(accelerator)] * 3, pool)
    assert seconds == 10 * JOB.epochs * turns


def test_the_forecast_leaves_out_the_start_of_cuda(monkeypatch):
    seconds = iter([50.0, 2.0])

    def advance(job, pieces, until, device):
        return [replace(pieces[0], checkpoint={"seconds": next(seconds)})]

    monkeypatch.setattr(training, "_advance", advance)
    assert estimate_seconds(JOB, WEIGHTS, [Device("gpu")], InlinePool()) == 2 * JOB.epochs
