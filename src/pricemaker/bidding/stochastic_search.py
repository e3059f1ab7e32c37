"""Algorithm 1 for many scenarios where curves do not apply: each sample is cleared on one of them.

A network with a squared-error loss then learns the mean price. Only the few schedules that may
become the answer are cleared on a whole panel, so the cost does not grow with the scenarios.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from math import inf, nan
from typing import Any

import numpy as np

from pricemaker.bidding.dynamic_programming import best_schedule
from pricemaker.bidding.request import BidRequest, FittedSchedule
from pricemaker.bidding.scenario_curves import ScenarioCurves
from pricemaker.bidding.scenario_markets import ScenarioMarkets, ScenarioResults, market_in
from pricemaker.market.base import GridMarket
from pricemaker.problem import (
    Follower,
    Response,
    SecondOrderResponse,
    is_smoothable,
    profit,
    respond_smoothly,
)
from pricemaker.runtime.arrays import Array, Box
from pricemaker.runtime.events import Note, Progress
from pricemaker.runtime.pool import PerProcess
from pricemaker.runtime.store import Bundle, Store, digest
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.risk import Risk
from pricemaker.scenarios.scenario import Scenario, weights_of
from pricemaker.scheme.adaptive import NearbyClearings
from pricemaker.scheme.budget import Clock
from pricemaker.scheme.guides.continuation import typical_revenue
from pricemaker.scheme.guides.newton import Position, TrustRegionNewton
from pricemaker.scheme.learning import Learner
from pricemaker.scheme.oracle import Oracle, resting_decision
from pricemaker.scheme.plan import Aids, Plan
from pricemaker.scheme.proposals import Proposer
from pricemaker.scheme.region import Region
from pricemaker.scheme.results import Dataset, Iteration, Verified
from pricemaker.scheme.rules import NEGLIGIBLE_GAIN
from pricemaker.scheme.sampling import FEWEST_SAMPLES
from pricemaker.storage.fleet import Fleet

LARGEST_SAMPLE = 25


def systematic_sample(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """So many positions, each as often as its weight says to within one."""
    marks = (np.arange(count) + rng.random()) / count
    return np.minimum(np.searchsorted(weights.cumsum() / weights.sum(), marks), len(weights) - 1)


def sample_of(scenarios: Sequence[Scenario], size: int, rng: np.random.Generator) -> list[Scenario]:
    """All of them if they are so few, or else a draw that stands for them."""
    if len(scenarios) <= size:
        return list(scenarios)
    order = rng.permutation(len(scenarios))
    drawn = np.unique(
        order[systematic_sample(weights_of(scenarios)[order], size, rng)], return_counts=True
    )
    return [replace(scenarios[i], weight=float(n)) for i, n in zip(*drawn, strict=True)]


_WEIGHED = 500  # samples of a batch, from which its weights are found


def best_on_own_curves(
    fleet: Fleet, curves: Sequence[ScenarioCurves], risk: Risk
) -> FittedSchedule:
    """Each battery as if the others were idle."""
    found = [best_schedule(fleet.alone(b), own, risk) for b, own in enumerate(curves)]
    decision = fleet.repair(np.vstack([decision for decision, _ in found])[None])[0]
    return FittedSchedule(decision, sum(value for _, value in found))


def search_on_curves(
    fleet: Fleet, curves: ScenarioCurves, request: BidRequest, workspace: Workspace, clock: Clock
) -> FittedSchedule:
    """The scheme, with the curves in the place of the market."""
    assert request.method is not None
    fleet, follower = replace(fleet, clearing=curves.domain), _Weighed(curves, request.risk)
    fleet.check_reachable()

    def relay(event: object) -> None:
        workspace.listen(_as_fitted(event) if isinstance(event, Iteration) else event)

    plan = Plan(fleet, follower, request.method, request.solver, Aids(stand_in=True))
    oracle = Oracle(fleet, follower, replace(workspace, listen=relay), follower)
    found = plan.run(oracle, clock)
    return FittedSchedule(found.decision, found.profit, tuple(map(_as_fitted, found.iterations)))


def _as_fitted(iteration: Iteration) -> Iteration:
    return replace(iteration, clearings=0, basis="fitted")


@dataclass(frozen=True)
class _Weighed(Follower):
    """Its price is a mean over the scenarios, weighted so that the profit is the risk's value."""

    curves: ScenarioCurves
    risk: Risk
    independent_steps: bool = True

    @property
    def domain(self) -> Box:
        return self.curves.domain

    def respond(self, decision: Array) -> Array:
        return self._weights(decision[None]) @ self.curves.prices(decision)

    def outcomes(self, decisions: Array) -> Array:
        """A batch shares its weights, so that each step's label depends on that step alone."""
        return self.curves.mixed(self._weights(decisions[:_WEIGHED])).outcomes(decisions)

    def _weights(self, decisions: Array) -> Array:
        revenues = -(self.curves.prices(decisions[:, 0]) * decisions).sum(axis=-1)
        return self.risk.weights(revenues, self.curves.weights).mean(axis=0)


_STAGE = "Smoothed scenarios"
_SMOOTHINGS = 5e-3, 1.6e-3  # of a step's typical revenue
_SOLVES_A_STAGE = 6  # of each scenario
_REACH = 1 / 6  # of half the range, for the first step


def follow_panel(
    markets: ScenarioMarkets,
    fleet: Fleet,
    risk: Risk,
    start: ScenarioResults,
    clearings: float,
    journal: Store,
) -> Array | None:
    """From the schedule of ``start``, on the scenarios in which that cleared."""
    panel = [s for s, cleared in zip(start.scenarios, start.cleared, strict=True) if cleared]
    most = int(min(_SOLVES_A_STAGE, clearings / len(_SMOOTHINGS) / max(len(panel), 1)))
    if not panel or most < 2:
        return None
    origin = Verified(start.decisions[start.cleared][0], start.mean_prices, start.mean)
    name = digest(markets.market.fingerprint, origin.decision, panel, most)
    found = journal.load_or_compute(
        name, partial(_climb, _Mean(markets, fleet, risk, panel), origin, most)
    )
    markets.clearings += int(found["solves"])
    markets.solves += int(found["solves"])
    return found.get("decision")


class _Mean(Follower):
    """Weighted so that the profit is the risk's value."""

    def __init__(
        self, markets: ScenarioMarkets, fleet: Fleet, risk: Risk, panel: Sequence[Scenario]
    ) -> None:
        self.markets, self.fleet, self._risk, self._panel = markets, fleet, risk, panel
        self.count = 0

    def respond(self, decision: Array) -> Array | None:
        trial = self.markets.trial(self.fleet, decision, self._panel, _STAGE)
        return trial.mean_prices if trial.cleared.all() else None

    def respond_smoothly(
        self, decision: Array, smoothing: float, start: Array | None
    ) -> Response | None:
        """A scenario that has no answer to the very first call is left out."""
        starts = [None] * len(self._panel) if start is None else start
        tasks = [(s, decision, smoothing, own) for s, own in zip(self._panel, starts, strict=True)]
        answers: list[Any] = self.markets.map(_respond, tasks)
        if not self.count and any(answers):
            self._panel = [s for s, answer in zip(self._panel, answers, strict=True) if answer]
            answers = list(filter(None, answers))
        self.count += len(tasks)
        if not all(answers):
            return None
        outcomes = np.array([answer.outcome for answer in answers])
        profits = profit(self.fleet, decision[None], outcomes)
        weights = self._risk.weights(profits, weights_of(self._panel))
        return SecondOrderResponse(
            np.tensordot(weights, outcomes, 1),
            np.tensordot(weights, [answer.jacobian for answer in answers], 1),
            start=np.array([answer.start for answer in answers]),
            second_order=np.vstack(
                [np.cbrt(w) * a.second_order for w, a in zip(weights, answers, strict=True)]
            ),
        )


def _climb(mean: _Mean, origin: Verified, most: int) -> Bundle:
    fleet, listen, found = mean.fleet, mean.markets.workspace.listen, {}
    newton, typical = (
        TrustRegionNewton(fleet, mean, origin.outcome, True),
        typical_revenue(fleet, origin),
    )
    here = Position(origin.decision, _REACH * float(fleet.bounds.half_width.max()))
    listen(Progress(_STAGE, 0, len(_SMOOTHINGS)))
    for number, share in enumerate(_SMOOTHINGS, 1):
        if reached := newton.climb(here, None, share * typical, most)[0]:
            here, found = reached, {"decision": reached.decision}
        listen(Progress(_STAGE, number, len(_SMOOTHINGS)))
    return found | {"solves": np.array(mean.count)}


def _respond(shared: PerProcess[GridMarket], scenario: Scenario, *call: Any) -> Response | None:
    return respond_smoothly(market_in(shared, scenario), *call)


_ITERATIONS = 10
_FIRST_RADIUS, _RADIUS_AFTER_GUIDE, _SHRINK_AFTER_GAIN = 0.3, 0.02, 0.8
_ON_THE_WAY = np.array([1.0, 0.5])  # shares of the move to the members' mean
_PANELS = 12  # that a budget must pay for


class MarketSearch:
    """It spends at most so many ``clearings``."""

    def __init__(
        self,
        markets: ScenarioMarkets,
        fleet: Fleet,
        request: BidRequest,
        workspace: Workspace,
        clearings: float,
    ) -> None:
        assert request.method is not None
        design = request.method.surrogate.model_copy(update={"loss": "mse"})
        self._method = request.method.model_copy(update={"surrogate": design})
        self._outlook, self._fleet, self._risk = markets, fleet, request.risk
        self._workspace, self._limit = workspace, markets.clearings + clearings
        self._size = int(np.clip(clearings / _PANELS, 1, LARGEST_SAMPLE))
        self._learner = Learner(fleet, markets.market.independent_steps, self._method, workspace)
        self._proposer = Proposer(fleet, request.solver, workspace)
        self._lessons, self._history = NearbyClearings(), list[Iteration]()

    def run(self, scenarios: Sequence[Scenario], starts: Array, clock: Clock) -> FittedSchedule:
        """From the best of some feasible schedules."""
        scheme, rng = self._method.scheme, np.random.default_rng([self._method.seed, 13])
        panel, size = sample_of(scenarios, self._size, rng), scheme.market_samples or scheme.samples
        kept = len(panel) * (len(_ON_THE_WAY) + (len(panel) < len(scenarios)))
        best, value, _ = self._best(starts, panel)
        radius, most, stalled = _FIRST_RADIUS, scheme.max_iterations or _ITERATIONS, 0
        if (guided := self._guided(best, panel, kept)) is not None:
            best, value, _ = self._best([best, guided], panel)
            radius, most, size = _RADIUS_AFTER_GUIDE, 1, max(size // 3, 2 * FEWEST_SAMPLES)
        whole = Region.whole(self._fleet.bounds, resting_decision(self._fleet))
        while (number := len(self._history) + 1) <= most and stalled < scheme.patience:
            count = int(min(size, self._limit - self._outlook.clearings - kept))
            if count < 2 * FEWEST_SAMPLES or clock.read() > 60 * (scheme.max_minutes or inf):
                break
            panel = sample_of(scenarios, self._size, rng) if number > 1 else panel
            region = replace(whole, centre=best, radius=radius)
            if (found := self._iterate(number, region, panel, count, rng, clock)) is None:
                break
            best, value = found
            gained = value - self._history[-1].profit_before > NEGLIGIBLE_GAIN * abs(value)
            radius, stalled = (
                (radius * _SHRINK_AFTER_GAIN, 0) if gained else (radius / 2, stalled + 1)
            )
        if not self._history:
            cause = "too few samples cleared, or the budget was spent"
            self._workspace.listen(Note(f"No iteration ran on the scenarios: {cause}."))
        return FittedSchedule(best, value, tuple(self._history))

    def _guided(self, start: Array, panel: Sequence[Scenario], kept: int) -> Array | None:
        """It leaves enough of the budget for its own check and for one iteration."""
        scheme, markets = self._method.scheme, self._outlook
        if not (scheme.guided and scheme.rules == "adaptive" and is_smoothable(markets.market)):
            return None
        left = self._limit - markets.clearings - len(panel) - kept - 2 * FEWEST_SAMPLES
        journal = self._workspace.journal / "smoothing"
        return follow_panel(
            markets, self._fleet, self._risk, self._trial(start, panel), left, journal
        )

    def _iterate(
        self,
        number: int,
        region: Region,
        panel: Sequence[Scenario],
        count: int,
        rng: np.random.Generator,
        clock: Clock,
    ) -> tuple[Array, float] | None:
        lap, centre = clock.stopwatch(), region.centre
        samples = self._sample(region, self._trial(centre, panel), count, rng)
        (self._workspace.journal / f"iteration-{number}").save("dataset", asdict(samples))
        if len(dataset := self._lessons.training_set(samples, region)) < FEWEST_SAMPLES:
            return None
        lap("dataset")
        ensemble = self._learner.learn(number, dataset, region.box(), warm=True)
        lap("training")
        proposals, computed = self._proposer.propose(number, ensemble, region)
        lap("meta_models")
        moves = _ON_THE_WAY[:, None, None] * (proposals.mean(axis=0) - centre)
        best, value, values = self._best([centre, *self._fleet.repair(centre + moves)], panel)
        iteration = Iteration(
            number=number,
            radius=region.radius * float(region.unit.max()),
            decisions=proposals,
            computed=computed,
            actual=computed * nan,
            mean_actual=values[1],
            best=None,
            profit_before=values[0],
            profit_so_far=value,
            samples=len(samples),
            lost_samples=count - len(samples),
            clearings=self._outlook.clearings,
            seconds=lap("verification"),
            basis="fitted",
        )
        self._history.append(iteration)
        self._workspace.listen(iteration)
        return best, value

    def _sample(
        self, region: Region, centre: ScenarioResults, count: int, rng: np.random.Generator
    ) -> Dataset:
        """A label is the centre's mean price, plus the change that a sample makes in its scenario.

        That takes out most of what the scenario adds to the price, and leaves the mean as it is.
        """
        box, fleet = region.box(), self._fleet
        decisions = fleet.repair(rng.uniform(box.lower, box.upper, (count, *box.lower.shape)))
        weights = self._risk.weights(centre.profits, centre.weights) * centre.cleared
        if not weights.any():
            weights = centre.weights * centre.cleared
        if not weights.any():
            return Dataset(decisions[:0], decisions[:0], np.empty(0))
        own = systematic_sample(weights, count, rng)
        scenarios = [centre.scenarios[i] for i in own]
        trial = self._outlook.trials(fleet, list(decisions), scenarios, "Dataset")
        mean = np.tensordot(weights / weights.sum(), np.nan_to_num(centre.prices), 1)
        labels = trial.prices - centre.prices[own] + mean
        dataset = Dataset(decisions, labels, profit(fleet, decisions, labels))
        return dataset[np.isfinite(dataset.profits)]

    def _trial(self, decision: Array, panel: Sequence[Scenario]) -> ScenarioResults:
        return self._outlook.trial(self._fleet, decision, panel, "Verification")

    def _best(
        self, decisions: Sequence[Array] | Array, panel: Sequence[Scenario]
    ) -> tuple[Array, float, list[float]]:
        trials = (self._trial(decision, panel) for decision in decisions)
        values = [float(self._risk.value(trial.profits, trial.weights)) for trial in trials]
        return decisions[int(np.argmax(values))], max(values), values
