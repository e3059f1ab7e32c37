"""From a schedule to offers, which are kept only if they beat it on the validation scenarios."""

from dataclasses import dataclass

import numpy as np

from pricemaker.arrays import Array
from pricemaker.events import Progress
from pricemaker.hedging.brief import Brief
from pricemaker.hedging.curves import ScenarioCurves
from pricemaker.hedging.offer_fit import Terms, fit_offers
from pricemaker.hedging.outlook import Outlook, Trial
from pricemaker.hedging.panel import panel_of
from pricemaker.hedging.ticks import on_ticks
from pricemaker.market.price_curves import Curve
from pricemaker.offers.book import (
    PRICE_DECIMALS,
    QUANTITY_DECIMALS,
    SIGNS,
    Offers,
    Segment,
    down_to_tick,
)
from pricemaker.scenarios.scenario import Sets
from pricemaker.storage.fleet import Fleet

_WIDE_PRICE, _WIDE_FACTOR = 1000.0, 10


@dataclass(frozen=True)
class Choice:
    """The values are those of the fitted offers and of the schedule, in validation."""

    offers: Offers
    offers_value: float
    schedule_value: float

    @property
    def fell_back(self) -> bool:
        return not _is_better(self.offers_value, self.schedule_value)


def choose_offers(
    outlook: Outlook, fleet: Fleet, sets: Sets, brief: Brief, schedule: Array, panel: int | None
) -> Choice:
    """With a ``panel``, the curves are not the market's, and are moved onto so many clearings."""
    if panel is None:
        own = [_with_blends(outlook, fleet, sets, brief)]
    else:
        own = _through_real_prices(outlook, fleet, sets, brief, schedule, panel)
    prices, segments = price_range(outlook), list[Segment]()
    outlook.workspace.listen(Progress("Offers", 0, 1))
    # Curves that are not the market's may hide a price step, so there validation has a safe choice.
    ticked = [_on_ticks(fleet, schedule, own, way) for way in (True, False)[: 1 + bool(panel)]]
    for b, curves in enumerate(own):
        terms = Terms(fleet.batteries[b], fleet.step_hours, prices, brief.segments, brief.risk)
        fitted = _able_to_hold(list(fit_offers(terms, curves, ticked[0][b])), terms, fleet.steps)
        segments += (one._replace(battery=b) for one in fitted)
    outlook.workspace.listen(Progress("Offers", 1, 1))
    bids = (
        Offers.of(segments, *schedule.shape),
        *(Offers.at_any_price(mw, *prices) for mw in ticked),
    )
    trials = (outlook.trial(fleet, bid, sets.validation, "Validation") for bid in bids)
    value, *plain = (float(brief.risk.value(trial.profits, trial.weights)) for trial in trials)
    chosen = bids[0] if _is_better(value, max(plain)) else bids[1 + int(np.argmax(plain))]
    return Choice(chosen, value, max(plain))


def _on_ticks(fleet: Fleet, schedule: Array, curves: list[ScenarioCurves], outwards: bool) -> Array:
    """A battery for which no ticks are feasible keeps its powers, which are then rounded down."""
    ticked = schedule.copy()
    for b, own in enumerate(curves):
        (mean,) = own.mixed(own.weights).curves
        found = on_ticks(fleet.batteries[b], fleet.step_hours, schedule[b], mean, outwards)
        ticked[b] = schedule[b] if found is None else found
    return ticked


def _able_to_hold(segments: list[Segment], terms: Terms, steps: int) -> list[Segment]:
    """The segments, so that every step offers to buy what self-discharge takes from ``min_soe``.

    What is added stands at the lowest price, so the market takes it only where it has to.
    """
    battery, hours, floor = terms.battery, terms.step_hours, terms.price_range[0]
    lost_mw = battery.min_soe * battery.energy_mwh * (1 - battery.retention(hours)) / hours
    needed = min(
        -down_to_tick(-lost_mw / battery.charge_efficiency, QUANTITY_DECIMALS),
        down_to_tick(battery.ratings_mw[1], QUANTITY_DECIMALS),
    )
    if not needed:
        return segments
    above_floor = round(floor + 10.0**-PRICE_DECIMALS, PRICE_DECIMALS)
    found = [one._replace(price=max(one.price, above_floor)) for one in segments if one.side]
    for step in range(steps):
        buying = sorted(one for one in segments if one[1:3] == (step, 0))
        cheapest, *rest = buying or [Segment(0, step, 0, floor, 0.0)]
        width = max(cheapest.quantity_mw, float(needed) - sum(one.quantity_mw for one in rest))
        found += cheapest._replace(quantity_mw=round(width, QUANTITY_DECIMALS)), *rest
    return found


def _is_better(offers_value: float, schedule_value: float) -> bool:
    return offers_value > schedule_value + 0.005


def _with_blends(outlook: Outlook, fleet: Fleet, sets: Sets, brief: Brief) -> ScenarioCurves:
    """A lone scenario is taken as certain, so it has no blends."""
    scenarios = [*sets.fit, *sets.blends] if len(sets.fit) > 1 else sets.fit
    return outlook.curves(fleet, scenarios, brief.tolerance_for(len(scenarios)))


def _through_real_prices(
    outlook: Outlook, fleet: Fleet, sets: Sets, brief: Brief, schedule: Array, size: int
) -> list[ScenarioCurves]:
    """For each battery, or for none if the schedule clears in no scenario."""
    panel = panel_of(sets.fit, size, np.random.default_rng(0))
    trial, found = outlook.trial(fleet, schedule, panel, "Verification"), []
    for b, power_mw in enumerate(schedule):
        rows, moved = outlook.rows(fleet, panel, brief.tolerance_for(len(sets.fit)), b), {}
        for s in np.flatnonzero(trial.cleared):
            if row := rows[s]:
                moved[s] = list(map(_through, row, power_mw, trial.prices[s, b]))
        if not moved:
            return []
        weights = trial.weights[list(moved)]
        found.append(ScenarioCurves(list(moved.values()), weights / weights.sum()))
    return found


def _through(curve: Curve, power_mw: float, price: float) -> Curve:
    nearest = np.clip(power_mw, *curve.clearing_range())
    return Curve(curve.power_mw, curve.price + price - curve(nearest))


def price_range(outlook: Outlook) -> tuple[float, float]:
    """The floor and the cap, on the tick. One that is not set lies far beyond the idle prices."""
    limits, idle = outlook.market.case.price_limits, outlook.idle_prices()
    wide = min(max(_WIDE_PRICE, _WIDE_FACTOR * float(np.abs(idle).max())), 1e6)
    floor = -wide if limits.floor is None else limits.floor
    cap = wide if limits.cap is None else limits.cap
    return -float(down_to_tick(-floor, PRICE_DECIMALS)), float(down_to_tick(cap, PRICE_DECIMALS))


def sets_the_cap(offers: Offers, trial: Trial, cap: float) -> Array:
    """For each scenario and step, whether an accepted offer within 1 % of the cap is the price."""
    is_price = np.abs(trial.prices[..., None, None] - offers.prices) <= 10.0**-PRICE_DECIMALS
    is_taken = (trial.decisions[..., None] * SIGNS > 0)[..., None] & (offers.quantities_mw > 0)
    return np.any(is_price & is_taken & (offers.prices >= 0.99 * cap), axis=(1, 3, 4))


def cap_note(cap: float, where: str) -> str:
    return (
        f"The battery's own offer sets the price at the cap of {cap:g} $/MWh {where}. The market "
        "is short there, so the profit rests on the cap, and a real market may not allow the offer."
    )
