"""Spread an ensemble over devices and train it from checkpoint to checkpoint."""

from collections.abc import Callable
from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np

from pricemaker.arrays import Array
from pricemaker.errors import InputError, PricemakerError
from pricemaker.parallel.pool import Pool
from pricemaker.store import Bundle, Store
from pricemaker.surrogate.job import Device, Job
from pricemaker.surrogate.settings import Trainer

_PROBE_BATCHES = 40


def plan_devices(settings: Trainer, pool: Pool) -> list[Device]:
    """One entry for each share of the ensemble."""
    gpus = 0 if settings.accelerator == "cpu" else pool.gpus()
    if not gpus and settings.accelerator != "gpu":
        shares = settings.devices or pool.size
        return [Device(threads=max(1, pool.size // shares)) for _ in range(shares)]
    if gpus < (settings.devices or 1):
        raise InputError(
            f"The trainer asks for {settings.devices or 1} GPU(s) and finds {gpus}. "
            "Lower trainer.devices or set trainer.accelerator=cpu."
        )
    return [Device("gpu", index) for index in range(settings.devices or gpus)]


def train(
    job: Job,
    weights: Array,
    devices: list[Device],
    pool: Pool,
    store: Store,
    checkpoint_steps: int,
    report: Callable[[Array], None],
) -> Array:
    """Each member's best weights, starting from ``weights``. No gradient leaves its device.

    At each checkpoint ``report`` gets the losses so far, of shape (epochs, 2, members).
    """
    shares = _shares(len(weights), devices)
    names = [f"checkpoint-{share[0]}-{share[-1]}" for share in shares]
    checkpoints = [
        store.load(n) or _untrained(weights[s]) for n, s in zip(names, shares, strict=True)
    ]
    stride = max(1, checkpoint_steps // job.batches)
    gpus = int(devices[0].accelerator == "gpu")
    for until in (*range(stride, job.epochs, stride), job.epochs):
        behind = [i for i, state in enumerate(checkpoints) if len(state["losses"]) < until]
        tasks = [(job, shares[i], checkpoints[i], until, devices[i]) for i in behind]
        for i, checkpoint in zip(behind, pool.map(_fit, tasks, gpus=gpus), strict=True):
            checkpoints[i] = checkpoint
            store.save(names[i], checkpoint)
        report(np.concatenate([state["losses"][:until] for state in checkpoints], axis=2))
    losses = np.concatenate([state["losses"][:, 1] for state in checkpoints], axis=1)
    if not np.isfinite(losses).any(axis=0).all():
        raise PricemakerError(
            "Training diverged: a member's loss is not finite. Lower optimizer.lr."
        )
    return np.concatenate([checkpoint["best_weights"] for checkpoint in checkpoints])


def estimate_seconds(job: Job, weights: Array, devices: list[Device], pool: Pool) -> float:
    """How long ``train`` will take, from an epoch on a small part of the data."""
    share = min(1.0, _PROBE_BATCHES / job.batches)
    rows, training = ceil(len(job.inputs) * share), int(job.training * share)
    probe = replace(job, inputs=job.inputs[:rows], targets=job.targets[:rows], training=training)
    shares = zip(_shares(len(weights), devices), devices, strict=False)
    tasks = [
        (probe, members, _untrained(weights[members]), 1, device) for members, device in shares
    ]
    gpus = int(devices[0].accelerator == "gpu")
    seconds = max(float(state["seconds"]) for state in pool.map(_fit, tasks, gpus=gpus))
    return seconds / share * job.epochs * ceil(len(tasks) / pool.size)


def _shares(members: int, devices: list[Device]) -> list[list[int]]:
    return [part.tolist() for part in np.array_split(np.arange(members), len(devices)) if len(part)]


def _untrained(weights: Array) -> Bundle:
    return {"weights": weights, "losses": np.empty((0, 2, len(weights)))}


def _fit(*arguments: Any) -> Bundle:
    from pricemaker.surrogate.fit import fit

    return fit(*arguments)
