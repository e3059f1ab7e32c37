"""The sale of reserve in auctions, after which the bid for energy is made with what is left."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pricemaker.bidding.reserve_offers import EXACT, QUICK, best_offers, check_award
from pricemaker.exchange.reserve_auctions import MeritOrder, ReserveAuctions
from pricemaker.forecast.merit_orders import OrderForecast
from pricemaker.market.base import Market
from pricemaker.market.reserve_auction import ReserveMarket, ReserveOffers
from pricemaker.reporting.run_result import FAN
from pricemaker.runtime.errors import InputError
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.reserve import ReserveAward
from pricemaker.study.exchange import award_of
from pricemaker.study.settings import RunSettings


@dataclass(frozen=True)
class ReserveSale:
    """The ``award`` that the energy bid must back, and the ``offers`` that led to it, if ours.

    While it ``is_pending`` the auctions have not closed. The award then has all the MW that are
    offered, at the pay that each is expected to get. ``facts`` go into result.json.
    """

    market: ReserveMarket
    award: ReserveAward
    offers: ReserveOffers | None
    facts: dict[str, Any]
    is_pending: bool = False

    def held_by(self, fleet: Fleet) -> Fleet:
        return replace(fleet, award=self.award)


def market_of(settings: RunSettings, auctions: ReserveAuctions, energy: Market) -> ReserveMarket:
    """Return the reserve auctions over the horizon of an energy market."""
    assert settings.auction
    rules = settings.auction.tick_mw, settings.auction.pricing == "marginal"
    return ReserveMarket(auctions.blocks, energy.horizon, *rules)


def published(market: ReserveMarket, auctions: ReserveAuctions, advice: str) -> list[MeritOrder]:
    """Return the merit order of each lot, or raise an ``InputError`` that names a missing day."""
    return [auctions.orders_of(lot.day, advice)[lot.number] for lot in market.lots]


def given_sale(settings: RunSettings, market: ReserveMarket, fleet: Fleet) -> ReserveSale:
    """Return the sale in ``reserves.award``, or raise ``InputError`` if it cannot be backed."""
    assert settings.exchange and settings.auction
    if settings.auction.award is None:
        raise InputError(
            "A given bid is priced beside the reserve that was won. Set reserves.award, or leave "
            "out reserves."
        )
    if len(days := {lot.day for lot in market.lots}) > 1:
        raise InputError("reserves.award is for one day. Leave case.days at 1.")
    rows = award_of(settings.exchange, settings.auction, market.blocks, days.pop())
    pay, mw = np.zeros((2, len(market.blocks)))
    for block, price, quantity_mw in rows:
        pay[block], mw[block] = pay[block] + price * quantity_mw, mw[block] + quantity_mw
    own = [lot.number for lot in market.lots]
    accepted = ReserveOffers(pay[own] / np.where(mw[own], mw[own], 1), mw[own])
    sale = ReserveSale(market, market.award(accepted), None, {"source": "award"})
    check_award(sale.held_by(fleet))
    return sale


def known_sale(
    settings: RunSettings, auctions: ReserveAuctions, energy: Market, fleet: Fleet, is_given: bool
) -> ReserveSale:
    """Return the best sale on published days, or the user's if that or the energy bid is given."""
    market = market_of(settings, auctions, energy)
    if is_given or settings.has_award:
        return given_sale(settings, market, fleet)
    orders = published(market, auctions, "set uncertainty=history to offer from earlier days")
    bid = best_offers(fleet, energy, market, orders, EXACT)
    facts = {"source": "hindsight", "optimum_off_the_tick": bid.off_the_tick}
    return _cleared(market, bid.offers, orders, facts)


def predicted_sale(
    market: ReserveMarket,
    auctions: ReserveAuctions,
    forecast: OrderForecast,
    energy: Market,
    fleet: Fleet,
) -> ReserveSale:
    """Return the sale of offers on predicted prices, which are cleared if the day is published."""
    offers = best_offers(fleet, energy, market, market.of_lots(forecast.fit), QUICK).offers
    likely = market.accepted(offers, market.of_lots(forecast.test or forecast.fit))
    incomes = market.income(likely)
    ends = np.quantile(incomes, [FAN["p5"], FAN["p95"]]).tolist() if forecast.test else None
    facts = {
        "source": forecast.source,
        "expected_income": float(incomes.mean()),
        "expected_range": ends,
    }
    if market.lots[0].day in auctions.days:
        return _cleared(market, offers, published(market, auctions, ""), facts)
    pay = (likely.price * likely.mw).mean(axis=0) / np.where(offers.mw, offers.mw, 1)
    return ReserveSale(market, market.award(offers._replace(price=pay)), offers, facts, True)


def _cleared(
    market: ReserveMarket,
    offers: ReserveOffers,
    orders: Sequence[MeritOrder],
    facts: dict[str, Any],
) -> ReserveSale:
    accepted = market.accepted(offers, orders)
    offered, won = (float(own.mw @ market.hours) for own in (offers, accepted))
    share = {"share_won": won / offered if offered else None}
    return ReserveSale(market, market.award(accepted), offers, facts | share)


def reserve_offers_table(market: ReserveMarket, offers: ReserveOffers) -> pd.DataFrame:
    """Return ``reserve_offers.csv``, with a row for each auction that gets an offer."""
    rows = [
        (str(lot.day), lot.block.name, price, mw)
        for lot, price, mw in zip(market.lots, *offers, strict=True)
        if mw
    ]
    return pd.DataFrame(rows, columns=["day", "product", "price", "quantity_mw"])
