"""``rivals=strategic``: a known day on which several owners of storage each bid for themselves."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle, islice
from typing import Any

import pandas as pd

from pricemaker.baselines.ownership import as_one, competition, is_multiple, monopoly
from pricemaker.bidding.bidder import Bidder
from pricemaker.bidding.equilibrium import Rounds, play_rounds
from pricemaker.bidding.game import Game, Owners, Play, plan_of_search
from pricemaker.bidding.problem import StorageProblem, is_separable
from pricemaker.bidding.scenario_markets import Bid, ScenarioMarkets
from pricemaker.market.base import Market, Unsupported
from pricemaker.market.kinds import MarketSettings
from pricemaker.reporting.run_result import RunResult
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.events import Planned
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.scenario import FORECAST
from pricemaker.scheme.budget import Clock
from pricemaker.scheme.results import Verified
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.offers import Offers
from pricemaker.storage.ticks import check_ratings
from pricemaker.study.equilibrium_tables import GameOutcome
from pricemaker.study.horizon import HorizonBid
from pricemaker.study.inputs import Inputs
from pricemaker.study.known_day import KnownDay
from pricemaker.study.plants import step_names
from pricemaker.study.rival_settings import StrategicRivals
from pricemaker.study.rivals import rival_buses
from pricemaker.study.run import Task
from pricemaker.study.sensitivity import sensitivities
from pricemaker.study.settings import RunSettings
from pricemaker.study.tables import ClearedBid

_SEARCHED_ROUNDS = 5  # over which the scheme's budget is spread


class StrategicDay(KnownDay):
    """The owners' equilibrium, or with a ``given`` schedule the rivals' equilibrium around it.

    The study's battery or fleet is an owner of the first group.
    """

    def __init__(
        self, settings: RunSettings, inputs: Inputs, given: Bid | None, workspace: Workspace
    ) -> None:
        super().__init__(settings, inputs, given, workspace)
        if isinstance(given, Offers):
            raise InputError(
                "Strategic rivals answer a schedule, and not offers. Give a schedule, or leave out "
                "rivals."
            )
        self._given_mw, rivals = given, settings.rivals
        assert isinstance(rivals, StrategicRivals)
        self._buses, rival_places = _places(rivals, inputs)
        self._groups, self._group_of_rival = _groups(rivals, inputs.fleet, rival_places, given)
        self._movers = range(given is not None, len(self._groups))
        self._whole = self._market_at(range(len(self._buses)))
        searched = [self._groups[g].fleet for g in self._movers]
        self._searched = self._needing_a_search(searched) * _SEARCHED_ROUNDS
        self._searched += self._needing_a_search([as_one(self._groups).fleet] * (given is None))
        self._searches = max(len(self._searched), _SEARCHED_ROUNDS + 1)

    def bid(self) -> Task:
        if self._whole.uncoupled() is None:
            raise Unsupported(
                "has no price curves", "rivals", f"market={self.settings.market.name}"
            )
        plans = [
            plan_of_search(own, self._whole, self.request, self._searches) for own in self._searched
        ]
        self.prepare()
        self._whole.prepare(self._pool)
        rival = self._groups[self._group_of_rival[0]].fleet
        self.tell(
            f"Each rival: {note}" for note in rival.shortfalls(step_names(self._whole.horizon))
        )
        phases = "competition", "monopoly", "best_responses"
        if self.given is not None:
            return Task(self.solve, Planned(("evaluate",)), self.checksums)
        return Task(
            self.solve, self.planned(phases, plans[0].plan if plans else None), self.checksums
        )

    def solve(self, workspace: Workspace, clock: Clock) -> RunResult:
        game = Game(self._whole, self._groups, self.request, workspace, clock, self._searches)
        ways: dict[str, Play | None] = {}
        if self.given is None:
            seconds = 60 * self.settings.baseline.max_minutes
            ways["competition"] = competition(game, self._market_at, seconds)
            ways["monopoly"] = monopoly(game, ways["competition"], seconds)
        rounds = self._rounds(game, clock)
        play, ours = rounds.each[rounds.best].play, self._groups[0].places
        market = game.market_of(ours, play.with_one_apart(0).without(-1))
        names = [self.inputs.locations[0]]
        if case := self.inputs.case:
            names = [f"bus {case.grid.bus_name(bus)}" for bus in self._buses]
        outcome = GameOutcome(game, rounds, ways, self._group_of_rival, names)
        inputs = replace(self.inputs, market=market)
        return _BesideRivals(self.settings, inputs, outcome, workspace).solve(workspace, clock)

    def _rounds(self, game: Game, clock: Clock) -> Rounds:
        """Play the rounds. Coupled steps start from the equilibrium without their coupling."""
        rest, start = game.at_rest(self._groups, self._given_mw), None
        if isinstance(rough := self._whole.uncoupled(), Market) and rough is not self._whole:
            request = replace(self.request, method=None)
            warm_up = Game(rough, self._groups, request, game.workspace, clock, 0)
            found = play_rounds(
                warm_up, warm_up.at_rest(self._groups, self._given_mw), self._movers
            )
            start, game.solves = (
                found.each[found.best].play,
                game.solves + warm_up.solves + warm_up.curves.solves,
            )
        return play_rounds(game, rest, self._movers, start).with_checks(game)

    def _needing_a_search(self, fleets: Sequence[Fleet]) -> list[Fleet]:
        """Return those of the fleets whose best response is the scheme's to find."""
        is_one_curve = len(self._buses) == 1 and self._whole.independent_steps
        if is_one_curve or not self.request.method:
            return []
        return [own for own in fleets if not is_separable(own, self._whole)]

    def _market_at(self, places: Sequence[int]) -> Market:
        """Return the market with a row for each of these places."""
        case, kind = self.inputs.case, self.settings.market
        buses = tuple(self._buses[place] for place in places)
        if case is None or buses == case.storage_buses:
            return self.inputs.market
        assert isinstance(kind, MarketSettings)
        return kind.build(replace(case, storage_buses=buses), self.settings.solver.build())


class _BesideRivals(KnownDay):
    """The known day of our battery on the market in which the rivals keep their schedules."""

    def __init__(
        self, settings: RunSettings, inputs: Inputs, outcome: GameOutcome, workspace: Workspace
    ) -> None:
        super().__init__(settings, inputs, None, workspace)
        self._outcome = outcome

    def made(self, bidder: Bidder) -> ClearedBid:
        play, game = self._outcome.play, self._outcome.game
        prices = play.prices[list(play.groups[0].places)]
        bidder.markets.remember(FORECAST, Verified(play.schedules[0], prices, play.value(0)))
        found = HorizonBid.tested(self, bidder.markets, play.schedules[0])
        facts = {"market_solves": game.solves + game.curves.solves, "clearings": game.clearings}
        if self._outcome.is_ours_given:
            return replace(found, facts=facts)
        if found.idle.cleared.all():
            found = replace(found, baselines=self._baselines(bidder))
        problem = StorageProblem(bidder.fleet, bidder.markets.market, None, bidder.workspace)
        more = sensitivities(problem, found.tested.first, 0)
        return replace(found, facts=facts | {"method": "best_responses"} | more)

    def analysed(self, found: ClearedBid, markets: ScenarioMarkets) -> ClearedBid:
        self.tell(found.final_state_note())
        self.tell(impact.notes() if (impact := self._outcome.impact()) else ())
        self.tell(self._outcome.notes())
        return replace(found, impact=impact)

    def summary(self, found: ClearedBid) -> dict[str, Any]:
        return super().summary(found) | self._outcome.summary()

    def tables(self, found: ClearedBid) -> dict[str, pd.DataFrame]:
        tables = super().tables(found)
        return tables | self._outcome.tables(tables["prices"])


def _places(rivals: StrategicRivals, inputs: Inputs) -> tuple[list[int], list[int]]:
    """Return the bus of each place, and each rival's place. Our batteries' places come first."""
    if (case := inputs.case) is None:
        return [0], [0] * rivals.owners
    if len(rivals.buses) > rivals.owners:
        raise InputError(
            f"rivals.storage_bus lists {len(rivals.buses)} buses, and rivals.owners is "
            f"{rivals.owners}. Each owner stands at one bus, so list fewer, or raise rivals.owners."
        )
    theirs = rival_buses(rivals, case) or case.storage_buses[:1]
    ours = case.storage_buses
    buses = [*ours, *(bus for bus in dict.fromkeys(theirs) if bus not in ours)]
    return buses, list(islice(cycle(map(buses.index, theirs)), rivals.owners))


def _groups(
    rivals: StrategicRivals, ours: Fleet, places: Sequence[int], given: Bid | None
) -> tuple[list[Owners], list[int]]:
    """Return the groups of identical owners, ours first, and the group of each rival."""
    battery = rivals.battery_like(ours.batteries[0]).scaled(1 / rivals.owners)
    fleet = Fleet([battery], ours.steps, ours.step_hours, tick_mw=ours.tick_mw)
    if ours.tick_mw:
        check_ratings(ours)
        if min(battery.usable_mw(ours.step_hours)) < ours.tick_mw - 1e-9:
            raise InputError(
                f"Each rival can trade less than the tick of {ours.tick_mw:g} MW in a step. Raise "
                "rivals.power_mw and rivals.energy_mwh, or lower rivals.owners."
            )
    is_plain = given is None and len(ours.batteries) == 1 and not ours.profiles
    alike = places.count(0) * (is_plain and is_multiple(ours.batteries[0], battery, 1))
    groups = [Owners(ours, tuple(range(len(ours.batteries))), 1 + alike)]
    group_at = {0: 0} if alike else {}
    for place in places:
        if place not in group_at:
            group_at[place] = len(groups)
            groups.append(Owners(fleet, (place,), places.count(place)))
    return groups, [group_at[place] for place in places]
