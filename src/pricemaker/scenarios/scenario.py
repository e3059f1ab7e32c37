"""One scenario, and the three sets of them that a bid meets."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from pricemaker.grid.system import System
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import listed
from pricemaker.runtime.store import digest

S = TypeVar("S", bound=System)


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """``load`` multiplies the forecast of each area, and ``output_mw`` replaces that of units.

    Both hold an array over the steps. Units are named by their position.
    """

    name: str
    weight: float = 1.0
    load: dict[int, Array] = field(default_factory=dict)
    output_mw: dict[int, Array] = field(default_factory=dict)

    def __repr__(self) -> str:
        return self.checksum

    @cached_property
    def checksum(self) -> str:
        """Of the series alone. Run folders store it, so the recipe may never change."""
        parts = (sorted(series.items()) for series in (self.load, self.output_mw))
        return digest(
            *(np.array([[key, *row] for key, row in part], dtype=float) for part in parts)
        )

    def applied_to(self, system: S) -> S:
        """A unit that is fixed at its series stays so."""
        factors, output = np.array(system.load.factors, dtype=float), dict(system.output)
        areas = np.array([bus.area for bus in system.grid.buses])
        for area, scale in self.load.items():
            factors[:, areas == area] *= scale[:, None]
        for k, mw in self.output_mw.items():
            least, most = output[k]
            is_fixed = most.any() and (least == most).all()
            output[k] = (mw if is_fixed else np.minimum(least, mw)), mw
        return replace(system, load=replace(system.load, factors=factors), output=output)

    def continued(self, longer: System) -> "Scenario":
        """The scenario on a horizon that goes on past its own, where the forecast holds."""
        steps = longer.load.steps
        load = {area: np.r_[own, np.ones(steps - len(own))] for area, own in self.load.items()}
        output = {
            k: np.r_[own, longer.output[k][1][len(own) :]] for k, own in self.output_mw.items()
        }
        return replace(self, load=load, output_mw=output)


FORECAST = Scenario("forecast")


@dataclass(frozen=True)
class ScenarioSets:
    """A bid is made on ``fit``, chosen on ``validation`` and reported on ``test``.

    The ``blends`` are made of those that fit, and offers are fitted on them too.
    """

    fit: Sequence[Scenario]
    validation: Sequence[Scenario]
    test: Sequence[Scenario]
    notes: tuple[str, ...] = ()
    blends: Sequence[Scenario] = ()

    def continued(self, longer: System) -> "ScenarioSets":
        """All scenarios on a horizon that goes on past their own, where the forecast holds."""
        roles = "fit", "validation", "test", "blends"
        fit, validation, test, blends = (
            [one.continued(longer) for one in getattr(self, role)] for role in roles
        )
        return ScenarioSets(fit, validation, test, self.notes, blends)

    @property
    def held_out(self) -> bool:
        """Whether the test is on scenarios that the bid has not met."""
        met = {scenario.checksum for scenario in (*self.fit, *self.validation)}
        return met.isdisjoint(scenario.checksum for scenario in self.test)

    @property
    def checksum(self) -> str:
        parts = self.fit, self.validation, self.test
        return digest([[(one.checksum, float(one.weight)) for one in part] for part in parts])


def weights_of(scenarios: Iterable[Scenario]) -> Array:
    weights = np.array([scenario.weight for scenario in scenarios])
    return weights / weights.sum()


def areas_of(system: System) -> list[int]:
    return sorted({bus.area for bus in system.grid.buses})


class OutputLimits:
    """Keeps made-up output within what a unit can give, and counts what that cuts."""

    def __init__(self) -> None:
        self._cut: Counter[int] = Counter()  # by the unit's position
        self._values = 0

    def applied(self, system: System, k: int, mw: Array, recorded_mw: float = 0.0) -> Array:
        """From zero up to the most of unit ``k``'s Pmax, its forecast and an output on record."""
        most = max(system.grid.generators[k].pmax_mw, system.output[k][1].max(), recorded_mw)
        self._cut[k] += int(np.count_nonzero(mw > most * (1 + 1e-9)))
        self._values += len(mw)
        return np.clip(mw, 0, most)

    def notes(self, system: System) -> list[str]:
        names = [system.grid.generators[k].name for k, count in self._cut.most_common() if count]
        if not names:
            return []
        return [
            f"In {100 * self._cut.total() / self._values:.2g} % of the scenarios' outputs, "
            "forecast plus error is more than the unit can give, and is cut to that: "
            f"{listed(names, 6)}."
        ]


@dataclass(frozen=True)
class Subject:
    """The load of some ``areas``, or the ``unit`` at that position."""

    areas: tuple[int, ...] = ()
    unit: int | None = None
