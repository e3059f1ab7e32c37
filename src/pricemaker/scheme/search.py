"""The outer loop: Algorithm 1."""

from dataclasses import asdict, replace
from itertools import count
from math import inf, nan

import numpy as np

from pricemaker.arrays import Array
from pricemaker.errors import NotConverged, PricemakerError
from pricemaker.events import Note
from pricemaker.problem import Follower, Leader
from pricemaker.scheme.admission import BudgetTooSmall, check_budget, check_sizes
from pricemaker.scheme.budget import Budget
from pricemaker.scheme.clock import Clock
from pricemaker.scheme.evolution import evolve
from pricemaker.scheme.learning import Learner
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.proposals import Proposer
from pricemaker.scheme.region import Region, next_adaptively, next_by_paper
from pricemaker.scheme.results import Dataset, Iteration, Result, Verified
from pricemaker.scheme.sampling import Labels, Sampler
from pricemaker.scheme.settings import Method
from pricemaker.scheme.start import BLENDS, clear_start, resting_decision
from pricemaker.solvers.base import Solver
from pricemaker.surrogate.architecture import Shape
from pricemaker.workspace import Workspace

_FEWEST_SAMPLES = 5
_RADIUS_AROUND_HINT = 0.5
_LOCAL_STEP = 0.003
_ON_THE_WAY = (0.25, 0.5, 0.75)  # shares of the move from the centre to each proposal
_REUSE_RADII, _REUSE_LEAST, _REUSE_MOST = 2.5, 300, 1000


def admit(leader: Leader, follower: Follower, method: Method, free: bool, hinted: bool) -> None:
    """Raise an ``InputError`` unless the search fits in memory and its budget."""
    scheme, (channels, steps) = method.scheme, leader.bounds.lower.shape
    frugal = not free and scheme.rules == "adaptive"
    key = "samples" if free or not scheme.market_samples else "market_samples"
    shape = Shape(channels, channels, steps, follower.independent_steps)
    check_sizes(method, shape, getattr(scheme, key), f"scheme.{key}")
    checks = (scheme.members + 1) * (1 + len(_ON_THE_WAY) * frugal)
    clearings = 1 + BLENDS * hinted + checks + 2 * _FEWEST_SAMPLES * (not free)
    check_budget(scheme, clearings, 1 - scheme.local_search * frugal)


class Search:
    """One run of the scheme.

    With ``labels``, samples are free and the follower only verifies. Without, each sample costs a
    clearing, and the adaptive rules turn *frugal*: they sample feasible decisions only, reuse
    every clearing and member, and go on until the budget is spent.
    """

    def __init__(
        self,
        leader: Leader,
        follower: Follower,
        method: Method,
        workspace: Workspace,
        clock: Clock,
        labels: Labels | None = None,
        meta_solver: Solver | None = None,
    ) -> None:
        admit(leader, follower, method, labels is not None, hinted=False)
        self._leader, self._workspace, self._clock = leader, workspace, clock
        self._scheme, self._seed = method.scheme, method.seed
        self._free = labels is not None
        self._frugal = labels is None and self._scheme.rules == "adaptive"
        self._oracle = Oracle(leader, follower, workspace)
        self._learner = Learner(leader, follower.independent_steps, method, workspace)
        self._sampler = Sampler(self._oracle, labels, self._frugal, self._scheme.epsilon)
        self._proposer = Proposer(leader, meta_solver, workspace)
        self._budget = Budget(self._scheme, self._oracle, clock)
        self._history: list[Iteration] = []
        self._known: list[Dataset] = []

    def run(self, hint: Array | None = None) -> Result:
        """``hint`` is a decision to start near."""
        region: Region | None = self._begin(hint)
        for number in count(1):
            if region is None or (allowance := self._allowance(number)) < 2 * _FEWEST_SAMPLES:
                if number == 1:
                    raise BudgetTooSmall("scheme.max_minutes allows no iteration. Raise it.")
                break
            lap = self._clock.stopwatch()
            samples, lost = self._sample(number, region, allowance)
            if len(dataset := self._dataset(samples, region)) < _FEWEST_SAMPLES:
                break
            lap("dataset")
            ensemble = self._learner.learn(
                number, dataset, self._sampler.box(region), warm=self._frugal
            )
            lap("training")
            decisions, computed = self._proposer.propose(number, ensemble, region)
            lap("meta_models")
            actual, mean_actual, best = self._verify(decisions, region)
            iteration = Iteration(
                number=number,
                radius=region.radius * float(region.unit.max()),
                decisions=decisions,
                computed=computed,
                actual=actual,
                mean_actual=mean_actual,
                best=best,
                profit_so_far=self._oracle.best.profit if self._oracle.best else nan,
                samples=len(samples),
                lost_samples=lost,
                clearings=self._oracle.clearings,
                seconds=lap("verification"),
            )
            self._history.append(iteration)
            self._workspace.listen(iteration)
            region = self._shrink(region)
        return self._finish()

    def _begin(self, hint: Array | None) -> Region:
        self._whole = Region.whole(self._leader.bounds, resting_decision(self._leader))
        self._known.append(clear_start(self._oracle, hint))
        if hint is None or self._oracle.best is None:
            return self._whole
        return replace(self._whole, centre=self._oracle.best.decision, radius=_RADIUS_AROUND_HINT)

    def _allowance(self, number: int) -> float:
        """The samples that this iteration may draw, with its verification paid for."""
        if number > (self._scheme.max_iterations or inf):
            return 0
        checks = (self._scheme.members + 1) * (1 + len(_ON_THE_WAY) * self._frugal)
        left = self._budget.left(1 - self._scheme.local_search * self._frugal) - checks
        return inf if self._free and left >= 0 else left

    def _sample(self, number: int, region: Region, allowance: float) -> tuple[Dataset, int]:
        scheme = self._scheme
        size = scheme.samples if self._free else scheme.market_samples or scheme.samples
        size *= 2 if self._frugal and number == 1 else 1  # there is nothing to reuse yet
        rng = np.random.default_rng([self._seed, number, 1])
        samples, lost = self._sampler.draw(region, size, allowance, rng)
        (self._workspace.journal / f"iteration-{number}").save("dataset", asdict(samples))
        return samples, lost

    def _dataset(self, samples: Dataset, region: Region) -> Dataset:
        """The new samples or, if frugal, all clearings near the box, nearest and newest first."""
        if not self._frugal:
            return samples
        self._known.append(samples)
        known = Dataset.join(*reversed(self._known))
        radii = region.distance(known.decisions) / region.radius
        size = np.clip(np.sum(radii <= _REUSE_RADII), _REUSE_LEAST, _REUSE_MOST + len(samples))
        return known[np.argsort(np.maximum(radii, 1), kind="stable")[:size]]

    def _verify(self, decisions: Array, region: Region) -> tuple[Array, float, Verified | None]:
        """The members' actual profits, that of their mean, and the best decision cleared."""
        mean = self._leader.repair(decisions.mean(axis=0, keepdims=True))
        candidates = np.concatenate([decisions, mean])
        if self._frugal:  # a proposal often lies just past a price step
            shorter = [region.centre + s * (candidates - region.centre) for s in _ON_THE_WAY]
            candidates = np.concatenate([candidates, self._leader.repair(np.concatenate(shorter))])
        verified, cleared = self._oracle.verify(candidates, "Verification")
        self._known.append(verified)
        profits = np.full(len(candidates), nan)
        profits[cleared] = verified.profits
        return profits[: len(decisions)], float(profits[len(decisions)]), verified.best()

    def _shrink(self, region: Region) -> Region | None:
        if self._scheme.rules == "paper":
            return next_by_paper(region, self._history, self._scheme)
        if self._oracle.best is None:
            return None
        restart = self._frugal and self._budget.limited
        return next_adaptively(region, self._history, self._oracle.best, self._scheme, restart)

    def _finish(self) -> Result:
        oracle = self._oracle
        if oracle.best is None and oracle.failures:
            raise NotConverged(oracle.failures[0])
        if oracle.best is None:
            raise PricemakerError("No feasible decision had an outcome. Loosen the lower level.")
        if not self._history:
            self._workspace.listen(Note("No iteration ran: too few samples had an outcome."))
        before = oracle.best.profit
        if self._frugal and self._scheme.local_search and self._budget.limited:
            around = replace(self._whole, centre=oracle.best.decision, radius=_LOCAL_STEP)
            evolve(oracle, around, self._budget.left, self._seed, "Local search")
        oracle.report_failures()
        best, history = oracle.best, tuple(self._history)
        totals = oracle.clearings, oracle.solves, tuple(oracle.trace)
        return Result(best.decision, best.outcome, best.profit, before, history, *totals)
