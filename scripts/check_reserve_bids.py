"""Compare the accepted reserve bids with the marginal and average prices that were published.

The overview is regelleistung.net's RESULT_OVERVIEW_CAPACITY_MARKET, as a workbook or a CSV file.
"""

import argparse
from pathlib import Path

import pandas as pd

from pricemaker.app.cli import plain_errors
from pricemaker.io.reserve_bids.reader import read_auctions
from pricemaker.io.tables.source import Source
from pricemaker.study.settings import CacheSettings
from pricemaker.study.workspace import open_cache

_HALF_A_CENT = 0.005 + 1e-9  # the published prices are rounded


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("bids", help="a file, folder or archive of accepted bids")
    parser.add_argument("overview", type=Path, help="the published results of those auctions")
    arguments = parser.parse_args()
    with plain_errors():
        auctions = read_auctions(arguments.bids, Source, open_cache(CacheSettings()), None)
    read = pd.read_excel if arguments.overview.suffix == ".xlsx" else pd.read_csv
    overview = read(arguments.overview, parse_dates=["DATE_FROM"])
    overview.index = pd.MultiIndex.from_arrays([overview["DATE_FROM"].dt.date, overview["PRODUCT"]])
    found = pd.DataFrame.from_dict(
        {
            (day, block.name): {"marginal": order.price[0], "average": order.average}
            for day, orders in auctions.days.items()
            for block, order in zip(auctions.blocks, orders, strict=True)
        },
        orient="index",
    )
    wrong = 0
    for name, own in found.items():
        published = overview[f"GERMANY_{str(name).upper()}_CAPACITY_PRICE_[(EUR/MW)/h]"]
        matches = (own - published).abs() <= _HALF_A_CENT  # false where either lacks an auction
        print(f"{matches.sum():,} of {len(matches):,} {name} prices match.")
        for day, block in matches.index[~matches][:5]:
            pair = own.get((day, block)), published.get((day, block))
            print(f"  {block} on {day}: {pair[0]} from the bids, and {pair[1]} published.")
        wrong += (~matches).sum()
    raise SystemExit(int(wrong > 0))


if __name__ == "__main__":
    main()
