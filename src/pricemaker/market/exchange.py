"""An exchange's auction as the battery's market: its bid is added to each period's curves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pricemaker.exchange.curves import DayCurves, ResidualSupply, horizon_of
from pricemaker.exchange.rules import AuctionRules
from pricemaker.grid.time_axis import Horizon, labels_of
from pricemaker.market.awards import Award, Owner
from pricemaker.market.base import Auction, CostNotShown
from pricemaker.market.curves.price_curves import Curve, staircase
from pricemaker.market.curves.probing import Stepwise
from pricemaker.market.power_flow.balance import PriceLimits
from pricemaker.market.settlement import LeastCost
from pricemaker.problem import Leader, profit
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.pool import Pool
from pricemaker.runtime.workspace import Workspace
from pricemaker.scenarios.scenario import Scenario
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.offers import TICK_MW, Offers
from pricemaker.storage.ticks import PriceAt, on_ticks

_RISER_MW = 1e-3  # a curve for the optimisers stays this far from each price step


class ExchangeMarket(Auction, Stepwise):
    """One battery on the published or predicted curves of some ``periods``, which it only shifts.

    The other bidders do not react, and each period clears alone.
    """

    independent_steps = convex = True
    tick_mw = TICK_MW

    def __init__(
        self, periods: Sequence[ResidualSupply], horizon: Horizon, rules: AuctionRules
    ) -> None:
        self.periods, self._horizon, self.rules = periods, horizon, rules
        self.steps, self.step_hours = horizon.steps, horizon.step_minutes / 60
        self.currency, self.price_tick = rules.currency, rules.price_tick
        self.price_limits = PriceLimits(rules.cap, rules.floor)
        self.level_of_step: Sequence[int] = range(self.steps)

    @staticmethod
    def of(days: Sequence[DayCurves]) -> "ExchangeMarket":
        """Return the market of consecutive days, under the rules of the first."""
        periods = [period for day in days for period in day.periods]
        return ExchangeMarket(periods, horizon_of(days), days[0].rules)

    @property
    def horizon(self) -> Horizon:
        return self._horizon

    def in_scenario(self, scenario: Scenario) -> "ExchangeMarket":
        if not scenario.curves:
            return self
        return self.on(scenario.curves)

    def shifted(self, others_mw: Array) -> "ExchangeMarket":
        """Return the plain exchange on which others also buy these MW, of shape (steps,)."""
        pairs = zip(self.periods, others_mw, strict=True)
        periods = [replace(own, power_mw=own.power_mw - mw) for own, mw in pairs]
        return ExchangeMarket(periods, self._horizon, self.rules)

    def on(self, periods: Sequence[ResidualSupply]) -> "ExchangeMarket":
        """Return this market with other curves."""
        return ExchangeMarket(periods, self._horizon, self.rules)

    def prepare(self, pool: Pool) -> None:
        return

    def for_pricing(self, workspace: Workspace) -> Workspace:
        """Return this process alone, since a clearing takes less time than storing it would."""
        return Workspace()

    def respond(self, decision: Array) -> Array | None:
        prices = self._prices(decision)
        return prices if np.isfinite(prices).all() else None

    def submitted(self, fleet: Fleet, schedule: Array, impact: float | None = 1.0) -> Array:
        curves: Sequence[PriceAt] = [np.zeros_like] * self.steps
        if impact is not None:
            curves = (
                self.periods if impact == 1 else [one.flattened(impact) for one in self.periods]
            )
        ticked = on_ticks(fleet.plants[0], schedule[0], curves)
        if ticked is None:
            raise InputError(
                f"No schedule on the tick of {TICK_MW:g} MW holds storage.min_soe and any "
                "storage.limits. Loosen them, or lower storage.self_discharge_per_hour."
            )
        idle, prices = 0 * schedule, [curve(mw) for curve, mw in zip(curves, ticked, strict=True)]
        loses = impact is not None and profit(
            fleet, ticked[None], np.array([prices])
        ) < -fleet.cost(idle)
        return idle + 0.0 if loses and fleet.is_feasible(idle) else ticked[None]

    def why_not(self, decision: Array) -> str:
        step = int(np.argmax(np.isnan(self._prices(decision))))
        power, ends = decision[0, step], self.periods[step].power_mw[[0, -1]]
        way, others = ("buys", "offer") if power > 0 else ("sells", "bid for")
        return (
            f"In step {step + 1} ({labels_of(self._horizon.walls, True)[step]}) the battery {way} "
            f"{abs(power):g} MW, and all others {others} only {abs(ends[int(power > 0)]):g} MW"
        )

    def award(self, offers: Offers, owner: Owner) -> Award | None:
        """Accept the offers whatever the battery's state, and trade back what it cannot follow."""
        accepted, prices = self._accepted(offers)
        if np.isnan(prices).any():
            return None
        delivered = owner.repair(accepted[None])[0]
        excess_mwh = round(float(np.abs(accepted - delivered).sum() * self.step_hours), 4)
        return Award(delivered, prices, excess_mwh=excess_mwh)

    def excess_cost(self, idle_prices: Array, stated: float | None) -> Array:
        """Return the stated cost, or else the range of the prices, which no arbitrage exceeds."""
        return np.ptp(idle_prices, axis=-1) if stated is None else np.full(len(idle_prices), stated)

    def excess_mwh(self, offers: Offers, award: Award, owner: Owner) -> float:
        return award.excess_mwh

    def excess_note(self, excess_mwh: float, where: str) -> str:
        return (
            f"{where}, the exchange would accept {excess_mwh:,.10g} MWh more of the offers than "
            "the battery can take or deliver. That is traded back, and its cost is in the profit."
        )

    def uncoupled(self) -> "ExchangeMarket":
        return self

    def least_cost(self, owner: Leader, seconds: float) -> LeastCost | None:
        raise CostNotShown  # one battery's least cost comes from its curves

    def idle_prices(self) -> Array:
        return self._prices(np.zeros((1, self.steps)))

    def given_curves(self, ends_mw: Array) -> list[Curve]:
        """Return each period's curve between two powers in MW, as far as it clears."""
        return [_between(period, *ends_mw) for period in self.periods]

    def _accepted(self, offers: Offers) -> tuple[Array, Array]:
        """Return the net MW that the offers are awarded, and the prices, each (1, steps)."""
        each = [_crossing(own, offers.in_step(t)) for t, own in enumerate(self.periods)]
        accepted, prices = np.array(each).T[:, None]
        return accepted, prices

    def _prices(self, decision: Array) -> Array:
        return np.array([[own(mw) for own, mw in zip(self.periods, decision[0], strict=True)]])


def _between(period: ResidualSupply, least_mw: float, most_mw: float) -> Curve:
    if not period.stepped and least_mw <= period.power_mw[0] and period.power_mw[-1] <= most_mw:
        return Curve(period.power_mw, period.price)
    least_mw, most_mw = max(least_mw, period.power_mw[0]), min(most_mw, period.power_mw[-1])
    inside = period.power_mw[(least_mw < period.power_mw) & (period.power_mw < most_mw)]
    edges = np.concatenate([[least_mw], inside, [most_mw]])
    if not period.stepped:
        return Curve(edges, period.nearest(edges))
    return staircase(np.stack([edges[:-1], edges[1:], period.nearest(edges[1:])]), _RISER_MW)


def _crossing(period: ResidualSupply, offers: Offers) -> tuple[float, float]:
    """Return the net MW that one step's offers are awarded, and the price.

    From the largest sale to the largest purchase, the offers' prices fall and the market's rise. An
    offer that the market's curve crosses sets the price, and is accepted pro rata with the others'
    orders at that price.
    """
    (bids, asks), (buying, selling) = offers.prices[0, 0], offers.quantities_mw[0, 0]
    prices, widths = np.concatenate([asks[::-1], bids]), np.concatenate([selling[::-1], buying])
    prices, widths = prices[widths > 0], widths[widths > 0]
    power_mw = -selling.sum()
    for price, width, reached, passed in zip(
        prices, widths, *period.powers_at(prices), strict=True
    ):
        if passed <= power_mw:
            break
        if reached < power_mw + width:
            share = (passed - power_mw) / (passed - reached + width)
            return power_mw + share * width, price
        power_mw += width
    return power_mw, float(period(np.array(power_mw)))
