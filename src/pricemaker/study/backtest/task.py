"""The loop of a backtest: bid for each day in turn, and clear the bids on what really happened.

A day's scenarios come from the forecast errors of earlier days.
"""

from dataclasses import replace
from datetime import date

import numpy as np

from pricemaker.baselines.base import NoSolution
from pricemaker.bidding.bidder import plan_for
from pricemaker.bidding.offers.ticks import check_ratings
from pricemaker.reporting.run_result import BIDDERS, FORESIGHT, RunResult
from pricemaker.runtime.errors import InputError, listed
from pricemaker.runtime.events import Day, Note, Progress
from pricemaker.runtime.store import Bundle, digest
from pricemaker.runtime.workspace import Workspace
from pricemaker.scheme.budget import Clock
from pricemaker.study.backtest.accounts import Accounts
from pricemaker.study.backtest.calendar import Calendar, KnownDay
from pricemaker.study.backtest.day import play_day, request_for_days
from pricemaker.study.backtest.foresight import perfect_foresight_over
from pricemaker.study.duration import tell_duration
from pricemaker.study.run import Task
from pricemaker.study.scenario_sets import markets_of
from pricemaker.study.settings import RunSettings


def backtest_task(settings: RunSettings, workspace: Workspace) -> Task:
    """Check a backtest and return its task.

    Every day's files are read first, so that a gap in the data stops the run at once.
    """
    calendar = Calendar(settings)
    days, first = calendar.days, calendar.read(calendar.days[0])
    planned = first.planned
    check_ratings(planned.fleet)
    plan_for(planned.fleet, planned.market, first.sets, request_for_days(settings, planned))
    checksum, notes = calendar.check(workspace.listen)
    sources = calendar.sources()
    for note in (*first.inputs.notes, *notes, _real_day_note(sources)):
        workspace.listen(Note(note))

    def solve(workspace: Workspace, clock: Clock) -> RunResult:
        accounts = Accounts(first.inputs, calendar.spells)
        numbers = {day: number for number, day in enumerate(days, 1)}

        def tell(day: date, profits: dict[str, float]) -> None:
            totals = {name: accounts.totals[name] for name in profits}
            workspace.listen(Day(numbers[day], day.isoformat(), profits, totals))

        tell_duration(
            settings,
            markets_of(settings, planned, workspace),
            planned.fleet,
            first.sets,
            days=len(days),
        )
        workspace.listen(Progress("Backtest", 0, len(days)))
        for spell in calendar.spells:
            played = []
            for day in spell:
                known = first if day == days[0] else calendar.read(day)
                played.append(_played(settings, known, accounts, day, workspace))
                for note in played[-1]["notes"].tolist():
                    workspace.listen(Note(f"{day}: {note}"))
                tell(day, accounts.enter(day, played[-1]))
                clock.read()  # a resumed run counts its time from the last reading
                workspace.listen(Progress("Backtest", numbers[day], len(days)))
            found = perfect_foresight_over(
                settings, calendar, spell, played, first.inputs, workspace / "foresight"
            )
            for day, profit in accounts.enter_foresight(spell, found):
                tell(day, {FORESIGHT: profit})
        for note in accounts.notes():
            workspace.listen(Note(note))
        headline = "offers" if settings.bid.name == "offers" else "scenario_schedule"
        return accounts.tabulate(headline, sources)

    return Task(solve, {"inputs": checksum}, revised=("inputs",))


def _real_day_note(sources: dict[str, list[str]]) -> str:
    outcomes, forecast = (listed(sources[key], 8) for key in ("outcomes", "forecast"))
    note = f"Each real day takes these from the history's outcomes: {outcomes}."
    return note + (
        f" It takes these from the forecast: {forecast}."
        if forecast
        else " No series is taken from the forecast alone."
    )


def _played(
    settings: RunSettings, known: KnownDay, accounts: Accounts, day: date, workspace: Workspace
) -> Bundle:
    """Return the day's result from the journal, or compute it with ``play_day`` and store it.

    A day on which the solver gave up is not stored, so a resumed run tries it again.
    """
    fleets = {name: accounts.fleet(day, name, known.inputs.fleet.steps) for name in BIDDERS}
    journal, start = workspace.journal / "days", digest(*fleets.values())
    if (stored := journal.load(str(day))) and stored["start"] == start:
        return stored

    def relay(event: object) -> None:
        if isinstance(event, Note | Progress):
            workspace.listen(Note(f"{day}: {event.text}") if isinstance(event, Note) else event)

    day_workspace = replace(workspace, journal=journal / str(day), listen=relay)
    try:
        found = play_day(settings, known, fleets, day_workspace)
    except (InputError, NoSolution) as error:
        raise InputError(f"{day}: {error}") from None
    if "failure" not in found:
        journal.save(str(day), found | {"start": np.array(start)})
        day_workspace.journal.clear()
    return found
