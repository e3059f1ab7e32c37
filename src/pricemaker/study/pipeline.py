"""A bid for many scenarios, or one of offers: make it, test it, and test its baselines."""

import time
from dataclasses import replace
from typing import Any

from pricemaker.baselines.compare import Comparison, Rival, Rivals, compare
from pricemaker.bidding.bidder import Bidder, plan_for
from pricemaker.bidding.offers.choice import OfferChoice
from pricemaker.bidding.offers.ticks import check_ratings
from pricemaker.bidding.problem import StoragePlan, StorageProblem, build_problem
from pricemaker.bidding.scenario_markets import ScenarioResults
from pricemaker.problem import Follower, Leader
from pricemaker.reporting.run_result import FORESIGHT, RunResult
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError, NotConverged, PricemakerError
from pricemaker.runtime.events import Note, Progress
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.scenario import ScenarioSets
from pricemaker.scenarios.settings import GivenScenarios
from pricemaker.scheme.budget import Clock
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.plan import Plan
from pricemaker.scheme.results import Verified
from pricemaker.storage.offers import Offers
from pricemaker.study.duration import tell_duration
from pricemaker.study.impact import impact_of, profit_by_solver_seed
from pricemaker.study.inputs import Inputs
from pricemaker.study.run import Task
from pricemaker.study.scenario_sets import (
    foresight_clearings,
    market_of,
    markets_of,
    request_of,
    risk_of,
    sets_of,
)
from pricemaker.study.settings import RunSettings
from pricemaker.study.tables import Findings, StorageFindings, put_to_test, search_tables, tabulate
from pricemaker.study.user_bids import read_bid

_DELIVERY_ERRORS = (-0.01, 0.01)
_SLOW_SECONDS = 30


def storage_task(settings: RunSettings, inputs: Inputs, workspace: Workspace) -> Task:
    fleet, market, method, plan = inputs.fleet, inputs.market, settings.method, None
    for note in inputs.notes:
        workspace.listen(Note(note))
    if method:
        plan = StoragePlan(
            fleet, market, method, settings.labels, settings.solver.for_meta_models()
        )
    started = time.perf_counter()
    workspace.listen(Progress("Idle market", 0, 1))
    market.prepare(workspace.pool)
    workspace.listen(Progress("Idle market", 1, 1))
    if (
        plan
        and not market.independent_steps
        and (seconds := time.perf_counter() - started) > _SLOW_SECONDS
    ):
        advice = "scheme.max_clearings or scheme.max_minutes limits how many more are made"
        workspace.listen(Note(f"The first clearing took {seconds:.0f} s; {advice}."))

    def solve(workspace: Workspace, clock: Clock) -> RunResult:
        problem = build_problem(
            fleet,
            market,
            workspace,
            margin=max(method.scheme.epsilon if method else 0.0, 0.1),
            tolerance=settings.curve_tolerance,
            seed=settings.seed,
        )
        search = plan.run(problem, clock) if plan else None
        baselines = compare(problem, settings.baselines, settings.baseline)
        name, answer = ("scheme", search.best) if search else _best_of(baselines)
        if not answer.decision.any():
            workspace.listen(Note("No arbitrage was found to pay, so the battery stays idle."))
        off = {error: _priced(problem, (1 + error) * answer.decision) for error in _DELIVERY_ERRORS}
        again = profit_by_solver_seed(problem, answer, settings.solver_seeds)
        rival = baselines["competitive"].verified if "competitive" in baselines else None
        impact = impact_of(market, answer, {"a competitive battery": rival} if rival else {})
        for note in impact.notes() if impact else ():
            workspace.listen(Note(note))
        storage = StorageFindings(inputs, problem.idle_prices(), impact, off, problem.curves, again)
        return tabulate(Findings(inputs.title, name, answer, search, baselines, storage))

    return Task(solve, inputs.checksums)


def _priced(problem: StorageProblem, decision: Array) -> Verified | None:
    try:
        return problem.verify(decision)
    except NotConverged as error:
        problem.workspace.listen(Note(f"A schedule with its power 1 % off has no prices. {error}"))
        return None


def _best_of(baselines: dict[str, Comparison]) -> tuple[str, Verified]:
    verified = [(name, found.verified) for name, found in baselines.items() if found.verified]
    if not verified:
        reasons = " ".join(f"{name}: {c.reason or c.status}" for name, c in baselines.items())
        raise PricemakerError(f"No baseline gave a schedule that clears. {reasons}")
    return max(verified, key=lambda pair: round(pair[1].profit, 4))  # a tie goes to the first


def hedged_task(settings: RunSettings, inputs: Inputs, workspace: Workspace) -> Task:
    market, request, offers = market_of(inputs), request_of(settings), settings.bid.name == "offers"
    if offers:
        check_ratings(inputs.fleet)
    sets = sets_of(settings, market.case, offers)
    plan_for(inputs.fleet, market, sets, request)
    for note in (*inputs.notes, *sets.notes):
        workspace.listen(Note(note))
    market.prepare(workspace.pool)

    def solve(workspace: Workspace, clock: Clock) -> RunResult:
        markets = markets_of(settings, inputs, workspace)
        tell_duration(settings, markets, inputs.fleet, sets)
        bidder = Bidder(markets, inputs.fleet, sets, request, workspace, clock)
        schedule, on_curves = bidder.schedule, "exact" if bidder.separable else "uncoupled"
        bid = bidder.offers.offers if offers else schedule.decision
        facts = {
            "method": "scheme" if request.method else on_curves,
            "iterations": len(schedule.iterations),
            "market_solves": markets.solves,
            "clearings": markets.clearings,
            "fitted_profit": schedule.value + 0.0,
        }
        if offers:
            facts["validation"] = _validation(bidder.offers, workspace)
        findings = put_to_test(markets, inputs, sets, bid, request.risk)
        findings = replace(findings, rivals=_rivals(settings, bidder, sets, findings.trial))
        for note in (*findings.notes(), *markets.notes()):
            workspace.listen(Note(note))
        content = findings.tabulate()
        tables = {**content.tables, **search_tables(schedule.iterations)}
        return RunResult(content.summary | facts, tables)

    revised = () if isinstance(settings.uncertainty, GivenScenarios) else ("scenarios",)
    return Task(solve, inputs.checksums | {"scenarios": sets.checksum}, revised)


def _validation(choice: OfferChoice, workspace: Workspace) -> dict[str, object]:
    verdict = "is the schedule, offered at any price" if choice.fell_back else "is the offers"
    workspace.listen(
        Note(
            f"In validation the fitted offers are worth {choice.offers_value:,.2f} $ and the "
            f"schedule {choice.schedule_value:,.2f} $, so the bid {verdict}."
        )
    )
    values = {"offers": choice.offers_value + 0.0, "schedule": choice.schedule_value + 0.0}
    return {**values, "chosen": "schedule" if choice.fell_back else "offers"}


def _rivals(
    settings: RunSettings, bidder: Bidder, sets: ScenarioSets, own: ScenarioResults
) -> dict[str, Rival]:
    rivals = Rivals(bidder, sets.test, settings.baseline, settings.seed)
    found = {"deterministic": rivals.fitted(lambda: bidder.deterministic)}
    if settings.bid.name == "offers":
        found["scenario_schedule"] = rivals.fitted(lambda: bidder.schedule)
    found |= rivals.named(settings.baselines)
    if clearings := foresight_clearings(settings, len(sets.test)):
        known = [own, *(rival.trial for rival in found.values() if rival.trial)]
        found[FORESIGHT] = rivals.foresight(clearings, known)
    return found


def evaluate(
    settings: RunSettings,
    inputs: Inputs,
    given: Any,
    workspace: Workspace,
    decimal: str | None = None,
    offers: bool = False,
) -> RunResult:
    """``given`` is a file, a DataFrame with a file's columns, or net MW, charging positive."""
    started = time.perf_counter()
    bid, remarks = read_bid(inputs, given, decimal, offers)
    if isinstance(bid, Offers) or settings.uncertainty:
        content, notes = _in_scenarios(settings, inputs, bid, workspace)
    else:
        content, notes = _under_forecast(inputs, bid)
    return content.closed([*inputs.notes, *remarks, *notes], time.perf_counter() - started)


def _in_scenarios(
    settings: RunSettings, inputs: Inputs, bid: Array | Offers, workspace: Workspace
) -> tuple[RunResult, list[str]]:
    """On those that test a run of the same settings."""
    sets = sets_of(settings, market_of(inputs).case, isinstance(bid, Offers))
    markets = markets_of(settings, inputs, workspace)
    findings = put_to_test(markets, inputs, sets, bid, risk_of(settings))
    if not (settings.uncertainty or findings.trial.cleared.all()):
        raise InputError(
            "The market does not clear with these offers, so they have no profit. "
            "Offer to buy what storage.min_soe needs."
        )
    return findings.tabulate(), [*sets.notes, *findings.notes(), *markets.notes()]


def _under_forecast(inputs: Inputs, decision: Array) -> tuple[RunResult, list[str]]:
    market, workspace = inputs.market, Workspace()
    market.prepare(workspace.pool)
    oracle = Oracle(inputs.fleet, market, workspace)
    oracle.verify(decision[None], "Pricing")
    if oracle.failures:
        raise NotConverged(oracle.failures[0])
    if (answer := oracle.best) is None:
        raise InputError(f"{market.why_not(decision)}. So it has no profit; lower the power.")
    impact, idle_prices = impact_of(market, answer, {}), market.respond(0 * decision)
    assert idle_prices is not None
    storage = StorageFindings(inputs, idle_prices, impact)
    findings = Findings(inputs.title, "evaluate", answer, storage=storage)
    return tabulate(findings), list(impact.notes() if impact else ())


def bilevel_task(settings: RunSettings, title: str, leader: Leader, follower: Follower) -> Task:
    method, solver = settings.method, settings.solver.for_meta_models()
    assert method is not None
    plan = Plan(leader, follower, method, solver)

    def solve(workspace: Workspace, clock: Clock) -> RunResult:
        search = plan.run(Oracle(leader, follower, workspace), clock)
        return tabulate(Findings(title, "scheme", search.best, search))

    return Task(solve, {"inputs": follower.fingerprint or ""})
