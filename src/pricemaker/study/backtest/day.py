"""One day of a backtest: every strategy bids from its own state of energy, and is cleared."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np

from pricemaker.baselines.competitive import price_taker
from pricemaker.baselines.settings import IGNORING_RIVALS
from pricemaker.baselines.site_alone import schedule_without_batteries
from pricemaker.bidding.bidder import Bidder
from pricemaker.bidding.offers.choice import OfferChoice, cap_note, price_range, sets_the_cap
from pricemaker.bidding.problem import StorageProblem, labels_from_curves
from pricemaker.bidding.request import BidRequest
from pricemaker.bidding.reserve_offers import QUICK, ReserveBid, backed_offers, best_offers
from pricemaker.bidding.scenario_markets import Bid, ScenarioMarkets, ScenarioResults
from pricemaker.forecast.merit_orders import LINEAR
from pricemaker.market.base import Market
from pricemaker.market.curves.price_curves import Curve, packed
from pricemaker.market.reserve_auction import ReserveOffers
from pricemaker.reporting.run_result import BIDDERS, ENERGY_ONLY, FORESIGHT
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import NotConverged, listed
from pricemaker.runtime.store import Bundle, digest
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.scenario import FORECAST
from pricemaker.scheme.budget import Clock
from pricemaker.storage.fleet import Fleet
from pricemaker.study.backtest.calendar import BacktestDay
from pricemaker.study.inputs import Inputs
from pricemaker.study.orders import as_offers
from pricemaker.study.rivals import dispatches, profit_of
from pricemaker.study.scenario_sets import markets_of, request_of
from pricemaker.study.settings import RunSettings

_STAGE = "The real day"
_IDLE_ONLY = Curve(np.zeros(1), np.zeros(1))


@dataclass(frozen=True)
class Outcome:
    """One bid's clearing on a real day. Arrays have the shape (batteries, steps).

    The ``profit`` in $ is net of the ``charge`` for missing the final state of energy, and of the
    ``excess_cost`` of trading back ``excess_mwh``. It includes the pay for any reserve.
    """

    status: str
    decision: Array
    prices: Array
    profit: float
    charge: float
    excess_mwh: float = 0.0
    excess_cost: float = 0.0

    @staticmethod
    def of(results: ScenarioResults) -> "Outcome":
        """Return the outcome in results whose only scenario is the real day."""
        each = results.profits, results.charges, results.excess_mwh, results.excess_costs
        money = (float(own[0]) for own in each)
        return Outcome(str(results.statuses[0]), results.decisions[0], results.prices[0], *money)

    def earned(self, ends_spell: bool) -> float:
        """Return the day's profit in $, as the backtest counts it.

        A missed final state of energy is carried over to the next day, so it is charged only on the
        last day of a spell.
        """
        return self.profit + self.charge * (not ends_spell)


def strategies_in(played: Bundle) -> list[str]:
    """Return the strategies in the result of ``play_day``. Earlier releases did not name them."""
    return list(map(str, played.get("strategies", BIDDERS[: len(played["status"])])))


def outcome_in(played: Bundle, strategy: str) -> Outcome:
    """Return one strategy's outcome from the result of ``play_day``."""
    row = strategies_in(played).index(strategy)
    status, decision, prices, *money = (
        played[f.name][row] for f in fields(Outcome) if f.name in played
    )
    return Outcome(str(status), decision, prices, *map(float, money))


def bidders_of(settings: RunSettings) -> tuple[str, ...]:
    """Return the strategies that bid in a backtest. The last one's total is its profit."""
    simplest, plain, *best = BIDDERS if settings.bid.name == "offers" else BIDDERS[:-1]
    if settings.auction:
        linear = [LINEAR] * bool(settings.forecast.method(settings.method))
        return ENERGY_ONLY, plain, *linear, *best
    return simplest, plain, *[IGNORING_RIVALS] * bool(settings.rivals), *best


def players_of(settings: RunSettings) -> tuple[str, ...]:
    """Return the strategies that are played day by day.

    Perfect foresight plans a whole spell at once, unless an exchange's reserve auctions or rivals
    make each day a problem of its own.
    """
    is_daily = settings.exchange and (settings.auction or settings.rivals)
    return bidders_of(settings) + (FORESIGHT,) * bool(is_daily)


def request_for_days(settings: RunSettings, inputs: Inputs) -> BidRequest:
    """Return the settings of each day's bid.

    Where price curves describe the market, their optimum is used and no network is trained.
    """
    exact = labels_from_curves(inputs.fleet, inputs.market, settings.labels)
    return replace(request_of(settings), method=None) if exact else request_of(settings)


@dataclass(frozen=True)
class DayBids:
    """One day's bid of each strategy, for the whole planning horizon.

    The ``schedules`` are not yet on any tick, and include the one that any ``offers`` start from.
    ``site_alone`` is the schedule of any generation without the batteries. ``reserve`` has the
    offers of those strategies that sell reserve.
    """

    schedules: dict[str, Array]
    offers: OfferChoice | None
    site_alone: Array | None
    notes: list[str]
    reserve: dict[str, ReserveBid]


def make_bids(
    settings: RunSettings,
    day: BacktestDay,
    fleets: Mapping[str, Fleet],
    planning: ScenarioMarkets | None = None,
) -> DayBids:
    """Make each strategy's bid, for the batteries in ``fleets`` as they are at the day's start.

    Without the markets for ``planning``, it works in this process alone and stores nothing.
    """
    planning = planning or markets_of(settings, day.planned, Workspace())
    request, workspace = request_for_days(settings, day.planned), planning.workspace
    bidders, names = dict[str, Bidder](), players_of(settings)
    reserve = _reserve_offers(day, {name: fleets[name] for name in names}, planning)
    fleets = _holding(day, fleets, {name: own.offers for name, own in reserve.items()})

    def bidder(name: str) -> Bidder:
        fleet = fleets[name].over(day.planned.fleet)
        if (key := digest(fleet)) not in bidders:
            own = workspace / key
            bidders[key] = Bidder(planning, fleet, day.sets, request, own, Clock(own.journal))
        return bidders[key]

    schedules, notes = {}, []
    for name, own in zip(names, map(bidder, names), strict=True):
        if name == "price_taker":
            problem = StorageProblem(own.fleet, own.plain_market, None, workspace)
            taker = price_taker(problem, settings.baseline)
            schedules[name] = problem.fleet.repair(taker.decision[None])[0]
            notes += [f"price_taker: {taker.caveat}"] * bool(taker.caveat)
        elif name == FORESIGHT:
            schedules[name] = own.on_curves([day.actual]).decision
        elif name == IGNORING_RIVALS:
            schedules[name] = own.ignoring_rivals.decision
        else:
            schedules[name] = (
                own.deterministic if name == "deterministic" else own.schedule
            ).decision
    choice, first = bidder("offers").offers if "offers" in names else None, bidder(names[0])
    alone = schedule_without_batteries(first, day.sets) if first.fleet.has_generation else None
    return DayBids(schedules, choice, alone, notes, reserve)


def _expected_market(strategy: str, day: BacktestDay, planning: ScenarioMarkets) -> Market:
    """Return the energy market as a strategy sees it."""
    if strategy in ("price_taker", "deterministic"):
        return planning.alone(day.sets.recent_days or FORECAST)
    return planning.alone(day.actual) if strategy == FORESIGHT else planning.market


def _reserve_offers(
    day: BacktestDay, fleets: Mapping[str, Fleet], planning: ScenarioMarkets
) -> dict[str, ReserveBid]:
    """Return ``best_offers`` for each strategy that sells reserve. Equal ones share the work."""
    found, solved = {}, {}
    for name in filter(day.orders.__contains__, fleets):
        assert day.reserve
        fleet, orders = fleets[name], day.orders[name]
        if (key := (digest(fleet), id(orders))) not in solved:
            energy = _expected_market(name, day, planning)
            solved[key] = best_offers(fleet, energy, day.reserve, orders, QUICK)
        found[name] = solved[key]
    return found


def _holding(
    day: BacktestDay, fleets: Mapping[str, Fleet], offers: Mapping[str, ReserveOffers]
) -> dict[str, Fleet]:
    """Return each strategy's fleet with what the real auctions accept of its reserve offers."""
    held = dict(fleets)
    for name, own in offers.items():
        assert day.reserve
        award = day.reserve.award(day.reserve.accepted(own, day.orders[FORESIGHT]))
        held[name] = replace(fleets[name], award=award)
    return held


def fleet_in(played: Bundle, strategy: str, day: BacktestDay, fleet: Fleet) -> Fleet:
    """Return a strategy's fleet with any reserve that it has won in the result of ``play_day``."""
    key = f"reserve_{strategy}"
    offers = {strategy: ReserveOffers(*played[key])} if key in played else {}
    return _holding(day, {strategy: fleet}, offers)[strategy]


def play_day(
    settings: RunSettings,
    day: BacktestDay,
    fleets: Mapping[str, Fleet],
    workspace: Workspace,
    made: DayBids | None = None,
) -> Bundle:
    """Make each strategy's bid for one day unless they are ``made``, and clear it on the real day.

    ``fleets`` has the batteries of each strategy, in their state at the day's start.
    The result has the fields of an ``Outcome`` with a row for each that bids, any offers, the real
    day's price curves for perfect foresight, and notes. It has ``failure`` if a solver gave up.
    """
    planning = markets_of(settings, day.planned, workspace)
    real = planning if day.planned is day.inputs else markets_of(settings, day.inputs, workspace)
    request, steps = request_for_days(settings, day.planned), day.inputs.fleet.steps
    made = made or make_bids(settings, day, fleets, planning)
    reserve, bids = {}, dict[str, Bid]()
    for name, (own, net_mw, _) in made.reserve.items():  # the real state may be off by a tick
        assert day.reserve
        reserve[name] = backed_offers(fleets[name], day.reserve, own, net_mw)
    fleets = _holding(day, fleets, reserve)
    impacts = {"price_taker": 0.0, "deterministic": 1.0, FORESIGHT: 1.0, IGNORING_RIVALS: None}
    for name, schedule in made.schedules.items():
        market, impact = _expected_market(name, day, planning), impacts.get(name, request.impact)
        plan = market.submitted(fleets[name].over(day.planned.fleet), schedule, impact)
        if real is not planning:  # the final state of energy is for the plan's end, not the day's
            plan = fleets[name].without_targets().repair(plan[None, :, :steps])[0]
        bids[name] = plan
    if choice := made.offers:
        # The market's own ticks fit the state that the battery is really in.
        is_schedule = choice.fell_back and planning.market.tick_mw
        offers = as_offers(bids["offers"], planning.market) if is_schedule else choice.offers
        bids["offers"] = offers = offers.first_steps(steps)
    if day.planned.fleet.steps > steps:
        fleets = {name: own.without_targets() for name, own in fleets.items()}
    results = {
        name: real.clear(fleets[name], bid, [day.actual], _STAGE) for name, bid in bids.items()
    }
    if all(results.failure for results in results.values()):
        raise NotConverged(f"{day.actual.name}: {results['scenario_schedule'].failure}")

    notes = made.notes + [note for own in dict.fromkeys((planning, real)) for note in own.notes()]
    bidding = fleets[bidders_of(settings)[-1]]
    notes += replace(day.inputs, fleet=bidding).shortfalls
    more: Bundle = {f"reserve_{name}": np.array(own) for name, own in reserve.items()}
    if choice:
        more |= {
            "offers": np.stack([offers.prices, offers.quantities_mw]),
            "fell_back": np.array(choice.fell_back),
        }
        cap, money = price_range(planning.market)[1], planning.market.money
        if (hit := sets_the_cap(offers, results["offers"], cap)).any():
            notes.append(cap_note(cap, money, f"in step {listed(np.flatnonzero(hit) + 1, 6)}"))
    fleet, curves = day.inputs.fleet, list[Curve]()
    for b in range(len(fleet.batteries)):
        curves += real.rows(fleet, [day.actual], request.tolerance, b)[0] or [_IDLE_ONLY] * steps
    outcomes = [vars(Outcome.of(own)) for own in results.values()]
    if real.market.has_rivals:
        (answer,) = dispatches(real.market, results[bidders_of(settings)[-1]])
        more["rivals_profit"] = np.array(profit_of(answer, fleet.step_hours))
    if made.site_alone is not None:
        alone = real.clear(
            fleet.without_batteries(), made.site_alone[:, :steps], [day.actual], _STAGE
        )
        more["site_alone"] = alone.profits
    failures = [results.failure for results in results.values() if results.failure]
    return {key: np.array([one[key] for one in outcomes]) for key in outcomes[0]} | {
        **packed(curves),
        **more,
        "strategies": np.array(list(results)),
        "solves": np.array(planning.solves + real.solves * (real is not planning)),
        "notes": np.array(notes, dtype=str),
        **({"failure": np.array(failures[0])} if failures else {}),
    }
