"""Train some of an ensemble's members for some epochs on one device. Importing it loads torch."""

import io
import logging
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.environments import LightningEnvironment

from pricemaker.runtime.arrays import Array
from pricemaker.runtime.store import Bundle
from pricemaker.surrogate.job import Device, TrainingJob
from pricemaker.surrogate.module import EnsembleModule


def make_trainer(device: Device, epochs: int) -> pl.Trainer:
    """Build a bare Lightning trainer for one device.

    Cluster detection is off, since under Slurm Lightning would take the job for a DDP run.
    """
    for name in ("pytorch_lightning", "lightning_fabric", "lightning.pytorch"):
        logging.getLogger(name).setLevel(logging.ERROR)
    # A scheduler such as Ray shows a task its own GPU alone, as number 0.
    index = device.index % max(torch.cuda.device_count(), 1)
    return pl.Trainer(
        accelerator=device.accelerator,
        devices=[index] if device.accelerator == "gpu" else 1,
        plugins=[LightningEnvironment()],
        max_epochs=epochs,
        barebones=True,
    )


@contextmanager
def _cuda_only_for(device: Device) -> Iterator[None]:
    """Hide CUDA within the block if the device is the CPU.

    Otherwise Lightning and torch's optimisers open any card that they see, working or not.
    """
    is_available = torch.cuda.is_available
    if device.accelerator == "cpu":
        torch.cuda.is_available = lambda: False
    try:
        yield
    finally:
        torch.cuda.is_available = is_available


def fit(
    job: TrainingJob, members: Sequence[int], checkpoint: Bundle, until: int, device: Device
) -> Bundle:
    """Continue from a checkpoint up to epoch ``until``, and return the next checkpoint.

    A checkpoint has ``weights``, and ``losses`` of shape (epochs done, 2, members). After the
    first it also has ``best_weights``, ``seconds`` and torch's ``state``.
    """
    torch.set_num_threads(device.threads)
    done = len(checkpoint["losses"])
    module = EnsembleModule(job, members, checkpoint["weights"], first_epoch=done)
    if done:
        state = unpack_state(checkpoint["state"])
        module.load_state_dict(state["module"])
        module.optimizer_state = state["optimizer"]
    torch.set_flush_denormal(True)  # Softplus makes many, and they are very slow
    try:
        with warnings.catch_warnings(action="ignore"), _cuda_only_for(device):
            trainer = make_trainer(device, until - done)
            trainer.fit(module)
    finally:
        torch.set_flush_denormal(False)
    state = {"module": module.state_dict(), "optimizer": trainer.optimizers[0].state_dict()}
    return {
        "weights": module.weights.numpy(force=True),
        "best_weights": module.best_weights.numpy(force=True),
        "losses": np.concatenate([checkpoint["losses"], torch.stack(module.losses).cpu().numpy()]),
        "seconds": np.array(time.perf_counter() - module.started),
        "state": pack_state(state),
    }


def pack_state(state: dict[str, Any]) -> Array:
    """Serialise a torch state to an array of bytes, so that a bundle can store it."""
    buffer = io.BytesIO()
    torch.save(state, buffer)
    return np.frombuffer(buffer.getvalue(), dtype=np.uint8)


def unpack_state(packed: Array) -> dict[str, Any]:
    return torch.load(io.BytesIO(packed.tobytes()), "cpu", weights_only=True)
