"""Perfect foresight over a spell of consecutive days: the benchmark for a backtest's strategies.

One schedule is planned over all the real days' price curves, so it carries energy past midnight,
and is then cleared day by day. Whoever knows the outcomes could also have made any strategy's bids,
so the best strategy's awards are a second candidate. For a fleet or a coupled market, where the
curves are approximate, a search improves each day of both candidates, with that candidate's states
of energy at midnight fixed. On an exchange, a final state of energy holds on every day.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from pricemaker.baselines.foresight import on_known_curves, searched
from pricemaker.bidding.problem import is_separable
from pricemaker.bidding.scenario_markets import CLEARED, ScenarioMarkets
from pricemaker.market.curves.price_curves import unpacked
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.events import Note
from pricemaker.runtime.pool import Pool
from pricemaker.runtime.store import Bundle
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.scenario import Scenario
from pricemaker.storage.fleet import Fleet
from pricemaker.study.backtest.calendar import Calendar
from pricemaker.study.backtest.day import Outcome, bidders_of, outcome_in
from pricemaker.study.inputs import Inputs
from pricemaker.study.scenario_sets import foresight_clearings, markets_of
from pricemaker.study.settings import RunSettings

# A strategy may beat the plan by this share of the profit, between two points of a price curve.
_PROFIT_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Foresight:
    """The result of perfect foresight over one spell, with an outcome for each day.

    ``is_best`` says that the price curves show it to be optimal. Otherwise a higher profit may be
    possible. ``solves`` counts the market solves that it took.
    """

    outcomes: list[Outcome]
    is_best: bool
    solves: int


def perfect_foresight_over(
    settings: RunSettings,
    calendar: Calendar,
    spell: Sequence[date],
    played: Sequence[Bundle],
    first: Inputs,
    workspace: Workspace,
) -> Foresight:
    """Find and clear the best schedule for the real days of a ``spell``.

    ``played`` has the result of ``play_day`` for each day. ``first`` are the inputs of the
    backtest's first day, which give the batteries and the kind of market.
    """
    bidders = ([outcome_in(day, name) for day in played] for name in bidders_of(settings))
    best, separable = max(bidders, key=_total), is_separable(first.fleet, first.market)
    fleets = [calendar.real(day)[0].fleet for day in spell]
    planned = _Candidate(_plan(fleets, played, calendar.keeps_midnights, workspace.pool))
    copied = _Candidate([outcome.decision for outcome in best], best)
    clearings, solves = foresight_clearings(settings, 1), 0
    for day in spell:
        inputs, actual = calendar.real(day)
        markets = markets_of(settings, inputs, workspace / str(day))
        is_free = not (calendar.keeps_midnights or day == spell[-1])
        fleet = inputs.fleet.without_targets() if is_free else inputs.fleet
        for candidate in [planned] if separable else [planned, copied]:
            candidate.clear_next(markets, fleet, actual, clearings)
        for note in markets.notes():
            workspace.listen(Note(f"{day}, perfect foresight: {note}"))
        solves += markets.solves
    outcomes = max(planned.outcomes, copied.outcomes or best, key=_total)
    # A cycle limit ties the steps of a day together, which the plan meets only approximately.
    is_plain = separable and first.fleet.batteries[0].max_cycles_per_day is None
    is_close = (
        _total(outcomes) - _total(planned.outcomes)
        <= _PROFIT_TOLERANCE * abs(_total(outcomes)) + 0.01
    )
    return Foresight(outcomes, is_plain and is_close, solves)


def _total(outcomes: Sequence[Outcome]) -> float:
    return sum(one.earned(n == len(outcomes)) for n, one in enumerate(outcomes, 1))


def _plan(
    fleets: Sequence[Fleet], played: Sequence[Bundle], day_by_day: bool, pool: Pool
) -> list[Array]:
    """Return the best schedule on the price curves of all days, as an array for each day."""
    lengths, count = [day["decision"].shape[-1] for day in played], len(fleets[0].batteries)
    days = [
        [curves[b * steps : (b + 1) * steps] for b in range(count)]
        for curves, steps in zip(map(unpacked, played), lengths, strict=True)
    ]
    if day_by_day:
        fleets = [fleets[0], *(own.after_a_day() for own in fleets[1:])]
        return list(pool.map(on_known_curves, zip(fleets, days, strict=True)))
    rows = [[curve for day in days for curve in day[b]] for b in range(count)]
    whole = on_known_curves(fleets[0].followed_by(fleets[1:]), rows)
    return np.hsplit(whole, np.cumsum(lengths)[:-1])


@dataclass
class _Candidate:
    """Schedules for the days of a spell, and the ``outcomes`` of those that have been cleared.

    ``known`` are outcomes that those schedules have had as a strategy's awards.
    """

    schedules: list[Array]
    known: Sequence[Outcome] = ()
    outcomes: list[Outcome] = field(default_factory=list)
    soe_mwh: Array | None = None

    def clear_next(
        self, markets: ScenarioMarkets, own: Fleet, actual: Scenario, clearings: int
    ) -> None:
        """Improve and clear the next day's schedule, and carry its state of energy forward.

        ``own`` is the fleet over that day's steps, in the state in which the spell began.
        ``clearings`` is the budget of the search.
        """
        number = len(self.outcomes)
        fleet = own if self.soe_mwh is None else own.starting_from(self.soe_mwh)
        is_last, free = number == len(self.schedules) - 1, fleet.without_targets()
        start = free.repair(self.schedules[number][None])[0]
        constrained = fleet if is_last else fleet.ending_at(fleet.soe_mwh(start)[:, -1])
        try:
            starts = constrained.repair(start[None])
        except InputError:  # a day that did not clear has left the final state out of reach
            constrained, starts = free, start[None]
        found = searched(markets, constrained, [actual], starts[None], clearings)
        if constrained is free and found.cleared[0]:  # the same clearing, now with its charge
            found = markets.clear(fleet, found.decisions[0], [actual], "Perfect foresight")
        outcome = Outcome.of(found)
        if self.known:
            known = self.known[number]
            is_better = outcome.status == CLEARED and outcome.earned(is_last) > known.earned(
                is_last
            )
            outcome = outcome if is_better else known
        self.outcomes.append(outcome)
        self.soe_mwh = fleet.soe_mwh(outcome.decision)[:, -1]
