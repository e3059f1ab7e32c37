"""The pipeline from settings to a result: bid, compare, test, analyse and tabulate.

A known day is the case of one scenario, the forecast. Pricing a user's bid skips the first two
steps, and a backtest repeats the bid and its clearing day by day. ``stage=dataset`` stops once
samples are labelled, and with ``stage=fit`` the bid comes from one ensemble on stored samples.
"""

import time
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from pricemaker.baselines.compare import Comparison, tested_baselines, tested_foresight
from pricemaker.bidding.bidder import Bidder, plan_for
from pricemaker.bidding.offers.choice import OfferChoice
from pricemaker.bidding.problem import labels_from_curves
from pricemaker.bidding.scenario_markets import Bid, ScenarioMarkets
from pricemaker.market.awards import Award
from pricemaker.market.base import Auction
from pricemaker.problem import Follower, Leader
from pricemaker.reporting.run_result import FORESIGHT, Finished, RunResult
from pricemaker.runtime.errors import InputError, NotConverged, PricemakerError
from pricemaker.runtime.events import Note, Progress
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.scenario import FORECAST, ScenarioSets
from pricemaker.scenarios.settings import GivenScenarios
from pricemaker.scheme.budget import Clock
from pricemaker.scheme.confirmation import confirm
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.plan import Plan
from pricemaker.scheme.results import Verified
from pricemaker.scheme.stages import dataset_size
from pricemaker.storage.offers import Offers
from pricemaker.storage.ticks import check_ratings
from pricemaker.study.backtest.task import backtest_task
from pricemaker.study.duration import tell_duration
from pricemaker.study.earlier_days import EarlierDays, real_day
from pricemaker.study.forecast_stages import forecast_stage_task
from pricemaker.study.impact import impact_of
from pricemaker.study.inputs import Inputs, read_inputs
from pricemaker.study.run import Task, run
from pricemaker.study.scenario_sets import (
    foresight_clearings,
    markets_of,
    request_of,
    risk_of,
    sets_of,
)
from pricemaker.study.sensitivity import sensitivities
from pricemaker.study.settings import RunSettings
from pricemaker.study.stages import FitStage, dataset_result
from pricemaker.study.tables import ClearedBid, fresh_summary, tabulate, tabulate_search
from pricemaker.study.user_bids import read_bid

_SLOW_SECONDS = 30


def task_of(settings: RunSettings, inputs: Inputs | None, workspace: Workspace) -> Task:
    """Check a storage study and return its task. The ``inputs`` are read here if they are None."""
    if settings.backtest.days:
        return backtest_task(settings, inputs, workspace)
    inputs = inputs or read_inputs(settings)
    if settings.stage == "search":
        task = _bid_task(settings, inputs, None, workspace)
    elif settings.bids_from_curves:
        task = forecast_stage_task(settings, inputs, workspace)
    else:
        task = _stage_task(settings, inputs, workspace)
    revised = dict.fromkeys(task.checksums, 3) if settings.exchange else task.revised
    return replace(task, revised=revised, cache_scope=inputs.cache_scope)


def evaluate(
    settings: RunSettings,
    inputs: Inputs,
    given: Any,
    workspace: Workspace,
    decimal: str | None = None,
    offers: bool = False,
) -> RunResult:
    """Check a user's bid, and clear it in the scenarios that test a run of these settings.

    ``given`` is a file, a DataFrame with a file's columns, or net MW with charging positive.
    ``decimal`` is the file's decimal mark, and with ``offers`` it must hold offers.
    """
    started, listen = time.perf_counter(), workspace.listen
    bid, notes = read_bid(inputs, given, decimal, offers)
    prepare = partial(_bid_task, settings, replace(inputs, notes=inputs.notes + notes), bid)
    quiet = replace(workspace, listen=lambda e: None if isinstance(e, Finished) else listen(e))
    return run(prepare, settings, quiet, None, started)


def bilevel_task(
    settings: RunSettings, title: str, leader: Leader, follower: Follower, workspace: Workspace
) -> Task:
    """Return the task of a user's own leader and follower, which has no baselines."""
    method, checksums = settings.method, {"inputs": follower.fingerprint or ""}
    assert method is not None
    oracle_in = partial(Oracle, leader, follower)
    if settings.stage == "dataset":
        dataset_size(leader, method.scheme, stand_in=False)
        return Task(lambda own, _: dataset_result(title, oracle_in(own), method), checksums)
    if settings.stage == "fit":
        stage = FitStage.of(settings, leader, workspace.listen)

        def fit(workspace: Workspace, clock: Clock) -> RunResult:
            oracle = oracle_in(workspace)
            fitted = stage.fit.run(workspace, clock, oracle if stage.fit.is_of(oracle) else None)
            cleared = tabulate_search(title, fitted.search) if fitted.search else None
            return stage.scored(fitted, cleared, workspace.listen)

        return Task(fit, checksums | {"dataset": stage.checksum})
    plan = Plan(leader, follower, method, settings.solver.for_meta_models())
    return Task(
        lambda own, clock: tabulate_search(title, plan.run(oracle_in(own), clock)),
        checksums,
        is_storage=False,
    )


def _stage_task(settings: RunSettings, inputs: Inputs, workspace: Workspace) -> Task:
    """Return the task of ``stage=dataset`` or ``stage=fit``, which work on a known day."""
    fleet, market, method = inputs.fleet, inputs.market, settings.method
    assert method is not None
    on_curves, stage = labels_from_curves(fleet, market, settings.labels), None
    if settings.stage == "fit":
        stage = FitStage.of(settings, fleet, workspace.listen)
    else:
        dataset_size(fleet, method.scheme, on_curves)
    sets = sets_of(settings, market.case, False)
    _tell(workspace, inputs.notes)
    _clear_idle(inputs, workspace)

    def solve(workspace: Workspace, clock: Clock) -> RunResult:
        if stage and not stage.fit.is_of(Oracle(fleet, market, workspace)):
            scored = stage.scored(stage.fit.run(workspace, clock, None), None, workspace.listen)
            return replace(scored, summary=scored.summary | {"currency": market.currency})
        markets = markets_of(settings, inputs, workspace)
        bidder = Bidder(markets, fleet, sets, request_of(settings), workspace, clock)
        oracle, curves = bidder.problem.oracle(), bidder.problem.curves
        if stage is None:
            if on_curves and curves:  # price spikes would swamp any network with a squared error
                oracle.stand_in = replace(curves, without_spikes=True)
            drawn = dataset_result(inputs.title, oracle, method, markets.solves)
            return replace(drawn, summary=drawn.summary | {"currency": market.currency})
        fitted = stage.fit.run(workspace, clock, oracle)
        search = fitted.search
        assert search is not None
        baselines = _baselines(settings, bidder, sets, offers=False, is_known_day=True)
        markets.remember(FORECAST, search.best)
        bid = market.submitted(fleet, search.decision)
        found = _tested(settings, inputs, markets, sets, bid, is_known_day=True)
        facts = {"market_solves": markets.solves + search.solves}
        found = replace(found, baselines=baselines, search=search, facts=facts)
        return stage.scored(fitted, tabulate(found), workspace.listen)

    return Task(solve, inputs.checksums | ({"dataset": stage.checksum} if stage else {}))


def _bid_task(
    settings: RunSettings, inputs: Inputs, given: Bid | None, workspace: Workspace
) -> Task:
    """Return the task of making a bid for one horizon, or of pricing the ``given`` one."""
    fleet, market, request = inputs.fleet, inputs.market, request_of(settings)
    offers = _is_offers(settings, given)
    if given is None and (offers or market.tick_mw):
        check_ratings(fleet)
    if settings.bids_from_curves:
        return _task_from_curves(settings, inputs, given, workspace)
    sets = sets_of(settings, market.case, offers)
    _tell(workspace, (*inputs.notes, *sets.notes))
    plan = plan_for(fleet, market, sets, request) if given is None else None
    seconds = _clear_idle(inputs, workspace)
    if seconds > _SLOW_SECONDS and plan and not market.independent_steps:
        advice = "scheme.max_clearings or scheme.max_minutes limits how many more are made"
        _tell(workspace, [f"The first clearing took {seconds:.0f} s; {advice}."])

    def solve(workspace: Workspace, clock: Clock) -> RunResult:
        markets = markets_of(settings, inputs, workspace)
        tell_duration(settings, markets, fleet, sets, is_bidding=given is None)
        return tabulate(_solved(settings, inputs, markets, sets, given, clock))

    if not (settings.uncertainty or offers):
        return Task(solve, inputs.checksums)
    revised = {} if isinstance(settings.uncertainty, GivenScenarios) else {"scenarios": 2}
    return Task(solve, inputs.checksums | {"scenarios": sets.checksum}, revised)


def _task_from_curves(
    settings: RunSettings, inputs: Inputs, given: Bid | None, workspace: Workspace
) -> Task:
    """As ``_bid_task``, on the curves that are predicted from an exchange's earlier days.

    The real day is the test, if it has been published.
    """
    day = inputs.market.horizon.first_day
    assert day is not None
    earlier = EarlierDays(settings, inputs, [day])
    _tell(workspace, (*inputs.notes, *earlier.notes()))
    # The predicted curves describe the market, so their optimum needs no search by the scheme.
    baselines = ("price_taker",) if settings.baselines is None else settings.baselines
    direct = settings.model_copy(update={"scheme": None, "baselines": baselines})

    def solve(workspace: Workspace, clock: Clock) -> RunResult:
        offers, real = _is_offers(settings, given), earlier.published(day)
        forecast, own, sets = earlier.predicted([day], 0, offers, True, workspace)
        markets = markets_of(settings, own, workspace)
        tests = replace(sets, test=[real_day(real)]) if real else sets
        found = _solved(direct, own, markets, tests, given, clock, compare=real is not None)
        return earlier.result(forecast, found, markets, sets.test)

    return Task(solve, {"inputs": earlier.checksum})


def _is_offers(settings: RunSettings, given: Bid | None) -> bool:
    return settings.bid.name == "offers" if given is None else isinstance(given, Offers)


def _solved(
    settings: RunSettings,
    inputs: Inputs,
    markets: ScenarioMarkets,
    sets: ScenarioSets,
    given: Bid | None,
    clock: Clock,
    compare: bool = True,
) -> ClearedBid:
    """Make the bid unless one is ``given``, ``compare`` it with the baselines, and test it."""
    offers, request = _is_offers(settings, given), request_of(settings)
    is_known_day = not (settings.uncertainty or offers)
    if given is not None:
        found = _tested(settings, inputs, markets, sets, given, is_known_day)
        return _analysed(_with_excess(found, markets.workspace), markets)
    bidder = Bidder(markets, inputs.fleet, sets, request, markets.workspace, clock)
    bid, facts = _bid(bidder, offers, is_known_day)
    baselines = _baselines(settings, bidder, sets, offers, is_known_day) if compare else {}
    if bid is None:
        facts["method"], best = _best_baseline(baselines)
        confirmed = confirm(bidder.problem.oracle(), [best])
        markets.remember(FORECAST, confirmed.answer)
        facts |= fresh_summary(confirmed.clearings, confirmed.standard_error)
        bid = confirmed.answer.decision
    elif is_known_day and bidder.schedule.search:  # a baseline may have drawn the same schedule
        markets.remember(FORECAST, bidder.schedule.search.best)
    found = _tested(settings, inputs, markets, sets, bid, is_known_day)
    if is_known_day:
        facts |= sensitivities(bidder.problem, found.tested.first, settings.solver_seeds)
    elif compare and (clearings := foresight_clearings(settings, len(sets.test))):
        known = [found.tested, *(one.tested for one in baselines.values() if one.tested)]
        baselines[FORESIGHT] = tested_foresight(bidder, sets.test, clearings, known)
    search = bidder.schedule.search if request.method else None
    found = replace(found, baselines=baselines, search=search, facts=facts)
    if isinstance(inputs.market, Auction) and not inputs.market.cuts_awards:
        found = _with_excess(found, markets.workspace)  # elsewhere, fitted offers rely on the cut
    return _analysed(found, markets)


def _clear_idle(inputs: Inputs, workspace: Workspace) -> float:
    """Clear the market without the battery, which raises if it cannot, and return the seconds."""
    started = time.perf_counter()
    workspace.listen(Progress("Idle market", 0, 1))
    inputs.market.prepare(workspace.pool)
    workspace.listen(Progress("Idle market", 1, 1))
    return time.perf_counter() - started


def _bid(bidder: Bidder, offers: bool, is_known_day: bool) -> tuple[Bid | None, dict[str, Any]]:
    """Return the run's bid, and entries of result.json on how it was made.

    A known day without a scheme has no bid yet, since it takes that of its best baseline.
    """
    markets, has_scheme = bidder.markets, bidder.request.method is not None
    if is_known_day and not has_scheme:
        curves = bidder.problem.curves
        return None, {"market_solves": curves.market_solves if curves else 0}
    bid = bidder.offers.offers if offers else bidder.submitted(bidder.schedule).decision
    facts: dict[str, Any] = {
        "method": "scheme" if has_scheme else bidder.optimum_name,
        "market_solves": markets.solves,
        "clearings": markets.clearings,
    }
    if not is_known_day:
        facts["fitted_profit"] = bidder.schedule.value + 0.0
    if offers:
        facts["validation"] = _validation(bidder.offers, markets)
    return bid, facts


def _validation(choice: OfferChoice, markets: ScenarioMarkets) -> dict[str, object]:
    """Tell the user whether offers or the schedule won in validation, and return both values."""
    money = markets.market.money
    verdict = "is the schedule, offered at any price" if choice.fell_back else "is the offers"
    note = (
        f"In validation the fitted offers are worth {choice.offers_value:,.2f} {money} and the "
        f"schedule {choice.schedule_value:,.2f} {money}, so the bid {verdict}."
    )
    _tell(markets.workspace, [note])
    values = {"offers": choice.offers_value + 0.0, "schedule": choice.schedule_value + 0.0}
    return {**values, "chosen": "schedule" if choice.fell_back else "offers"}


def _baselines(
    settings: RunSettings, bidder: Bidder, sets: ScenarioSets, offers: bool, is_known_day: bool
) -> dict[str, Comparison]:
    """Run and test the baselines. With scenarios or offers, the bidder's simpler bids join them."""
    simpler = {"deterministic": lambda: bidder.submitted(bidder.deterministic, plain=True)}
    simpler |= {"scenario_schedule": lambda: bidder.submitted(bidder.schedule)} if offers else {}
    return tested_baselines(
        bidder, sets.test, settings.baselines, settings.baseline, {} if is_known_day else simpler
    )


def _best_baseline(baselines: dict[str, Comparison]) -> tuple[str, Verified]:
    """Return the name and the clearing of the baseline that earns most. A tie goes to the first."""
    verified = [
        (name, one.verified, one.tested.mean)
        for name, one in baselines.items()
        if one.verified and one.tested
    ]
    if not verified:
        reasons = " ".join(f"{name}: {c.reason or c.status}" for name, c in baselines.items())
        raise PricemakerError(f"No baseline gave a schedule that clears. {reasons}")
    name, best, _ = max(verified, key=lambda one: round(one[2], 4))
    return name, best


def _tested(
    settings: RunSettings,
    inputs: Inputs,
    markets: ScenarioMarkets,
    sets: ScenarioSets,
    bid: Bid,
    is_known_day: bool,
) -> ClearedBid:
    """Clear the bid, and the market without the battery, in each test scenario."""
    fleet = inputs.fleet
    tested = markets.clear(fleet, bid, sets.test, "Test")
    if tested.failure and not tested.cleared.any():
        raise NotConverged(tested.failure)
    if not (settings.uncertainty or tested.cleared.all()):
        if isinstance(bid, Offers):
            raise InputError(
                "The market does not clear with these offers, so they have no profit. "
                "Offer to buy what storage.min_soe needs."
            )
        raise InputError(f"{inputs.market.why_not(bid)}. So it has no profit; lower the power.")
    idle = markets.clear(fleet, np.zeros(fleet.bounds.lower.shape), sets.test, "Idle market")
    if is_known_day and not idle.cleared.all():
        raise NotConverged(f"The idle market gave no prices. {idle.failure or ''}".strip())
    awards = markets.clear(fleet, bid, [FORECAST], "Test") if isinstance(bid, Offers) else None
    return ClearedBid(
        inputs, None if is_known_day else sets, risk_of(settings), bid, tested, idle, awards
    )


def _with_excess(found: ClearedBid, workspace: Workspace) -> ClearedBid:
    """Add the MWh of offers that the batteries could not follow in the test, and name any."""
    market, tested, offers = found.inputs.market, found.tested, found.bid
    if not isinstance(offers, Offers):
        return found
    assert isinstance(market, Auction)
    rows = zip(tested.scenarios, map(Award, tested.decisions, tested.prices), strict=True)
    each = [market.in_scenario(s).excess_mwh(offers, own, found.inputs.fleet) for s, own in rows]
    if mwh := round(float(tested.weights @ (np.array(each) * tested.cleared)), 2):
        where = "On average over the test scenarios" if len(each) > 1 else "In this clearing"
        _tell(workspace, [market.excess_note(mwh, where)])
    return replace(found, facts={**found.facts, "excess_mwh": mwh})


def _analysed(found: ClearedBid, markets: ScenarioMarkets) -> ClearedBid:
    """Tell the user what the test has shown. On a known day, add the impact on the whole market."""
    if found.sets is not None:
        _tell(markets.workspace, (*found.notes(), *markets.notes()))
        return found
    _tell(markets.workspace, found.final_state_note())
    competitive = found.baselines.get("competitive")
    others = (
        {"a competitive battery": competitive.verified}
        if competitive and competitive.verified
        else {}
    )
    impact = impact_of(markets.market, found.tested.first, others)
    _tell(markets.workspace, impact.notes() if impact else ())
    return replace(found, impact=impact)


def _tell(workspace: Workspace, notes: Iterable[str]) -> None:
    for note in notes:
        workspace.listen(Note(note))
