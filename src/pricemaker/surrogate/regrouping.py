"""Resume training when the ensemble's members are divided among devices in a new way.

A device's share of the members may then consist of pieces of several checkpoints.
"""

import io
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch

from pricemaker.runtime.errors import InputError
from pricemaker.runtime.pool import Send
from pricemaker.runtime.store import Bundle
from pricemaker.surrogate.checkpoints import Piece, history_entries
from pricemaker.surrogate.fit import fit, make_trainer
from pricemaker.surrogate.job import Device, TrainingJob


def advance(
    job: TrainingJob, pieces: list[Piece], until: int, device: Device, send: Send | None = None
) -> list[Piece]:
    """Train every piece to at least epoch ``until``, and return the resulting pieces.

    Adjacent pieces that stand at the same epoch are trained together, and become one piece. A job
    that is not stacked gets one piece of one member.
    """
    advanced = []
    for epochs, neighbours in groupby(pieces, lambda piece: piece.epochs):
        level = list(neighbours)
        members = range(level[0].members.start, level[-1].members.stop)
        if epochs < until:
            checkpoint = fit(job, members, _joined(job, level), until, device, send)
            level = [Piece(checkpoint, members, members)]
        advanced += level
    return advanced


def _joined(job: TrainingJob, pieces: list[Piece]) -> Bundle:
    """Merge pieces that stand at the same epoch into one checkpoint for ``fit``."""
    checkpoint = history_entries(np.concatenate([piece.history for piece in pieces], axis=2))
    checkpoint["weights"] = np.concatenate([p.checkpoint["weights"][p.rows] for p in pieces])
    if pieces[0].epochs:
        states, buffer = [_lightning_state(job, piece) for piece in pieces], io.BytesIO()
        rows = [piece.rows for piece in pieces]
        torch.save(_join(states, rows) if job.stacked else states[0], buffer)
        checkpoint["lightning"] = np.frombuffer(buffer.getvalue(), dtype=np.uint8)
    return checkpoint


def _lightning_state(job: TrainingJob, piece: Piece) -> dict[str, Any]:
    """Unpack a piece's Lightning checkpoint, with a loader that runs no code from it.

    Releases 48c3758 and b2ba077 stored the module's and the optimiser's ``state`` instead. That is
    completed with the scheduler's step, and with the loops of a new trainer set to the same epoch.
    """
    is_current = "lightning" in piece.checkpoint
    packed = piece.checkpoint["lightning" if is_current else "state"].tobytes()
    try:
        state = torch.load(io.BytesIO(packed), "cpu", weights_only=True)
    except Exception as error:
        raise InputError(
            "A training checkpoint holds more than tensors and plain data, so it is not opened. "
            "Keep to those in the state_dict of callbacks and schedulers, or raise "
            "trainer.checkpoint_steps so that training needs no checkpoint."
        ) from error
    if is_current:
        return state
    state["module"]["net.weights"] = state["module"].pop("weights")
    step = piece.epochs * job.batches
    loop = make_trainer(job, Device(), Path()).fit_loop.state_dict()
    for counts in loop["epoch_progress"].values():
        counts.update(dict.fromkeys(counts, piece.epochs))
    return {
        "pytorch-lightning_version": pl.__version__,
        "loops": {"fit_loop": loop},
        "state_dict": state["module"],
        "optimizer_states": [state["optimizer"]],
        "lr_schedulers": [{"last_epoch": step, "lr_lambdas": [None]}],
    }


def _join(parts: list[Any], rows: list[slice]) -> Any:
    """Merge the states of stacks, taking the given ``rows`` of each.

    Their tensors have a row for each member. Everything else is equal at the same epoch.
    """
    first = parts[0]
    if isinstance(first, dict):
        shared = [key for key in first if all(key in part for part in parts)]
        return {key: _join([part[key] for part in parts], rows) for key in shared}
    if isinstance(first, list) and first and isinstance(first[0], dict):
        return [_join(list(same), rows) for same in zip(*parts, strict=True)]
    if isinstance(first, torch.Tensor) and first.ndim:
        return torch.cat([part[own] for part, own in zip(parts, rows, strict=True)])
    return first
