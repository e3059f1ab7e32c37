"""Clear RTS-GMLC with PLEXOS's published commitment, and compare with its published prices.

The same days are then cleared with the system's seven reserve products, whose prices are printed.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from pricemaker.app.cli import plain_errors
from pricemaker.market.case import Case
from pricemaker.market.hourly import HourlyMarket
from pricemaker.market.power_flow.dc import DcFlow
from pricemaker.market.power_flow.dispatch import Clearing
from pricemaker.optim.solvers.ipopt import InProcessIpopt
from pricemaker.runtime.pool import InlinePool
from pricemaker.study.case_settings import CaseSettings
from pricemaker.study.inputs import read_case
from pricemaker.study.reserve_settings import CaseReserves

TOLERANCE, SHARE = 0.01, 0.999  # $/MWh, and of the prices
BUS = 313


def cleared(
    day: str, commitment: Path, reserves: CaseReserves | None = None
) -> tuple[Case, list[Clearing]]:
    """Return the case ``rts_gmlc`` and each hour's DC clearing with the battery idle."""
    limits = {"price_cap": 1000, "price_floor": -150}
    settings = {"network": "rts_gmlc", "storage_bus": BUS, "day": day, "commitment": commitment}
    case = read_case(CaseSettings.model_validate(settings | limits), False, reserves=reserves)
    market = HourlyMarket(case, DcFlow("reactance"), InProcessIpopt())
    market.prepare(InlinePool())
    return case, [market.idle[level] for level in market.level_of_step]


def prices_of(day: str, commitment: Path) -> pd.DataFrame:
    """Return the LMPs without reserves, as hours by buses."""
    case, hours = cleared(day, commitment)
    prices = np.hstack([hour.bus_prices for hour in hours])
    return pd.DataFrame(prices.T, case.load.starts, [str(bus.number) for bus in case.grid.buses])


def reserve_prices_of(day: str, commitment: Path) -> pd.DataFrame:
    """Return each hour's reserve prices, its LMP at ``BUS``, and the MW that it lacks."""
    case, hours = cleared(day, commitment, CaseReserves())
    prices = np.hstack([hour.requirement_prices for hour in hours])
    names = [need.name for need in case.reserves.requirements]
    return pd.DataFrame(prices.T, case.load.starts, names).assign(
        energy=[hour.prices[0, 0] for hour in hours],
        lacking_mw=[hour.shortfall_mw.sum() + hour.slack[0, 0] for hour in hours],
    )


def print_reserves(table: pd.DataFrame) -> None:
    short = table.pop("lacking_mw") > TOLERANCE
    print(f"With reserves, {short.sum()} of {len(table)} hours lack reserve or shed load for it.")
    print(f"The mean price at bus {BUS} is then {table.pop('energy').mean():.2f} $/MWh.")
    for name, prices in table.items():
        priced = (prices > TOLERANCE).sum()
        print(f"{name} has a price in {priced} hours, and a mean of {prices.mean():z.2f} $/MW/h.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commitment", type=Path, help="a column of 0 and 1 for each unit")
    parser.add_argument("prices", type=Path, help="a column of $/MWh for each bus")
    arguments = parser.parse_args()
    with plain_errors():
        theirs = pd.read_csv(arguments.prices, index_col=0, parse_dates=True)
        days = theirs.index.strftime("%Y-%m-%d").unique()
        ours = pd.concat([prices_of(day, arguments.commitment) for day in days])
        reserves = pd.concat([reserve_prices_of(day, arguments.commitment) for day in days])
    errors = (ours.reindex_like(theirs) - theirs).abs().to_numpy()
    matched = np.count_nonzero(errors <= TOLERANCE)
    print(f"{matched:,} of {errors.size:,} prices are within {TOLERANCE} $/MWh.")
    print(f"The mean error is {errors.mean():.2g} $/MWh, and the largest {errors.max():.2g}.")
    print_reserves(reserves)
    raise SystemExit(int(matched < SHARE * errors.size))


if __name__ == "__main__":
    main()
