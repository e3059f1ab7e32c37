"""The loop of Algorithm 1, with its starting points before it and a local search after it."""

from dataclasses import asdict, replace
from functools import partial
from math import inf, nan

import numpy as np

from pricemaker.optim.solvers.base import Solver
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import NotConverged
from pricemaker.runtime.events import Note
from pricemaker.scheme.budget import Budget, BudgetTooSmall, Clock
from pricemaker.scheme.cuts import cuts_of
from pricemaker.scheme.direct_search import evolve
from pricemaker.scheme.guides.basin_hopping import recombined
from pricemaker.scheme.learning import Learner, Trained, errors_on
from pricemaker.scheme.oracle import (
    BLENDS,
    NoOutcome,
    Oracle,
    clear_start,
    find_any_outcome,
    resting_decision,
)
from pricemaker.scheme.proposals import Proposals, Proposer, jittered
from pricemaker.scheme.region import Region
from pricemaker.scheme.results import Dataset, Iteration, SearchResult
from pricemaker.scheme.rules import Rules
from pricemaker.scheme.sampling import FEWEST_SAMPLES
from pricemaker.scheme.settings import Method

_RADIUS_AROUND_HINT = 0.5
_RADIUS_AFTER_GUIDE = 0.02
_SHARE_BEFORE_GUIDE, _MOST_BEFORE_GUIDE = 0.35, 60  # of the budget, and clearings for each channel
_LOCAL_STEP = 0.003
_LOCAL_PATIENCE = 10  # generations, once the iterations have stopped gaining


class Search:
    """One run of the scheme, under ``rules``, against the follower behind ``oracle``."""

    def __init__(
        self,
        oracle: Oracle,
        rules: Rules,
        method: Method,
        clock: Clock,
        meta_solver: Solver | None = None,
    ) -> None:
        self._oracle, self._rules, self._method, self._clock = oracle, rules, method, clock
        leader, self._workspace = oracle.leader, oracle.workspace
        independent, local = oracle.follower.independent_steps, rules.is_local
        self._learner = Learner(leader, independent, method, self._workspace, local)
        self._proposer = Proposer(leader, meta_solver, self._workspace, local)
        oracle.on_best = self._workspace.listen
        self._budget = Budget(method.scheme, oracle, clock)
        whole = Region.whole(leader.bounds, resting_decision(leader))
        self._whole = replace(whole, smooth_steps=rules.smooth_steps)
        self._history: list[Iteration] = []
        self._may_be_spent = rules.guide is not None  # whether the start may use up the budget
        self._profit = -inf  # the best before the present iteration
        self._first_samples: list[Dataset] = []
        self._guided: tuple[int, float] | None = None

    def run(self, hint: Array | None = None, starts: Array | None = None) -> SearchResult:
        """Run the loop, and return the best verified decision.

        The first box lies around the best of the feasible ``starts``, of shape (starts, channels,
        steps), or of some points on the way to the decision ``hint``. Without these or a guide, it
        covers all of the leader's bounds.

        If the user interrupts it, the ``KeyboardInterrupt`` has the ``best`` decision so far.
        """
        try:
            return self._finish(has_converged=self._iterate(self._begin(hint, starts)) is None)
        except KeyboardInterrupt as interrupt:
            interrupt.best = self._oracle.best  # type: ignore[attr-defined]
            raise

    def _iterate(self, region: Region | None, before_guide: bool = False) -> Region | None:
        """Iterate while the budget lasts, and return the next box, or None after convergence."""
        oracle, rules = self._oracle, self._rules
        while region and (clearings := self._allowance(before_guide)) is not None:
            number, lap = len(self._history) + 1, self._clock.stopwatch()
            samples, lost = self._sample(number, region, clearings)
            region = self._recentred(region)
            dataset = rules.training_data.training_set(oracle, samples, region)
            if len(dataset) < FEWEST_SAMPLES:
                break
            lap("dataset")
            box = rules.sampler.training_box(oracle, region)
            trained = self._learner.learn(number, dataset, box, warm=rules.training_data.continues)
            lap("training")
            proposals = self._propose(number, trained, region)
            lap("meta_models")
            candidates = rules.checks.candidates(oracle.leader, proposals.decisions, region)
            checked, counts = self._verify(candidates), (len(samples), lost)
            self._record(region, trained, proposals, *checked, *counts, lap("verification"))
            if rules.wider_look and not before_guide:
                rules.wider_look(oracle, region, self._history[-1], self._budget.left())
            region = rules.move(region, self._history, oracle.best) if oracle.best else None
        return region

    def _begin(self, hint: Array | None, starts: Array | None) -> Region | None:
        """Clear the first decisions, let the guide improve on them, and return the first box."""
        oracle, rules = self._oracle, self._rules
        if starts is None:
            start = clear_start(oracle, hint, 1 if rules.guide else BLENDS)
        else:
            start, self._may_be_spent = oracle.verify(starts, "Start")[0], True
        if oracle.best is None:
            rng, self._may_be_spent = np.random.default_rng([self._method.seed, 0, 1]), True
            start = find_any_outcome(oracle, self._verifiable(), rng)
        if oracle.best:
            self._learner.prepare(len(oracle.best.outcome))
        self._rules, has_start = rules.unguided or rules, hint is not None or starts is not None
        region = None
        if rules.networks_first and oracle.best:
            region = self._iterate(self._first_region(has_start), before_guide=True)
        members = self._method.scheme.members
        kept = 0 if self._history else rules.least_clearings(members, oracle.cost)
        if rules.guide and oracle.best and rules.guide(oracle, partial(self._verifiable, kept)):
            self._rules, self._guided = rules, (oracle.clearings, oracle.best.profit)
        elif self._history:
            return region
        self._rules.training_data.remember(start)
        return self._first_region(has_start or self._guided is not None)

    def _first_region(self, has_start: bool) -> Region:
        """Return the box with which the present rules begin."""
        oracle = self._oracle
        if oracle.best and (radius := self._rules.first_radius):
            return replace(self._whole, centre=oracle.best.decision, radius=radius)
        if oracle.best is None or not has_start:
            return self._whole
        self._profit = oracle.best.profit
        radius = _RADIUS_AFTER_GUIDE if self._guided else _RADIUS_AROUND_HINT
        return replace(self._whole, centre=oracle.best.decision, radius=radius)

    def _verifiable(self, kept: float = 0) -> float:
        """Return how many more decisions can be verified, with ``kept`` clearings set aside."""
        return (self._budget.left() - kept) / self._oracle.cost

    def _allowance(self, before_guide: bool) -> float | None:
        """Return the clearings left for samples after verification, or None to end the loop."""
        scheme, rules = self._method.scheme, self._rules
        if len(self._history) >= (scheme.max_iterations or inf):
            return None
        verifying = self._oracle.cost * rules.checks.count(scheme.members)
        left = self._budget.left(_SHARE_BEFORE_GUIDE if before_guide else 1 - rules.local_search)
        if before_guide:
            left = min(left, _MOST_BEFORE_GUIDE * len(self._whole.centre) - self._oracle.clearings)
        left -= verifying
        if left >= rules.sampler.least_clearings:
            return left
        if not (self._history or self._may_be_spent):  # the plan has checked max_clearings
            raise BudgetTooSmall("scheme.max_minutes allows no iteration. Raise it.")
        return None

    def _sample(self, number: int, region: Region, clearings: float) -> tuple[Dataset, int]:
        rng = np.random.default_rng([self._method.seed, number, 1])
        samples, lost = self._rules.sampler.draw(self._oracle, region, clearings, rng)
        (self._workspace.journal / f"iteration-{number}").save("dataset", asdict(samples))
        if self._rules.recombines and number == 1:
            self._first_samples.append(samples)
        return samples, lost

    def _recentred(self, region: Region) -> Region:
        """Under a trust region, follow the best decision even if it is one of the new samples."""
        if (best := self._oracle.best) is None or not self._rules.is_local:
            return region
        self._profit = best.profit
        region = replace(region, centre=best.decision)
        return replace(region, cuts=cuts_of(region, self._oracle))

    def _propose(self, number: int, trained: Trained, region: Region) -> Proposals:
        proposals = self._proposer.propose(number, trained.ensemble, region)
        if not self._rules.jitter:
            return proposals
        around = replace(region, radius=self._rules.jitter * region.radius)
        seed = self._method.seed, number
        return jittered(self._oracle.leader, trained.ensemble, proposals, around, seed)

    def _verify(self, candidates: Array) -> tuple[Dataset, Array]:
        """Return the candidates that cleared, and the profits of all, with NaN for the others."""
        verified, cleared = self._oracle.verify(candidates, "Verification")
        self._rules.training_data.remember(verified)
        profits = np.full(len(candidates), nan)
        profits[cleared] = verified.profits
        return verified, profits

    def _record(
        self,
        region: Region,
        trained: Trained,
        proposals: Proposals,
        verified: Dataset,
        profits: Array,
        samples: int,
        lost: int,
        seconds: dict[str, float],
    ) -> None:
        """Add an iteration to the history, and tell the listeners of it."""
        decisions = proposals.decisions
        if not self._rules.checks.has_members:
            profits = np.r_[np.full(len(decisions), nan), profits]
        errors = trained.errors
        if self._rules.is_local:  # the networks train on all else, so these are the unseen ones
            errors = errors_on(self._oracle.leader, trained.ensemble, verified)
        iteration = Iteration(
            number=len(self._history) + 1,
            radius=region.radius * float(region.unit.max()),
            decisions=decisions,
            computed=proposals.computed,
            actual=profits[: len(decisions)],
            mean_actual=float(np.r_[profits, nan][len(decisions)]),
            best=verified.best(),
            profit_before=self._profit,
            profit_so_far=self._oracle.best.profit if self._oracle.best else nan,
            samples=samples,
            lost_samples=lost,
            clearings=self._oracle.clearings,
            seconds=seconds,
            history=trained.history,
            quality=errors | proposals.effort,
        )
        self._history.append(iteration)
        self._profit = iteration.profit_so_far
        self._workspace.listen(iteration)

    def _finish(self, has_converged: bool) -> SearchResult:
        """Run any local search and return the result, or raise if no decision had an outcome."""
        oracle = self._oracle
        if oracle.best is None and oracle.failures:
            raise NotConverged(oracle.failures[0])
        if oracle.best is None:
            raise NoOutcome("No feasible decision had an outcome. Loosen the lower level.")
        if not self._history:
            self._workspace.listen(
                Note("No iteration ran: too few samples had an outcome, or the budget was spent.")
            )
        before = oracle.best.profit
        if self._rules.local_search:
            around = replace(self._whole, centre=oracle.best.decision, radius=_LOCAL_STEP)
            patience = _LOCAL_PATIENCE if has_converged else inf
            evolve(oracle, around, self._verifiable, self._method.seed, "Local search", patience)
        if self._rules.recombines and self._verifiable() >= 1:
            known = Dataset.join(*self._first_samples, *oracle.labelled)
            oracle.verify(recombined(oracle.leader, oracle.best, [known])[0][None], "Local search")
        oracle.report_failures()
        best, history = oracle.best, tuple(self._history)
        totals = oracle.clearings, oracle.solves, tuple(oracle.trace), best.record, self._guided
        return SearchResult(best.decision, best.outcome, best.profit, before, history, *totals)
