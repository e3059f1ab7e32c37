"""The loop of a backtest: bid for each day in turn, and clear the bids on what really happened.

A day's scenarios come from the forecast errors of earlier days, on a grid as on an exchange.
"""

from dataclasses import replace
from datetime import date

import numpy as np

from pricemaker.baselines.base import NoSolution
from pricemaker.reporting.run_result import BIDDERS, FORESIGHT, RunResult
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.events import Day, Listener, Note, Progress
from pricemaker.runtime.store import Bundle, digest
from pricemaker.runtime.workspace import Workspace
from pricemaker.scheme.budget import Clock
from pricemaker.storage.ticks import check_ratings
from pricemaker.study.assumptions import assumptions
from pricemaker.study.backtest.accounts import Accounts
from pricemaker.study.backtest.ahead import BidsAhead
from pricemaker.study.backtest.calendar import Calendar
from pricemaker.study.backtest.day import bidders_of, play_day, players_of
from pricemaker.study.backtest.exchange_calendar import ExchangeCalendar
from pricemaker.study.backtest.foresight import perfect_foresight_over
from pricemaker.study.backtest.grid_calendar import GridCalendar
from pricemaker.study.inputs import Inputs, read_inputs
from pricemaker.study.plants import check_continuity
from pricemaker.study.problem import Problem
from pricemaker.study.run import Task
from pricemaker.study.settings import RunSettings


class Backtest(Problem):
    """Every day's files are read first, so that a gap in the data stops the run at once.

    An exchange's ``inputs`` may have been read already.
    """

    def __init__(self, settings: RunSettings, inputs: Inputs | None, listen: Listener) -> None:
        super().__init__(settings, listen)
        self._calendar: Calendar
        if settings.exchange:
            self._calendar = ExchangeCalendar(settings, inputs or read_inputs(settings))
        else:
            self._calendar = GridCalendar(settings)
        self._first = self._calendar.real(self._calendar.days[0])[0]
        check_continuity(settings, self._first.market.horizon)
        listen(assumptions(settings, self._first, self._calendar.spells))

    def bid(self) -> Task:
        check_ratings(self._first.fleet)
        plan = self._calendar.plan()
        checksum, notes = self._calendar.check(self._listen)
        self.tell(notes)
        revised = {"inputs": 3 if self.settings.exchange else 2}
        return Task(self._solve, plan, {"inputs": checksum}, revised)

    def _solve(self, workspace: Workspace, clock: Clock) -> RunResult:
        settings, calendar, first = self.settings, self._calendar, self._first
        accounts = Accounts(first, calendar, bidders_of(settings))
        ahead = BidsAhead(settings, calendar, workspace)
        numbers = {day: number for number, day in enumerate(calendar.days, 1)}

        def tell(day: date, profits: dict[str, float]) -> None:
            totals = {name: accounts.totals[name] for name in profits}
            named = map(accounts.named, (profits, totals))
            workspace.listen(Day(numbers[day], day.isoformat(), *named))

        calendar.begin(ahead.known(calendar.days[0]), workspace)
        workspace.listen(Progress("Backtest", 0, len(numbers)))
        for spell in calendar.spells:
            played = []
            for day in spell:
                played.append(_played(settings, ahead, accounts, day, workspace))
                self.tell(f"{day}: {note}" for note in played[-1]["notes"].tolist())
                tell(day, accounts.enter(day, ahead.known(day), played[-1]))
                clock.read()  # a resumed run counts its time from the last reading
                workspace.listen(Progress("Backtest", numbers[day], len(numbers)))
            if FORESIGHT in players_of(settings):
                continue
            own = workspace / "foresight"
            found = perfect_foresight_over(settings, calendar, spell, played, first, own)
            for day, profit in accounts.enter_foresight(spell, found):
                tell(day, {FORESIGHT: profit})
        self.tell(accounts.notes())
        return calendar.result(*accounts.tabulate(), workspace)


def _played(
    settings: RunSettings, ahead: BidsAhead, accounts: Accounts, day: date, workspace: Workspace
) -> Bundle:
    """Return the day's result from the journal, or compute it with ``play_day`` and store it.

    A day on which the solver gave up is not stored, so a resumed run tries it again.
    """
    known = ahead.known(day)
    names = *BIDDERS, *players_of(settings)  # a stored day's key has all of the first
    fleets = {name: accounts.fleet(day, name, known.inputs.fleet) for name in names}
    journal, start = workspace.journal / "days", digest(*fleets.values())
    if (stored := journal.load(str(day))) and stored["start"] == start:
        return stored

    def relay(event: object) -> None:
        if isinstance(event, Note | Progress):
            workspace.listen(Note(f"{day}: {event.text}") if isinstance(event, Note) else event)

    day_workspace = replace(workspace, journal=journal / str(day), listen=relay)
    try:
        found = play_day(settings, known, fleets, day_workspace, ahead.bids(day, fleets))
    except (InputError, NoSolution) as error:
        raise InputError(f"{day}: {error}") from None
    if "failure" not in found:
        journal.save(str(day), found | {"start": np.array(start)})
        day_workspace.journal.clear()
    return found
