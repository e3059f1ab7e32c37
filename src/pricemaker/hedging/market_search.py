"""Algorithm 1 for many scenarios where curves do not apply: each sample is cleared on one of them.

A network with a squared-error loss then learns the mean price. Only the few schedules that may
become the answer are cleared on a whole panel, so the cost does not grow with the scenarios.
"""

from collections.abc import Sequence
from dataclasses import asdict, replace
from math import inf, nan

import numpy as np

from pricemaker.arrays import Array
from pricemaker.events import Note
from pricemaker.hedging.brief import Brief, Fitted
from pricemaker.hedging.outlook import Outlook, Trial
from pricemaker.hedging.panel import LARGEST_PANEL, evenly, panel_of
from pricemaker.hedging.smoothed_panel import follow_panel
from pricemaker.problem import is_smoothable, profit
from pricemaker.scenarios.scenario import Scenario
from pricemaker.scheme.adaptive import NearbyClearings
from pricemaker.scheme.clock import Clock
from pricemaker.scheme.history import Dataset, Iteration
from pricemaker.scheme.learning import Learner
from pricemaker.scheme.proposals import Proposer
from pricemaker.scheme.region import Region
from pricemaker.scheme.rules import DRIED_UP
from pricemaker.scheme.sampling import FEWEST_SAMPLES
from pricemaker.scheme.start import resting_decision
from pricemaker.storage.fleet import Fleet
from pricemaker.workspace import Workspace

_ITERATIONS = 10
_FIRST_RADIUS, _RADIUS_AFTER_GUIDE, _SHRINK_AFTER_GAIN = 0.3, 0.02, 0.8
_ON_THE_WAY = np.array([1.0, 0.5])  # shares of the move to the members' mean
_PANELS = 12  # that a budget must pay for


class MarketSearch:
    """It spends at most so many ``clearings``."""

    def __init__(
        self, outlook: Outlook, fleet: Fleet, brief: Brief, workspace: Workspace, clearings: float
    ) -> None:
        assert brief.method is not None
        design = brief.method.surrogate.model_copy(update={"loss": "mse"})
        self._method = brief.method.model_copy(update={"surrogate": design})
        self._outlook, self._fleet, self._risk = outlook, fleet, brief.risk
        self._workspace, self._limit = workspace, outlook.clearings + clearings
        self._size = int(np.clip(clearings / _PANELS, 1, LARGEST_PANEL))
        self._learner = Learner(fleet, outlook.market.independent_steps, self._method, workspace)
        self._proposer = Proposer(fleet, brief.solver, workspace)
        self._lessons, self._history = NearbyClearings(), list[Iteration]()

    def run(self, scenarios: Sequence[Scenario], starts: Array, clock: Clock) -> Fitted:
        """From the best of some feasible schedules."""
        scheme, rng = self._method.scheme, np.random.default_rng([self._method.seed, 13])
        panel, size = panel_of(scenarios, self._size, rng), scheme.market_samples or scheme.samples
        kept = len(panel) * (len(_ON_THE_WAY) + (len(panel) < len(scenarios)))
        best, value, _ = self._best(starts, panel)
        radius, most, barren = _FIRST_RADIUS, scheme.max_iterations or _ITERATIONS, 0
        if (guided := self._guided(best, panel, kept)) is not None:
            best, value, _ = self._best([best, guided], panel)
            radius, most, size = _RADIUS_AFTER_GUIDE, 1, max(size // 3, 2 * FEWEST_SAMPLES)
        whole = Region.whole(self._fleet.bounds, resting_decision(self._fleet))
        while (number := len(self._history) + 1) <= most and barren < scheme.patience:
            count = int(min(size, self._limit - self._outlook.clearings - kept))
            if count < 2 * FEWEST_SAMPLES or clock.read() > 60 * (scheme.max_minutes or inf):
                break
            panel = panel_of(scenarios, self._size, rng) if number > 1 else panel
            region = replace(whole, centre=best, radius=radius)
            if (found := self._iterate(number, region, panel, count, rng, clock)) is None:
                break
            best, value = found
            gained = value - self._history[-1].profit_before > DRIED_UP * abs(value)
            radius, barren = (
                (radius * _SHRINK_AFTER_GAIN, 0) if gained else (radius / 2, barren + 1)
            )
        if not self._history:
            cause = "too few samples cleared, or the budget was spent"
            self._workspace.listen(Note(f"No iteration ran on the scenarios: {cause}."))
        return Fitted(best, value, tuple(self._history))

    def _guided(self, start: Array, panel: Sequence[Scenario], kept: int) -> Array | None:
        """It leaves enough of the budget for its own check and for one iteration."""
        scheme, outlook = self._method.scheme, self._outlook
        if not (scheme.guided and scheme.rules == "adaptive" and is_smoothable(outlook.market)):
            return None
        left = self._limit - outlook.clearings - len(panel) - kept - 2 * FEWEST_SAMPLES
        journal = self._workspace.journal / "smoothing"
        return follow_panel(
            outlook, self._fleet, self._risk, self._trial(start, panel), left, journal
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
        self, region: Region, centre: Trial, count: int, rng: np.random.Generator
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
        own = evenly(weights, count, rng)
        scenarios = [centre.scenarios[i] for i in own]
        trial = self._outlook.trials(fleet, list(decisions), scenarios, "Dataset")
        mean = np.tensordot(weights / weights.sum(), np.nan_to_num(centre.prices), 1)
        labels = trial.prices - centre.prices[own] + mean
        dataset = Dataset(decisions, labels, profit(fleet, decisions, labels))
        return dataset[np.isfinite(dataset.profits)]

    def _trial(self, decision: Array, panel: Sequence[Scenario]) -> Trial:
        return self._outlook.trial(self._fleet, decision, panel, "Verification")

    def _best(
        self, decisions: Sequence[Array] | Array, panel: Sequence[Scenario]
    ) -> tuple[Array, float, list[float]]:
        trials = (self._trial(decision, panel) for decision in decisions)
        values = [float(self._risk.value(trial.profits, trial.weights)) for trial in trials]
        return decisions[int(np.argmax(values))], max(values), values
