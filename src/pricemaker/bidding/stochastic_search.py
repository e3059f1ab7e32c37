"""The scheme for many scenarios: the same loop as on a known day, against their sample average.

Where price curves describe the market, their mean is the follower and costs no clearing. Otherwise
a ``ScenarioOracle`` clears each training sample in one scenario, and only the few candidates for
the result in all of them. There the default loss is the squared error, under which the networks
learn the mean price.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np

from pricemaker.bidding.request import BidRequest, FittedSchedule
from pricemaker.bidding.scenario_curves import ScenarioCurves
from pricemaker.bidding.scenario_markets import ScenarioMarkets, ScenarioResults, market_in
from pricemaker.market.base import Market
from pricemaker.optim.solvers.base import Solver
from pricemaker.problem import (
    Follower,
    Response,
    SecondOrderResponse,
    is_smoothable,
    profit,
    respond_smoothly,
)
from pricemaker.runtime.arrays import Array, Box
from pricemaker.runtime.pool import InlinePool, PerProcess
from pricemaker.runtime.store import digest
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.risk import Risk
from pricemaker.scenarios.sampling import sample_of, systematic_sample
from pricemaker.scenarios.scenario import Scenario, weights_of
from pricemaker.scheme.budget import Clock
from pricemaker.scheme.guides.continuation import Continuation, Path
from pricemaker.scheme.oracle import NoOutcome, Oracle
from pricemaker.scheme.plan import Plan, plan_of
from pricemaker.scheme.results import Dataset, Iteration, SearchResult
from pricemaker.scheme.settings import Method
from pricemaker.scheme.structure import Structure
from pricemaker.storage.fleet import Fleet

LARGEST_SAMPLE = 25  # of scenarios, so that the clearings do not grow with their number
_VERIFICATIONS = 12  # the sample is small enough for the budget to verify this many schedules
_WEIGHED = 500  # decisions of a batch, from which the weights of its scenarios are found
# The continuation stops before the smoothing reaches zero. Going on would overfit the price jumps
# of the sampled scenarios, and earn nothing more out of sample.
_SHORT_PATH = Path(first=5e-3, reach=1 / 6, stages=2, unverified=2, frugal=False, solves=6)


def search_on_curves(
    fleet: Fleet, curves: ScenarioCurves, request: BidRequest, workspace: Workspace, clock: Clock
) -> FittedSchedule:
    """Run the scheme with the scenarios' mean price curves in the place of the market."""
    assert request.method is not None
    fleet, follower = replace(fleet, clearing=curves.domain), _MeanCurves(curves, request.risk)
    fleet.check_reachable()
    plan = plan_of(fleet, follower, request.method, request.solver, Structure(free_labels=True))

    def search(workspace: Workspace) -> SearchResult:
        return plan.run(Oracle(fleet, follower, workspace, follower), clock)

    return _in_sample(search, workspace, clearings=0)


def plan_on_markets(fleet: Fleet, market: Market, method: Method, solver: Solver | None) -> Plan:
    """Return the plan of ``search_on_markets``."""
    guide = _follow_average if is_smoothable(market) else None
    known = Structure(guide=guide, scenarios=True, smooth_steps=fleet.steps_an_hour)
    return plan_of(fleet, market, method, solver, known)


def search_on_markets(
    plan: Plan,
    markets: ScenarioMarkets,
    fleet: Fleet,
    scenarios: Sequence[Scenario],
    starts: Array,
    risk: Risk,
    reserved: int,
    workspace: Workspace,
    clock: Clock,
) -> FittedSchedule:
    """Run a plan on real clearings of the scenarios, from the best of some feasible ``starts``.

    ``reserved`` clearings of ``scheme.max_clearings`` are spent already, or kept for later.
    """
    scheme, rng = plan.method.scheme, np.random.default_rng([plan.method.seed, 13])
    verifications = max(_VERIFICATIONS, 2 * (scheme.members + 3) * (scheme.rules == "paper"))
    size = np.clip(((scheme.max_clearings or inf) - reserved) / verifications, 1, LARGEST_SAMPLE)
    average = _SampleAverage(markets, fleet, risk, sample_of(scenarios, int(size), rng))

    def search(workspace: Workspace) -> SearchResult:
        oracle, before = ScenarioOracle(average, workspace, rng, reserved), markets.clearings
        try:
            return plan.run(oracle, clock, starts=starts)
        finally:
            smoothed = oracle.clearings - (markets.clearings - before)
            markets.clearings += smoothed
            markets.solves += smoothed

    try:
        return _in_sample(search, workspace)
    except NoOutcome:  # no start clears in any scenario, and each of them counts as 0 $
        return FittedSchedule(starts[0], 0.0)


def _in_sample(
    search: Callable[[Workspace], SearchResult], workspace: Workspace, **changes: Any
) -> FittedSchedule:
    """Run a search and mark its iterations as "fitted", since their profits are in-sample.

    ``changes`` replace further fields of each ``Iteration``.
    """

    def marked(event: Any) -> Any:
        return replace(event, basis="fitted", **changes) if isinstance(event, Iteration) else event

    found = search(replace(workspace, listen=lambda event: workspace.listen(marked(event))))
    return FittedSchedule.of(replace(found, iterations=tuple(map(marked, found.iterations))))


def _follow_average(oracle: Oracle, left: Callable[[], float]) -> bool:
    """Guide the search by a few Newton steps on the mean of the scenarios' smoothed markets."""
    assert oracle.best is not None
    continuation = Continuation(oracle, left, "Smoothed scenarios", second_order=True)
    return continuation.follow(oracle.best.decision, _SHORT_PATH) or left() <= 1


@dataclass(frozen=True)
class _MeanCurves(Follower):
    """A follower whose prices are a weighted mean of the scenarios' price curves.

    The weights make the profit at those prices equal to the objective of ``risk``.
    """

    curves: ScenarioCurves
    risk: Risk
    independent_steps: bool = True

    @property
    def domain(self) -> Box:
        return self.curves.domain

    def respond(self, decision: Array) -> Array:
        return self._weights(decision[None]) @ self.curves.prices(decision)

    def outcomes(self, decisions: Array) -> Array:
        """Label a batch under one set of weights, so a step's label depends only on its power."""
        return self.curves.mixed(self._weights(decisions[:_WEIGHED])).outcomes(decisions)

    def _weights(self, decisions: Array) -> Array:
        revenues = -(self.curves.prices(decisions[:, 0]) * decisions).sum(axis=-1)
        return self.risk.weights(revenues, self.curves.weights).mean(axis=0)


class _SampleAverage(Follower):
    """A follower whose prices are a weighted mean of real clearings in a ``sample`` of scenarios.

    The weights make the profit at those prices equal to the objective of ``risk``. It spreads its
    scenarios over the pool itself, so it must be called in the main process.
    """

    def __init__(
        self, markets: ScenarioMarkets, fleet: Fleet, risk: Risk, sample: Sequence[Scenario]
    ) -> None:
        self.markets, self.fleet, self.risk, self.sample = markets, fleet, risk, sample
        self.independent_steps = markets.market.independent_steps
        self.fingerprint = digest(markets.market.fingerprint, sample, risk)

    def respond(self, decision: Array) -> Array | None:
        results, weights = self.cleared(decision, "Verification")
        return np.tensordot(weights, np.nan_to_num(results.prices), 1) if weights.any() else None

    def cleared(self, decision: Array, stage: str) -> tuple[ScenarioResults, Array]:
        """Return a schedule's clearing in every scenario, and the scenarios' risk weights.

        A scenario without prices has a weight of zero.
        """
        results = self.markets.clear(self.fleet, decision, self.sample, stage)
        weights = self.risk.weights(results.values, results.weights) * results.cleared
        weights = weights if weights.any() else results.weights * results.cleared
        return results, weights / (weights.sum() or 1)

    def respond_smoothly(
        self, decision: Array, smoothing: float, start: Array | None
    ) -> Response | None:
        """Return the weighted mean of the scenarios' smoothed responses.

        ``start`` has a row for each scenario, to warm-start its solver. Without it, a scenario that
        has no response is left out. Its row of the new start is NaN, which keeps it out of the
        calls that continue from there.
        """
        starts = [None] * len(self.sample) if start is None else start
        asked = [n for n, own in enumerate(starts) if own is None or np.isfinite(own).any()]
        tasks = [(self.sample[n], decision, smoothing, starts[n]) for n in asked]
        found = zip(asked, self.markets.map(_respond_smoothly, tasks), strict=True)
        answers = {n: answer for n, answer in found if answer}
        if not answers or (start is not None and len(answers) < len(asked)):
            return None
        outcomes, jacobians, own_starts, terms = zip(
            *((a.outcome, a.jacobian, a.start, a.second_order) for a in answers.values()),
            strict=True,
        )
        profits = profit(self.fleet, decision[None], np.array(outcomes))
        weights = self.risk.weights(profits, weights_of(self.sample[n] for n in answers))
        next_start = np.full((len(self.sample), len(own_starts[0])), np.nan)
        next_start[list(answers)] = own_starts
        return SecondOrderResponse(
            np.tensordot(weights, outcomes, 1),
            np.tensordot(weights, jacobians, 1),
            start=next_start,
            second_order=np.vstack(
                [np.cbrt(w) * own for w, own in zip(weights, terms, strict=True)]
            ),
        )


def _respond_smoothly(shared: PerProcess[Market], scenario: Scenario, *call: Any) -> Any:
    return respond_smoothly(market_in(shared, scenario), *call)


class ScenarioOracle(Oracle):
    """An oracle that verifies a schedule in all scenarios of a sample, and labels it in one."""

    def __init__(
        self, average: _SampleAverage, workspace: Workspace, rng: np.random.Generator, reserved: int
    ) -> None:
        super().__init__(average.fleet, average, workspace)
        self._average, self._rng, self.pool = average, rng, InlinePool()
        self.cost, self.reserved = len(average.sample), reserved

    def label(self, decisions: Array, stage: str) -> tuple[Dataset, Array]:
        """Label each schedule from a clearing in one scenario, drawn by weight.

        The label is the best schedule's mean price, plus the difference between the two schedules'
        prices in that scenario. This control variate removes most of the variance between
        scenarios, and leaves the mean as it is.
        """
        average, labels = self._average, np.full(decisions.shape, np.nan)
        if self.best is not None:
            centre, weights = average.cleared(self.best.decision, stage)
            own = systematic_sample(weights, len(decisions), self._rng)
            with self._counting():
                scenarios = [average.sample[n] for n in own]
                found = average.markets.clear_each(average.fleet, list(decisions), scenarios, stage)
            self.failures += filter(None, [found.failure])
            labels = found.prices - centre.prices[own] + self.best.outcome
        dataset = Dataset(decisions, labels, profit(self.leader, decisions, labels))
        cleared = np.isfinite(dataset.profits)
        return self._noted(decisions, dataset[cleared], cleared)

    def _label(self, decisions: Array, stage: str) -> tuple[Dataset, Array, Array]:
        """Clear each schedule in all scenarios. One in which it has no prices counts as 0 $."""
        average, outcomes, values = self._average, [], []
        with self._counting():
            for decision in decisions:
                results, _ = average.cleared(decision, stage)
                self.failures += filter(None, [results.failure])
                outcomes.append(average.respond(decision))
                values.append(average.risk.value(results.values, results.weights))
        cleared = np.array([outcome is not None for outcome in outcomes])
        known = np.array([outcome for outcome in outcomes if outcome is not None])
        return Dataset(decisions[cleared], known, np.array(values)[cleared]), cleared, np.empty(0)

    @contextmanager
    def _counting(self) -> Iterator[None]:
        """Add the clearings that the markets make within the block to this oracle's count."""
        before = self._average.markets.clearings
        yield
        self.clearings += self._average.markets.clearings - before
