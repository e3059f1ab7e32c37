"""The base classes of markets, which add to the ``Follower`` protocol what a study needs."""

from abc import abstractmethod
from collections.abc import Callable
from copy import copy
from typing import Any, Self

import numpy as np

from pricemaker.grid.time_axis import Horizon
from pricemaker.market.awards import Award, Owner
from pricemaker.market.case import Case
from pricemaker.market.curves.probing import Stepwise
from pricemaker.market.power_flow.balance import PriceLimits
from pricemaker.market.settlement import LeastCost, RivalDispatch, Settlement
from pricemaker.problem import Follower, Leader
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.currency import DOLLAR, sign_of
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.pool import Pool
from pricemaker.runtime.store import digest
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.scenario import FORECAST, Scenario
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.offers import PRICE_TICK, SIGNS, Offers
from pricemaker.storage.plant import Channel


class CostNotShown(Exception):
    """The market's cost was asked for, but the market reports only prices."""


class Unsupported(InputError):
    """A market lacks what some settings need. The message names the ``lack`` and the ``keys``."""

    def __init__(self, lack: str, keys: str, market: str = "This market") -> None:
        super().__init__(f"{market} {lack}. Leave out {keys}, or choose another market.")
        self.lack, self.keys = lack, keys


def cut_short_note(where: str) -> str:
    """Word the note that a time limit ended a commitment MILP. ``where`` names the clearings."""
    return (
        f"The time limit cut the commitment MILP short {where}, so those prices are of the best "
        "commitment found by then. Raise market.max_minutes or market.mip_gap."
    )


class Market(Follower):
    """A follower that clears the batteries' schedule and returns the prices at their buses.

    The decision is the net power in MW, with charging positive, and the outcome is in $/MWh. Both
    have the shape (channels, steps): a row for each battery, and then one for each of the
    ``reserve_channels``, in which a sale is negative and the price is for a MW and an hour.
    ``notes`` are sentences for the user. Throughout the code, $ stands for its ``currency``.
    """

    steps: int
    step_hours: float
    shows_cost: bool = False  # whether ``least_cost`` is known to have an answer
    convex: bool = False  # whether its cost is known to be convex in the decision
    traces_by_clearing: bool = False  # whether each point of its curves takes a whole clearing
    has_rivals: bool = False  # whether other storage replans around the decision
    idle_seconds: float = 0.0  # that such a clearing took with the batteries idle
    tick_mw: float = 0.0  # of which a schedule's powers must be multiples, unless it is 0
    currency: str = DOLLAR
    notes: tuple[str, ...] = ()
    reserve_channels: tuple[Channel, ...] = ()  # the rows that follow those of energy

    @property
    def money(self) -> str:
        """The sign that follows a sum of money in messages, such as $."""
        return sign_of(self.currency)

    @property
    def horizon(self) -> Horizon:
        return Horizon(self.steps, round(60 * self.step_hours))

    def in_scenario(self, scenario: Scenario) -> "Market":
        """Return the market for clearing in a scenario, which is this one if nothing changes."""
        if scenario.checksum != FORECAST.checksum:
            raise Unsupported("cannot be cleared in scenarios", "uncertainty and backtest")
        return self

    def alone(self, scenario: Scenario, build: Callable[[Case], "Market"]) -> "Market":
        """Return the market that a run would have if this scenario were its forecast.

        ``build`` makes a market of this one's settings from another case.
        """
        return self.in_scenario(scenario)

    def auction(self) -> "Auction":
        """Return this market as one that takes offers."""
        raise Unsupported("takes no offers", "bid=offers")

    def submitted(self, fleet: Fleet, schedule: Array, impact: float | None = 1.0) -> Array:
        """Return a feasible schedule as this market takes it, which is on its ``tick_mw``.

        Of the powers near the schedule's, it has those that earn most if the battery moves prices
        by this share of its real ``impact``. With None it has the nearest.
        """
        return schedule

    def for_pricing(self, workspace: Workspace) -> Workspace:
        """Return the workspace in which to clear a schedule whose profit will be reported."""
        return workspace

    @abstractmethod
    def prepare(self, pool: Pool) -> None:
        """Clear with the batteries idle, or raise an ``InputError`` that says why not."""

    @abstractmethod
    def why_not(self, decision: Array) -> str:
        """Say where and why a schedule does not clear, in a sentence without its full stop."""

    def was_cut_short(self, record: Array | None) -> bool:
        """Tell whether a time limit ended a MILP in the clearing that left this record."""
        return False

    def rival_dispatch(self, decision: Array, record: Array | None = None) -> RivalDispatch | None:
        """Return how any rivals answer a decision, or None if there are none or it does not clear.

        ``record`` is the one from ``respond_with_record`` for this decision, if there is one.
        """
        return None

    def with_rivals_held(self, decision: Array) -> Stepwise | None:
        """Return the ``uncoupled`` market, if possible with rivals held at their answer to this."""
        return self.uncoupled()

    @abstractmethod
    def uncoupled(self) -> Stepwise | None:
        """Return the most similar market whose steps are independent, if there is one."""

    @abstractmethod
    def least_cost(self, owner: Leader, seconds: float) -> LeastCost | None:
        """Find the schedule that minimises the market's cost plus the owner's own cost.

        That is the competitive schedule. ``seconds`` limits a MILP, where one is solved.
        """


class Auction(Market):
    """A market that also takes offers, at prices on the ``price_tick`` and within its limits.

    Unless it overrides ``excess_cost``, it keeps its awards to what the batteries can follow.
    """

    price_limits: PriceLimits
    price_tick: float = PRICE_TICK

    @abstractmethod
    def award(self, offers: Offers, owner: Owner) -> Award | None:
        """Clear the offers together with all other bids, or return None if that is infeasible."""

    def auction(self) -> "Auction":
        return self

    @property
    def idle_mw(self) -> Array:
        """The decision in which no battery trades."""
        return np.zeros((1, self.steps))

    def excess_cost(self, idle_prices: Array, stated: float | None) -> Array | None:
        """Return what it costs in $ to trade back a MWh that is awarded and cannot be delivered.

        It comes on top of the step's price, and is None if the market makes no such awards.
        ``idle_prices`` have the shape (scenarios, steps), and the result (scenarios,). ``stated``
        is the user's figure.
        """
        return None

    def excess_note(self, excess_mwh: float, where: str) -> str:
        """Word the note on an ``excess_mwh``. ``where`` opens the sentence."""
        return (
            f"{where}, {excess_mwh:,.10g} MWh of the offers are in the money, but more than the "
            "battery can take or deliver. This market cuts them from the award."
        )

    def excess_mwh(self, offers: Offers, award: Award, owner: Owner) -> float:
        """Return the energy of the offers that was cut from their ``award`` to suit the batteries.

        That is what was in the money at the award's prices, and beyond what they could follow.
        """
        in_the_money = (offers.prices - award.prices[..., None, None]) * SIGNS[:, None] > 0
        wanted_mw = (offers.quantities_mw * in_the_money).sum(axis=-1) @ SIGNS
        rooms = [owner.room_mw(award.decision, step, offers.span) for step in range(self.steps)]
        least, most = np.stack(rooms, axis=-1)
        beyond_mw = wanted_mw - np.clip(wanted_mw, np.minimum(least, 0), np.maximum(most, 0))
        return float(np.abs(beyond_mw).sum() * self.step_hours)


class GridMarket(Auction):
    """A market that is cleared by an optimal power flow on a known ``Case``.

    ``settings`` must list everything beside the case that affects the prices, for the fingerprint.
    """

    shows_cost = True

    def __init__(self, case: Case, *settings: Any) -> None:
        self.case, self.steps, self.step_hours = case, case.load.steps, case.load.step_hours
        self.fingerprint = digest(type(self).__name__, case.fingerprint, settings)
        self.price_limits, self.reserve_channels = case.price_limits, case.reserve_channels
        self.has_rivals = bool(case.rivals)

    @property
    def horizon(self) -> Horizon:
        return self.case.load.horizon

    def in_scenario(self, scenario: Scenario) -> Self:
        return self.under(scenario.applied_to(self.case))

    def alone(self, scenario: Scenario, build: Callable[[Case], Market]) -> Market:
        return self if self.in_scenario(scenario) is self else build(scenario.applied_to(self.case))

    @property
    def idle_mw(self) -> Array:
        return self.case.idle

    def rival_dispatch(self, decision: Array, record: Array | None = None) -> RivalDispatch | None:
        settled = self.settle(decision, record) if self.has_rivals else None
        return settled.rivals if settled else None

    def under(self, case: Case) -> Self:
        """Return this market with another case's series of load and available output.

        The copy is only for clearing. It shares the compiled models and starts from this market's
        idle solution, so prepare this one first.
        """
        if np.array_equal(case.conditions, self.case.conditions):
            return self
        clone = copy(self)
        clone.case, clone.fingerprint = case, digest(self.fingerprint, case.conditions)
        clone._follow(self)
        return clone

    @abstractmethod
    def _follow(self, origin: Self) -> None:
        """Update what this copy of ``origin`` derives from its case, after ``under`` set it."""

    @abstractmethod
    def settle(self, decision: Array, record: Array | None = None) -> Settlement | None:
        """Return the whole market's costs and dispatch, or None if the schedule does not clear.

        ``record`` is the one from ``respond_with_record`` for this schedule, if there is one.
        """
