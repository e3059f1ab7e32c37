"""What a backtest with reserve auctions adds: a revenue index's claim, and earnings by size."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pricemaker.bidding.reserve_offers import best_offers
from pricemaker.exchange.reserve_auctions import MeritOrder
from pricemaker.market.base import Market
from pricemaker.market.reserve_auction import ReserveMarket
from pricemaker.problem import profit
from pricemaker.reporting.run_result import FORESIGHT, INDEX_CLAIMS
from pricemaker.runtime.pool import Pool
from pricemaker.storage.fleet import Fleet

_FACTORS = 0.1, 1, 5, 10  # on the battery's size
_MOST_DAYS = 16  # on which each size is tried
_TOLERANCE = 5e-3


class RealDay(NamedTuple):
    """The plant on one day, with the real exchange and the real reserve auctions."""

    fleet: Fleet
    energy: Market
    reserve: ReserveMarket
    orders: Sequence[MeritOrder]

    @property
    def index_claim(self) -> float:
        return self.reserve.index_pay(self.orders, *self.fleet.batteries[0].ratings_mw)


def reserve_results(
    days: pd.DataFrame, strategies: Mapping[str, Any], real: Sequence[RealDay], pool: Pool
) -> tuple[dict[str, Any], dict[str, pd.DataFrame]]:
    """Return entries of result.json and tables, from the accounts and the ``real`` days."""
    days = days.assign(**{INDEX_CLAIMS: [day.index_claim for day in real]})
    mw_days = real[0].fleet.batteries[0].ratings_mw[0] * len(days)
    offered = float(days["reserve_offered_mw_h"].sum())
    facts = {
        "share_won": float(days["reserve_won_mw_h"].sum()) / offered if offered else None,
        f"{INDEX_CLAIMS}_per_mw_day": float(days[INDEX_CLAIMS].sum()) / mw_days,
    }
    baselines = {
        name: own | {"profit_per_mw_day": own["profit"] / mw_days}
        for name, own in strategies.items()
    }
    sizes = {} if real[0].fleet.profiles else {"sizes": _by_size(real, pool)}
    return {"reserves": facts, "baselines": baselines}, {"days": days} | sizes


def _by_size(real: Sequence[RealDay], pool: Pool) -> pd.DataFrame:
    """Return ``sizes.csv``: the most that a MW could earn in a day, on evenly spread days."""
    picked = np.unique(np.linspace(0, len(real) - 1, _MOST_DAYS).round().astype(int))
    rating_mw = real[0].fleet.batteries[0].ratings_mw[0]
    factors = [one for one in _FACTORS if one == 1 or one * rating_mw >= real[0].reserve.tick_mw]
    tasks = [(real[n], factor) for factor in factors for n in picked]
    earned = np.reshape(list(pool.map(_with_foresight, tasks)), (len(factors), -1)).mean(axis=1)
    power_mw, claim = rating_mw * np.array(factors), np.mean([real[n].index_claim for n in picked])
    columns = {FORESIGHT: earned / power_mw, INDEX_CLAIMS: claim / rating_mw, "days": len(picked)}
    return pd.DataFrame({"power_mw": power_mw} | columns)


def _with_foresight(day: RealDay, factor: float) -> float:
    """Return what the day's best offers and schedule earn, for a battery so many times as large."""
    usual = day.fleet.after_a_day()
    fleet = replace(usual, batteries=[usual.batteries[0].scaled(factor)])
    offers, net_mw, _ = best_offers(fleet, day.energy, day.reserve, day.orders, _TOLERANCE)
    fleet = replace(fleet, award=day.reserve.award(day.reserve.accepted(offers, day.orders)))
    schedule = day.energy.submitted(fleet, net_mw[None])
    prices = day.energy.respond(schedule)
    assert prices is not None
    return float(profit(fleet, schedule, prices) - fleet.final_value(schedule))
