"""``plan_of``: the phases of a search, chosen from what the follower offers.

A plan is made before any solve, so that a search which cannot run is refused at once. Of the
settings, only ``scheme.rules`` and ``scheme.guided`` change its phases.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from math import inf
from typing import Any, ClassVar, Protocol

import numpy as np

from pricemaker.optim.solvers.base import Solver
from pricemaker.problem import Follower, Leader, approximation_of, is_smoothable
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import NotConverged, listed
from pricemaker.runtime.events import Progress
from pricemaker.runtime.store import Store
from pricemaker.runtime.workspace import Workspace
from pricemaker.scheme.budget import BudgetTooSmall, Clock
from pricemaker.scheme.confirmation import confirm
from pricemaker.scheme.guides.continuation import follow_smoothed
from pricemaker.scheme.oracle import BLENDS, NoOutcome, Oracle
from pricemaker.scheme.results import SearchResult
from pricemaker.scheme.retired import has_retired_rules, iterations_in, take_over
from pricemaker.scheme.search import Search
from pricemaker.scheme.settings import OPTIONAL_KEYS, Method, Scheme
from pricemaker.scheme.shrinking_box import ShrinkingBox, sample_size
from pricemaker.scheme.sizes import check_dataset_size, check_ensemble_size, checked_architecture
from pricemaker.scheme.structure import NOTHING_KNOWN, Guide, Structure
from pricemaker.scheme.trust_region import MOST_SAMPLES, TrustRegion
from pricemaker.surrogate.architecture import Shape

_SHARE_BEFORE_GUIDE, _MOST_BEFORE_GUIDE = 0.35, 60  # of the budget, and clearings for each channel
_SHARE_WITH_GUIDE_LAST, _MOST_WITH_GUIDE_LAST = 0.85, 130
_MIN_BUDGET_FOR_BOTH = 140  # clearings, of which the guide may need 90
_WARM_UP_ITERATIONS = {True: 4, False: 25}  # on free labels, and on a cheap follower


class Phase(Protocol):
    """One part of a plan after its start, which works on the run's ``Search``."""

    @property
    def name(self) -> str: ...

    def run(self, search: Search) -> None: ...


@dataclass(frozen=True)
class Iterations:
    """The search's own loop, within a ``share`` of the budget and up to the ``most`` clearings."""

    name: str
    share: float = 1.0
    most: float = inf

    def run(self, search: Search) -> None:
        search.iterate(self.share, self.most)


@dataclass(frozen=True)
class Guided:
    """A ``guide``, which leaves enough of the budget for an iteration if there has been none.

    ``after_networks`` takes its place where iterations have explored the follower before.
    """

    name: ClassVar[str] = "guide"
    guide: Guide
    after_networks: Guide

    def run(self, search: Search) -> None:
        oracle, scheme = search.oracle, search.method.scheme
        kept = 0 if search.history else search.least_clearings(scheme, search.known, oracle.cost)
        guide = self.after_networks if search.history else self.guide
        if oracle.best and guide(oracle, lambda: (search.budget.left() - kept) / oracle.cost):
            search.guided = oracle.clearings, oracle.best.profit


class _EarlierClearings:
    """Takes over the journal of rules that are no longer in use."""

    name: ClassVar[str] = "earlier_clearings"

    def run(self, search: Search) -> None:
        take_over(search)


@dataclass(frozen=True)
class Plan:
    """A ``warm_up`` on a cheap stand-in, if there is one, and the ``phases`` on the real follower.

    ``method`` has its network chosen. ``spare_clearings`` are those of the budget that a first
    iteration does not need. ``copy`` is the follower's own approximation, for the warm-up.
    """

    kind: type[Search]
    phases: tuple[Phase, ...]
    method: Method
    known: Structure
    solver: Solver | None
    spare_clearings: float
    warm_up: "Plan | None" = None
    copy: Follower | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the phases, in order."""
        return ("warm_up",) * bool(self.warm_up) + tuple(phase.name for phase in self.phases)

    @property
    def heeded(self) -> set[str]:
        """Those of the scheme's ``OPTIONAL_KEYS`` that some phase uses."""
        own = self.kind.keys(self.method.scheme, self.known)
        return own | (self.warm_up.heeded if self.warm_up else set())

    def notes(self) -> list[str]:
        """Return a note on the keys of the scheme that were changed, and that no phase uses."""
        scheme = self.method.scheme
        changed = [key for key in OPTIONAL_KEYS if getattr(scheme, key) != getattr(Scheme(), key)]
        unused = [f"scheme.{key}" for key in changed if key not in self.heeded]
        unused = [] if scheme.rules == "paper" else unused  # whose own settings change them all
        return [f"This plan has no use for {listed(unused)}."] * bool(unused)

    def run(
        self, oracle: Oracle, clock: Clock, rough: Any = None, starts: Array | None = None
    ) -> SearchResult:
        """Run the phases, clear the best decision afresh, and return it.

        ``rough`` is the rough stand-in, which must be a follower too. ``starts`` are feasible
        decisions that an earlier search has found. If the user interrupts it, the
        ``KeyboardInterrupt`` has the ``best`` decision so far.
        """
        try:
            found = self._search(oracle, clock, rough, starts)
            if self.known.scenarios:  # its profit is in-sample, and a test on others follows
                return found
            return confirm(oracle, oracle.leading).ending(found, oracle)
        except KeyboardInterrupt as interrupt:
            interrupt.best = oracle.best  # type: ignore[attr-defined]
            raise

    def _search(
        self, oracle: Oracle, clock: Clock, rough: Any = None, starts: Array | None = None
    ) -> SearchResult:
        search = self.kind(oracle, self.method, self.known, clock, self.solver)
        oracle.final = int(
            self.spare_clearings >= 1 + self.known.spent and not self.known.scenarios
        )
        phases = self._phases_for(search, oracle.workspace.journal)
        search.may_be_spent = len(phases) > 1
        has_guide = any(phase.name == Guided.name for phase in phases)
        if self.warm_up and starts is None:
            search.hint = self.warm_up._best_on(rough or self.copy, rough, oracle, clock)
        search.start(starts, 1 if has_guide else BLENDS)
        for phase in phases:
            phase.run(search)
        return search.result()

    def _best_on(self, copy: Any, stand_in: Any, real: Oracle, clock: Clock) -> Array | None:
        """Run this plan as a warm-up on a ``copy`` of the follower, and return its answer."""
        workspace = real.workspace

        def relay(event: object) -> None:  # its profits are not real, so only progress is shown
            if isinstance(event, Progress):
                workspace.listen(replace(event, stage=f"Warm-up: {event.stage.lower()}"))

        nested = Workspace(workspace.pool, workspace.journal / "warm-up", listen=relay)
        with suppress(BudgetTooSmall, NoOutcome, NotConverged):
            return self._search(Oracle(real.leader, copy, nested, stand_in), clock).decision
        return None

    def _phases_for(self, search: Search, journal: Store) -> tuple[Phase, ...]:
        """Return the phases, which for a journal of retired rules begin by taking it over."""
        if "version" not in (stored := journal.load("plan") or {}):
            begun = bool(stored) or iterations_in(journal) > 0 or (journal / "warm-up").exists()
            is_retired = begun and self.kind is TrustRegion and has_retired_rules(journal)
            # The first release had no guides, and wrote no plan.
            stored = {"guided": np.array(not begun)} | stored | {"version": np.array(2)}
            stored["earlier"] = np.array(iterations_in(journal) if begun else 0)
            stored["retired"] = np.array(is_retired)
            journal.save("plan", stored)
        search.replayed = int(stored["earlier"])
        if not stored["retired"]:
            return self.phases
        search.earlier = search.replayed
        guides = [one for one in self.phases if one.name == Guided.name and stored["guided"]]
        return *guides, _EarlierClearings(), self.phases[-1]


def plan_of(
    leader: Leader,
    follower: Follower,
    method: Method,
    solver: Solver | None = None,
    known: Structure = NOTHING_KNOWN,
) -> Plan:
    """Return the plan of a search, or raise ``InputError`` if its size or its budget is unfit.

    The shrinking box serves the paper's rules and free labels. Otherwise the trust region does,
    after a warm-up and around a guide if the follower has the means for those.
    """
    given, scheme, (channels, steps) = method, method.scheme, leader.bounds.lower.shape
    is_box = scheme.rules == "paper" or known.free_labels
    kind: type[Search] = ShrinkingBox if is_box else TrustRegion
    method = method.resolved(not is_box and solver is None, known.scenarios)
    shape = Shape(channels, channels, steps, follower.independent_steps, known.square)
    architecture = checked_architecture(method, shape, solver)
    key, samples = sample_size(scheme, known.free_labels)
    if is_box:
        check_dataset_size(leader, samples, f"scheme.{key}")
    check_ensemble_size(scheme, architecture, samples if is_box else MOST_SAMPLES * channels)

    phases: list[Phase] = [Iterations(kind.name)]
    copy, warm_up, is_guided = None, None, scheme.guided and not is_box
    if is_guided and known.guide and known.guide_last:
        first = Iterations(kind.name, _SHARE_WITH_GUIDE_LAST, _MOST_WITH_GUIDE_LAST * channels)
        phases = [first, Guided(known.guide, known.guide)]
    elif is_guided and known.guide:
        phases.insert(0, Guided(known.guide, known.guide))
    elif is_guided and is_smoothable(follower):
        # Derivatives lead to the nearest local optimum, so the networks choose which that is.
        has_room = (scheme.max_clearings or inf) >= _MIN_BUDGET_FOR_BOTH
        first = Iterations(kind.name, _SHARE_BEFORE_GUIDE, _MOST_BEFORE_GUIDE * channels * has_room)
        phases[:0] = first, Guided(follow_smoothed, partial(follow_smoothed, explored=True))
    if is_guided and not (known.rough_stand_in or known.scenarios):
        copy = approximation_of(follower)
    if copy or (known.rough_stand_in and not is_box):
        cheap = Structure(free_labels=known.rough_stand_in, square=known.square)
        own = _for_warm_up(given, cheap.free_labels)
        warm_up = plan_of(leader, copy or follower, own, None, cheap)

    needed = (
        1 + (1 if len(phases) > 1 else BLENDS) * bool(warm_up) + kind.least_clearings(scheme, known)
    )
    if (spare := (scheme.max_clearings or inf) - needed) < known.spent:
        raise BudgetTooSmall(
            f"scheme.max_clearings={scheme.max_clearings} allows no iteration with "
            f"scheme.members={scheme.members}. Raise it to at least {needed + known.spent}, "
            "or lower scheme.members."
        )
    return Plan(kind, tuple(phases), method, known, solver, spare, warm_up, copy)


def _for_warm_up(method: Method, free_labels: bool) -> Method:
    """Return the method of a short search without a guide, which costs no real clearing."""
    scheme, most = method.scheme, _WARM_UP_ITERATIONS[free_labels]
    limits = {
        "max_iterations": min(scheme.max_iterations or most, most),
        "max_clearings": None,
        "max_minutes": scheme.max_minutes and scheme.max_minutes / 4,
        "guided": False,
    }
    return method.model_copy(update={"scheme": scheme.model_copy(update=limits)})
