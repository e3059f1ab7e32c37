"""The days of a backtest: what was known when each was bid for, and what then happened."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache
from itertools import chain

import numpy as np

from pricemaker.grid.system import Peaks, above_rating
from pricemaker.market.case import Case, checksums
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.events import Listener, Progress
from pricemaker.runtime.limits import MAX_STEPS
from pricemaker.runtime.store import digest
from pricemaker.scenarios.normal import normal_sets
from pricemaker.scenarios.scenario import Scenario, ScenarioSets, areas_of
from pricemaker.scenarios.settings import GivenScenarios, HistoryErrors, NormalErrors
from pricemaker.study.inputs import Inputs, case_of, inputs_for
from pricemaker.study.scenario_sets import history_of
from pricemaker.study.settings import RunSettings

_KEPT_DAYS = 8  # the longest look ahead, so that a day is read once as the plans move past it


@dataclass(frozen=True)
class KnownDay:
    """The data of one day of a backtest: what was known at its auction, and what then happened.

    ``inputs`` are the day's market under its forecast, and the batteries. ``planned`` is the same
    over the planning horizon, which may go on past midnight. The scenario ``sets`` cover that
    horizon, and use only days that had ended by the auction. ``actual`` is the scenario that came
    true.
    """

    inputs: Inputs
    planned: Inputs
    sets: ScenarioSets
    actual: Scenario


class Calendar:
    """The days of a backtest, and a reader for each day's data.

    It reads one day at a time, so that memory does not grow with their number. ``spells`` are the
    runs of consecutive days, and ``days`` are all of them in order.
    """

    def __init__(self, settings: RunSettings) -> None:
        assert settings.case is not None
        if isinstance(settings.uncertainty, GivenScenarios):
            raise InputError("A backtest needs scenarios for each day. Set uncertainty=history.")
        if settings.case.days != 1:
            raise InputError("A backtest bids for one day at a time. Leave case.days at 1.")
        self.spells = settings.backtest.spells(settings.case.day)
        self.days = list(chain(*self.spells))
        self._settings, self._errors = settings, settings.uncertainty or HistoryErrors()
        self._peaks = self._load_peaks()
        self._case = lru_cache(_KEPT_DAYS)(lambda day: case_of(self._on(day), self._peaks))
        self._history = history_of(settings, self._case(self.days[0]))

    def read(self, day: date) -> KnownDay:
        """Return the day's market, planning horizon, scenarios and real outcome."""
        inputs, actual = self.real(day)
        case, longer = self._case(day), self._planned(day)
        if longer is case:
            return KnownDay(inputs, inputs, self._sets(day, case), actual)
        planned = inputs_for(self._settings, longer)
        return KnownDay(inputs, planned, self._sets(day, case).continued(longer), actual)

    def real(self, day: date) -> tuple[Inputs, Scenario]:
        """The day's market under its forecast, and the scenario that came true."""
        case = self._case(day)
        return inputs_for(self._settings, case), self._history.scenario(case, day)

    def check(self, listen: Listener) -> tuple[str, list[str]]:
        """Read all days, so that a gap stops the run at once. Returns a checksum and notes."""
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
        return digest(sums), [*above, *self._history.notes(case), *notes]

    def sources(self) -> dict[str, list[str]]:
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

    def _on(self, day: date) -> RunSettings:
        assert self._settings.case is not None
        case = self._settings.case.model_copy(update={"day": day.isoformat()})
        return self._settings.model_copy(update={"case": case})

    def _load_peaks(self) -> Peaks | None:
        """Return the peaks over all days of a load given in MW, so that they share one scale."""
        assert self._settings.case is not None
        first = case_of(self._on(self.days[0])).load.peaks
        if self._settings.case.load_scale != "peak" or not any(first):
            return None
        daily = [first, *(case_of(self._on(day)).load.peaks for day in self.days[1:])]
        return tuple(max(filter(None, own), default=None) for own in zip(*daily, strict=True))

    def _planned(self, day: date) -> Case:
        """The day's case, followed by the hours that its bid looks ahead to."""
        case = longer = self._case(day)
        spell: Sequence[date] = next(spell for spell in self.spells if day in spell)
        hours = self._settings.backtest.look_ahead_hours
        steps = case.load.steps + round(hours / case.load.step_hours)
        if steps > MAX_STEPS:
            raise InputError(
                f"A day and its look ahead have {steps} steps, over the limit of {MAX_STEPS}. "
                "Lower backtest.look_ahead_hours, or raise case.step_minutes."
            )
        for later in spell[spell.index(day) + 1 :]:
            if longer.load.steps < steps:
                longer = longer.followed_by(self._case(later))
        return longer.over(np.arange(steps)) if longer.load.steps > steps else longer

    def _sets(self, day: date, case: Case) -> ScenarioSets:
        errors, seed = self._errors, self._settings.seed
        if isinstance(errors, NormalErrors):
            return replace(normal_sets(case, errors, True, (seed, day.toordinal())), test=())
        assert isinstance(errors, HistoryErrors)
        return self._history.sets(case, errors, True, 0, seed)
