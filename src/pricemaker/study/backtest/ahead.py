"""Make the bids of a backtest's next days side by side, where a day's work does not fill the pool.

A bid depends on the state of energy that the day before leaves. Nearly always that is the battery's
final state, or an empty battery, so the workers bid for the next days from there while this process
clears the earlier ones. A day that begins otherwise is bid for again. The number of workers changes
no result.
"""

from collections import deque
from collections.abc import Iterator, Mapping
from datetime import date

from pricemaker.runtime.settings import without_tables
from pricemaker.runtime.workspace import Workspace
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.offers import TICK_MW
from pricemaker.study.backtest.calendar import BacktestDay, Calendar
from pricemaker.study.backtest.day import DayBids, make_bids, players_of
from pricemaker.study.settings import RunSettings

_EXACTLY = 1e-6


class BidsAhead:
    """Reads a calendar's days in their order, and has the bids for some of them made in advance."""

    def __init__(self, settings: RunSettings, calendar: Calendar, workspace: Workspace) -> None:
        self._settings = without_tables(settings)  # it goes to the workers with each day
        self._calendar, self._workspace = calendar, workspace
        self._known: dict[date, BacktestDay] = {}
        self._today, self._pending = date.min, deque[date]()  # the days of the bids to come
        self._made = workspace.pool.map(make_bids, self._tasks())

    def known(self, day: date) -> BacktestDay:
        """Return a day's data, and forget those of earlier days."""
        for earlier in [one for one in self._known if one < day]:
            del self._known[earlier]
        return self._read(day)

    def bids(self, day: date, fleets: Mapping[str, Fleet]) -> DayBids | None:
        """Return the day's bids for these batteries, or None if they are to be made as usual."""
        if not self._calendar.bids_ahead:
            return None
        known, names, self._today = self._read(day), players_of(self._settings), day
        usual = known.inputs.fleet.after_a_day()
        own = {name: usual if _is_like(fleets[name], usual) else fleets[name] for name in names}
        if self._settings.backtest.look_ahead_hours or any(f is not usual for f in own.values()):
            return make_bids(self._settings, known, own)
        return next(bids for bids in self._made if self._pending.popleft() == day)

    def _tasks(self) -> Iterator[tuple[RunSettings, BacktestDay, dict[str, Fleet]]]:
        """Yield the arguments of ``make_bids`` for each day that has not been played by then."""
        for day in (one for one in self._calendar.days if one >= self._today):
            self._pending.append(day)
            usual = (known := self._read(day)).inputs.fleet.after_a_day()
            yield self._settings, known, dict.fromkeys(players_of(self._settings), usual)

    def _read(self, day: date) -> BacktestDay:
        if day not in self._known:
            self._known[day] = self._calendar.read(day, self._workspace)
        return self._known[day]


def _is_like(fleet: Fleet, usual: Fleet) -> bool:
    """Tell whether a bid for the ``usual`` state of energy serves for this fleet's.

    A schedule is put on the tick from the real state, which makes up for a tick's worth.
    """
    (own,), (other,) = fleet.batteries, usual.batteries
    a_tick = own.tick_mwh(TICK_MW, fleet.step_hours) + _EXACTLY * own.energy_mwh
    return abs(own.start_mwh - other.start_mwh) <= a_tick
