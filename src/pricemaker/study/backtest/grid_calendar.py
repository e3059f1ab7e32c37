"""The days of a backtest on a grid, with their forecasts, scenarios and recorded outcomes."""

from dataclasses import replace
from datetime import date
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from pricemaker.bidding.bidder import plan_for
from pricemaker.grid.system import above_rating
from pricemaker.market.case import Case, checksums
from pricemaker.reporting.run_result import RunResult
from pricemaker.runtime.errors import InputError, listed
from pricemaker.runtime.events import Listener, Planned, Progress
from pricemaker.runtime.store import digest
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.normal import normal_sets
from pricemaker.scenarios.scenario import Scenario, ScenarioSets, areas_of
from pricemaker.scenarios.settings import GivenScenarios, HistoryErrors, NormalErrors
from pricemaker.study.backtest.calendar import BacktestDay, Calendar, check_look_ahead
from pricemaker.study.backtest.day import request_for_days
from pricemaker.study.duration import tell_duration
from pricemaker.study.inputs import Inputs, case_on, inputs_for, load_peaks
from pricemaker.study.scenario_sets import check_market, history_of, markets_of
from pricemaker.study.settings import RunSettings

_KEPT_DAYS = 8  # the longest look ahead, so that a day is read once as the plans move past it


class GridCalendar(Calendar):
    """The days of a grid, whose scenarios come from the forecast errors of earlier days."""

    def __init__(self, settings: RunSettings) -> None:
        if isinstance(settings.uncertainty, GivenScenarios):
            raise InputError("A backtest needs scenarios for each day. Set uncertainty=history.")
        if settings.grid_case.days != 1:
            raise InputError("A backtest bids for one day at a time. Leave case.days at 1.")
        super().__init__(settings.backtest.spells(settings.grid_case.day))
        self._settings, self._errors = settings, settings.uncertainty or HistoryErrors()
        peaks = load_peaks(settings, self.days)
        self._case = lru_cache(_KEPT_DAYS)(lambda day: case_on(settings, day, peaks))
        self._history = history_of(settings, self._case(self.days[0]))

    def read(self, day: date, workspace: Workspace) -> BacktestDay:
        inputs, actual = self.real(day)
        case, longer = self._case(day), self._planned(day)
        if longer is case:
            return BacktestDay(inputs, inputs, self._sets(day, case), actual)
        planned = inputs_for(self._settings, longer)
        return BacktestDay(inputs, planned, self._sets(day, case).continued(longer), actual)

    def real(self, day: date) -> tuple[Inputs, Scenario]:
        case = self._case(day)
        return inputs_for(self._settings, case), self._history.scenario(case, day)

    def check(self, listen: Listener) -> tuple[str, list[str]]:
        first = self.read(self.days[0], Workspace())
        sums, peaks_mw, notes = [], dict[int, float](), tuple[str, ...]()
        for number, day in enumerate(self.days, 1):
            case = self._case(day)
            sets, actual = self._sets(day, case), self._history.scenario(case, day)
            sums.append(digest(checksums(case), sets.checksum, actual.checksum))
            for k, (_, mw) in case.output.items():
                peaks_mw[k] = max(peaks_mw.get(k, 0.0), float(mw.max()))
            notes = notes or sets.notes * isinstance(self._errors, NormalErrors)
            listen(Progress("Reading the days", number, len(self.days)))
        above = above_rating(case.grid, peaks_mw, "Over all days, the forecast")
        real_day = _real_day_note(self._sources())
        found = *first.inputs.notes, *above, *self._history.notes(case), *notes, real_day
        return digest(sums), list(found)

    def result(
        self, summary: dict[str, Any], tables: dict[str, pd.DataFrame], workspace: Workspace
    ) -> RunResult:
        return RunResult(summary | {"real_day": self._sources()}, tables)

    def plan(self) -> Planned:
        day = self.read(self.days[0], Workspace())
        fleet, market, settings = day.planned.fleet, day.planned.market, self._settings
        plan = plan_for(fleet, market, day.sets, request_for_days(settings, day.planned))
        return Planned(
            (*plan.names, *["offers"] * (settings.bid.name == "offers")),
            plan.one.plan.method.surrogate.name if plan.one else None,
        )

    def begin(self, first: BacktestDay, workspace: Workspace) -> None:
        markets = markets_of(self._settings, first.planned, workspace)
        check_market(
            self._settings, markets.market, first.sets, self._settings.bid.name == "offers"
        )
        tell_duration(self._settings, markets, first.planned.fleet, first.sets, days=len(self.days))

    def _sources(self) -> dict[str, list[str]]:
        """Name the series that a real day takes from recorded ``outcomes`` and the ``forecast``."""
        case, subjects = self._case(self.days[0]), self._history.subjects
        recorded = {area for subject in subjects for area in subject.areas}
        found: dict[str, list[str]] = {"outcomes": [], "forecast": []}
        for areas, source in ((recorded, "outcomes"), ({*areas_of(case)} - recorded, "forecast")):
            whole = len(areas) == len(areas_of(case))
            found[source] += (
                ["the load"] if whole else [f"the load of area {n}" for n in sorted(areas)]
            )
        for k in case.output:
            source = "outcomes" if any(subject.unit == k for subject in subjects) else "forecast"
            found[source].append(f"unit {case.grid.generators[k].name}")
        found["forecast"] += ["the commitment"] * (case.on is not None)
        return found

    def _planned(self, day: date) -> Case:
        """The day's case, followed by the hours that its bid looks ahead to."""
        case = longer = self._case(day)
        hours = self._settings.backtest.look_ahead_hours
        steps = case.load.steps + round(hours / case.load.step_hours)
        check_look_ahead(steps)
        for later in self.from_day(day)[1:]:
            if longer.load.steps < steps:
                longer = longer.followed_by(self._case(later))
        return longer.over(np.arange(steps)) if longer.load.steps > steps else longer

    def _sets(self, day: date, case: Case) -> ScenarioSets:
        errors, seed = self._errors, self._settings.seed
        if isinstance(errors, NormalErrors):
            return replace(normal_sets(case, errors, True, (seed, day.toordinal())), test=())
        assert isinstance(errors, HistoryErrors)
        return self._history.sets(case, errors, True, 0, seed)


def _real_day_note(sources: dict[str, list[str]]) -> str:
    outcomes, forecast = (listed(sources[key], 8) for key in ("outcomes", "forecast"))
    note = f"Each real day takes these from the history's outcomes: {outcomes}."
    return note + (
        f" It takes these from the forecast: {forecast}."
        if forecast
        else " No series is taken from the forecast alone."
    )
