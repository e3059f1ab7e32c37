"""``Forecaster``: a day's predicted curves, and scenarios from the errors of earlier days."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from pricemaker.exchange.curves import ResidualSupply, on_the_clock
from pricemaker.exchange.rules import AuctionRules
from pricemaker.forecast.network import FEWEST_DAYS, Networks, TrainedNetwork
from pricemaker.forecast.samples import IDLE, DailySamples, level_of
from pricemaker.grid.time_axis import DAY_MINUTES, Horizon
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.events import Note
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.scenario import FORECAST, Scenario, ScenarioSets
from pricemaker.scenarios.settings import HistoryErrors
from pricemaker.scheme.settings import Method

NETWORK, RECENT_DAYS = "network", "recent_days"


@dataclass(frozen=True)
class CurveForecast:
    """The prices for a MWh that are expected on one day, over 24 hours, as (powers, steps).

    ``source`` says whether they are the network's or those of ``recent`` days. ``errors`` maps
    earlier days, the most alike first, to how the real prices differed from that source's, as a
    share of the price level. ``by_kind`` has recent days off and working days, for later days.
    """

    day: date
    source: str
    powers_mw: Array
    prices: Array
    recent: Array
    by_kind: Array
    errors: dict[date, Array]

    def curves(self, prices: Array, horizon: Horizon, rules: AuctionRules) -> list[ResidualSupply]:
        """Return a curve for each step of a horizon that begins on the day, from its ``prices``.

        Each is made monotone, and kept within the price limits. Later days are like recent ones.
        """
        assert horizon.starts
        slots = np.array(horizon.walls) % DAY_MINUTES // horizon.step_minutes

        def by_step(own: Array) -> Array:
            if (step := DAY_MINUTES // own.shape[1]) != horizon.step_minutes:
                own = on_the_clock(own.T, range(0, DAY_MINUTES, step), step, horizon.step_minutes)
            return own.T[slots]

        found = by_step(prices)
        for day in {start.date() for start in horizon.starts} - {self.day}:
            own = np.array([start.date() == day for start in horizon.starts])
            found[own] = by_step(self.by_kind[int(rules.is_working_day(day))])[own]
        found = np.clip(np.sort(found, axis=1), rules.floor, rules.cap)
        return [ResidualSupply(self.powers_mw, row, stepped=False) for row in found]

    def sets(
        self, horizon: Horizon, rules: AuctionRules, sizes: Sequence[int], seed: int
    ) -> ScenarioSets:
        """Return the scenarios: the forecast plus the errors of one earlier day each.

        Those days are dealt at random to the fitting, validation and test sets and the blends,
        which have these ``sizes`` if there are enough. An empty set gets the forecast itself.
        """
        level, days = level_of(self.recent), list(self.errors)[: sum(sizes)]
        ends = np.cumsum(sizes) * len(days) // sum(sizes)
        order = np.random.default_rng([seed, self.day.toordinal()]).permutation(len(days))
        scenarios = [
            Scenario(
                f"errors of {days[n]}",
                curves=self.curves(self.prices + level * self.errors[days[n]], horizon, rules),
            )
            for n in order
        ]
        fit, validation, test, blends = (
            scenarios[start:end] for start, end in zip([0, *ends], ends, strict=False)
        )
        return ScenarioSets(
            fit or [FORECAST],
            validation or [FORECAST] * bool(sizes[1]),
            test or [FORECAST] * bool(sizes[2]),
            blends=blends,
            mean=FORECAST,
            recent_days=Scenario(RECENT_DAYS, curves=self.curves(self.recent, horizon, rules)),
        )


def sizes_of(errors: HistoryErrors, offers: bool) -> tuple[int, ...]:
    """Return the sizes of the fitting, validation and test sets, and the number of blends."""
    validation, blends = errors.validation_scenarios * offers, errors.blends * offers
    return errors.scenarios, validation, errors.test_scenarios, blends


class Forecaster:
    """Predicts the curves of days in their order. The arguments are those of ``Networks``.

    Without a network it predicts recent days, and if it ``falls_back`` also where the ensemble did
    clearly worse than those.
    """

    def __init__(
        self,
        samples: DailySamples,
        method: Method | None,
        retrain_days: int,
        falls_back: bool = True,
    ) -> None:
        self.samples, self._falls_back = samples, falls_back
        self.networks = Networks(samples, method, retrain_days)
        self._predicted: dict[int, Array] = {}
        self._has_told = False

    def forecast(self, day: date, workspace: Workspace, errors: int) -> CurveForecast:
        """Return the forecast of a day, with the ``errors`` of so many earlier days."""
        samples, network = self.samples, self._network(day, workspace)
        row, earlier = self._rows[day], samples.known_before(day)
        prices = recent = samples.recent(row)
        if network:
            self._predicted = self.networks.predicted(day)
            prices = recent + level_of(recent) * self._predicted[row]
            earlier = earlier[np.isin(earlier, list(self._predicted))]
        alike = self._most_alike(row, earlier[::-1], bool(network))[:errors]
        found = {
            samples.days[one]: surprise - (self._predicted[one] if network else 0)
            for one, surprise in zip(alike, samples.surprises(alike), strict=True)
        }
        source, by_kind = NETWORK if network else RECENT_DAYS, samples.by_kind[row]
        return CurveForecast(day, source, samples.powers_mw, prices, recent, by_kind, found)

    def _most_alike(self, row: int, earlier: Array, by_network: bool) -> Array:
        """Sort earlier days by how near their predicted idle prices were to this day's.

        A day on which the sun is expected to floor the price errs in other ways than a winter's.
        """
        rows = np.r_[row, earlier]
        recent = self.samples.recent(rows)
        shapes = recent[:, IDLE] / level_of(recent)[:, 0]
        if by_network:
            shapes += [self._predicted[one][IDLE] for one in rows]
        return earlier[np.argsort(np.abs(shapes[1:] - shapes[0]).mean(axis=1), kind="stable")]

    @cached_property
    def _rows(self) -> dict[date, int]:
        return {day: row for row, day in enumerate(self.samples.days)}

    def _network(self, day: date, workspace: Workspace) -> TrainedNetwork | None:
        """Return the ensemble that predicts this day, or tell the user why there is none."""
        if (network := self.networks.on(day, workspace)) is None:
            note = (
                f"The network needs {FEWEST_DAYS + 1} earlier days, and {day} has "
                f"{len(self.samples.known_before(day)) + 1}. Until there are enough, the bid is "
                "made on recent days."
            )
            if self.networks.method and not self._has_told:
                workspace.listen(Note(note))
            self._has_told = True
            return None
        if not (network.is_clearly_worse and self._falls_back):
            return network
        if network.first_unseen == day:
            workspace.listen(
                Note(
                    f"The network trained on the days before {day} did clearly worse than "
                    "recent days on the held-out weeks, so the bid is made on recent days."
                )
            )
        return None
