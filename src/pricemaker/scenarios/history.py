"""``uncertainty=history``: scenarios that add other days' forecast errors to this forecast."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property
from itertools import islice

import numpy as np

from pricemaker.grid.system import System, above_rating
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError, listed
from pricemaker.scenarios.scenario import OutputLimits, Scenario, ScenarioSets, Subject
from pricemaker.scenarios.settings import HistoryErrors

_ALIKE_BY_ERROR, _ALIKE_BY_NUMBER = 0.25, 0.5  # see originals_of


@dataclass(frozen=True)
class RecordedDay:
    """One historical day's forecast and actual values, each of shape (steps, series).

    Powers are in MW. ``starts`` are the wall-clock times of the steps.
    """

    starts: Sequence[datetime]
    forecast: Array
    actual: Array


def originals_of(days: Mapping[date, RecordedDay]) -> dict[date, date]:
    """Map each day that duplicates an earlier one, in forecast and outcome, to that earlier day.

    Series without any error are ignored, since they tell nothing about their day. The identical
    series must hold a quarter of the day's absolute error, or be half of the series that have
    errors. So one plant that follows a weekly plan does not make a day a duplicate.
    """
    first_seen: dict[tuple[int, bytes], date] = {}
    originals = {}
    for day in sorted(days):
        forecast, actual = days[day].forecast, days[day].actual
        sizes, both = np.abs(actual - forecast).sum(axis=0), np.vstack([forecast, actual])
        erring = np.flatnonzero(sizes)
        firsts = [first_seen.setdefault((n, both[:, n].tobytes()), day) for n in erring.tolist()]
        for earlier in sorted(set(firsts) - {day}):
            alike = np.array([first == earlier for first in firsts])
            by_error = sizes[erring[alike]].sum() / sizes.sum()
            if by_error >= _ALIKE_BY_ERROR or alike.mean() >= _ALIKE_BY_NUMBER:
                originals[day] = earlier
    return originals


_WIDER = 1.3  # scales up the blends, since a sum of errors has thinner tails than its terms


class History:
    """Historical forecasts and outcomes of loads and units, from which scenarios are made.

    ``subjects`` names the load or unit of each series. ``read`` returns one of the ``days``, or
    raises an ``InputError`` that says why it cannot. ``notes`` say how the source was interpreted.
    """

    def __init__(
        self,
        subjects: Sequence[Subject],
        days: Iterable[date],
        read: Callable[[date], RecordedDay],
        notes: Sequence[str] = (),
    ) -> None:
        self.subjects, self._read, self._notes = subjects, read, notes
        self._days = sorted(set(days))
        self._is_load = np.array([subject.unit is None for subject in subjects])
        self._known: dict[date, RecordedDay | InputError] = {}
        self._gaps: dict[date, str] = {}
        self._repeats: set[tuple[date, date]] = set()  # (original, duplicate) found so far
        self._peaks = np.zeros(len(subjects))  # of the actual values used so far
        self._limits = OutputLimits()

    def sets(
        self, system: System, settings: HistoryErrors, offers: bool, test: int, seed: int
    ) -> ScenarioSets:
        """Build the fitting, validation and test scenarios, with ``test`` of the last kind.

        The auction closes around noon of the day before the horizon. The latest days that had ended
        by then fit the bid. If the bid is ``offers``, earlier days validate it and blends are
        added.

        The test uses the days after the horizon. If there are too few, or ``test_days`` is
        ``earlier``, it uses days between the other two sets, so that a schedule and offers are
        tested on the same days.
        """
        later, validation = [], settings.validation_scenarios * offers
        if settings.test_days != "earlier":
            later = list(islice(self._usable(system, True), test))
        if settings.test_days == "later" and len(later) < test:
            raise self._too_short(len(later), "after this horizon", {"test_scenarios": test})
        counts = {"scenarios": settings.scenarios, "validation_scenarios": validation}
        counts["test_scenarios"] = test * (len(later) < test)
        earlier = list(islice(self._usable(system, False), sum(counts.values())))
        if len(earlier) < sum(counts.values()):
            raise self._too_short(len(earlier), "that had ended by this horizon's auction", counts)
        fit, rest = earlier[: settings.scenarios], earlier[settings.scenarios :]
        tests = counts["test_scenarios"]
        parts = {"fit": fit, "validate": rest[tests:], "test": rest[:tests] or later}
        spans = [f"{_span(part)} {verb}" for verb, part in parts.items() if part]
        fitting, validating, testing = (
            [self.scenario(system, day) for day in days] for days in parts.values()
        )
        blends = self._blends(system, fit, settings.blends * offers, seed)
        notes = f"The errors of {', those of '.join(spans)} the bid.", *self.notes(system)
        return ScenarioSets(fitting, validating, testing, notes, blends)

    def scenario(self, system: System, first: date) -> Scenario:
        """Return the system's forecast plus the errors recorded from the day ``first`` on."""
        errors, peaks = self._aligned(system, first)
        self._peaks = np.maximum(self._peaks, peaks)
        return self._with_errors(system, first.isoformat(), errors, peaks, self._limits)

    def notes(self, system: System) -> list[str]:
        """Return notes on how the source was read, and on what was skipped or clipped so far."""
        pairs = zip(self.subjects, self._peaks.tolist(), strict=True)
        peaks = {subject.unit: mw for subject, mw in pairs if subject.unit is not None}
        above = above_rating(system.grid, peaks, "The history")
        return [*self._notes, *self._left_out(), *above, *self._limits.notes(system)]

    def _left_out(self) -> Iterator[str]:
        if self._gaps:
            first = next(iter(self._gaps.values()))
            yield f"{len(self._gaps)} days of the history are passed over. {first}"
        if self._repeats:
            pairs = (f"{copy} repeats {original}" for original, copy in sorted(self._repeats))
            yield (
                f"The history has repeated days: {listed(pairs, 8)}. The copies are left out, and "
                "so is a day that the horizon itself repeats."
            )

    def _too_short(self, found: int, which: str, counts: dict[str, int]) -> InputError:
        keys = " + ".join(f"uncertainty.{key}={count}" for key, count in counts.items() if count)
        problem = (
            f"The history is too short: it gives {found} scenarios from days {which}, and the run "
            f"needs {keys}. Lower that, choose another day or give a longer history."
        )
        return InputError(" ".join([problem, *self._left_out()]))

    def _blends(self, system: System, fit: Sequence[date], count: int, seed: int) -> list[Scenario]:
        """Return ``count`` synthetic scenarios that are linear combinations of the days' errors.

        Up to a third are ``fit`` days with the sign of their errors reversed. The rest are random
        Gaussian combinations, in antithetic pairs.
        """
        errors, peaks = map(
            np.array, zip(*(self._aligned(system, day) for day in fit), strict=True)
        )
        sums = np.random.default_rng(seed).standard_normal((count, len(fit))) / np.sqrt(len(fit))
        pairs = [sign * _WIDER * shares for shares in sums for sign in (1, -1)]
        shares = [*-np.eye(len(fit))[: count // 3], *pairs][:count]
        return [
            self._with_errors(
                system,
                f"blend {n}",
                np.tensordot(own, errors, 1),
                peaks.max(axis=0),
                OutputLimits(),
            )
            for n, own in enumerate(shares, 1)
        ]

    def _aligned(self, system: System, first: date) -> tuple[Array, Array]:
        """Return the errors from the day ``first`` on, and each subject's actual peak.

        The errors have shape (steps, subjects). An error is actual less forecast, in MW for a unit
        and as a share for a load. Where the days differ in length, steps are matched by their time
        of day.
        """
        days, minutes = _clock(system)
        errors, peaks = np.empty((len(days), len(self.subjects))), np.zeros(len(self.subjects))
        for offset in np.unique(days).tolist():
            known, steps = self._recorded(first + timedelta(offset)), days == offset
            own = (known.actual - known.forecast) / np.where(self._is_load, known.forecast, 1)
            clock = np.array([60 * at.hour + at.minute for at in known.starts])
            rows = np.searchsorted(np.maximum.accumulate(clock), minutes[steps])
            is_alike = len(clock) == steps.sum() and clock[-1] == minutes[steps][-1]
            errors[steps] = own if is_alike else own[np.minimum(rows, len(clock) - 1)]
            peaks = np.maximum(peaks, known.actual.max(axis=0))
        return errors, peaks

    def _with_errors(
        self, system: System, name: str, errors: Array, peaks: Array, limits: OutputLimits
    ) -> Scenario:
        """Return the scenario that adds ``errors``, of shape (steps, subjects), to the forecast."""
        load, output = dict[int, Array](), dict[int, Array]()
        for subject, error, peak in zip(self.subjects, errors.T, peaks.tolist(), strict=True):
            load |= dict.fromkeys(subject.areas, np.maximum(1 + error, 0))
            if (k := subject.unit) is not None:
                output[k] = limits.applied(system, k, system.output[k][1] + error, peak)
        return Scenario(name, 1.0, load, output)

    def _recorded(self, day: date) -> RecordedDay:
        if isinstance(found := self._read_once(day), InputError):
            raise found
        return found

    def _read_once(self, day: date) -> RecordedDay | InputError:
        if day not in self._known:
            try:
                self._known[day] = self._read(day)
            except InputError as error:
                self._known[day] = error
        return self._known[day]

    @cached_property
    def _originals(self) -> dict[date, date]:
        """For each day that repeats an earlier one, that earlier day."""
        read = {day: self._read_once(day) for day in self._days}
        return originals_of({day: one for day, one in read.items() if isinstance(one, RecordedDay)})

    def _usable(self, system: System, later: bool) -> Iterator[date]:
        """Yield the first day of each usable scenario, starting nearest to the horizon.

        The days lie after the horizon if ``later`` is true, and otherwise before its auction. No
        two scenarios share a day, and days with gaps or duplicates are skipped. A horizon without
        dates counts as later than the whole history.
        """
        length, start = int(_clock(system)[0][-1]) + 1, system.load.horizon.first_day
        own = [start + timedelta(n) for n in range(length)] if start else []
        twins = {self._originals[day]: day for day in own if day in self._originals}
        last = (start or date.max).toordinal() - (not later)  # the day before has not ended
        for first in self._days if later else self._days[::-1]:
            if (first.toordinal() - last) * (1 if later else -1) < length:
                continue
            days = [first + timedelta(n) for n in range(length)]
            repeats = [(self._originals[day], day) for day in days if day in self._originals]
            repeats += [(day, twins[day]) for day in days if day in twins]
            gaps = [found for day in days if isinstance(found := self._read_once(day), InputError)]
            self._repeats.update(repeats)
            self._gaps |= {first: str(gaps[0])} if gaps else {}
            if not (repeats or gaps):
                last = first.toordinal()
                yield first


def _clock(system: System) -> tuple[Array, Array]:
    """Return each step's day, counted from 0, and its start in minutes after that midnight."""
    if not (starts := system.load.starts):
        return np.divmod(np.arange(system.load.steps) * round(60 * system.load.step_hours), 1440)
    days = [(start.date() - starts[0].date()).days for start in starts]
    return np.array(days), np.array([60 * start.hour + start.minute for start in starts])


def _span(days: Sequence[date]) -> str:
    return " to ".join(dict.fromkeys(map(str, (min(days), max(days)))))
