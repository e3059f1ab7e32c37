"""The loop of Algorithm 1, which both searches share: sample, train, optimise, verify and move."""

from abc import ABC, abstractmethod
from dataclasses import asdict
from functools import cached_property
from math import inf, nan
from typing import ClassVar

import numpy as np

from pricemaker.optim.solvers.base import Solver
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import NotConverged
from pricemaker.runtime.events import Note
from pricemaker.scheme.budget import Budget, BudgetTooSmall, Clock, Lap
from pricemaker.scheme.learning import Learner, Trained
from pricemaker.scheme.oracle import (
    NoOutcome,
    Oracle,
    clear_start,
    find_any_outcome,
    resting_decision,
)
from pricemaker.scheme.proposals import Proposals
from pricemaker.scheme.region import Region
from pricemaker.scheme.results import Dataset, Iteration, SearchResult
from pricemaker.scheme.sampling import FEWEST_SAMPLES
from pricemaker.scheme.settings import Method, Scheme
from pricemaker.scheme.structure import Structure


class Search(ABC):
    """One run of the scheme against the follower behind ``oracle``. A subclass has its rules.

    The phases of a plan work on it in turn. ``hint`` is the decision that a warm-up has found, and
    ``guided`` has the clearings and the profit at which a guide ended. In the journal, iterations
    are numbered after the ``earlier`` ones that another search has left there.
    """

    name: ClassVar[str]
    """The name of its phase in a plan."""

    learner: Learner

    def __init__(
        self,
        oracle: Oracle,
        method: Method,
        known: Structure,
        clock: Clock,
        solver: Solver | None = None,
    ) -> None:
        self.oracle, self.method, self.known, self.clock = oracle, method, known, clock
        self.solver, self.workspace = solver, oracle.workspace
        self.whole = Region.whole(oracle.leader.bounds, resting_decision(oracle.leader))
        self.history: list[Iteration] = []
        self.hint: Array | None = None
        self.guided: tuple[int, float] | None = None
        self.earlier = 0
        self.replayed = 0  # the iterations that an earlier release has left in the journal
        self.may_be_spent = False  # whether other work than iterations may use up the budget
        self.profit_before = -inf  # the profit that the present iteration tries to beat
        oracle.on_best = self.workspace.listen

    @staticmethod
    @abstractmethod
    def least_clearings(scheme: Scheme, known: Structure, cost: int = 1) -> int:
        """Return the fewest clearings of a first iteration, if a verification takes ``cost``."""

    @staticmethod
    @abstractmethod
    def keys(scheme: Scheme, known: Structure) -> set[str]:
        """Return those of the ``OPTIONAL_KEYS`` of the scheme that this search heeds."""

    @abstractmethod
    def first_region(self) -> Region | None:
        """Return the box with which a phase begins, or None if the search has converged."""

    @abstractmethod
    def sample(self, region: Region, left: float, rng: np.random.Generator) -> tuple[Dataset, int]:
        """Lines 2 and 3: return new samples within ``left`` clearings, and the number lost."""

    @abstractmethod
    def training_set(self, region: Region, samples: Dataset) -> tuple[Region, Dataset]:
        """Return the box to search now that the ``samples`` are known, and the data to train on."""

    @abstractmethod
    def propose(self, number: int, trained: Trained, region: Region) -> Proposals:
        """Line 5: return each member's best feasible decision in the box."""

    @abstractmethod
    def verify(self, proposals: Array, region: Region) -> tuple[Dataset, Array]:
        """Lines 6 and 7: clear some of the proposals, or their mean.

        Return those that had an outcome, and the profits of the members and then of their mean,
        with NaN for any that is not known.
        """

    @abstractmethod
    def move(self, region: Region) -> Region | None:
        """Lines 8 and 9: return the next box, or None to stop."""

    @abstractmethod
    def needs(self) -> tuple[int, int]:
        """Return the fewest clearings of the next iteration's samples, and its verification's."""

    @cached_property
    def budget(self) -> Budget:
        """The budget, whose pace is measured from its first use, after any warm-up."""
        return Budget(self.method.scheme, self.oracle, self.clock)

    def start(self, starts: Array | None, blends: int) -> None:
        """Verify any feasible ``starts``, or the resting decision and ``blends`` up to a hint."""
        oracle, left = self.oracle, self.budget.left
        if starts is None:
            clear_start(oracle, self.hint, blends)
        else:
            oracle.verify(starts, "Start")
        self.may_be_spent |= starts is not None or oracle.best is None
        if oracle.best is None:
            rng = np.random.default_rng([self.method.seed, 0, 1])
            find_any_outcome(oracle, left() / oracle.cost, rng)
        if oracle.best:
            self.learner.prepare(len(oracle.best.outcome))

    def iterate(self, share: float = 1.0, most: float = inf) -> None:
        """Run the loop within a ``share`` of the budget, and until the ``most`` clearings."""
        region = self.first_region()
        while region and (clearings := self._allowance(share, most)) is not None:
            number, lap = self.earlier + len(self.history) + 1, self.clock.stopwatch()
            rng = np.random.default_rng([self.method.seed, number, 1])
            samples, lost = self.sample(region, clearings, rng)
            (self.workspace.journal / f"iteration-{number}").save("dataset", asdict(samples))
            region, dataset = self.training_set(region, samples)
            if len(dataset) < FEWEST_SAMPLES:
                break
            lap("dataset")
            trained = self.learner.learn(number, dataset, region)
            lap("training")
            proposals = self.propose(number, trained, region)
            lap("meta_models")
            verified = self.verify(proposals.decisions, region)
            self._record(region, trained, proposals, *verified, len(samples), lost, lap)
            region = self.move(region) if self.oracle.best else None

    def result(self) -> SearchResult:
        """Return the best verified decision, or raise if no decision had an outcome."""
        oracle, best = self.oracle, self.oracle.best
        if best is None and oracle.failures:
            raise NotConverged(oracle.failures[0])
        if best is None:
            raise NoOutcome("No feasible decision had an outcome. Loosen the lower level.")
        oracle.report_failures()
        if not self.history:
            self.workspace.listen(
                Note("No iteration ran: too few samples had an outcome, or the budget was spent.")
            )
        totals = tuple(self.history), oracle.clearings, oracle.solves, tuple(oracle.trace)
        return SearchResult(
            best.decision, best.outcome, best.profit, *totals, best.record, self.guided
        )

    def _allowance(self, share: float, most: float) -> float | None:
        """Return the clearings left for samples after verification, or None to end the loop."""
        if len(self.history) >= (self.method.scheme.max_iterations or inf):
            return None
        sampling, verifying = self.needs()
        left = min(self.budget.left(share), most - self.oracle.clearings) - verifying
        if left >= sampling:
            return left
        # The plan has checked max_clearings, so it is the time that has run out.
        if not (self.history or self.may_be_spent):
            raise BudgetTooSmall("scheme.max_minutes allows no iteration. Raise it.")
        return None

    def _record(
        self,
        region: Region,
        trained: Trained,
        proposals: Proposals,
        verified: Dataset,
        profits: Array,
        samples: int,
        lost: int,
        lap: Lap,
    ) -> None:
        """Add an iteration to the history, and tell the listeners of it."""
        iteration = Iteration(
            number=self.earlier + len(self.history) + 1,
            radius=region.radius * float(region.unit.max()),
            decisions=proposals.decisions,
            computed=proposals.computed,
            actual=profits[:-1],
            mean_actual=float(profits[-1]),
            best=verified.best(),
            profit_before=self.profit_before,
            profit_so_far=self.oracle.best.profit if self.oracle.best else nan,
            samples=samples,
            lost_samples=lost,
            clearings=self.oracle.clearings,
            seconds=lap("verification"),
            history=trained.history,
            quality=self.learner.errors(trained, verified) | proposals.effort,
        )
        self.history.append(iteration)
        self.profit_before = iteration.profit_so_far
        self.workspace.listen(iteration)
