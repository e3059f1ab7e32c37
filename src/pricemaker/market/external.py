"""A user's own ``Follower`` as the battery's market."""

import re
import time
from collections.abc import Mapping, Sequence
from math import inf, nan
from typing import Any

import numpy as np

from pricemaker.grid.reserves import Product
from pricemaker.market.base import CostNotShown, Market
from pricemaker.market.curves.probing import BudgetSpent, Pricer, Stepwise
from pricemaker.market.settlement import LeastCost
from pricemaker.optim.formulations.callback import SmoothMaximiser
from pricemaker.optim.formulations.decision import decision_model
from pricemaker.problem import (
    Follower,
    Leader,
    Response,
    approximation_of,
    check_outcome,
    is_smoothable,
    respond_smoothly,
)
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError, UnusableOutcome, quoted
from pricemaker.runtime.limits import MAX_PRICE
from pricemaker.runtime.pool import Pool
from pricemaker.runtime.store import digest
from pricemaker.runtime.workspace import Workspace
from pricemaker.storage.plant import Channel

_STORED_NAME = "ExternalMarket"  # part of the checksum in run folders, so it may never change
_SHARP = 1e-5  # the smoothing for a least cost, as a share of a step's typical revenue
_IS_UP = {"up": True, "pos": True, "down": False, "neg": False}


def named_channels(names: Sequence[str] | None, batteries: int) -> tuple[Channel, ...]:
    """Return the channels in which each battery, in turn, sells each of the named products.

    A word of the name tells the product's direction, as in ``reg_up``, ``RegDown`` or ``POS``.
    """
    if not names:
        raise InputError(
            "Your own market does not list its reserve. Name the products, as in "
            "reserves.products=[reg_up,reg_down]."
        )
    products: dict[tuple[str, ...], Product] = {}
    for name in names:
        words = tuple(
            word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", name)
        )
        if len(ways := {_IS_UP[word] for word in words if word in _IS_UP}) != 1:
            raise InputError(
                f"reserves.products has {quoted(name)}, which does not tell its direction. Give it "
                "one of the words up, down, pos and neg, as in spin_up."
            )
        if words in products:
            raise InputError(f"reserves.products has {quoted(name)} twice. Keep one.")
        products[words] = Product(name, ways.pop())
    return tuple(Channel(b, product) for b in range(batteries) for product in products.values())


class ExternalMarket(Market, Stepwise):
    """Wraps a user's ``Follower`` as a ``Market``, and checks what it returns.

    The follower maps powers in MW to prices in $/MWh, both of shape (channels, steps): a row for
    each battery, and then one for each of the ``reserves``. Its data are unknown, so no two steps
    share a price curve: each is a level of its own.
    """

    traces_by_clearing = True

    def __init__(
        self,
        follower: Follower,
        batteries: int,
        steps: int,
        step_hours: float,
        reserves: tuple[Channel, ...] = (),
    ) -> None:
        self._follower, self._shape = follower, (batteries + len(reserves), steps)
        self._batteries, self.reserve_channels = batteries, reserves
        self.steps, self.step_hours = steps, step_hours
        self.independent_steps = bool(getattr(follower, "independent_steps", False))
        own = getattr(follower, "fingerprint", None)
        self.fingerprint = digest(_STORED_NAME, own, self._shape, *reserves) if own else None
        self.level_of_step: Sequence[int] = list(range(steps))
        self.groups: Sequence[Sequence[int]] = [self.level_of_step]
        self._idle: Array | None = None
        self.can_smooth = is_smoothable(follower)

    def respond(self, decision: Array) -> Array | None:
        if self._idle is not None and not decision.any():  # a call may take the simulator minutes
            return self._idle.copy()
        outcome = self._follower.respond(decision.copy())
        if outcome is None:
            return None
        prices = np.asarray(outcome, dtype=float)
        if prices.shape != self._shape:
            raise InputError(
                f"The market returned the shape {prices.shape}, and the study needs {self._shape}: "
                f"a price for each battery{', product' * bool(self.reserve_channels)} and step. "
                "Correct its respond method, or Study's steps."
            )
        check_outcome(prices, MAX_PRICE, self._follower)
        return prices

    def respond_smoothly(
        self, decision: Array, smoothing: float, start: Array | None
    ) -> Response | None:
        return respond_smoothly(self._follower, decision, smoothing, start)

    def approximate(self) -> "ExternalMarket | None":
        cheap = approximation_of(self._follower)
        rest = self._batteries, self.steps, self.step_hours, self.reserve_channels
        return None if cheap is None else ExternalMarket(cheap, *rest)

    def least_cost(self, owner: Leader, seconds: float) -> LeastCost | None:
        """Return the schedule that minimises the market's cost, by Newton's method.

        The cost comes from the follower's smoothed responses, and its gradient is the price.
        ``CostNotShown`` is raised if they do not give one.
        """
        idle, hours = np.zeros(self._shape), self.step_hours
        typical = np.abs(self.idle_prices()).mean() * owner.bounds.half_width.mean() * hours
        smoothing = _SHARP * max(float(typical), 1.0)
        first = self.respond_smoothly(idle, smoothing, None) if self.can_smooth else None
        if first is None or (before := first.cost) is None:
            raise CostNotShown

        def saving(x: Array, order: int) -> tuple[Any, ...]:
            found = self.respond_smoothly(x.reshape(self._shape), smoothing, first.start)
            value = nan if found is None or found.cost is None else before - found.cost
            found = found or first
            slopes = -hours * found.outcome.ravel(), -hours * found.jacobian
            return (value, *slopes) if order else (value,)

        upper = decision_model(owner.constrain, owner.bounds)
        maximiser = SmoothMaximiser(upper, np.ones((idle.size,) * 2, dtype=bool))
        return LeastCost(maximiser.maximise(saving, owner.bounds, idle))

    def solves(self, decision: Array) -> int:
        return getattr(self._follower, "solves", lambda _: 1)(decision)

    def for_pricing(self, workspace: Workspace) -> Workspace:
        """Return a workspace without stores, since nothing shows that their answers still hold."""
        return Workspace(workspace.pool, listen=workspace.listen)

    def prepare(self, pool: Pool) -> None:
        self.idle_prices()

    def idle_prices(self) -> Array:
        started, cause = time.perf_counter(), ""
        if self._idle is None:
            try:
                self._idle = self.respond(np.zeros(self._shape))
            except UnusableOutcome as error:
                cause = f"{error} "
            self.idle_seconds = time.perf_counter() - started
        if self._idle is None:
            raise InputError(
                f"The market gives no prices with the battery idle. {cause}Make it clear first."
            )
        return self._idle

    def why_not(self, decision: Array) -> str:
        return "The market does not clear with this schedule"

    def uncoupled(self) -> "ExternalMarket | None":
        return self if self.independent_steps else None

    def pricer(self, battery: int, most_clearings: float = inf) -> "_HorizonPricer":
        return _HorizonPricer(self, battery, most_clearings)


class _HorizonPricer(Pricer):
    """A ``Pricer`` that asks for the prices of many steps in one call of the user's market."""

    def __init__(self, market: ExternalMarket, battery: int, most_clearings: float) -> None:
        self._market, self._battery, self._most_clearings = market, battery, most_clearings
        self.solves = self.clearings = 0

    def __call__(self, power_by_level: Mapping[int, float]) -> dict[int, float]:
        """Return the price in each step, or NaN in one that does not clear.

        One such step fails the whole call, so it is found by halving the set of steps.
        """
        steps, decision = list(power_by_level), np.zeros_like(self._market.idle_prices())
        decision[self._battery, steps] = list(power_by_level.values())
        if decision.any():  # the idle prices are known
            if self.clearings + 1 > self._most_clearings:
                raise BudgetSpent
            self.clearings += 1
        self.solves += self._market.solves(decision)
        try:
            prices = self._market.respond(decision)
        except UnusableOutcome as error:
            prices, self.failures = None, [*self.failures, str(error)]
        if prices is not None:
            return dict(zip(steps, prices[self._battery, steps].tolist(), strict=True))
        if len(steps) == 1:
            return {steps[0]: nan}
        halves = steps[: len(steps) // 2], steps[len(steps) // 2 :]
        first, second = (self({step: power_by_level[step] for step in half}) for half in halves)
        return first | second
