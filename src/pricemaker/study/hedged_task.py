"""A bid for many scenarios, or one of offers: make it, test it, and test its baselines."""

from dataclasses import replace

from pricemaker.baselines.rivals import Rival, Rivals
from pricemaker.events import Note
from pricemaker.hedging.bidder import Bidder, plan_for
from pricemaker.hedging.offer_choice import Choice
from pricemaker.hedging.outlook import Trial
from pricemaker.hedging.ticks import check_ratings
from pricemaker.runs.content import FORESIGHT, Content
from pricemaker.scenarios.scenario import Sets
from pricemaker.scenarios.settings import GivenScenarios
from pricemaker.scheme.clock import Clock
from pricemaker.study.duration import tell_duration
from pricemaker.study.findings import search_tables
from pricemaker.study.inputs import Inputs
from pricemaker.study.prospects import (
    brief_of,
    foresight_clearings,
    market_of,
    outlook_of,
    sets_of,
)
from pricemaker.study.run import Task
from pricemaker.study.settings import RunSettings
from pricemaker.study.trial_findings import put_to_test
from pricemaker.workspace import Workspace


def hedged_task(settings: RunSettings, inputs: Inputs, workspace: Workspace) -> Task:
    market, brief, offers = market_of(inputs), brief_of(settings), settings.bid.name == "offers"
    if offers:
        check_ratings(inputs.fleet)
    sets = sets_of(settings, market.case, offers)
    plan_for(inputs.fleet, market, sets, brief)
    for note in (*inputs.notes, *sets.notes):
        workspace.listen(Note(note))
    market.prepare(workspace.pool)

    def solve(workspace: Workspace, clock: Clock) -> Content:
        outlook = outlook_of(settings, inputs, workspace)
        tell_duration(settings, outlook, inputs.fleet, sets)
        bidder = Bidder(outlook, inputs.fleet, sets, brief, workspace, clock)
        schedule, on_curves = bidder.schedule, "exact" if bidder.separable else "uncoupled"
        bid = bidder.offers.offers if offers else schedule.decision
        facts = {
            "method": "scheme" if brief.method else on_curves,
            "iterations": len(schedule.iterations),
            "market_solves": outlook.solves,
            "clearings": outlook.clearings,
            "fitted_profit": schedule.value + 0.0,
        }
        if offers:
            facts["validation"] = _validation(bidder.offers, workspace)
        findings = put_to_test(outlook, inputs, sets, bid, brief.risk)
        findings = replace(findings, rivals=_rivals(settings, bidder, sets, findings.trial))
        for note in (*findings.notes(), *outlook.notes()):
            workspace.listen(Note(note))
        content = findings.tabulate()
        tables = {**content.tables, **search_tables(schedule.iterations)}
        return Content(content.summary | facts, tables)

    revised = () if isinstance(settings.uncertainty, GivenScenarios) else ("scenarios",)
    return Task(solve, inputs.checksums | {"scenarios": sets.checksum}, revised)


def _validation(choice: Choice, workspace: Workspace) -> dict[str, object]:
    verdict = "is the schedule, offered at any price" if choice.fell_back else "is the offers"
    workspace.listen(
        Note(
            f"In validation the fitted offers are worth {choice.offers_value:,.2f} $ and the "
            f"schedule {choice.schedule_value:,.2f} $, so the bid {verdict}."
        )
    )
    values = {"offers": choice.offers_value + 0.0, "schedule": choice.schedule_value + 0.0}
    return {**values, "chosen": "schedule" if choice.fell_back else "offers"}


def _rivals(settings: RunSettings, bidder: Bidder, sets: Sets, own: Trial) -> dict[str, Rival]:
    rivals = Rivals(bidder, sets.test, settings.baseline, settings.seed)
    found = {"deterministic": rivals.fitted(lambda: bidder.deterministic)}
    if settings.bid.name == "offers":
        found["scenario_schedule"] = rivals.fitted(lambda: bidder.schedule)
    found |= rivals.named(settings.baselines)
    if clearings := foresight_clearings(settings, len(sets.test)):
        known = [own, *(rival.trial for rival in found.values() if rival.trial)]
        found[FORESIGHT] = rivals.foresight(clearings, known)
    return found
