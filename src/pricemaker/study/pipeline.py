"""From settings to the ``Problem`` that they describe, and its task.

Pricing a user's bid is the same problem with that bid given.
"""

import time
from dataclasses import replace
from typing import Any

from pricemaker.bidding.scenario_markets import Bid
from pricemaker.reporting.run_result import Finished, RunResult
from pricemaker.runtime.events import Planned
from pricemaker.runtime.workspace import Workspace
from pricemaker.study.assumptions import assumptions
from pricemaker.study.backtest.task import Backtest
from pricemaker.study.equilibrium import StrategicDay
from pricemaker.study.horizon import is_offers
from pricemaker.study.inputs import Inputs, read_inputs
from pricemaker.study.known_day import KnownDay
from pricemaker.study.plants import check_continuity, plant_checksums
from pricemaker.study.problem import Problem
from pricemaker.study.reserve_sale import known_sale
from pricemaker.study.rival_settings import StrategicRivals
from pricemaker.study.run import Task, run
from pricemaker.study.scenario_sets import sets_of
from pricemaker.study.settings import RunSettings
from pricemaker.study.tomorrow import Tomorrow
from pricemaker.study.uncertain_day import UncertainDay
from pricemaker.study.user_bids import read_bid


def task_of(settings: RunSettings, inputs: Inputs | None, workspace: Workspace) -> Task:
    """Check a storage study and return its task. The ``inputs`` are read here if they are None."""
    if settings.backtest.days:
        task = Backtest(settings, inputs, workspace.listen).task()
        return replace(task, checksums=task.checksums | plant_checksums(settings))
    inputs = inputs or read_inputs(settings)
    task = _problem_of(settings, inputs, None, workspace).task()
    revised = dict.fromkeys(task.checksums, 3) if settings.exchange else task.revised
    checksums = task.checksums | plant_checksums(settings)
    return replace(task, checksums=checksums, revised=revised, cache_scope=inputs.cache_scope)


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
    noted = replace(inputs, notes=inputs.notes + notes)

    def relay(event: object) -> None:
        if not isinstance(event, Planned | Finished):
            listen(event)

    def prepare(workspace: Workspace) -> Task:
        return _problem_of(settings, noted, bid, workspace).bid()

    return run(prepare, settings, replace(workspace, listen=relay), None, started)


def _problem_of(
    settings: RunSettings, inputs: Inputs, given: Bid | None, workspace: Workspace
) -> Problem:
    check_continuity(settings, inputs.market.horizon)
    workspace.listen(assumptions(settings, inputs))
    inputs = replace(inputs, notes=(*inputs.notes, *inputs.shortfalls))
    if settings.bids_from_curves:
        return Tomorrow(settings, inputs, given, workspace.listen)
    if inputs.auctions:
        parts = inputs.auctions, inputs.market, inputs.fleet
        inputs = inputs.after(known_sale(settings, *parts, is_given=given is not None))
    if isinstance(settings.rivals, StrategicRivals):
        return StrategicDay(settings, inputs, given, workspace)
    if (offers := is_offers(settings, given)) or settings.uncertainty:
        sets = sets_of(settings, inputs.case, offers)
        return UncertainDay(settings, inputs, sets, given, workspace)
    return KnownDay(settings, inputs, given, workspace)
