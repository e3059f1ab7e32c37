"""Run the baselines, and clear each one's schedule on the same scenarios as the bid."""

import json
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from pricemaker.baselines.base import NoSolution, NotApplicable, Proposal
from pricemaker.baselines.competitive import competitive, price_taker
from pricemaker.baselines.dc_bilevel.baseline import dc_bilevel
from pricemaker.baselines.exact import exact, uncoupled
from pricemaker.baselines.foresight import perfect_foresight
from pricemaker.baselines.lattice import obstacle
from pricemaker.baselines.local_search import direct_search, gradient
from pricemaker.baselines.rivals import best_responses, ignoring_rivals
from pricemaker.baselines.settings import IGNORING_RIVALS, BaselineSettings
from pricemaker.baselines.single_level_ac import single_level_ac
from pricemaker.bidding.bidder import Bidder
from pricemaker.bidding.problem import StorageProblem
from pricemaker.bidding.request import FittedSchedule
from pricemaker.bidding.scenario_markets import ScenarioResults
from pricemaker.market.base import cut_short_note
from pricemaker.market.rivals import ExchangeWithRivals
from pricemaker.optim.solvers.milp import OutOfTime
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import SolverError
from pricemaker.runtime.events import Listener, Note, Progress
from pricemaker.scenarios.scenario import FORECAST, Scenario
from pricemaker.scheme.oracle import stamp_of
from pricemaker.scheme.results import Verified

BASELINES: dict[str, Callable[[StorageProblem, BaselineSettings], Proposal]] = {
    method.__name__: method
    for method in (
        exact,
        uncoupled,
        ignoring_rivals,
        best_responses,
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
    """The result of one baseline: its status, its schedule and that schedule's clearings.

    ``status`` is "verified", "does not clear", "no solution", "not applicable" or "solver failed",
    and ``reason`` says why. ``expected_profit`` is the profit that its own model predicted, in $.
    ``decision`` is in MW, of shape (channels, steps).
    """

    status: str
    seconds: float = 0.0
    reason: str | None = None
    expected_profit: float | None = None
    details: dict[str, Any] = field(default_factory=dict)
    verified: Verified | None = None  # its clearing under the forecast
    decision: Array | None = None  # within the battery's limits, whether it clears or not
    tested: ScenarioResults | None = None  # its clearings in the test scenarios


def compare(
    problem: StorageProblem, names: Sequence[str] | None, settings: BaselineSettings
) -> dict[str, Comparison]:
    """Run baselines on the forecast. With no ``names``, run the cheap ones that apply."""
    if names is None:
        # A user's market is not asked for the hundreds of clearings that a lattice takes.
        has_lattice = problem.market.shows_cost and not obstacle(problem.fleet, problem.market)
        is_exact = has_lattice if problem.fleet.reserves else problem.separable
        simplest = IGNORING_RIVALS if problem.market.has_rivals else "uncoupled"
        applies = {
            "exact" if is_exact else simplest: problem.curves,
            "best_responses": isinstance(problem.market, ExchangeWithRivals),
            "price_taker": True,
            "competitive": problem.market.shows_cost or problem.separable,
        }
        names = [name for name in applies if applies[name]]
    methods = {name: partial(_compare, problem, name, settings) for name in names}
    return _run(methods, problem.workspace.listen)


def tested_baselines(
    bidder: Bidder,
    test: Sequence[Scenario],
    names: Sequence[str] | None,
    settings: BaselineSettings,
    simpler_bids: Mapping[str, Callable[[], FittedSchedule]],
) -> dict[str, Comparison]:
    """Run the baselines, and clear those that have a schedule in the ``test`` scenarios.

    ``simpler_bids`` are extra baselines that the bidder makes itself, such as its schedule for the
    forecast alone. A known day has none. If there are any, the run has scenarios or offers, and
    ``exact`` and ``uncoupled`` optimise over all in-sample scenarios instead of the forecast.
    """
    markets = bidder.markets
    if not simpler_bids:
        found = compare(bidder.problem, names, settings)
    else:
        methods = {name: partial(_fitted, fit) for name, fit in simpler_bids.items()}
        simplest = IGNORING_RIVALS if markets.market.has_rivals else bidder.optimum_name
        for name in (simplest, "price_taker") if names is None else names:
            methods[name] = partial(_under_uncertainty, bidder, name, settings)
        found = _run(methods, bidder.workspace.listen)
    for name, one in found.items():
        if one.verified:
            markets.remember(FORECAST, one.verified)
        if one.status == "verified" and one.decision is not None:
            tested = markets.clear(bidder.fleet, one.decision, test, "Baselines")
            found[name] = replace(one, tested=tested)
    return found


def tested_foresight(
    bidder: Bidder, test: Sequence[Scenario], clearings: int, known: Sequence[ScenarioResults]
) -> Comparison:
    """Return the perfect-foresight baseline on the ``test`` scenarios.

    In no scenario does it earn less than one of the ``known`` bids. ``clearings`` is the budget of
    its search in each scenario.
    """
    started, tolerance = time.perf_counter(), bidder.request.tolerance_for(len(test))
    tested = perfect_foresight(bidder.markets, bidder.fleet, test, tolerance, clearings, known)
    caveat = f"It is the best found in {clearings} clearings a scenario, and may be more."
    reason = None if bidder.separable else caveat
    return Comparison("verified", time.perf_counter() - started, reason, tested=tested)


def _run(
    methods: Mapping[str, Callable[[], Comparison]], listen: Listener
) -> dict[str, Comparison]:
    """Run each method in turn. A solver that fails in one of them does not stop the others."""
    comparisons = {}
    for name, method in methods.items():
        listen(Progress(f"Baseline {name}", 0, 1))
        started = time.perf_counter()
        try:
            found = method()
        except SolverError as error:
            found = Comparison("solver failed", reason=str(error))
        if found.reason and found.status in ("verified", "solver failed"):
            listen(Note(f"Baseline {name}: {found.reason}"))
        comparisons[name] = replace(found, seconds=found.seconds or time.perf_counter() - started)
        listen(Progress(f"Baseline {name}", 1, 1))
    return comparisons


def _fitted(fit: Callable[[], FittedSchedule]) -> Comparison:
    found = fit()
    return Comparison("verified", expected_profit=found.value, decision=found.decision)


def _under_uncertainty(bidder: Bidder, name: str, settings: BaselineSettings) -> Comparison:
    """Run a named baseline. Its schedule goes to the test even if the forecast cannot clear it."""
    if name == IGNORING_RIVALS and bidder.markets.market.has_rivals:
        fitted, market = bidder.ignoring_rivals, bidder.markets.market
        ticked = market.submitted(bidder.fleet, fitted.decision, None)
        return _fitted(lambda: replace(fitted, decision=ticked))
    if name in (bidder.optimum_name, "uncoupled"):
        return _fitted(lambda: bidder.submitted(bidder.optimum))
    if name == "exact" and bidder.fleet.reserves:
        return Comparison("not applicable", reason="With reserve, it needs a known day.")
    if name in ("price_taker", "exact"):  # price_taker needs no curves; exact does not apply here
        workspace = bidder.workspace / "forecast"
        problem = StorageProblem(bidder.fleet, bidder.plain_market, None, workspace)
    else:
        problem = bidder.problem
    found = _compare(problem, name, settings)
    return found if found.decision is None else replace(found, status="verified", details={})


def _compare(problem: StorageProblem, name: str, settings: BaselineSettings) -> Comparison:
    """Run a baseline on the forecast, unless the journal has its proposal, and verify that."""

    def propose() -> dict[str, Any]:
        started, bundle = time.perf_counter(), {}
        facts: dict[str, Any]
        try:
            proposal = BASELINES[name](problem, settings)
            bundle["decision"] = proposal.decision
            facts = {"expected_profit": proposal.expected, "details": proposal.details}
            facts |= {"reason": proposal.caveat, "impact": proposal.impact}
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
    decision = problem.repair(bundle["decision"])
    decision = problem.market.submitted(problem.fleet, decision, facts.pop("impact", None))
    verified = problem.price(decision)
    if verified and problem.market.was_cut_short(verified.record):
        facts["reason"] = " ".join(
            filter(None, (facts["reason"], cut_short_note("for its schedule")))
        )
    if verified:
        return Comparison("verified", verified=verified, decision=verified.decision, **facts)
    return Comparison("does not clear", decision=decision, **facts)
