"""``uncertainty=history``: the forecast errors of other days, laid on this day's forecast."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from itertools import islice

import numpy as np

from pricemaker.arrays import Array
from pricemaker.errors import InputError
from pricemaker.grid.system import System
from pricemaker.scenarios.scenario import Scenario, Sets, within_limits
from pricemaker.scenarios.settings import HistoryErrors
from pricemaker.scenarios.subjects import Subject

_WIDER = 1.3  # a sum of errors has thinner tails than they do


@dataclass(frozen=True)
class DayErrors:
    """``values[step, subject]``: actual less forecast, in MW for a unit, as a share for a load."""

    starts: Sequence[datetime]
    values: Array


class History:
    """``read`` gives the errors of one of the ``days``, or an ``InputError`` on why it has none."""

    def __init__(
        self, subjects: Sequence[Subject], days: Iterable[date], read: Callable[[date], DayErrors]
    ) -> None:
        self._subjects, self._days, self._read = subjects, sorted(set(days)), read
        self._known: dict[date, DayErrors | InputError] = {}

    def sets(
        self, system: System, settings: HistoryErrors, offers: bool, test: int, seed: int
    ) -> Sets:
        """The latest days before the horizon fit, and those before them validate the ``offers``.

        The test is on the days after it. Where there are too few, it is on days between those two
        sets, so that a schedule and offers meet the same.
        """
        gaps: list[str] = []
        later, validation = [], settings.validation_scenarios * offers
        if settings.test_days != "earlier":
            later = list(islice(self._scenarios(system, True, gaps), test))
        if settings.test_days == "later" and len(later) < test:
            raise _too_short(len(later), "after", {"test_scenarios": test}, gaps)
        counts = {"scenarios": settings.scenarios, "validation_scenarios": validation}
        counts["test_scenarios"] = test * (len(later) < test)
        earlier = list(islice(self._scenarios(system, False, gaps), sum(counts.values())))
        if len(earlier) < sum(counts.values()):
            raise _too_short(len(earlier), "before", counts, gaps)
        fit, rest = earlier[: settings.scenarios], earlier[settings.scenarios :]
        tests = counts["test_scenarios"]
        parts = {"fit": fit, "validate": rest[tests:], "test": rest[:tests] or later}
        spans = [f"{_span(part)} {verb}" for verb, part in parts.items() if part]
        notes = [f"The errors of {', those of '.join(spans)} the bid."]
        notes += [f"{len(gaps)} days of the history are passed over. {gaps[0]}"] if gaps else []
        blends = self._blends(system, fit, settings.blends * offers, seed)
        return Sets(fit, parts["validate"], parts["test"], tuple(notes), blends)

    def scenario(self, system: System, first: date) -> Scenario:
        """With the errors from that day on."""
        return self._laid_on(system, first.isoformat(), self._aligned(system, first))

    def _blends(
        self, system: System, fit: Sequence[Scenario], count: int, seed: int
    ) -> list[Scenario]:
        """A third are days with their errors reversed, and the rest opposite random sums."""
        errors = np.array([self._aligned(system, date.fromisoformat(one.name)) for one in fit])
        sums = np.random.default_rng(seed).standard_normal((count, len(fit))) / np.sqrt(len(fit))
        pairs = [sign * _WIDER * shares for shares in sums for sign in (1, -1)]
        shares = [*-np.eye(len(fit))[: count // 3], *pairs][:count]
        blends = (np.tensordot(own, errors, 1) for own in shares)
        return [self._laid_on(system, f"blend {n}", blend) for n, blend in enumerate(blends, 1)]

    def _aligned(self, system: System, first: date) -> Array:
        """Where the days differ in length, steps are matched by their time of day."""
        days, minutes = _clock(system)
        errors = np.empty((len(days), len(self._subjects)))
        for offset in np.unique(days).tolist():
            known, steps = self._errors(first + timedelta(offset)), days == offset
            clock = np.maximum.accumulate([60 * at.hour + at.minute for at in known.starts])
            rows = np.minimum(np.searchsorted(clock, minutes[steps]), len(clock) - 1)
            errors[steps] = known.values if len(clock) == steps.sum() else known.values[rows]
        return errors

    def _laid_on(self, system: System, name: str, errors: Array) -> Scenario:
        load, output = dict[int, Array](), dict[int, Array]()
        for subject, error in zip(self._subjects, errors.T, strict=True):
            load |= dict.fromkeys(subject.areas, np.maximum(1 + error, 0))
            if (k := subject.unit) is not None:
                output[k] = within_limits(system, k, system.output[k][1] + error)
        return Scenario(name, 1.0, load, output)

    def _errors(self, day: date) -> DayErrors:
        if day not in self._known:
            try:
                self._known[day] = self._read(day)
            except InputError as error:
                self._known[day] = error
        if isinstance(found := self._known[day], InputError):
            raise found
        return found

    def _scenarios(self, system: System, later: bool, gaps: list[str]) -> Iterator[Scenario]:
        """Nearest first, and no two share a day. A horizon without dates follows all the days."""
        length, starts = int(_clock(system)[0][-1]) + 1, system.load.starts
        last = (starts[0].date() if starts else date.max).toordinal()
        for day in self._days if later else self._days[::-1]:
            if (day.toordinal() - last) * (1 if later else -1) >= length:
                try:
                    yield self.scenario(system, day)
                    last = day.toordinal()
                except InputError as error:
                    gaps.append(str(error))


def _clock(system: System) -> tuple[Array, Array]:
    """Each step's day, counted from the first, and its minute of that day."""
    if not (starts := system.load.starts):
        return np.divmod(np.arange(system.load.steps) * round(60 * system.load.step_hours), 1440)
    days = [(start.date() - starts[0].date()).days for start in starts]
    return np.array(days), np.array([60 * start.hour + start.minute for start in starts])


def _span(scenarios: Sequence[Scenario]) -> str:
    names = sorted(scenario.name for scenario in scenarios)
    return " to ".join(dict.fromkeys((names[0], names[-1])))


def _too_short(found: int, side: str, counts: dict[str, int], gaps: list[str]) -> InputError:
    keys = " + ".join(f"uncertainty.{key}={count}" for key, count in counts.items() if count)
    return InputError(
        f"The history is too short: it gives {found} scenarios {side} this horizon, and the run "
        f"needs {keys}. Lower that, choose another day or give a longer history."
        + (f" {len(gaps)} days were passed over. {gaps[0]}" if gaps else "")
    )
