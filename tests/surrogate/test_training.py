import io
import signal
import sys
import time
from contextlib import closing
from dataclasses import replace
from functools import partial

import cloudpickle
import numpy as np
import pytest
import torch
from pytorch_lightning.callbacks import Callback, EarlyStopping

from pricemaker.runtime.errors import InputError, PricemakerError
from pricemaker.runtime.local_pool import ProcessPool, local_pool
from pricemaker.runtime.pool import InlinePool
from pricemaker.runtime.store import Store
from pricemaker.runtime.targets import Target
from pricemaker.surrogate import training
from pricemaker.surrogate.architecture import Shape
from pricemaker.surrogate.fit import fit
from pricemaker.surrogate.handwritten import is_handwritten
from pricemaker.surrogate.job import Device, TrainingJob
from pricemaker.surrogate.module import EnsembleModule, flat_cosine
from pricemaker.surrogate.settings import Optimizer, PriceCnn, Trainer
from pricemaker.surrogate.training import estimate_seconds, train

INPUTS = np.random.default_rng(0).uniform(-1, 1, (100, 1, 5)).astype(np.float32)
ARCHITECTURE = PriceCnn(channels=(6, 6)).architecture(Shape(1, 1, 5))
JOB = TrainingJob(ARCHITECTURE, INPUTS, INPUTS**2, 80, 6, 16, "mse", Optimizer(), (0,))
WEIGHTS = np.stack([JOB.initial_weights(member) for member in range(3)])
OPTIMIZERS = pytest.mark.parametrize("name", ["ranger", "adam", "sgd"])


def alone(job, member):
    start = {"weights": WEIGHTS[[member]], "losses": np.empty((0, 2, 1))}
    return fit(job, [member], start, job.epochs, Device())


def with_history(job, devices=1, pool=None, store=None, steps=1000, report=lambda *_: None):
    job = replace(job, trainer=job.trainer.model_copy(update={"checkpoint_steps": steps}))
    return train(job, WEIGHTS, [Device()] * devices, pool or InlinePool(), store or Store(), report)


def trained(*arguments, **settings):
    return with_history(*arguments, **settings)[0]


def crash_in_epoch_3(member, epoch, values, logged):
    if epoch == 3:
        raise PricemakerError("crash")


@OPTIMIZERS
def test_stacked_members_end_as_they_would_alone(name):
    job = replace(JOB, optimizer=Optimizer(name=name, weight_decay=0.01))
    stacked = trained(job)
    for member in range(3):
        lone = alone(job, member)
        assert stacked[member] == pytest.approx(lone["best_weights"][0], abs=1e-4)
        assert lone["losses"][-1, 1, 0] < lone["losses"][0, 1, 0]
    assert np.abs(stacked[0] - stacked[1]).max() > 0.1


class WaitsToBeHeard(Callback):
    """Its second epoch starts only once the main process has heard of the first."""

    def __init__(self, folder):
        self.folder = folder

    def on_train_epoch_start(self, trainer, module):
        deadline, heard = time.monotonic() + 60, self.folder / f"{module.members[0]}-1"
        while trainer.current_epoch and not heard.exists():
            assert time.monotonic() < deadline
            time.sleep(0.01)


def test_two_processes_give_the_same_members_as_one_and_report_as_they_train(tmp_path):
    def report(member, epoch, values, logged):
        (tmp_path / f"{member}-{epoch}").touch()

    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    waiting = replace(JOB, callbacks=(Target(WaitsToBeHeard(tmp_path)),))
    with closing(ProcessPool(2)) as pool:
        for job in (waiting, JOB):
            assert trained(job, 2, pool, report=report) == pytest.approx(trained(JOB), abs=1e-4)
    assert len(list(tmp_path.glob("?-?"))) == 3 * JOB.epochs


@OPTIMIZERS
def test_training_resumes_from_a_checkpoint_to_the_same_weights(name, tmp_path):
    job, store = replace(JOB, optimizer=Optimizer(name=name)), Store(tmp_path)

    with pytest.raises(PricemakerError, match="crash"):
        trained(job, store=store, steps=10, report=crash_in_epoch_3)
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
    epochs, order = [0, 0, 0], TrainingJob.order
    unbroken = with_history(job)
    store_checkpoints(store, job, *parts)

    def counted(job, member, epoch):
        epochs[member] += 1
        return order(job, member, epoch)

    monkeypatch.setattr(TrainingJob, "order", counted)
    resumed, history = with_history(job, devices, store=store, steps=10)
    assert epochs == epochs_left
    assert resumed == pytest.approx(unbroken[0], abs=1e-4)
    assert history == pytest.approx(unbroken[1], abs=1e-4)
    assert (trained(job, 3, store=store) == resumed).all()
    assert epochs == epochs_left


def test_a_member_keeps_its_best_validation_weights():
    targets = np.concatenate([INPUTS[:80], -INPUTS[80:]])  # learning makes validation worse
    job = replace(JOB, targets=targets)
    state = alone(job, 0)
    module = EnsembleModule(job, [0], state["best_weights"])
    validation = state["losses"][:, 1, 0]
    batch = torch.tensor(INPUTS[None, 80:]), torch.tensor(targets[None, 80:])
    assert module.losses(batch).item() == pytest.approx(validation.min())
    assert validation.min() < validation[-1]


@pytest.mark.parametrize("loss", ["mse", "huber"])
def test_the_gradient_is_that_of_the_loss(loss):
    inputs = torch.tensor(INPUTS[:30]).double().view(3, 10, 1, 5)
    job, way = replace(JOB, loss=loss), np.random.default_rng(0).normal(size=WEIGHTS.shape)
    here, up, down = (EnsembleModule(job, range(3), WEIGHTS + h * way) for h in (0, 1e-7, -1e-7))
    batch = inputs, inputs / 20
    here.training_step(batch, 0).backward()
    slopes = (here.net.weights.grad.numpy() * way).sum(axis=1)
    differences = (up.losses(batch) - down.losses(batch)).detach().numpy()
    assert slopes == pytest.approx(differences / 2e-7, rel=1e-5)


@pytest.mark.parametrize("loss", ["mse", "huber"])
def test_the_handwritten_route_trains_as_the_usual_one_and_can_be_left_midway(loss, tmp_path):
    job = replace(JOB, loss=loss)
    usual = replace(job, trainer=Trainer(handwritten_gradients=False))
    assert is_handwritten(job, Device()) and not is_handwritten(usual, Device())
    expected = with_history(usual)
    for name, first, second in (("a", job, job), ("b", job, usual), ("c", usual, job)):
        store_checkpoints(store := Store(tmp_path / name), first, ([0, 1, 2], 2))
        for found, wanted in zip(with_history(second, store=store), expected, strict=True):
            assert found == pytest.approx(wanted, abs=1e-3)


@pytest.mark.parametrize("algorithm", ["norm", "value"])
def test_clipping_in_a_stack_is_lightnings_for_each_member(algorithm):
    trainer = Trainer(gradient_clip_val=0.01, gradient_clip_algorithm=algorithm)
    free = replace(JOB, optimizer=Optimizer(name="sgd"))
    job = replace(free, trainer=trainer)
    in_turn = replace(job, callbacks=(Target(Callback),))
    assert job.stacked and not in_turn.stacked
    assert trained(job) == pytest.approx(trained(in_turn), abs=1e-5)
    assert np.abs(trained(job) - WEIGHTS).max() < np.abs(trained(free) - WEIGHTS).max() / 3


@pytest.mark.parametrize(("precision", "least", "most"), [(64, 0, 1e-4), ("bf16-mixed", 1e-4, 0.2)])
def test_precision_reaches_the_trainer(precision, least, most):
    job = replace(JOB, trainer=Trainer(precision=precision))
    assert least < np.abs(trained(job, steps=10) - trained(JOB)).max() < most


def test_a_user_s_optimiser_and_scheduler_set_the_rate_across_checkpoints():
    halving = partial(torch.optim.lr_scheduler.StepLR, step_size=2, gamma=0.5)
    own = Optimizer(algorithm=torch.optim.NAdam, lr=0.004, scheduler=halving)
    weights, history = with_history(job := replace(JOB, optimizer=own), steps=15)
    assert history[:, 2, 1] == pytest.approx([0.004, 0.004, 0.002, 0.002, 0.001, 0.001])
    assert (weights == trained(job)).all()
    adam = own.model_copy(update={"algorithm": Target(torch.optim.Adam, {"lr": 0.004})})
    assert np.abs(weights - trained(replace(JOB, optimizer=adam))).max() > 1e-4


@pytest.mark.parametrize(
    "scheduler",
    [
        {"_target_": "torch.optim.lr_scheduler.OneCycleLR", "max_lr": 0.02},
        {"_target_": "torch.optim.lr_scheduler.ReduceLROnPlateau", "patience": 0, "threshold": 0.9},
    ],
)
def test_schedulers_get_the_steps_or_the_loss_that_they_need(scheduler):
    optimizer = Optimizer(scheduler=scheduler, scheduler_interval="step")
    rates = with_history(replace(JOB, optimizer=optimizer))[1][:, 2, 0]
    assert rates[-1] < rates.max() / 5


def test_early_stopping_counts_on_across_checkpoints_and_ends_a_member_for_good(tmp_path):
    stopping = Target(EarlyStopping("val_loss", patience=3, min_delta=9.0))
    job, store, heard = replace(JOB, callbacks=(stopping,)), Store(tmp_path), []
    weights, history = with_history(job, store=store, steps=10)
    assert np.isfinite(history[:, 1]).sum(axis=0).tolist() == [4, 4, 4]
    assert (trained(job, store=store, report=lambda *told: heard.append(told)) == weights).all()
    assert len(heard) == 12


def test_a_checkpoint_of_the_first_releases_goes_on_with_its_optimiser_state(tmp_path):
    store = Store(tmp_path)
    store_checkpoints(store, JOB, ([0, 1, 2], 2))
    new, buffer = store.load("checkpoint-0-2"), io.BytesIO()
    state = torch.load(io.BytesIO(new.pop("lightning").tobytes()))
    module = {key.removeprefix("net."): value for key, value in state["state_dict"].items()}
    torch.save({"module": module, "optimizer": state["optimizer_states"][0]}, buffer)
    del new["learning_rates"]
    store.save("checkpoint-0-2", new | {"state": np.frombuffer(buffer.getvalue(), np.uint8)})
    assert trained(JOB, 2, store=store, steps=10) == pytest.approx(trained(JOB), abs=1e-5)


def test_a_checkpoint_runs_no_code(tmp_path):
    class Hostile:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    store, buffer = Store(tmp_path), io.BytesIO()
    store_checkpoints(store, JOB, ([0, 1, 2], 2))
    torch.save({"state_dict": Hostile()}, buffer)
    hostile = {"lightning": np.frombuffer(buffer.getvalue(), np.uint8)}
    store.save("checkpoint-0-2", store.load("checkpoint-0-2") | hostile)
    with pytest.raises(InputError, match="more than tensors and plain data"):
        trained(JOB, store=store)
    assert not (tmp_path / "ran").exists()


def test_ctrl_c_in_training_stays_an_interrupt():
    def interrupt(*_):
        raise KeyboardInterrupt

    handler = signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        trained(JOB, report=interrupt)
    assert signal.getsignal(signal.SIGINT) == handler


def test_divergence_is_reported():
    with pytest.raises(PricemakerError, match=r"optimizer\.lr"):
        trained(replace(JOB, optimizer=Optimizer(name="sgd", lr=1e12)))


def test_the_schedule_is_flat_and_then_a_cosine():
    assert [flat_cosine(p, 0.75) for p in (0, 0.75, 0.875, 1)] == pytest.approx([1, 1, 0.5, 0])


def test_every_tensor_follows_the_module_to_its_device():
    module = EnsembleModule(JOB, range(3), WEIGHTS).to("meta")
    batch = next(iter(module.train_dataloader()))
    module.training_step(batch, 0).backward()
    module.keep_best(module.losses(next(iter(module.val_dataloader()))))
    tensors = *batch, module.net.weights.grad, module.best_weights, module.best_loss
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
