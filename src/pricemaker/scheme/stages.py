"""The first iteration of Algorithm 1 in two halves, so that surrogates can share their samples.

``draw_dataset`` does lines 2 and 3, and sets a part of the samples aside. ``Fit`` does lines 4 to 7
on such a dataset, and scores the ensemble on that part.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, nan

import numpy as np

from pricemaker.optim.solvers.base import Solver
from pricemaker.problem import Leader
from pricemaker.runtime.arrays import Array, Box
from pricemaker.runtime.errors import InputError, NotConverged
from pricemaker.runtime.events import Note
from pricemaker.runtime.workspace import Workspace
from pricemaker.scheme.budget import BudgetTooSmall, Clock
from pricemaker.scheme.confirmation import confirm
from pricemaker.scheme.learning import Learner, errors_on, predicted_profits, validation_size
from pricemaker.scheme.oracle import NoOutcome, Oracle, clear_start, resting_decision
from pricemaker.scheme.proposals import Proposer
from pricemaker.scheme.region import Region
from pricemaker.scheme.results import Dataset, Iteration, SearchResult, Verified
from pricemaker.scheme.sampling import (
    FEWEST_SAMPLES,
    Cleared,
    FromStandIn,
    Labels,
    RepairedAndCleared,
    Sampler,
)
from pricemaker.scheme.settings import Method, Scheme
from pricemaker.scheme.shrinking_box import sample_size, with_their_mean
from pricemaker.scheme.sizes import check_dataset_size, check_ensemble_size, checked_architecture
from pricemaker.surrogate.architecture import Shape

_RANKED = 2000  # the most held-out decisions that are ranked, since each is tested for feasibility
_FEASIBLE = 1e-4  # the most that a repair may move a feasible decision, as a share of its range
_RELATIVE, _CENT = 1e-4, 0.01  # by which the same outcome may differ, as a file may round it


@dataclass(frozen=True)
class SplitDataset:
    """A ``training`` set, and a ``held_out`` one that plays no part in training or validation.

    ``check`` is the real follower's outcome for the best held-out decision, if that is known to
    differ from its label, as it does where an approximation gave the labels.
    """

    training: Dataset
    held_out: Dataset
    check: Array | None = None


def dataset_size(leader: Leader, scheme: Scheme, stand_in: bool) -> int:
    """Return the number of samples to draw, or raise ``InputError`` if it passes a limit."""
    key, size = sample_size(scheme, stand_in)
    check_dataset_size(leader, size, f"scheme.{key}")
    if not stand_in and size >= (scheme.max_clearings or inf):
        raise BudgetTooSmall(
            f"scheme.{key}={size} takes {size + 1} clearings, and scheme.max_clearings is "
            f"{scheme.max_clearings}. Raise that."
        )
    return size


def draw_dataset(oracle: Oracle, method: Method) -> tuple[SplitDataset, int]:
    """Sample all of the leader's range, and return the dataset and the count of lost samples.

    The training set is drawn as the rules draw theirs. The held-out decisions are all feasible,
    since those are the ones whose errors cost money.
    """
    leader, scheme, free = oracle.leader, method.scheme, oracle.stand_in is not None
    size = dataset_size(leader, scheme, free)
    feasible: Labels = FromStandIn(repair=True) if free else RepairedAndCleared()
    labels = FromStandIn() if free else Cleared() if scheme.rules == "paper" else feasible
    epsilon, tests = scheme.epsilon * (labels is not feasible), held_out_count(size, scheme)
    clear_start(oracle, None)
    region, parts, lost = Region.whole(leader.bounds, resting_decision(leader)), list[Dataset](), 0
    for n, sampler in enumerate((Sampler(feasible, tests), Sampler(labels, size - tests, epsilon))):
        left = (scheme.max_clearings or inf) - oracle.clearings
        samples, more = sampler.draw(oracle, region, left, np.random.default_rng([method.seed, n]))
        parts, lost = [samples, *parts], lost + more
    oracle.report_failures()
    training, held_out = parts
    if len(training) < FEWEST_SAMPLES or not len(held_out):
        raise NoOutcome(
            f"Only {len(training) + len(held_out)} samples had an outcome, too few for a dataset. "
            "Draw more, or loosen the lower level."
        )
    check = None
    if free:
        best = held_out.decisions[_rankable(leader, held_out)[0][:1]]
        check = next(iter(oracle.label(best, "Verification")[0].outcomes), None)
    return SplitDataset(training, held_out, check), lost


def held_out_count(samples: int, scheme: Scheme) -> int:
    """Return how many of so many samples are held out: the same share as for validation."""
    return min(validation_size(samples, scheme), samples - FEWEST_SAMPLES)


def _rankable(leader: Leader, held_out: Dataset) -> tuple[Array, bool]:
    """Return the rows of the feasible decisions, best first, and True. Without any, return all."""
    decisions = held_out.decisions[:_RANKED]
    moved = np.abs(leader.repair(decisions) - decisions).max(axis=(1, 2))
    feasible = moved <= _FEASIBLE * leader.bounds.half_width.max()
    order = np.argsort(-held_out.profits[:_RANKED], kind="stable")
    return (order[feasible[order]], True) if feasible.any() else (order, False)


@dataclass(frozen=True)
class Fitted:
    """What ``Fit`` has found. ``scores`` are the ensemble's errors and the solver's effort.

    ``pick`` is the decision that the ensemble values most, at the profit ``expected``.
    ``predicted`` has its profit for each held-out decision. With the real follower, ``search`` has
    the pick's verified result, and ``best_profit`` is the highest of any verified decision.
    """

    iteration: Iteration
    scores: dict[str, float]
    pick: Array
    expected: float
    predicted: Array
    search: SearchResult | None = None
    best_profit: float = nan


class Fit:
    """Trains one ensemble on a given dataset, lets it pick a decision, and scores both.

    It is made before any solve, so that a surrogate which cannot be trained is refused at once.
    """

    def __init__(
        self,
        leader: Leader,
        data: SplitDataset,
        independent: bool,
        method: Method,
        solver: Solver | None,
    ) -> None:
        method = method.resolved(is_local=False)
        self._leader, self._data, self._method, self._solver = leader, data, method, solver
        self._independent, (channels, steps) = independent, leader.bounds.lower.shape
        if len(data.training) < FEWEST_SAMPLES or not len(data.held_out):
            raise InputError(
                f"The dataset has {len(data.training)} samples for training and "
                f"{len(data.held_out)} held out. Give at least {FEWEST_SAMPLES} and 1."
            )
        shape = Shape(channels, data.training.outcomes.shape[1], steps, independent)
        architecture = checked_architecture(method, shape, solver)
        check_ensemble_size(method.scheme, architecture, len(data.training))

    def is_of(self, oracle: Oracle) -> bool:
        """Tell by one clearing whether the oracle's follower is the one that made the dataset."""
        best = self._data.held_out[self._ranking[0][:1]]
        found, _ = oracle.label(best.decisions, "Verification")
        if oracle.failures:
            raise NotConverged(oracle.failures[0])
        wanted = best.outcomes if self._data.check is None else self._data.check[None]
        same_shape = found.outcomes.shape == wanted.shape
        return same_shape and np.allclose(found.outcomes, wanted, _RELATIVE, _CENT)

    def run(self, workspace: Workspace, clock: Clock, oracle: Oracle | None) -> Fitted:
        """Train and pick. With an ``oracle``, the members' optima and their mean are verified."""
        leader = oracle.leader if oracle else self._leader
        training, held_out, lap = self._data.training, self._data.held_out, clock.stopwatch()
        sampled = Box(training.decisions.min(axis=0), training.decisions.max(axis=0))
        bounds = sampled.within(leader.bounds)  # a network knows nothing outside its samples
        region = Region.whole(bounds, bounds.clip(resting_decision(leader)))
        learner = Learner(leader, self._independent, self._method, workspace, lambda _: sampled)
        trained = learner.learn(1, training, region)
        lap("training")
        proposals = Proposer(leader, self._solver, workspace).propose(1, trained.ensemble, region)
        lap("meta_models")
        candidates = with_their_mean(leader, proposals.decisions)
        values = predicted_profits(leader, trained.ensemble, candidates)
        row = int(np.argmax(values))
        verified, profits = training[:0], np.full(len(candidates), nan)
        if oracle:
            verified, profits = oracle.profits_of(candidates)
        iteration = Iteration(
            number=1,
            radius=float(region.unit.max()),
            decisions=proposals.decisions,
            computed=proposals.computed,
            actual=profits[:-1],
            mean_actual=float(profits[-1]),
            best=verified.best(),
            profit_before=nan,
            profit_so_far=float(np.fmax.reduce(profits)),
            samples=len(training),
            lost_samples=0,
            clearings=oracle.clearings if oracle else 0,
            seconds=lap("verification"),
            history=trained.history,
            quality=learner.errors(trained, verified) | proposals.effort,
        )
        workspace.listen(iteration)
        predicted = predicted_profits(leader, trained.ensemble, held_out.decisions)
        scores = errors_on(leader, trained.ensemble, held_out) | proposals.effort
        scores["ranking_regret"] = self._ranking_regret(predicted, workspace)
        fitted = Fitted(iteration, scores, candidates[row], float(values[row]), predicted)
        if oracle is None:
            return fitted
        own = verified[np.flatnonzero(np.isfinite(profits)) == row].best() or _resting(oracle)
        oracle.verify(leader.repair(held_out.decisions[self._ranking[0][:1]]), "Verification")
        oracle.report_failures()
        assert oracle.best is not None
        totals = oracle.clearings, oracle.solves, ((oracle.clearings, own.profit),)
        search = SearchResult(own.decision, own.outcome, own.profit, (iteration,), *totals)
        search = confirm(oracle, [own]).ending(search, oracle)
        return replace(fitted, search=search, best_profit=oracle.best.profit)

    @cached_property
    def _ranking(self) -> tuple[Array, bool]:
        return _rankable(self._leader, self._data.held_out)

    def _ranking_regret(self, predicted: Array, workspace: Workspace) -> float:
        """Return what the held-out decision that is predicted best loses against the best one."""
        (rows, are_feasible), profits = self._ranking, self._data.held_out.profits
        if not are_feasible:
            workspace.listen(
                Note("No held-out schedule is feasible, so ranking_regret ranks infeasible ones.")
            )
        return float(profits[rows[0]] - profits[rows[np.argmax(predicted[rows])]])


def _resting(oracle: Oracle) -> Verified:
    """Verify the resting decision, which takes the place of a pick that has no outcome."""
    oracle.workspace.listen(
        Note("The schedule that the ensemble picked does not clear, so it counts as staying idle.")
    )
    if (found := clear_start(oracle, None).best()) is None:
        raise NoOutcome("Neither the pick nor resting had an outcome. Loosen the lower level.")
    return found
