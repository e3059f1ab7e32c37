"""Find each member's latest training checkpoint, however the members were divided when saved."""

import re
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from pricemaker.runtime.arrays import Array
from pricemaker.runtime.store import Bundle, Store


def history_of(bundle: Bundle) -> Array:
    """Return the training loss, validation loss and learning rate, as (epochs, 3, members).

    The rate is NaN for the epochs of a release that did not store it.
    """
    losses = bundle["losses"]
    rates = bundle.get("learning_rates", np.full(losses[:, 0].shape, np.nan))
    return np.concatenate([losses, rates[:, None]], axis=1)


def history_entries(history: Array) -> Bundle:
    """Return the entries under which a bundle stores a history (epochs, 3, members)."""
    return {"losses": history[:, :2], "learning_rates": history[:, 2]}


@dataclass(frozen=True)
class Piece:
    """A view of some consecutive ``members`` of a training checkpoint.

    ``contents`` is the range of all members in the checkpoint. Both count over the whole ensemble.
    """

    checkpoint: Bundle
    contents: range
    members: range

    @classmethod
    def untrained(cls, weights: Array, members: range) -> "Piece":
        """Make the piece of ``members`` at epoch 0, from the whole ensemble's ``weights``."""
        checkpoint = {"weights": weights[members], "losses": np.empty((0, 2, len(members)))}
        return cls(checkpoint, members, members)

    @property
    def epochs(self) -> int:
        return len(self.checkpoint["losses"])

    @property
    def rows(self) -> slice:
        """The positions of ``members`` in the checkpoint's arrays."""
        return slice(
            self.members.start - self.contents.start, self.members.stop - self.contents.start
        )

    @property
    def history(self) -> Array:
        """The losses and learning rates of ``members``, as (epochs, 3, members)."""
        return history_of(self.checkpoint)[:, :, self.rows]

    def save(self, store: Store) -> None:
        store.save(f"checkpoint-{self.contents[0]}-{self.contents[-1]}", self.checkpoint)


def latest_pieces(store: Store, weights: Array, shares: list[range]) -> list[list[Piece]]:
    """Return the pieces from which each share, a device's range of members, resumes training.

    They are in the members' order. Each member comes from the checkpoint with the most epochs, or
    from the initial ``weights`` if it is in none.
    """
    stored = []
    for name in store.names():
        if (found := re.fullmatch(r"checkpoint-(\d+)-(\d+)", name)) and (state := store.load(name)):
            contents = range(int(found[1]), int(found[2]) + 1)
            stored.append(Piece(state, contents, contents))
    return [_cover(share, [Piece.untrained(weights, share), *stored]) for share in shares]


def _cover(share: range, sources: list[Piece]) -> list[Piece]:
    def furthest(member: int) -> int:
        holders = (i for i, source in enumerate(sources) if member in source.contents)
        return max(holders, key=lambda i: (sources[i].epochs, sources[i].contents == share))

    runs = ((source, list(members)) for source, members in groupby(share, furthest))
    return [replace(sources[i], members=range(run[0], run[-1] + 1)) for i, run in runs]
