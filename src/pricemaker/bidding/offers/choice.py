"""From a schedule to offers, which are kept only if they beat it on the validation scenarios."""

from dataclasses import dataclass, replace

import numpy as np

from pricemaker.bidding.offers.fit import FitSettings, fit_offers
from pricemaker.bidding.request import BidRequest
from pricemaker.bidding.scenario_curves import ScenarioCurves
from pricemaker.bidding.scenario_markets import ScenarioMarkets, ScenarioResults
from pricemaker.market.base import Market
from pricemaker.market.curves.price_curves import Curve
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.events import Progress
from pricemaker.scenarios.risk import standard_error
from pricemaker.scenarios.sampling import sample_of
from pricemaker.scenarios.scenario import ScenarioSets
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.offers import (
    PRICE_TICK,
    QUANTITY_DECIMALS,
    SIGNS,
    Offers,
    Segment,
    down_to_price,
    down_to_tick,
)
from pricemaker.storage.ticks import on_ticks

_WIDE_PRICE, _WIDE_FACTOR = 1000.0, 10
_CLEAR_LEAD = 2  # standard errors, by which offers that can be overdrawn must beat the schedule


@dataclass(frozen=True)
class OfferChoice:
    """The ``offers`` to bid, and the values of the fitted ones and of the schedule in validation.

    The fitted offers are taken only if they lead by the ``margin``. All three are in $.
    """

    offers: Offers
    offers_value: float
    schedule_value: float
    margin: float

    @property
    def fell_back(self) -> bool:
        return self.offers_value <= self.schedule_value + self.margin


def choose_offers(
    markets: ScenarioMarkets,
    fleet: Fleet,
    sets: ScenarioSets,
    request: BidRequest,
    schedule: Array,
    sample: int | None,
) -> OfferChoice:
    """Fit offers on the scenarios' curves, and keep them if they beat the schedule in validation.

    Where the curves only approximate the market, ``sample`` is the number of scenarios in which
    the ``schedule`` is cleared, to shift their curves onto real prices.
    """
    if sample is None:
        own = [_with_blends(markets, fleet, sets, request)]
    else:
        own = _through_real_prices(markets, fleet, sets, request, schedule, sample)
    prices, segments = price_range(markets.market), list[Segment]()
    auction = markets.market.auction()
    least_errors = 0
    markets.workspace.listen(Progress("Offers", 0, 1))
    # Curves that are not the market's may hide a price step, so there validation has a safe choice.
    mean = [markets.curves(fleet, [sets.mean], request.tolerance)] if sets.mean else own
    ticked = [_on_ticks(fleet, schedule, mean, way) for way in (True, False)[: 1 + bool(sample)]]
    for b, curves in enumerate(own):
        settings = FitSettings(
            fleet.plants[b],
            prices,
            request.segments,
            request.risk,
            auction.price_tick,
            request.effort,
            auction.excess_cost(curves.prices(0 * schedule[b]), markets.excess_cost),
        )
        fitted = list(fit_offers(settings, curves, ticked[0][b]))
        if settings.excess_cost is None:
            fitted = _able_to_hold(fitted, settings)
        else:
            least_errors = _CLEAR_LEAD
        segments += (one._replace(battery=b) for one in fitted)
    markets.workspace.listen(Progress("Offers", 1, 1))
    bids = (
        Offers.of(segments, *schedule.shape),
        *(Offers.at_any_price(mw, *prices) for mw in ticked),
    )
    results = [markets.clear(fleet, bid, sets.validation, "Validation") for bid in bids]
    values = [float(request.risk.value(one.values, one.weights)) for one in results]
    plain = 1 + int(np.argmax(values[1:]))
    error = standard_error(results[0].values - results[plain].values, results[0].weights)
    choice = OfferChoice(bids[0], values[0], values[plain], 0.005 + least_errors * (error or 0))
    return replace(choice, offers=bids[plain]) if choice.fell_back else choice


def _on_ticks(fleet: Fleet, schedule: Array, curves: list[ScenarioCurves], outwards: bool) -> Array:
    """A battery for which no ticks are feasible keeps its powers, which are then rounded down."""
    ticked = schedule.copy()
    for b, own in enumerate(curves):
        (mean,) = own.mixed(own.weights).curves
        found = on_ticks(fleet.plants[b], schedule[b], mean, outwards)
        ticked[b] = schedule[b] if found is None else found
    return ticked


def _able_to_hold(segments: list[Segment], settings: FitSettings) -> list[Segment]:
    """Return the segments, with enough in each step for the battery to keep its later limits.

    A step may have to buy what self-discharge takes from ``min_soe``, or to trade towards a target.
    What is added stands at the least competitive price, so the market takes it only if it has to.
    """
    plant, battery, hours = settings.plant, settings.plant.battery, settings.plant.step_hours
    viable, kept = plant.viable_mwh(plant.usable), battery.retention(hours)
    least, most = (
        battery.grid_mw(
            (ends - kept * np.r_[ends[0] if inside else battery.start_mwh, ends[:-1]]) / hours
        )
        for ends, inside in (
            (viable.lower, battery.start_mwh >= viable.lower[0]),
            (viable.upper, battery.start_mwh <= viable.upper[0]),
        )
    )
    for side, wanted, rated in (
        (0, least - plant.generation_mw, plant.rated.upper),
        (1, -most, -plant.rated.lower),
    ):
        needed = np.minimum(
            -down_to_tick(-wanted, QUANTITY_DECIMALS), down_to_tick(rated, QUANTITY_DECIMALS)
        )
        sign, last = SIGNS[side], settings.price_range[side]
        inside = round(last + sign * settings.price_tick, 9)
        for step in np.flatnonzero(needed > 0).tolist():
            own = sorted(
                (s for s in segments if s[1:3] == (step, side)), key=lambda s: sign * s.price
            )
            weakest, *rest = own or [Segment(0, step, side, last, 0.0)]
            width = max(weakest.quantity_mw, float(needed[step]) - sum(s.quantity_mw for s in rest))
            segments = [
                s._replace(price=inside) if s.step == step and s.price == last else s
                for s in segments
                if s not in own
            ]
            segments += weakest._replace(quantity_mw=round(width, QUANTITY_DECIMALS)), *rest
    return segments


def _with_blends(
    markets: ScenarioMarkets, fleet: Fleet, sets: ScenarioSets, request: BidRequest
) -> ScenarioCurves:
    """A lone scenario is taken as certain, so it has no blends."""
    scenarios = [*sets.fit, *sets.blends] if len(sets.fit) > 1 else sets.fit
    return markets.curves(fleet, scenarios, request.tolerance_for(len(scenarios)))


def _through_real_prices(
    markets: ScenarioMarkets,
    fleet: Fleet,
    sets: ScenarioSets,
    request: BidRequest,
    schedule: Array,
    size: int,
) -> list[ScenarioCurves]:
    """For each battery, or for none if the schedule clears in no scenario."""
    sample = sample_of(sets.fit, size, np.random.default_rng(0))
    results, found = markets.clear(fleet, schedule, sample, "Verification"), []
    for b, power_mw in enumerate(schedule):
        rows, moved = markets.rows(fleet, sample, request.tolerance_for(len(sets.fit)), b), {}
        for s in np.flatnonzero(results.cleared):
            if row := rows[s]:
                moved[s] = list(map(_through, row, power_mw, results.prices[s, b]))
        if not moved:
            return []
        weights = results.weights[list(moved)]
        found.append(ScenarioCurves(list(moved.values()), weights / weights.sum()))
    return found


def _through(curve: Curve, power_mw: float, price: float) -> Curve:
    nearest = np.clip(power_mw, *curve.clearing_range())
    return Curve(curve.power_mw, curve.price + price - curve(nearest))


def price_range(market: Market) -> tuple[float, float]:
    """The floor and the cap, on the tick. One that is not set lies far beyond the idle prices."""
    auction = market.auction()
    limits, tick, idle = auction.price_limits, auction.price_tick, auction.respond(auction.idle_mw)
    assert idle is not None
    wide = min(max(_WIDE_PRICE, _WIDE_FACTOR * float(np.abs(idle).max())), 1e6)
    floor = -wide if limits.floor is None else limits.floor
    cap = wide if limits.cap is None else limits.cap
    return -float(down_to_price(-floor, tick)), float(down_to_price(cap, tick))


def sets_the_cap(offers: Offers, results: ScenarioResults, cap: float) -> Array:
    """For each scenario and step, whether an accepted offer within 1 % of the cap is the price."""
    is_price = np.abs(results.prices[..., None, None] - offers.prices) <= PRICE_TICK
    is_taken = (results.decisions[..., None] * SIGNS > 0)[..., None] & (offers.quantities_mw > 0)
    return np.any(is_price & is_taken & (offers.prices >= 0.99 * cap), axis=(1, 3, 4))


def cap_note(cap: float, money: str, where: str) -> str:
    return (
        f"The battery's own offer sets the price at the cap of {cap:g} {money}/MWh {where}. The "
        "market is short there, so the profit rests on the cap, and a real market may not allow "
        "the offer."
    )
