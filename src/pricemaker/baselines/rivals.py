"""The baselines of a bid under uncertainty, cleared on the same test scenarios as the bid."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

from pricemaker.arrays import Array
from pricemaker.baselines.compare import Comparison, compare
from pricemaker.baselines.foresight import perfect_foresight
from pricemaker.baselines.settings import BaselineSettings
from pricemaker.bidding.problem import StorageProblem, pose
from pricemaker.errors import SolverError
from pricemaker.hedging.bidder import Bidder
from pricemaker.hedging.brief import Fitted
from pricemaker.hedging.outlook import Trial
from pricemaker.scenarios.scenario import Scenario


@dataclass(frozen=True)
class Rival:
    """One without a ``trial`` has no schedule, and ``facts`` say why."""

    facts: Comparison
    trial: Trial | None = None
    decision: Array | None = None  # None where it differs by scenario


class Rivals:
    def __init__(
        self, bidder: Bidder, test: Sequence[Scenario], settings: BaselineSettings, seed: int
    ) -> None:
        self._bidder, self._test, self._settings = bidder, test, settings
        market, place = bidder.outlook.market, bidder.workspace / "forecast"
        self._plain = StorageProblem(bidder.fleet, market, None, place, seed)
        self._posed = cache(
            partial(pose, bidder.fleet, market, place, tolerance=bidder.brief.tolerance, seed=seed)
        )

    def named(self, names: Sequence[str] | None) -> dict[str, Rival]:
        """``exact`` and ``uncoupled`` take all the fitting scenarios, and the rest the forecast."""
        on_curves = "exact" if self._bidder.separable else "uncoupled"
        return {
            name: self.fitted(lambda: self._bidder.optimum)
            if name in (on_curves, "uncoupled")
            else self._on_forecast(name)
            for name in ((on_curves, "price_taker") if names is None else names)
        }

    def fitted(self, fit: Callable[[], Fitted]) -> Rival:
        started = time.perf_counter()
        try:
            found = fit()
        except SolverError as error:
            return Rival(Comparison("solver failed", time.perf_counter() - started, str(error)))
        facts = Comparison("verified", time.perf_counter() - started, None, found.value)
        return self._tested(facts, found.decision)

    def foresight(self, clearings: int, known: Sequence[Trial]) -> Rival:
        """In no scenario does it earn less than one of the ``known`` bids."""
        bidder, started = self._bidder, time.perf_counter()
        tolerance = bidder.brief.tolerance_for(len(self._test))
        trial = perfect_foresight(
            bidder.outlook, bidder.fleet, self._test, tolerance, clearings, known
        )
        caveat = f"It is the best found in {clearings} clearings a scenario, and may be more."
        seconds = time.perf_counter() - started
        return Rival(Comparison("verified", seconds, None if bidder.separable else caveat), trial)

    def _on_forecast(self, name: str) -> Rival:
        problem = self._plain if name in ("price_taker", "exact") else self._posed()
        found = compare(problem, [name], self._settings)[name]
        if found.decision is None:
            return Rival(found)
        return self._tested(replace(found, status="verified", details={}), found.decision)

    def _tested(self, facts: Comparison, decision: Array) -> Rival:
        bidder = self._bidder
        trial = bidder.outlook.trial(bidder.fleet, decision, self._test, "Baselines")
        return Rival(facts, trial, decision)
