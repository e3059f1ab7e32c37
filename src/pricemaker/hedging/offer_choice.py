"""From a schedule to offers, which are kept only if they beat it on the validation scenarios."""

from dataclasses import dataclass

import numpy as np

from pricemaker.arrays import Array
from pricemaker.events import Progress
from pricemaker.hedging.brief import Brief
from pricemaker.hedging.curves import ScenarioCurves
from pricemaker.hedging.offer_fit import Terms, fit_offers
from pricemaker.hedging.outlook import Outlook
from pricemaker.hedging.panel import panel_of
from pricemaker.market.price_curves import Curve
from pricemaker.offers.book import PRICE_DECIMALS, Offers, Segment, down_to_tick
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
    prices, segments = _price_range(outlook), list[Segment]()
    outlook.workspace.listen(Progress("Offers", 0, 1))
    for b, curves in enumerate(own):
        terms = Terms(fleet.batteries[b], fleet.step_hours, prices, brief.segments, brief.risk)
        segments += (one._replace(battery=b) for one in fit_offers(terms, curves, schedule[b]))
    outlook.workspace.listen(Progress("Offers", 1, 1))
    bids = Offers.of(segments, *schedule.shape), Offers.at_any_price(schedule, *prices)
    trials = (outlook.trial(fleet, bid, sets.validation, "Validation") for bid in bids)
    values = [float(brief.risk.value(trial.profits, trial.weights)) for trial in trials]
    return Choice(bids[0] if _is_better(*values) else bids[1], *values)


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


def _price_range(outlook: Outlook) -> tuple[float, float]:
    """The floor and the cap, on the tick. One that is not set lies far beyond the idle prices."""
    limits, idle = outlook.market.case.price_limits, outlook.idle_prices()
    wide = min(max(_WIDE_PRICE, _WIDE_FACTOR * float(np.abs(idle).max())), 1e6)
    floor = -wide if limits.floor is None else limits.floor
    cap = wide if limits.cap is None else limits.cap
    return -float(down_to_tick(-floor, PRICE_DECIMALS)), float(down_to_tick(cap, PRICE_DECIMALS))
