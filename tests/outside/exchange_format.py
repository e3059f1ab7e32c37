"""An exchange's format from outside the package: a row for each order, with signed MW."""

from datetime import date

import numpy as np

from pricemaker.exchange.rules import AuctionRules
from pricemaker.io.exchanges.format import CurveFormat
from pricemaker.io.exchanges.staircases import SYSTEM, from_orders, labelled, numbered

TITLES = ["lieferung", "stunde", "limit", "menge"]


class Signed(CurveFormat):
    rules = AuctionRules("Signed", "CHF", -500.0, 3000.0, timezone="UTC")

    def read(self, table, hints):
        if [column.title for column in table.head.columns] != TITLES:
            return None
        table.load(table.head.columns)
        days, hours, price, mw = map(table.numbers, table.head.columns)
        periods = [
            (date.fromordinal(int(d)), int(h), SYSTEM) for d, h in zip(days, hours, strict=True)
        ]
        keys, curve = numbered(periods, np.arange(len(mw)))
        curves = from_orders(curve, price, np.maximum(-mw, 0), np.maximum(mw, 0))
        minutes = [60 * hour for _, hour, _ in keys]
        return labelled(curves, keys, exchange="Signed", currency="CHF", step=60, minute=minutes)
