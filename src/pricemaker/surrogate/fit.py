"""Train some of an ensemble's members for some epochs on one device. Importing it loads torch."""

import logging
import signal
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import Checkpoint, EarlyStopping, ModelCheckpoint, ProgressBar
from pytorch_lightning.loggers.logger import DummyLogger
from pytorch_lightning.plugins.environments import LightningEnvironment

from pricemaker.runtime.errors import InputError, PricemakerError, cause_of
from pricemaker.runtime.pool import Send
from pricemaker.runtime.store import Bundle
from pricemaker.runtime.targets import Target
from pricemaker.surrogate.architecture import Architecture
from pricemaker.surrogate.checkpoints import history_entries, history_of
from pricemaker.surrogate.custom import plain_attention
from pricemaker.surrogate.devices import repeatable_kernels
from pricemaker.surrogate.handwritten import HandwrittenModule, is_handwritten
from pricemaker.surrogate.job import Device, TrainingJob
from pricemaker.surrogate.module import LOGGED, EnsembleModule, make_optimizer, make_scheduler
from pricemaker.surrogate.settings import Optimizer
from pricemaker.surrogate.stack import build_member


def fit(
    job: TrainingJob,
    members: Sequence[int],
    checkpoint: Bundle,
    until: int,
    device: Device,
    send: Send | None = None,
) -> Bundle:
    """Continue from a checkpoint up to epoch ``until``, and return the next checkpoint.

    A checkpoint has the ``weights`` that training began with, and the history of the epochs done.
    After the first it also has ``best_weights`` and ``seconds``, and until training is over the
    bytes of ``lightning``'s own checkpoint. If a callback stops training, the history is filled up
    with NaN.
    """
    kind = HandwrittenModule if is_handwritten(job, device) else EnsembleModule
    module = kind(job, members, checkpoint["weights"], until, send)
    with TemporaryDirectory() as scratch, _torch_set_up(job, device):
        file, is_resumed = Path(scratch) / "paused.ckpt", "lightning" in checkpoint
        if is_resumed:
            file.write_bytes(checkpoint["lightning"].tobytes())
        folder = (job.folder or Path(scratch)) / f"member-{members[0] + 1}"
        trainer = make_trainer(job, device, folder)
        trainer.fit(module, ckpt_path=file if is_resumed else None, weights_only=True)
        seconds, state = time.perf_counter() - module.started, {}
        history = np.concatenate([history_of(checkpoint), module.history])
        if trainer.should_stop:
            missing = (0, job.epochs - len(history)), (0, 0), (0, 0)
            history = np.pad(history, missing, constant_values=np.nan)
        elif until < job.epochs:
            trainer.save_checkpoint(file, weights_only=False)  # here False keeps the optimiser
            state["lightning"] = np.frombuffer(file.read_bytes(), dtype=np.uint8)
    best = module.best_weights.float().numpy(force=True)
    found = {"weights": checkpoint["weights"], "best_weights": best, "seconds": np.array(seconds)}
    return found | history_entries(history) | state


def make_trainer(job: TrainingJob, device: Device, folder: Path) -> pl.Trainer:
    """Build a Lightning trainer for one device, with new instances of the job's callbacks.

    Cluster detection is off, since under Slurm Lightning would take the job for a DDP run. The
    logger is a dummy, since the module sends what callbacks log to the run's own tracker.
    """
    for name in ("pytorch_lightning", "lightning_fabric", "lightning.pytorch"):
        logging.getLogger(name).setLevel(logging.ERROR)
    # A scheduler such as Ray shows a task its own GPU alone, as number 0.
    index = device.index % max(torch.cuda.device_count(), 1)
    callbacks = [target.build() for target in job.callbacks]
    return pl.Trainer(
        accelerator=device.accelerator,
        devices=[index] if device.accelerator == "gpu" else 1,
        plugins=[LightningEnvironment()],
        max_epochs=job.epochs,
        precision=job.trainer.precision,
        gradient_clip_val=job.trainer.gradient_clip_val,
        gradient_clip_algorithm=job.trainer.gradient_clip_algorithm,
        callbacks=callbacks,
        default_root_dir=folder,
        logger=not job.stacked and _NoFiles(),
        log_every_n_steps=None if job.stacked else 1,
        enable_checkpointing=any(isinstance(one, Checkpoint) for one in callbacks),
        enable_progress_bar=any(isinstance(one, ProgressBar) for one in callbacks),
        enable_model_summary=False,
        num_sanity_val_steps=0,
        barebones=job.stacked,
        inference_mode=False,  # a network may use autograd in its forward pass
    )


class _NoFiles(DummyLogger):
    """A logger that drops everything, for the callbacks that insist on having one."""

    save_dir = None


@contextmanager
def _torch_set_up(job: TrainingJob, device: Device) -> Iterator[None]:
    """Set torch up for training within the block, and leave its random generator as it was.

    On the CPU it hides CUDA, or Lightning and the optimisers would open any card, working or not.
    """
    torch.set_num_threads(device.threads)
    is_available, on_interrupt = torch.cuda.is_available, signal.getsignal(signal.SIGINT)
    if device.accelerator == "cpu":
        torch.cuda.is_available = lambda: False
    torch.set_flush_denormal(True)  # Softplus makes many, and they are very slow
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            torch.random.fork_rng(devices=[]),
            nullcontext() if device.accelerator == "cpu" else repeatable_kernels(),
            plain_attention() if job.stacked else nullcontext(),
        ):
            yield
    except SystemExit as error:  # Lightning answers Ctrl-C by ignoring the next one, and exiting
        if not isinstance(error.__context__, KeyboardInterrupt):
            raise
        signal.signal(signal.SIGINT, on_interrupt)
        raise KeyboardInterrupt from None
    finally:
        torch.set_flush_denormal(False)
        torch.cuda.is_available = is_available


def check_training(
    architecture: Architecture, settings: Optimizer, callbacks: Sequence[Target]
) -> None:
    """Build the user's optimiser, scheduler and callbacks, and raise ``InputError`` if unfit."""
    _check_callbacks(callbacks)
    weights = list(build_member(architecture, np.zeros(architecture.size, np.float32)).parameters())
    optimizer = make_optimizer(settings, weights, fused=False)
    if not isinstance(optimizer, torch.optim.Optimizer):
        raise _wrong_type(settings.algorithm, "torch.optim.Optimizer")
    scheduler = make_scheduler(settings, optimizer, 10, 10)["scheduler"]
    if not isinstance(scheduler, torch.optim.lr_scheduler.LRScheduler):
        raise _wrong_type(settings.scheduler, "torch.optim.lr_scheduler.LRScheduler")
    for weight in weights:
        weight.grad = torch.zeros_like(weight)
    try:
        optimizer.step(lambda: torch.zeros(()))  # type: ignore[arg-type, return-value]
    except PricemakerError:
        raise
    except Exception as error:
        raise InputError(
            f"{type(optimizer).__name__} cannot train this network ({cause_of(error)}). "
            "Choose another optimizer."
        ) from error


def _check_callbacks(targets: Sequence[Target]) -> None:
    callbacks = [target.build() for target in targets]
    are_lightnings = all(type(one).__module__.startswith(pl.__name__) for one in callbacks)
    for target, callback in zip(targets, callbacks, strict=True):
        if not isinstance(callback, pl.Callback):
            raise _wrong_type(target, "pytorch_lightning.Callback")
        monitors = isinstance(callback, EarlyStopping | ModelCheckpoint)
        monitor = getattr(callback, "monitor", None) if monitors else None
        if are_lightnings and monitor not in (None, "step", "epoch", *LOGGED):
            raise InputError(
                f"{target.key} monitors {monitor!r}, which is not logged. "
                f"Use {' or '.join(LOGGED)}."
            )


def _wrong_type(target: Target, wanted: str) -> InputError:
    return InputError(f"{target.name} is not a {wanted}. Name one under {target.key}._target_.")
