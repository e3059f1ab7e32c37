"""A made-up exchange, so that the commands can be tried without any data.

It has about 1,000 MW of load, much sun, and a merit order whose cost drifts from day to day. Its
forecasts of load and sun have errors of 2 % and 10 %. No figure on it says anything of a real
market.
"""

from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from pricemaker.exchange.rules import AuctionRules

RULES = AuctionRules("Synthetic exchange", "EUR", -500.0, 4000.0, 0.01, "UTC")
FIRST_DAY, DAYS = "2025-01-01", 150
_UNITS, _UNIT_MW, _FLEXIBLE_MW = 36, 40.0, 15.0
_BLOCKS, _BIDS, _RESERVE_MW = 6, 20, 300


def synthetic_tables() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the table of orders, and that of the forecasts, which has one day more."""
    return _energy_market()[:2]


@cache
def synthetic_bids() -> pd.DataFrame:
    """Return the accepted bids of twelve reserve auctions a day, each of which buys 300 MW.

    Sun pushes the units that could hold reserve off the grid, which raises the price, above all
    that of down reserve. A high load leaves them no room, which raises that of up reserve.
    """
    rng, weather = np.random.default_rng(1), _energy_market()[2]
    load, solar = weather[:, : 24 * DAYS].reshape(2, DAYS, _BLOCKS, -1).mean(axis=-1) / 1000
    usual = np.stack([2.2 + 1.8 * (load - 0.9) + 0.7 * solar, 1.9 - (load - 0.9) + 2.2 * solar], 1)
    noise = 0.2 * _wandering(rng, (2, 1, DAYS), 0.85) + 0.1 * _wandering(
        rng, (2, _BLOCKS, DAYS), 0.5
    )
    shape = (*usual.shape, _BIDS)
    prices = np.exp((usual + noise.transpose(2, 0, 1))[..., None] + rng.normal(0, 0.2, shape))
    mw = 1 + rng.multinomial(_RESERVE_MW - _BIDS, np.full(_BIDS, 1 / _BIDS), usual.shape)
    names = [f"{way}_{4 * b:02}_{4 * b + 4:02}" for way in ("POS", "NEG") for b in range(_BLOCKS)]
    days = pd.date_range(FIRST_DAY, periods=DAYS).strftime("%Y-%m-%d")
    return pd.DataFrame(
        {
            "day": days.repeat(len(names) * _BIDS),
            "product": np.tile(np.repeat(names, _BIDS), DAYS),
            "price": prices.round(2).ravel(),
            "quantity_mw": mw.ravel(),
        }
    )


def _wandering(rng: np.random.Generator, size: int | tuple[int, ...], memory: float) -> np.ndarray:
    """Return noise of unit variance, whose neighbours on the last axis correlate by ``memory``."""
    return np.asarray(lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=size)))


@cache
def _energy_market() -> tuple[pd.DataFrame, pd.DataFrame, np.ndarray]:
    """Return the orders, the forecasts, and the real load and sun in MW, of shape (2, hours)."""
    rng, times = (
        np.random.default_rng(0),
        pd.date_range(FIRST_DAY, periods=24 * (DAYS + 1), freq="h"),
    )
    hour, day = times.hour.to_numpy(), np.arange(len(times)) // 24
    wandering = partial(_wandering, rng)
    peaks = 0.22 * np.exp(-(((hour - 9) / 3) ** 2)) + 0.4 * np.exp(-(((hour - 19) / 3) ** 2))
    load = 800 * (1 + peaks * np.where(times.weekday < 5, 1.0, 0.6))
    load *= 1 + 0.04 * wandering(len(times), 0.97)
    clear_sky = np.clip(0.6 + 0.3 * wandering(DAYS + 1, 0.3), 0.05, 1)[day]
    solar = 750 * clear_sky * np.maximum(np.cos((hour - 12.5) * np.pi / 13), 0) ** 1.5
    merit = np.linspace(0, 1, _UNITS)
    costs = np.outer(1 + 0.1 * wandering(DAYS + 1, 0.9)[day], 15 + 70 * merit + 160 * merit**4)
    columns = [
        ("buy", RULES.cap, load),
        *(("buy", price, _FLEXIBLE_MW) for price in (5, 30, 60, 120)),
        ("sell", 0.0, solar + 100),
        *(("sell", cost, _UNIT_MW * rng.uniform(0.6, 1.4, DAYS + 1)[day]) for cost in costs.T),
    ]
    orders = pd.concat(
        pd.DataFrame({"time": times, "side": side, "price_eur": price, "quantity_mw": mw})
        for side, price, mw in columns
    ).round({"price_eur": 2, "quantity_mw": 1})
    forecasts = {
        "time": times,
        "load_mw": (load * (1 + 0.02 * wandering(len(times), 0.9))).round(),
        "solar_mw": (solar * (1 + 0.1 * wandering(len(times), 0.9))).round(),
    }
    orders = orders[orders["time"] < times[-24]].sort_index(kind="stable")
    return orders, pd.DataFrame(forecasts), np.stack([load, solar])
