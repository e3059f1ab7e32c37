"""Spread an ensemble over devices and train it from checkpoint to checkpoint."""

from collections.abc import Callable
from dataclasses import replace
from itertools import chain
from math import ceil
from typing import Any

import numpy as np

from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import PricemakerError
from pricemaker.runtime.pool import Pool
from pricemaker.runtime.store import Store
from pricemaker.surrogate.checkpoints import Piece, latest_pieces
from pricemaker.surrogate.job import Device, TrainingJob

_PROBE_BATCHES = 40


def train(
    job: TrainingJob,
    weights: Array,
    devices: list[Device],
    pool: Pool,
    store: Store,
    checkpoint_steps: int,
    report: Callable[[Array], None],
) -> Array:
    """Train from ``weights`` (members, parameters), and return each member's best weights.

    Each device trains its own share of the members, so no gradient leaves a device. Training
    resumes from the checkpoints in ``store``. At each checkpoint ``report`` gets the training and
    validation losses so far, of shape (epochs, 2, members).
    """
    shares = latest_pieces(store, weights, _shares(len(weights), devices))
    stride = max(1, checkpoint_steps // job.batches)
    gpus = int(devices[0].accelerator == "gpu")
    for until in (*range(stride, job.epochs, stride), job.epochs):
        behind = [i for i, share in enumerate(shares) if any(p.epochs < until for p in share)]
        tasks = [(job, shares[i], until, devices[i]) for i in behind]
        for i, share in zip(behind, pool.map(_advance, tasks, gpus=gpus), strict=True):
            shares[i] = share
            for piece in share:
                if piece.epochs == until:
                    piece.save(store)
        losses = np.concatenate([piece.losses[:until] for piece in chain(*shares)], axis=2)
        report(losses)
    if not np.isfinite(losses[:, 1]).any(axis=0).all():
        raise PricemakerError(
            "Training diverged: a member's loss is not finite. Lower optimizer.lr."
        )
    return np.concatenate([p.checkpoint["best_weights"][p.rows] for p in chain(*shares)])


def estimate_seconds(job: TrainingJob, weights: Array, devices: list[Device], pool: Pool) -> float:
    """Estimate how long ``train`` will take, by timing an epoch on a small part of the data."""
    share = min(1.0, _PROBE_BATCHES / job.batches)
    rows, training = ceil(len(job.inputs) * share), int(job.training * share)
    probe = replace(job, inputs=job.inputs[:rows], targets=job.targets[:rows], training=training)
    shares = zip(_shares(len(weights), devices), devices, strict=False)
    tasks = [(probe, Piece.untrained(weights, members), device) for members, device in shares]
    gpus = int(devices[0].accelerator == "gpu")
    seconds = max(pool.map(_time_an_epoch, tasks, gpus=gpus))
    return seconds / share * job.epochs * pool.turns(len(tasks), gpus=gpus)


def _shares(members: int, devices: list[Device]) -> list[range]:
    """Divide the members into consecutive ranges, at most one for each device."""
    parts = np.array_split(np.arange(members), len(devices))
    return [range(part[0], part[-1] + 1) for part in parts if len(part)]


def _time_an_epoch(job: TrainingJob, piece: Piece, device: Device) -> float:
    if device.accelerator == "gpu":
        _advance(job, [piece], 1, device)  # a process's first steps also load CUDA's kernels
    return float(_advance(job, [piece], 1, device)[0].checkpoint["seconds"])


def _advance(*arguments: Any) -> list[Piece]:
    """Call ``regrouping.advance``, importing torch only in the process that trains."""
    from pricemaker.surrogate.regrouping import advance

    return advance(*arguments)
