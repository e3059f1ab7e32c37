"""One day of a backtest: every strategy bids from its own state of energy, and is cleared."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace

import numpy as np

from pricemaker.baselines.competitive import price_taker
from pricemaker.bidding.bidder import Bidder
from pricemaker.bidding.offers.choice import cap_note, price_range, sets_the_cap
from pricemaker.bidding.problem import StorageProblem, labels_from_curves
from pricemaker.bidding.request import BidRequest
from pricemaker.bidding.scenario_markets import Bid, ScenarioResults
from pricemaker.market.curves.price_curves import Curve, packed
from pricemaker.reporting.run_result import BIDDERS
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import NotConverged, listed
from pricemaker.runtime.store import Bundle, digest
from pricemaker.runtime.workspace import Workspace
from pricemaker.scheme.budget import Clock
from pricemaker.storage.fleet import Fleet
from pricemaker.study.backtest.calendar import KnownDay
from pricemaker.study.inputs import Inputs
from pricemaker.study.scenario_sets import markets_of, request_of
from pricemaker.study.settings import RunSettings

_STAGE = "The real day"
_IDLE_ONLY = Curve(np.zeros(1), np.zeros(1))


@dataclass(frozen=True)
class Outcome:
    """One bid's clearing on a real day. Arrays have the shape (batteries, steps).

    The ``profit`` in $ is net of the ``charge`` for missing the final state of energy.
    """

    status: str
    decision: Array
    prices: Array
    profit: float
    charge: float

    @staticmethod
    def of(results: ScenarioResults) -> "Outcome":
        """Return the outcome in results whose only scenario is the real day."""
        money = float(results.profits[0]), float(results.charges[0])
        return Outcome(str(results.statuses[0]), results.decisions[0], results.prices[0], *money)

    def earned(self, ends_spell: bool) -> float:
        """Return the day's profit in $, as the backtest counts it.

        A missed final state of energy is carried over to the next day, so it is charged only on the
        last day of a spell.
        """
        return self.profit + self.charge * (not ends_spell)


def outcome_in(played: Bundle, strategy: str) -> Outcome:
    """Return one strategy's outcome from the result of ``play_day``."""
    row = BIDDERS.index(strategy)
    status, decision, prices, *money = (played[field.name][row] for field in fields(Outcome))
    return Outcome(str(status), decision, prices, *map(float, money))


def request_for_days(settings: RunSettings, inputs: Inputs) -> BidRequest:
    """Return the settings of each day's bid.

    Where price curves describe the market, their optimum is used and no network is trained.
    """
    exact = labels_from_curves(inputs.fleet, inputs.market, settings.labels)
    return replace(request_of(settings), method=None) if exact else request_of(settings)


def play_day(
    settings: RunSettings, day: KnownDay, fleets: Mapping[str, Fleet], workspace: Workspace
) -> Bundle:
    """Make each strategy's bid for one day, and clear it on what really happened.

    ``fleets`` has the batteries of each strategy in ``BIDDERS``, in their state at the day's start.
    The result has the fields of an ``Outcome`` with a row for each strategy, the offers, the real
    day's price curves for perfect foresight, and notes. It has ``failure`` if a solver gave up.
    """
    planning = markets_of(settings, day.planned, workspace)
    real = planning if day.planned is day.inputs else markets_of(settings, day.inputs, workspace)
    request, steps = request_for_days(settings, day.planned), day.inputs.fleet.steps
    planners = {name: replace(own, steps=day.planned.fleet.steps) for name, own in fleets.items()}
    bidders: dict[str, Bidder] = {}

    def bidder(name: str) -> Bidder:
        if (key := digest(fleet := planners[name])) not in bidders:
            own_workspace = workspace / key
            bidders[key] = Bidder(
                planning, fleet, day.sets, request, own_workspace, Clock(own_workspace.journal)
            )
        return bidders[key]

    problem = StorageProblem(planners["price_taker"], planning.market, None, workspace)
    taker, choice = price_taker(problem, settings.baseline), bidder("offers").offers
    plans = {
        "price_taker": problem.fleet.repair(taker.decision[None])[0],
        "deterministic": bidder("deterministic").deterministic.decision,
        "scenario_schedule": bidder("scenario_schedule").schedule.decision,
    }
    if real is not planning:  # the final state of energy is for the plan's end, not the day's
        for name, plan in plans.items():
            plans[name] = fleets[name].without_targets().repair(plan[None, :, :steps])[0]
    offers = choice.offers.first_steps(steps)
    bids: dict[str, Bid] = {**plans, "offers": offers}
    results = {name: real.clear(fleets[name], bids[name], [day.actual], _STAGE) for name in BIDDERS}
    if all(results.failure for results in results.values()):
        raise NotConverged(f"{day.actual.name}: {results['offers'].failure}")

    notes = [f"price_taker: {taker.caveat}"] if taker.caveat else []
    notes += [note for markets in dict.fromkeys((planning, real)) for note in markets.notes()]
    if (hit := sets_the_cap(offers, results["offers"], cap := price_range(planning)[1])).any():
        notes.append(cap_note(cap, f"in step {listed(np.flatnonzero(hit) + 1, 6)}"))
    fleet, curves = day.inputs.fleet, list[Curve]()
    for b in range(len(fleet.batteries)):
        curves += real.rows(fleet, [day.actual], request.tolerance, b)[0] or [_IDLE_ONLY] * steps
    outcomes = [vars(Outcome.of(results[name])) for name in BIDDERS]
    failures = [results.failure for results in results.values() if results.failure]
    return {key: np.array([one[key] for one in outcomes]) for key in outcomes[0]} | {
        **packed(curves),
        "offers": np.stack([offers.prices, offers.quantities_mw]),
        "fell_back": np.array(choice.fell_back),
        "solves": np.array(planning.solves + real.solves * (real is not planning)),
        "notes": np.array(notes, dtype=str),
        **({"failure": np.array(failures[0])} if failures else {}),
    }
