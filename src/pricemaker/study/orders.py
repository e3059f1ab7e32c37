"""``orders.csv``: a bid in the form in which an exchange takes it."""

import pandas as pd

from pricemaker.bidding.offers.choice import price_range
from pricemaker.bidding.scenario_markets import Bid
from pricemaker.market.base import Market
from pricemaker.market.exchange import ExchangeMarket
from pricemaker.runtime.currency import NO_CURRENCY
from pricemaker.storage.offers import SIDES, Offers

_PER_MWH = {"mwh": 1, "kwh": 1000}


def as_offers(bid: Bid, market: Market) -> Offers:
    """Return offers as they are, and a schedule as offers at any price."""
    return bid if isinstance(bid, Offers) else Offers.at_any_price(bid, *price_range(market))


def orders_of(bid: Bid, market: Market, zone: str) -> dict[str, pd.DataFrame]:
    """Return the table ``orders`` under its name, or nothing if the market is no exchange."""
    if not isinstance(market, ExchangeMarket):
        return {}
    rules, times = market.rules, [edge.isoformat() for edge in market.horizon.edges]
    money = f"_{rules.currency.lower()}" * (rules.currency != NO_CURRENCY)
    rows = [
        (
            *times[step : step + 2],
            zone,
            SIDES[side],
            round(price / _PER_MWH[rules.energy_unit], 9),
            mw,
        )
        for _, step, side, price, mw in as_offers(bid, market).segments()
    ]
    price_title = f"price{money}_per_{rules.energy_unit}"
    columns = "delivery_start", "delivery_end", "zone", "side", price_title, "quantity_mw"
    return {"orders": pd.DataFrame(rows, columns=columns)}
