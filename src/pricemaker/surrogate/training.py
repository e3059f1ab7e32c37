"""Spread an ensemble over devices and train it from checkpoint to checkpoint."""

from collections.abc import Callable
from dataclasses import replace
from itertools import chain, cycle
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
Report = Callable[[int, int, list[float], dict[str, float]], None]
"""Takes a member, an epoch from 1, its two losses and learning rate, and what callbacks logged."""


def train(
    job: TrainingJob,
    weights: Array,
    devices: list[Device],
    pool: Pool,
    store: Store,
    report: Report,
) -> tuple[Array, Array]:
    """Train from ``weights`` (members, parameters), and return each member's best weights.

    The second result is the history of training loss, validation loss and learning rate, of shape
    (epochs, 3, members). Each device trains its own share of the members, so no gradient leaves a
    device. Training resumes from the checkpoints in ``store``.

    ``report`` hears of the stored epochs first, and of every other as it ends. It may hear of an
    epoch twice, if a cluster runs a task again.
    """
    shares = latest_pieces(store, weights, _shares(job, len(weights), devices))
    for piece in chain(*shares):
        report_history(piece.history, report, piece.members.start)
    stride = max(1, job.trainer.checkpoint_steps // job.batches)
    gpus = int(devices[0].accelerator == "gpu")
    # Each GPU takes one share at a time. CPU workers take the next as they become free.
    at_once = len(devices) if gpus else len(shares)
    for until in (*range(stride, job.epochs, stride), job.epochs):
        behind = [i for i, share in enumerate(shares) if any(p.epochs < until for p in share)]
        for turn in (behind[at : at + at_once] for at in range(0, len(behind), at_once)):
            with pool.messages(lambda message: report(*message), gpus=gpus) as send:
                tasks = [(job, shares[i], until, d, send) for i, d in zip(turn, cycle(devices))]
                for i, share in zip(turn, pool.map(_advance, tasks, gpus=gpus), strict=True):
                    before, shares[i] = {piece.epochs for piece in shares[i]}, share
                    for piece in share:
                        if piece.epochs == until or piece.epochs not in before:
                            piece.save(store)
    history = np.concatenate([piece.history for piece in chain(*shares)], axis=2)
    if not np.isfinite(history[:, int(job.is_validated)]).any(axis=0).all():
        key = "optimizer.algorithm.lr" if job.optimizer.algorithm else "optimizer.lr"
        raise PricemakerError(
            f"Training diverged: a member's loss is not finite. Lower {key}, or set "
            "trainer.gradient_clip_val."
        )
    return np.concatenate([p.checkpoint["best_weights"][p.rows] for p in chain(*shares)]), history


def report_history(history: Array, report: Report, first_member: int = 0) -> None:
    """Report each epoch of a history (epochs, 3, members), except those after an early stop."""
    for epoch, members in enumerate(history, 1):
        for member, values in enumerate(members.T, first_member):
            if not np.isnan(values).all():
                report(member, epoch, values.tolist(), {})


def estimate_seconds(job: TrainingJob, weights: Array, devices: list[Device], pool: Pool) -> float:
    """Estimate how long ``train`` will take, by timing an epoch on a small part of the data."""
    share = min(1.0, _PROBE_BATCHES / job.batches)
    rows, training = ceil(len(job.inputs) * share), int(job.training * share)
    probe = replace(job, inputs=job.inputs[:rows], targets=job.targets[:rows], training=training)
    shares = _shares(job, len(weights), devices)
    tasks = [
        (replace(probe, callbacks=()), Piece.untrained(weights, members), device)
        for members, device in zip(shares, devices, strict=False)
    ]
    gpus = int(devices[0].accelerator == "gpu")
    seconds = max(pool.map(_time_an_epoch, tasks, gpus=gpus))
    turns = ceil(len(shares) / len(devices)) if gpus else pool.turns(len(shares))
    return seconds / share * job.epochs * turns


def _shares(job: TrainingJob, members: int, devices: list[Device]) -> list[range]:
    """Divide the members into consecutive ranges: one for each device, or unstacked one each."""
    parts = np.array_split(np.arange(members), len(devices) if job.stacked else members)
    return [range(part[0], part[-1] + 1) for part in parts if len(part)]


def _time_an_epoch(job: TrainingJob, piece: Piece, device: Device) -> float:
    if device.accelerator == "gpu":
        _advance(job, [piece], 1, device)  # a process's first steps also load CUDA's kernels
    return float(_advance(job, [piece], 1, device)[0].checkpoint["seconds"])


def _advance(*arguments: Any) -> list[Piece]:
    """Call ``regrouping.advance``, importing torch only in the process that trains."""
    from pricemaker.surrogate.regrouping import advance

    return advance(*arguments)
