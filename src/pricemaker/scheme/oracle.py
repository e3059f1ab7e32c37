"""The one way to the real follower: in parallel, counted, journalled and cached."""

import numpy as np

from pricemaker.arrays import Array
from pricemaker.errors import InputError
from pricemaker.events import Progress
from pricemaker.parallel.pool import PerProcess, share
from pricemaker.problem import Follower, Leader, profit
from pricemaker.scheme.results import Dataset, Verified
from pricemaker.store import Bundle, Store, digest
from pricemaker.workspace import Workspace

_CHUNKS = 40
_LARGEST_CHUNK = 50


class Oracle:
    """``clearings`` and ``solves`` count stored answers too, so a cache changes no result."""

    def __init__(self, leader: Leader, follower: Follower, workspace: Workspace) -> None:
        self.leader, self.follower, self._workspace = leader, follower, workspace
        self._shared = share(follower, workspace.pool)
        self.clearings = self.solves = 0
        self.best: Verified | None = None
        self.trace: list[tuple[int, float]] = []

    def label(self, decisions: Array, stage: str) -> tuple[Dataset, Array]:
        """The decisions that have an outcome, and the mask that selects them."""
        answers = self._answers(decisions, stage)
        cleared, outcomes = answers["cleared"], answers["outcomes"]
        self.clearings += len(decisions)
        self.solves += sum(map(self.follower.solves, decisions))
        kept = decisions[cleared]
        profits = profit(self.leader, kept, outcomes) if len(kept) else np.empty(0)
        return Dataset(kept, outcomes, profits), cleared

    def verify(self, decisions: Array, stage: str) -> tuple[Dataset, Array]:
        """As ``label``, for decisions that the leader has repaired. Only these can be ``best``."""
        before = self.clearings
        dataset, cleared = self.label(decisions, stage)
        for row, count in enumerate(before + 1 + np.flatnonzero(cleared)):
            if self.best is None or dataset.profits[row] > self.best.profit:
                self.best = dataset[row : row + 1].best()
                self.trace.append((int(count), float(dataset.profits[row])))
        return dataset, cleared

    def _answers(self, decisions: Array, stage: str) -> Bundle:
        fingerprint, name = self.follower.fingerprint, digest(decisions)
        cache = self._workspace.cache / digest(fingerprint) if fingerprint else Store()
        journal = self._workspace.journal / "clearings"
        answers = journal.recall(
            name, lambda: cache.recall(name, lambda: self._clear(decisions, stage, journal / name))
        )
        (journal / name).clear()
        return answers

    def _clear(self, decisions: Array, stage: str, unfinished: Store) -> Bundle:
        size = min(max(len(decisions) // _CHUNKS, 1), _LARGEST_CHUNK)
        chunks = {start: unfinished.load(str(start)) for start in range(0, len(decisions), size)}
        missing = [start for start, chunk in chunks.items() if chunk is None]
        tasks = ((self._shared, decisions[start : start + size]) for start in missing)
        fresh, parts = self._workspace.pool.map(_respond, tasks), []
        for start, chunk in chunks.items():
            self._workspace.listen(Progress(stage, start, len(decisions)))
            if chunk is None:
                unfinished.save(str(start), chunk := next(fresh))
            parts.append(chunk)
        self._workspace.listen(Progress(stage, len(decisions), len(decisions)))
        outcomes = [outcome for part in parts for outcome in part["outcomes"]]
        cleared = np.concatenate([part["cleared"] for part in parts])
        return {"cleared": cleared, "outcomes": np.array(outcomes)}


def _respond(follower: PerProcess[Follower], decisions: Array) -> Bundle:
    cleared, outcomes = [], []
    for decision in decisions:
        outcome = follower.get().respond(decision.copy())
        cleared.append(outcome is not None and bool(np.isfinite(outcome).all()))
        if cleared[-1]:
            outcomes.append(np.asarray(outcome, dtype=float))
            if outcomes[-1].shape[1:] != decision.shape[1:]:
                raise InputError(
                    f"The follower returned the shape {outcomes[-1].shape}. "
                    f"Return (outputs, {decision.shape[1]}), with a column for each step."
                )
    return {"cleared": np.array(cleared), "outcomes": np.array(outcomes)}
