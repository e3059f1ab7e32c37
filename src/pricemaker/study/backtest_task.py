"""A backtest: bid for each day in turn on earlier errors, and clear on what really happened."""

from dataclasses import replace
from datetime import date
from itertools import chain

import numpy as np

from pricemaker.errors import InputError
from pricemaker.events import Day, Note, Progress
from pricemaker.hedging.bidder import plan_for
from pricemaker.market.case import Case
from pricemaker.market.checksums import checksums
from pricemaker.runs.content import STRATEGIES, Content
from pricemaker.scenarios.normal import normal_sets
from pricemaker.scenarios.scenario import Scenario, Sets
from pricemaker.scenarios.settings import GivenScenarios, HistoryErrors, NormalErrors
from pricemaker.scheme.clock import Clock
from pricemaker.store import Bundle, digest
from pricemaker.study.backtest_day import KnownDay, brief_for_days, play_day
from pricemaker.study.backtest_ledger import Ledger
from pricemaker.study.inputs import case_of, read_inputs
from pricemaker.study.prospects import history_of, market_of
from pricemaker.study.run import Task
from pricemaker.study.settings import RunSettings
from pricemaker.workspace import Workspace


def backtest_task(settings: RunSettings, workspace: Workspace) -> Task:
    """Every day's files are read and checked first, so that a gap stops the run at once."""
    assert settings.case is not None
    spells = settings.backtest.spells(settings.case.day)
    days = list(chain(*spells))
    calendar, sums = _Calendar(settings, days[0]), []
    first = calendar.read(days[0])
    plan_for(
        first.inputs.fleet, first.inputs.market, first.sets, brief_for_days(settings, first.inputs)
    )
    for number, day in enumerate(days, 1):
        sums.append(calendar.checksum(day))
        workspace.listen(Progress("Reading the days", number, len(days)))
    for note in first.inputs.notes:
        workspace.listen(Note(note))

    def solve(workspace: Workspace, clock: Clock) -> Content:
        ledger = Ledger(first.inputs, spells)
        workspace.listen(Progress("Backtest", 0, len(days)))
        for number, day in enumerate(days, 1):
            known = calendar.read(day)
            profits = ledger.enter(
                day, known.inputs, _played(settings, known, ledger, day, workspace)
            )
            clock.read()  # a resumed run counts its time from the last reading
            workspace.listen(Day(number, day.isoformat(), profits, ledger.totals))
            workspace.listen(Progress("Backtest", number, len(days)))
        for note in ledger.notes():
            workspace.listen(Note(note))
        return ledger.tabulate("offers" if settings.bid.name == "offers" else "scenario_schedule")

    return Task(solve, {"inputs": digest(sums)})


def _played(
    settings: RunSettings, known: KnownDay, ledger: Ledger, day: date, workspace: Workspace
) -> Bundle:
    """A day on which the solver gave up is not stored, so a resumed run tries it again."""
    fleets = {name: ledger.fleet(day, name, known.inputs.fleet) for name in STRATEGIES}
    journal, start = workspace.journal / "days", digest(*fleets.values())
    if (stored := journal.load(str(day))) and stored["start"] == start:
        return stored

    def relay(event: object) -> None:
        if isinstance(event, Note | Progress):
            workspace.listen(Note(f"{day}: {event.text}") if isinstance(event, Note) else event)

    place = replace(workspace, journal=journal / str(day), listen=relay)
    try:
        found = play_day(settings, known, fleets, place)
    except InputError as error:
        raise InputError(f"{day}: {error}") from None
    if "failure" not in found:
        journal.save(str(day), found | {"start": np.array(start)})
        place.journal.clear()
    return found


class _Calendar:
    """Reads one day at a time, so that the memory does not grow with their number."""

    def __init__(self, settings: RunSettings, first: date) -> None:
        assert settings.case is not None
        if isinstance(settings.uncertainty, GivenScenarios):
            raise InputError("A backtest needs scenarios for each day. Set uncertainty=history.")
        if settings.case.days != 1:
            raise InputError("A backtest bids for one day at a time. Leave case.days at 1.")
        self._settings, self._errors = settings, settings.uncertainty or HistoryErrors()
        self._history = history_of(settings, case_of(self._on(first)))

    def read(self, day: date) -> KnownDay:
        inputs = read_inputs(self._on(day))
        return KnownDay(inputs, *self._scenarios(day, market_of(inputs).case))

    def checksum(self, day: date) -> str:
        sets, actual = self._scenarios(day, case := case_of(self._on(day)))
        return digest(checksums(case), sets.checksum, actual.checksum)

    def _on(self, day: date) -> RunSettings:
        assert self._settings.case is not None
        case = self._settings.case.model_copy(update={"day": day.isoformat()})
        return self._settings.model_copy(update={"case": case})

    def _scenarios(self, day: date, case: Case) -> tuple[Sets, Scenario]:
        errors, seed = self._errors, self._settings.seed
        actual = self._history.scenario(case, day)
        if isinstance(errors, NormalErrors):
            sets = normal_sets(case, errors, True, (seed, day.toordinal()))
            return replace(sets, test=()), actual
        assert isinstance(errors, HistoryErrors)
        return self._history.sets(case, errors, True, 0, seed), actual
