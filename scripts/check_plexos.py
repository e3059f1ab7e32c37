"""Clear RTS-GMLC with PLEXOS's published commitment, and compare with its published prices."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from pricemaker.app.cli import plain_errors
from pricemaker.market.hourly import HourlyMarket
from pricemaker.market.power_flow.dc import DcFlow
from pricemaker.optim.solvers.ipopt import InProcessIpopt
from pricemaker.runtime.pool import InlinePool
from pricemaker.study.case_settings import CaseSettings
from pricemaker.study.inputs import read_case

TOLERANCE, SHARE = 0.01, 0.999  # $/MWh, and of the prices


def prices_of(day: str, commitment: Path) -> pd.DataFrame:
    """Return the LMPs of ``case=rts_gmlc market=dc`` with the battery idle, as hours by buses."""
    limits = {"price_cap": 1000, "price_floor": -150}
    settings = {"network": "rts_gmlc", "storage_bus": 313, "day": day, "commitment": commitment}
    case = read_case(CaseSettings.model_validate(settings | limits), market_commits=False)
    market = HourlyMarket(case, DcFlow("reactance"), InProcessIpopt())
    market.prepare(InlinePool())
    prices = np.hstack([market.idle[level].bus_prices for level in market.level_of_step])
    return pd.DataFrame(prices.T, case.load.starts, [str(bus.number) for bus in case.grid.buses])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commitment", type=Path, help="a column of 0 and 1 for each unit")
    parser.add_argument("prices", type=Path, help="a column of $/MWh for each bus")
    arguments = parser.parse_args()
    with plain_errors():
        theirs = pd.read_csv(arguments.prices, index_col=0, parse_dates=True)
        days = theirs.index.strftime("%Y-%m-%d").unique()
        ours = pd.concat([prices_of(day, arguments.commitment) for day in days])
    errors = (ours.reindex_like(theirs) - theirs).abs().to_numpy()
    matched = np.count_nonzero(errors <= TOLERANCE)
    print(f"{matched:,} of {errors.size:,} prices are within {TOLERANCE} $/MWh.")
    print(f"The mean error is {errors.mean():.2g} $/MWh, and the largest {errors.max():.2g}.")
    raise SystemExit(int(matched < SHARE * errors.size))


if __name__ == "__main__":
    main()
