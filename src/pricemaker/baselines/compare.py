"""Run baselines and price each one's schedule on the real market."""

import json
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

from pricemaker.baselines.base import NoSolution, NotApplicable, Proposal
from pricemaker.baselines.competitive import competitive, price_taker
from pricemaker.baselines.dc_bilevel.baseline import dc_bilevel
from pricemaker.baselines.exact import exact, uncoupled
from pricemaker.baselines.foresight import perfect_foresight
from pricemaker.baselines.local_search import direct_search, gradient
from pricemaker.baselines.settings import BaselineSettings
from pricemaker.baselines.single_level_ac import single_level_ac
from pricemaker.bidding.bidder import Bidder
from pricemaker.bidding.problem import StorageProblem, build_problem
from pricemaker.bidding.request import FittedSchedule
from pricemaker.bidding.scenario_markets import ScenarioResults
from pricemaker.market.base import cut_short_note
from pricemaker.optim.solvers.milp import OutOfTime
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import SolverError
from pricemaker.runtime.events import Note, Progress
from pricemaker.scenarios.scenario import Scenario
from pricemaker.scheme.oracle import stamp_of
from pricemaker.scheme.results import Verified

BASELINES: dict[str, Callable[[StorageProblem, BaselineSettings], Proposal]] = {
    method.__name__: method
    for method in (
        exact,
        uncoupled,
        price_taker,
        competitive,
        dc_bilevel,
        single_level_ac,
        direct_search,
        gradient,
    )
}


@dataclass(frozen=True)
class Comparison:
    """``status`` is "verified", "does not clear", "no solution", "not applicable" or
    "solver failed".
    """

    status: str
    seconds: float
    reason: str | None = None
    expected_profit: float | None = None
    details: dict[str, Any] = field(default_factory=dict)
    verified: Verified | None = None
    decision: Array | None = None  # feasible, whether it clears or not


def compare(
    problem: StorageProblem, names: Sequence[str] | None, settings: BaselineSettings
) -> dict[str, Comparison]:
    """With no ``names``, the cheap baselines that apply."""
    if names is None:
        on_curves = "exact" if problem.separable else "uncoupled"
        applies = {
            on_curves: problem.curves,
            "price_taker": True,
            "competitive": problem.market.case or problem.separable,
        }
        names = [name for name in applies if applies[name]]
    comparisons = {}
    for name in names:
        problem.workspace.listen(Progress(f"Baseline {name}", 0, 1))
        started = time.perf_counter()
        try:
            found = _compare(problem, name, settings)
        except SolverError as error:
            found = Comparison("solver failed", time.perf_counter() - started, str(error))
        if found.reason and found.status in ("verified", "solver failed"):
            problem.workspace.listen(Note(f"Baseline {name}: {found.reason}"))
        comparisons[name] = found
        problem.workspace.listen(Progress(f"Baseline {name}", 1, 1))
    return comparisons


def _compare(problem: StorageProblem, name: str, settings: BaselineSettings) -> Comparison:
    def propose() -> dict[str, Any]:
        started, bundle = time.perf_counter(), {}
        facts: dict[str, Any]
        try:
            proposal = BASELINES[name](problem, settings)
            bundle["decision"] = proposal.decision
            facts = {"expected_profit": proposal.expected, "details": proposal.details}
            facts["reason"] = proposal.caveat
        except OutOfTime:
            facts = {"status": "no solution", "reason": "It found none in baseline.max_minutes."}
        except NoSolution as error:
            facts = {"status": "no solution", "reason": str(error)}
        except NotApplicable as error:
            facts = {"status": "not applicable", "reason": str(error)}
        return bundle | {"facts": json.dumps(facts | {"seconds": time.perf_counter() - started})}

    journal, stamp = problem.workspace.journal / "baselines", stamp_of(problem.market)
    bundle: Any = journal.load(name)
    if bundle is None or bundle.get("stamp") != stamp:
        journal.save(name, bundle := propose() | {"stamp": stamp})
    facts = json.loads(str(bundle["facts"]))
    if "decision" not in bundle:
        return Comparison(**facts)
    verified = problem.verify(bundle["decision"])
    if verified and problem.market.was_cut_short(verified.record):
        facts["reason"] = " ".join(
            filter(None, (facts["reason"], cut_short_note("for its schedule")))
        )
    if verified:
        return Comparison("verified", verified=verified, decision=verified.decision, **facts)
    decision = problem.fleet.repair(bundle["decision"][None])[0]
    return Comparison("does not clear", decision=decision, **facts)


@dataclass(frozen=True)
class Rival:
    """One without a ``trial`` has no schedule, and ``facts`` say why."""

    facts: Comparison
    trial: ScenarioResults | None = None
    decision: Array | None = None  # None where it differs by scenario


class Rivals:
    def __init__(
        self, bidder: Bidder, test: Sequence[Scenario], settings: BaselineSettings, seed: int
    ) -> None:
        self._bidder, self._test, self._settings = bidder, test, settings
        market, place = bidder.markets.market, bidder.workspace / "forecast"
        self._plain = StorageProblem(bidder.fleet, market, None, place, seed)
        self._posed = cache(
            partial(
                build_problem,
                bidder.fleet,
                market,
                place,
                tolerance=bidder.request.tolerance,
                seed=seed,
            )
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

    def fitted(self, fit: Callable[[], FittedSchedule]) -> Rival:
        started = time.perf_counter()
        try:
            found = fit()
        except SolverError as error:
            return Rival(Comparison("solver failed", time.perf_counter() - started, str(error)))
        facts = Comparison("verified", time.perf_counter() - started, None, found.value)
        return self._tested(facts, found.decision)

    def foresight(self, clearings: int, known: Sequence[ScenarioResults]) -> Rival:
        """In no scenario does it earn less than one of the ``known`` bids."""
        bidder, started = self._bidder, time.perf_counter()
        tolerance = bidder.request.tolerance_for(len(self._test))
        trial = perfect_foresight(
            bidder.markets, bidder.fleet, self._test, tolerance, clearings, known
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
        trial = bidder.markets.trial(bidder.fleet, decision, self._test, "Baselines")
        return Rival(facts, trial, decision)
