"""Make the bids of a backtest's next days side by side, where a day's work does not fill the pool.

A bid depends on the state of energy that the day before leaves. Nearly always that is the battery's
final state, or an empty battery, so the next days are bid for from there. A day that begins
otherwise is bid for again. The number of workers changes no result.
"""

from collections.abc import Mapping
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
        self._bids: dict[date, DayBids] = {}

    def known(self, day: date) -> BacktestDay:
        """Return a day's data, and forget those of earlier days."""
        for earlier in [one for one in self._known if one < day]:
            del self._known[earlier]
            self._bids.pop(earlier, None)
        return self._read(day)

    def bids(self, day: date, fleets: Mapping[str, Fleet]) -> DayBids | None:
        """Return the day's bids for these batteries, or None if they are to be made as usual."""
        known, pool = self._read(day), self._workspace.pool
        if not (each := self._calendar.days_a_worker):
            return None
        usual = known.inputs.fleet.after_a_day()
        names = players_of(self._settings)
        own = {name: usual if _is_like(fleets[name], usual) else fleets[name] for name in names}
        is_usual = all(fleet is usual for fleet in own.values())
        if is_usual and day in self._bids:
            return self._bids[day]
        is_wasted = pool.size == 1 or self._settings.backtest.look_ahead_hours
        count = 0 if is_wasted else pool.size * each - 1 if is_usual else pool.size - 1
        later = [one for one in self._calendar.days if one > day and one not in self._bids][:count]
        tasks = [(self._settings, known, own)]
        for ahead in map(self._read, later):
            tasks.append(
                (self._settings, ahead, dict.fromkeys(names, ahead.inputs.fleet.after_a_day()))
            )
        found, *others = pool.map(make_bids, tasks)
        self._bids.update(zip(later, others, strict=True))
        return found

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
