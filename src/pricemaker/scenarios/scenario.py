"""A scenario, a bid's fitting, validation and test sets, and helpers for making scenarios."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from pricemaker.exchange.curves import ResidualSupply
from pricemaker.grid.system import System
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import listed
from pricemaker.runtime.store import digest

S = TypeVar("S", bound=System)


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """One possible outcome of the load and the units' available output over the horizon.

    ``load`` maps an area to factors on its forecast. ``output_mw`` maps a unit's index to the MW
    that replace its forecast. Each array has shape (steps,). ``weight`` is the scenario's relative
    probability. On an exchange, a scenario has instead the ``curves`` of its steps.
    """

    name: str
    weight: float = 1.0
    load: dict[int, Array] = field(default_factory=dict)
    output_mw: dict[int, Array] = field(default_factory=dict)
    curves: Sequence[ResidualSupply] = ()

    def __repr__(self) -> str:
        return self.checksum

    @cached_property
    def checksum(self) -> str:
        """A hash of the series, without the name or the weight.

        Run folders store it, so the way it is computed must never change.
        """
        if self.curves:
            return digest(np.concatenate([x for c in self.curves for x in (c.power_mw, c.price)]))
        parts = (sorted(series.items()) for series in (self.load, self.output_mw))
        return digest(
            *(np.array([[key, *row] for key, row in part], dtype=float) for part in parts)
        )

    def applied_to(self, system: S) -> S:
        """Return the system with this scenario in place of its forecast.

        A unit whose output is fixed at its forecast is fixed at the scenario's output.
        """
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
        """Extend the scenario to the horizon of ``longer``. The added steps follow the forecast."""
        steps = longer.load.steps
        load = {area: np.r_[own, np.ones(steps - len(own))] for area, own in self.load.items()}
        output = {
            k: np.r_[own, longer.output[k][1][len(own) :]] for k, own in self.output_mw.items()
        }
        return replace(self, load=load, output_mw=output)


FORECAST = Scenario("forecast")


@dataclass(frozen=True)
class ScenarioSets:
    """The scenarios of one bid, split by purpose.

    The bid is optimised on ``fit``, chosen among candidates on ``validation``, and evaluated out of
    sample on ``test``. ``blends`` are synthetic combinations of the fitting scenarios, on which
    offers are also fitted. If one scenario stands for the ``mean`` of all, a risk-neutral
    schedule needs no other. On an exchange, ``recent_days`` is the simpler forecast
    on which the baselines plan.
    """

    fit: Sequence[Scenario]
    validation: Sequence[Scenario]
    test: Sequence[Scenario]
    notes: tuple[str, ...] = ()
    blends: Sequence[Scenario] = ()
    mean: Scenario | None = None
    recent_days: Scenario | None = None

    def continued(self, longer: System) -> "ScenarioSets":
        """Extend all scenarios to the horizon of ``longer``. Added steps follow the forecast."""
        roles = "fit", "validation", "test", "blends"
        fit, validation, test, blends = (
            [one.continued(longer) for one in getattr(self, role)] for role in roles
        )
        return ScenarioSets(fit, validation, test, self.notes, blends)

    @property
    def held_out(self) -> bool:
        """Whether the test is out of sample: it shares no scenario with fitting or validation."""
        met = {scenario.checksum for scenario in (*self.fit, *self.validation)}
        return met.isdisjoint(scenario.checksum for scenario in self.test)

    @property
    def checksum(self) -> str:
        """A hash of the series and weights of the three sets, without the blends."""
        parts = self.fit, self.validation, self.test
        return digest([[(one.checksum, float(one.weight)) for one in part] for part in parts])


def weights_of(scenarios: Iterable[Scenario]) -> Array:
    """Return the scenarios' weights, normalised to add up to 1."""
    weights = np.array([scenario.weight for scenario in scenarios])
    return weights / weights.sum()


def areas_of(system: System) -> list[int]:
    return sorted({bus.area for bus in system.grid.buses})


class OutputLimits:
    """Clips the scenarios' output to what each unit can produce, and counts the clipped values."""

    def __init__(self) -> None:
        self._cut: Counter[int] = Counter()  # by the unit's position
        self._values = 0

    def applied(self, system: System, k: int, mw: Array, recorded_mw: float = 0.0) -> Array:
        """Clip the output ``mw`` of unit ``k``, of shape (steps,), at zero and at its maximum.

        The maximum is the largest of its Pmax, its forecast's peak and ``recorded_mw``, an output
        that it has really reached.
        """
        most = max(system.grid.generators[k].pmax_mw, system.output[k][1].max(), recorded_mw)
        self._cut[k] += int(np.count_nonzero(mw > most * (1 + 1e-9)))
        self._values += len(mw)
        return np.clip(mw, 0, most)

    def notes(self, system: System) -> list[str]:
        """Return a note on the share of values clipped at the maximum so far, if there are any."""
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
    """What a series of errors describes: the load of some ``areas``, or one unit's output.

    ``unit`` is an index into ``Grid.generators``, and None for a load.
    """

    areas: tuple[int, ...] = ()
    unit: int | None = None
