"""Offers to reserve auctions, which weigh a higher price against the risk of winning nothing.

For each auction and size, one price has the best expected pay. A MILP then shares the plant between
those sizes and arbitrage, so that all offers are backed even if all are accepted. Last, each price
is raised by as much as a lost offer would free for arbitrage. A known day is the case of one
scenario.

One price for each auction is enough. The cheapest MW of a ladder would displace the dearest of the
others, and so is the one that could ask most.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from pricemaker.bidding.curve_milp import revenue_of
from pricemaker.bidding.dynamic_programming import best_states, power_between
from pricemaker.exchange.reserve_auctions import Order
from pricemaker.market.base import Market
from pricemaker.market.curves.price_curves import Curve
from pricemaker.market.reserve_auction import PRICE_TICK, ReserveMarket, ReserveOffers
from pricemaker.optim.formulations.separable import Gain, maximise_separable
from pricemaker.runtime.arrays import Array, Box
from pricemaker.runtime.errors import InputError
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.offers import down_to_price
from pricemaker.storage.plant import Channel
from pricemaker.storage.reserve import add_leeway, by_way, opening_mw, rated_mw
from pricemaker.storage.ticks import on_ticks

_CHOICES, _CHOICES_IF_KNOWN = 100, 2000  # of sizes, and of prices, in one auction
EXACT, QUICK = 1e-5, 1e-3  # tolerances: for a known day, and for any other
_NODES = 500  # of branch and bound
_STATES = 41  # of energy, on which the worth of a lost offer is estimated


class ReserveBid(NamedTuple):
    """The ``offers``, and the ``net_mw`` (steps,) that would go with them if all were accepted.

    ``off_the_tick`` is what they would be worth in $ if energy had no quantity tick. With the
    tolerance ``EXACT``, no offers could then be worth more.
    """

    offers: ReserveOffers
    net_mw: Array
    off_the_tick: float


def best_offers(
    fleet: Fleet,
    energy: Market,
    market: ReserveMarket,
    orders: Sequence[Order],
    tolerance: float,
) -> ReserveBid:
    """Return the offers of a lone plant.

    ``energy`` is the exchange as the plant expects it, and ``orders`` are the merit orders of the
    market's lots. The optimum may be missed by a share ``tolerance`` of each lot's pay.
    """
    usable = fleet.bounds
    stepwise = energy.with_rivals_held(0 * usable.lower)
    curves = stepwise and stepwise.given_curves(np.array([usable.lower.min(), usable.upper.max()]))
    assert curves
    ends = Box(*np.array([curve.power_mw[[0, -1]] for curve in curves]).T[:, None])
    fleet = replace(fleet, clearing=ends)
    seller = replace(fleet, clearing=None, reserves=[Channel(0, one) for one in market.products])
    most_mw = -seller.bounds.lower[1:]
    choices = [
        _Choices(market, order, most_mw[market.products.index(lot.block.product), lot.steps].min())
        for lot, order in zip(market.lots, orders, strict=True)
    ]
    parts = seller, fleet.bounds, curves, market, choices, tolerance
    # Up and down reserve can pin the state of energy, and whole ticks with losses seldom hit it.
    (battery,), values = fleet.batteries, []
    has_losses = battery.charge_efficiency * battery.discharge_efficiency * battery.retention(1) < 1
    tick_mwh = battery.tick_mwh(fleet.tick_mw, fleet.step_hours)
    for leeway_mwh in (tick_mwh,) if has_losses and tolerance > EXACT else (0.0, tick_mwh):
        sizes_mw, net_mw, value = _shared_out(*parts, leeway_mwh)
        values.append(value)
        if _can_back(fleet, market, offers := ReserveOffers(0 * sizes_mw, sizes_mw), net_mw):
            break
    else:
        offers = backed_offers(fleet, market, offers, net_mw)
    prices = np.zeros(len(choices))
    for n in np.flatnonzero(offers.mw).tolist():
        freed = 0.0 if choices[n].is_known else _freed(fleet, curves, market, offers, n, net_mw)
        prices[n] = _Choices(market, orders[n], offers.mw[n]).price(freed)
    return ReserveBid(offers._replace(price=prices), net_mw, values[0])


def backed_offers(
    fleet: Fleet, market: ReserveMarket, offers: ReserveOffers, net_mw: Array
) -> ReserveOffers:
    """Cut the offers until a schedule near ``net_mw``, on the exchange's tick, backs them all.

    The MILP knows nothing of that tick, and the first state may be off by one since it was solved.
    """
    tick, opening = market.tick_mw, opening_mw(fleet.plants[0], fleet.backing_hours)
    mw = offers.mw.copy()
    for way in (True, False):
        first = [0 in lot.steps and lot.block.product.is_up == way for lot in market.lots]
        if (total := mw[first].sum()) > opening[int(not way)] + 1e-7:
            mw[first] = down_to_price(mw[first] * opening[int(not way)] / total, tick)
    while mw.any() and not _can_back(fleet, market, offers._replace(mw=mw), net_mw):
        less = (np.maximum(mw - tick * own, 0).round(9) for own in np.eye(len(mw))[mw > 0])
        enough = (one for one in less if _can_back(fleet, market, offers._replace(mw=one), net_mw))
        mw = next(enough, down_to_price(0.99 * mw, tick))
    return offers._replace(mw=mw)


def check_award(fleet: Fleet) -> None:
    """Raise an ``InputError`` if no schedule backs the award that the fleet holds."""
    assert fleet.award
    (plant,), held_mw = fleet.as_set, by_way(fleet.award.products, fleet.award.mw)
    most_mw = rated_mw(plant)
    most_mw[:, 0] = np.minimum(most_mw[:, 0], opening_mw(plant, fleet.backing_hours))
    advice = "Correct reserves.award, the storage settings or reserves.backing_hours."
    for way, step in np.argwhere(held_mw > most_mw + 1e-6)[:1]:
        raise InputError(
            f"The award has {held_mw[way, step]:g} MW of {('up', 'down')[way]} reserve in step "
            f"{step + 1}, and the battery can back {most_mw[way, step]:.6g} MW. {advice}"
        )
    try:
        fleet.check_reachable()
    except InputError:
        raise InputError(f"No schedule backs the award in every step. {advice}") from None


def _can_back(fleet: Fleet, market: ReserveMarket, offers: ReserveOffers, net_mw: Array) -> bool:
    held = replace(fleet, award=market.award(offers))
    try:
        check_award(held)
    except InputError:
        return False
    return on_ticks(held.plants[0], net_mw, [np.zeros_like] * fleet.steps) is not None


class _Choices:
    """The offers of up to ``most_mw`` to one auction, with the MW and the pay that they expect."""

    def __init__(self, market: ReserveMarket, order: Order, most_mw: float) -> None:
        self.is_known = order.at(np.ones(1)).size == 1
        count = _CHOICES_IF_KNOWN if self.is_known else _CHOICES
        ticks = np.linspace(0, np.floor(most_mw / market.tick_mw + 1e-6), count + 1).round()
        self.sizes_mw = market.tick_mw * np.unique(ticks)
        others = np.sort(np.nan_to_num(order.at(self.sizes_mw)), axis=None)
        others = others[np.linspace(0, len(others) - 1, count + 1).round().astype(int)]
        self._prices = np.unique(down_to_price(others - 1e-6, PRICE_TICK).clip(0))
        self._won_mw, self._pay = market.expected(order, self.sizes_mw[1:], self._prices)

    @property
    def best_pay(self) -> Array:
        """The expected pay an hour of each of the ``sizes_mw`` at its best price."""
        return np.r_[0, self._pay.max(axis=1)]

    def price(self, freed: float) -> float:
        """Return the largest size's best price, if a MW that is lost earns ``freed`` an hour."""
        return float(self._prices[np.argmax(self._pay[-1] - freed * self._won_mw[-1])])


def _shared_out(
    seller: Fleet,
    energy: Box,
    curves: Sequence[Curve],
    market: ReserveMarket,
    choices: Sequence[_Choices],
    tolerance: float,
    leeway_mwh: float,
) -> tuple[Array, Array, float]:
    """Return the MW of each lot and the net MW of each step that earn most, and that sum in $.

    The reserve leaves the state of energy a range of ``leeway_mwh`` after each step.
    """
    pays = [own.best_pay * hours for own, hours in zip(choices, market.hours, strict=True)]
    arbitrage = np.ptp([curve(np.zeros(1)) for curve in curves]) * energy.half_width.max()
    error = tolerance * max(np.mean([pay.max() for pay in pays]), arbitrage, 1e-3)
    lower, upper = np.zeros((2, *seller.bounds.lower.shape))
    lower[0], upper[0] = energy.lower, energy.upper
    gains = np.full(lower.shape, Gain(np.zeros(1), np.zeros(1)))
    for t, curve in enumerate(curves):
        gains[0, t] = revenue_of(curve, lower[0, t], upper[0, t], error / 4, seller.step_hours)
    rows = [1 + market.products.index(lot.block.product) for lot in market.lots]
    for row, lot, own, pay in zip(rows, market.lots, choices, pays, strict=True):
        lower[row, lot.steps] = -own.sizes_mw[-1]
        gains[row, lot.steps] = Gain(-own.sizes_mw[[-1, 0]], np.zeros(2))
        gains[row, lot.steps[0]] = Gain(-own.sizes_mw[::-1], pay[::-1]).thinned(error)

    def constrain(block: Any, decision: Array) -> Any:
        block.ticks = pyo.Var(range(len(rows)), domain=pyo.NonNegativeIntegers)
        block.whole_lots = pyo.ConstraintList()
        for n, (row, lot) in enumerate(zip(rows, market.lots, strict=True)):
            for step in lot.steps:
                block.whole_lots.add(decision[row, step] == -market.tick_mw * block.ticks[n])
        add_leeway(
            block,
            seller.plants[0],
            seller.reserve_mw(decision, 0),
            seller.backing_hours,
            leeway_mwh,
        )
        return seller.constrain(block, decision)

    box, each = Box(lower, upper), list(gains.flat)
    best = maximise_separable(constrain, box, each, error, gap=tolerance, nodes=_NODES)
    if best is None:
        raise InputError("No schedule meets the storage settings. Loosen them.")
    sold_mw = -best.decision[rows, [lot.steps[0] for lot in market.lots]]
    sold_mw = (market.tick_mw * np.rint(sold_mw / market.tick_mw)).round(9) + 0.0
    return sold_mw, best.decision[0], best.objective


def _freed(
    fleet: Fleet,
    curves: Sequence[Curve],
    market: ReserveMarket,
    offers: ReserveOffers,
    lot: int,
    net_mw: Array,
) -> float:
    """Return what arbitrage gains for each MW and hour of a lot, if that alone is lost."""
    kept_mw = np.where(np.arange(len(offers.mw)) == lot, 0, offers.mw)
    held, free = (
        replace(fleet, award=market.award(offers._replace(mw=mw))) for mw in (offers.mw, kept_mw)
    )
    (plant,), planned = free.plants, held.plants[0].soe_mwh(net_mw)
    even = np.linspace(0, plant.battery.energy_mwh, _STATES)
    limits = zip(planned, plant.lowest_mwh, plant.highest_mwh, strict=True)
    grids = [np.unique(np.r_[own, even.clip(lowest, highest)]) for own, lowest, highest in limits]
    grids[-1] = grids[-1] if plant.final_mwh is None else planned[-1:]
    wear = np.full(fleet.steps, plant.battery.wear_cost_per_mwh)
    if (states := best_states(plant, free.bounds, curves, wear, grids)) is None:
        return 0.0
    both = np.array(
        [held.plants[0].battery_mw(net_mw), power_between(plant.battery, states, fleet.step_hours)]
    )
    prices = np.transpose(
        [np.interp(mw, own.power_mw, own.price) for mw, own in zip(both.T, curves, strict=True)]
    )
    before, after = fleet.revenue(both[:, None], prices[:, None]) - fleet.cost(both[:, None])
    return max(float(after - before), 0.0) / (offers.mw[lot] * market.hours[lot])
