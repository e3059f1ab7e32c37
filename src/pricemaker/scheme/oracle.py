"""The scheme's access to the real follower, for lines 3 and 6 of Algorithm 1.

``Oracle`` clears batches of decisions in parallel, counts them, and stores the answers in the
journal and the cache. A batch has shape (samples, channels, steps), and its outcomes have shape
(samples, outputs, steps). The functions at the end clear a search's starting points.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from pricemaker.problem import Follower, Leader, Recording, check_outcome, profit
from pricemaker.runtime.arrays import Array, Box
from pricemaker.runtime.errors import InputError, NotConverged, PricemakerError
from pricemaker.runtime.events import Listener, Note, Progress, failure_note, ignore
from pricemaker.runtime.limits import MAX_OUTCOME
from pricemaker.runtime.pool import PerProcess, share
from pricemaker.runtime.store import Bundle, Store, digest
from pricemaker.runtime.workspace import Workspace, cached_map
from pricemaker.scheme.results import Dataset, Verified

_COLUMNS = ("cleared", "outcomes", "records", "failure")
_CHUNKS = 40
_LARGEST_CHUNK = 50
_LEADING = 3
_STORAGE_RULES = 2  # a version number; version 1 stored a solver's failure as "no outcome"


class NoOutcome(PricemakerError):
    """The follower had no outcome for any feasible decision that was tried."""


class NotInJournal(Exception):
    """A replay has come to a batch of decisions that was never cleared."""


class StandIn(Protocol):
    """A cheap approximation of the follower, such as price curves, that labels whole batches.

    It costs no clearing. ``domain`` is the box in which it is worth sampling, and ``outcomes`` are
    NaN where the follower has none.
    """

    @property
    def domain(self) -> Box: ...

    def outcomes(self, decisions: Array) -> Array: ...


class Oracle:
    """Asks the real follower about batches of decisions, and remembers the best of them.

    ``clearings`` and ``solves`` count stored answers too, so a cache changes no result. A decision
    on which the solver gives up is left out and not stored, and its cause is added to ``failures``.
    Any other error of the solver ends the work.
    """

    cost = 1
    """The clearings that it takes to verify one decision: one for each scenario."""

    reserved = 0
    """The clearings of the budget that the caller has spent, or keeps for later."""

    final = 0
    """The last clearings of the budget, which are kept for clearing the answer afresh."""

    def __init__(
        self,
        leader: Leader,
        follower: Follower,
        workspace: Workspace,
        stand_in: StandIn | None = None,
    ) -> None:
        self.stand_in = stand_in
        self.leader, self.follower, self.workspace = leader, follower, workspace
        self.pool = workspace.pool  # the pool in which the follower is called
        self.stamp = stamp_of(follower)
        self.clearings = self.solves = 0
        self.failures: list[str] = []
        self.best: Verified | None = None
        self.verified: list[Verified] = []  # every feasible decision that had an outcome
        self.trace: list[tuple[int, float]] = []
        self.labelled: list[Dataset] = []  # every batch so far
        self.lost: list[Array] = []  # every decision that had no outcome
        self.lost_in_a_row = 0  # the decisions since the last batch in which one had an outcome
        self._is_replaying = False
        self.on_best: Listener = ignore  # hears of each new best decision

    @property
    def leading(self) -> list[Verified]:
        """The ``best`` decision, and the next best ones that differ from it."""
        distinct: dict[bytes, Verified] = {}
        for one in sorted(self.verified, key=lambda one: -one.profit):
            distinct.setdefault(one.decision.tobytes(), one)
        return list(distinct.values())[:_LEADING]

    @contextmanager
    def replaying(self) -> Iterator[None]:
        """Within the block, raise ``NotInJournal`` for a batch that no earlier run has begun."""
        self._is_replaying = True
        try:
            yield
        finally:
            self._is_replaying = False

    def label(self, decisions: Array, stage: str) -> tuple[Dataset, Array]:
        """Return the decisions that have an outcome, and the mask that selects them.

        Each costs one clearing. They need not be feasible, and so cannot become ``best``.
        """
        return self._noted(decisions, *self._label(decisions, stage)[:2])

    def _noted(self, decisions: Array, dataset: Dataset, cleared: Array) -> tuple[Dataset, Array]:
        self.labelled.append(dataset)
        self.lost += list(decisions[~cleared])
        self.lost_in_a_row = 0 if cleared.any() else self.lost_in_a_row + len(decisions)
        return dataset, cleared

    def label_feasible(self, decisions: Array, stage: str) -> Dataset:
        """Label feasible decisions, and verify them too if that takes no further clearing."""
        return (self.verify if self.cost == 1 else self.label)(decisions, stage)[0]

    def verify(self, decisions: Array, stage: str) -> tuple[Dataset, Array]:
        """As ``label``, for decisions that the leader has repaired. Only these can be ``best``."""
        before, best = self.clearings, self.best
        dataset, cleared, records = self._label(decisions, stage)
        counts = np.linspace(before, self.clearings, len(decisions) + 1)[1:].round()
        for row, count in enumerate(counts[cleared]):
            earned, record = float(dataset.profits[row]), records[row] if len(records) else None
            found = Verified(dataset.decisions[row], dataset.outcomes[row], earned, record)
            self.verified.append(found)
            if self.best is None or earned > self.best.profit:
                self.best = found
                self.trace.append((int(count), earned))
        if self.best is not best:
            self.on_best(self.best)
        return self._noted(decisions, dataset, cleared)

    def profits_of(self, decisions: Array) -> tuple[Dataset, Array]:
        """As ``verify``, with each decision's profit, or NaN, in place of the mask."""
        verified, cleared = self.verify(decisions, "Verification")
        profits = np.full(len(decisions), np.nan)
        profits[cleared] = verified.profits
        return verified, profits

    def _label(self, decisions: Array, stage: str) -> tuple[Dataset, Array, Array]:
        """Return the dataset, the mask of the decisions that cleared, and their records if any."""
        answers = self._answers(decisions, stage)
        cleared, outcomes, records = (
            answers["cleared"],
            answers["outcomes"],
            answers.get("records", ()),
        )
        self.failures += map(str, answers.get("failure", ()))
        self.clearings += len(decisions)
        self.solves += sum(map(self.follower.solves, decisions))
        kept = decisions[cleared]
        profits = profit(self.leader, kept, outcomes) if len(kept) else np.empty(0)
        whole = len(records) == len(kept)  # answers stored by older releases have no records
        return Dataset(kept, outcomes, profits), cleared, np.asarray(records if whole else ())

    def afresh(self, decisions: Sequence[Array]) -> list[Verified | str | None]:
        """Clear feasible decisions past the journal and the cache. Nothing is stored.

        A decision without an outcome gives None, and one on which the solver fails gives the cause.
        """
        found: list[Verified | str | None] = []
        self.clearings += len(decisions)
        self.solves += sum(map(self.follower.solves, decisions))
        answers = self.pool.map(_respond, [(self._shared, one[None]) for one in decisions])
        for decision, answer in zip(decisions, answers, strict=True):
            if answer["cleared"][0]:
                outcome, record = answer["outcomes"][0], answer.get("records", [None])[0]
                earned = float(profit(self.leader, decision[None], outcome[None])[0])
                found.append(Verified(decision, outcome, earned, record))
            else:
                found.append(str(answer["failure"][0]) if "failure" in answer else None)
        return found

    def report_failures(self) -> None:
        """Tell the user how often the solver failed and why, or raise if it hardly ever worked.

        One decision with an outcome, which is most often the resting one, is no search.
        """
        if not self.failures:
            return
        if len(self.leading) < 2 <= len(self.lost) < 2 * len(self.failures):
            raise NotConverged(
                f"{self.failures[0]} The solver failed in {len(self.failures)} of {self.clearings} "
                "clearings, which leaves nothing to choose from. Mend that, and resume the run."
            )
        self.workspace.listen(Note(failure_note(self.failures)))

    @cached_property
    def _shared(self) -> PerProcess[Follower]:
        return share(self.follower, self.pool)

    def _answers(self, decisions: Array, stage: str) -> Bundle:
        """Return the follower's answers for a batch, which is stored under its own digest."""
        name, journal = digest(decisions), self.workspace.journal / "clearings"
        if self._is_replaying and not (journal.load(name) or (journal / name).exists()):
            raise NotInJournal
        (answers,) = cached_map(
            [name],
            lambda missing: (self._clear(decisions, stage, journal / name) for _ in missing),
            journal,
            self.workspace.cache / self.stamp if self.follower.fingerprint else Store(),
            lambda _: self._load(journal, name, decisions),
        )
        if "failure" not in answers:
            (journal / name).clear()
        return answers

    def _load(self, journal: Store, name: str, decisions: Array) -> Bundle | None:
        """Return a batch's answers from the journal, or None if they must be computed.

        Answers with another stamp come from other code or inputs, and count only if a spot check
        reproduces them. The decisions without an outcome are cleared again, since a solver may have
        failed on them, and so is the most profitable one, since it may become the result.
        """
        answers = journal.load(name)
        if answers is None or answers.get("stamp") == self.stamp:
            return answers
        cleared, outcomes = answers["cleared"], answers["outcomes"]
        rows = np.flatnonzero(~cleared).tolist()
        if cleared.any():
            best = int(np.argmax(profit(self.leader, decisions[cleared], outcomes)))
            rows.append(np.flatnonzero(cleared)[best])
        (fresh,) = self.pool.map(_respond, [(self._shared, decisions[rows])])
        if "failure" in fresh or (fresh["cleared"] != cleared[rows]).any():
            return None
        if cleared.any() and not np.array_equal(fresh["outcomes"][0], outcomes[best]):
            return None
        journal.save(name, answers := answers | {"stamp": np.array(self.stamp)})
        return answers

    def _clear(self, decisions: Array, stage: str, unfinished: Store) -> Bundle:
        """Clear a batch in chunks, each stored in ``unfinished`` in case of an interruption."""
        size = min(max(len(decisions) // _CHUNKS, 1), _LARGEST_CHUNK)
        chunks = [decisions[at : at + size] for at in range(0, len(decisions), size)]
        names, stamp = [str(n * size) for n in range(len(chunks))], {"stamp": np.array(self.stamp)}

        def compute(missing: list[int]) -> Iterator[Bundle]:
            tasks = ((self._shared, chunks[n]) for n in missing)
            return (part | stamp for part in self.pool.map(_respond, tasks))

        def load(n: int) -> Bundle | None:
            return self._load(unfinished, names[n], chunks[n])

        parts: list[Bundle] = []
        self.workspace.listen(Progress(stage, 0, len(decisions)))
        for part in cached_map(names, compute, unfinished, Store(), load):
            parts.append(part)
            self.workspace.listen(
                Progress(stage, min(size * len(parts), len(decisions)), len(decisions))
            )
        joined = {key: [row for part in parts for row in part.get(key, ())] for key in _COLUMNS}
        return _bundle(**joined) | stamp


def stamp_of(follower: Follower) -> str:
    """Return the hash that marks stored answers with their follower and the storage rules."""
    return digest(_STORAGE_RULES, follower.fingerprint)


def _respond(follower: PerProcess[Follower], decisions: Array) -> Bundle:
    """Clear decisions one by one in a worker, and return the arrays named in ``_COLUMNS``.

    ``cleared`` has an entry for each decision, and ``outcomes`` a row for each that cleared.
    ``failure`` is present only if the solver gave up, and holds the causes.
    """
    found: dict[str, list[Any]] = {key: [] for key in _COLUMNS}
    for decision in decisions:
        try:
            outcome, record = ask(follower.get(), decision)
            if outcome is not None:
                check_outcome(outcome := np.asarray(outcome, float), MAX_OUTCOME, follower.get())
        except NotConverged as error:
            outcome = record = None
            found["failure"].append(str(error))
        found["cleared"].append(outcome is not None)
        if outcome is not None:
            found["records"] += [] if record is None else [record]
            found["outcomes"].append(outcome)
            if outcome.shape[1:] != decision.shape[1:]:
                raise InputError(
                    f"The follower returned the shape {outcome.shape}. "
                    f"Return (outputs, {decision.shape[1]}), with a column for each step."
                )
    return _bundle(**found)


def ask(follower: Follower, decision: Array) -> tuple[Any, Array | None]:
    """Return the follower's outcome or None, and the record that a ``Recording`` one leaves."""
    if isinstance(follower, Recording):
        return follower.respond_with_record(decision.copy()) or (None, None)
    return follower.respond(decision.copy()), None


def _bundle(**columns: list[Any]) -> Bundle:
    return {key: np.array(rows) for key, rows in columns.items() if rows or key == "outcomes"}


BLENDS = 8


def resting_decision(leader: Leader) -> Array:
    """Return the feasible decision nearest to doing nothing, of shape (channels, steps)."""
    return leader.repair(leader.bounds.clip(np.zeros((1, *leader.bounds.lower.shape))))[0]


def clear_start(oracle: Oracle, hint: Array | None, blends: int = BLENDS) -> Dataset:
    """Verify the resting decision, and ``blends`` evenly spaced points from there to ``hint``."""
    leader = oracle.leader
    starts = resting_decision(leader)[None]
    if hint is not None:
        shares = np.arange(blends, 0, -1)[:, None, None] / blends
        starts = np.concatenate([starts, leader.repair(starts + shares * (hint - starts))])
    return oracle.verify(starts, "Start")[0]


_DRAWS_AT_ONCE, _MOST_DRAWS = 4, 200


def find_any_outcome(oracle: Oracle, decisions: float, rng: np.random.Generator) -> Dataset:
    """Verify random decisions from the whole box until one has an outcome, and at most so many.

    The starting points need not have one, and then they say nothing of where to look.
    """
    box, left, found = oracle.leader.bounds, min(decisions, _MOST_DRAWS), oracle.labelled[0][:0]
    while oracle.best is None and (count := int(min(left, _DRAWS_AT_ONCE))) > 0:
        drawn = rng.uniform(box.lower, box.upper, (count, *box.lower.shape))
        found, left = oracle.verify(oracle.leader.repair(drawn), "Start")[0], left - count
    return found
