"""Resume training when the ensemble's members are divided among devices in a new way.

A device's share of the members may then consist of pieces of several checkpoints.
"""

from itertools import groupby
from typing import Any

import numpy as np
import torch

from pricemaker.runtime.store import Bundle
from pricemaker.surrogate.checkpoints import Piece
from pricemaker.surrogate.fit import fit, pack_state, unpack_state
from pricemaker.surrogate.job import Device, TrainingJob


def advance(job: TrainingJob, pieces: list[Piece], until: int, device: Device) -> list[Piece]:
    """Train every piece to at least epoch ``until``, and return the resulting pieces.

    Adjacent pieces that stand at the same epoch are trained together, and become one piece.
    """
    advanced = []
    for epochs, neighbours in groupby(pieces, lambda piece: piece.epochs):
        level = list(neighbours)
        members = range(level[0].members.start, level[-1].members.stop)
        if epochs < until:
            level = [Piece(fit(job, members, _joined(level), until, device), members, members)]
        advanced += level
    return advanced


def _joined(pieces: list[Piece]) -> Bundle:
    """Merge pieces that stand at the same epoch into one checkpoint for ``fit``."""
    checkpoint = {
        "weights": np.concatenate([piece.checkpoint["weights"][piece.rows] for piece in pieces]),
        "losses": np.concatenate([piece.losses for piece in pieces], axis=2),
    }
    if pieces[0].epochs:
        states = [unpack_state(piece.checkpoint["state"]) for piece in pieces]
        checkpoint["state"] = pack_state(_join(states, [piece.rows for piece in pieces]))
    return checkpoint


def _join(parts: list[Any], rows: list[slice]) -> Any:
    """Merge torch states, taking the given ``rows`` of each.

    Their tensors have a row for each member. Everything else is equal at the same epoch.
    """
    first = parts[0]
    if isinstance(first, dict):
        return {key: _join([part[key] for part in parts], rows) for key in first}
    if isinstance(first, torch.Tensor) and first.ndim:
        return torch.cat([part[own] for part, own in zip(parts, rows, strict=True)])
    return first
