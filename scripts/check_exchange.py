"""Clear an exchange's curves with the battery idle, and compare the prices with the published ones.

With JEPX's ``spot_summary_YYYY.csv``, it checks the system price, and each area's price on the days
whose splitting areas are among the curves. Without such files, it prints the prices that it finds.
"""

import argparse
import io
from pathlib import Path

import numpy as np
import pandas as pd

from pricemaker.app.cli import plain_errors
from pricemaker.exchange.curves import Exchange
from pricemaker.io.exchanges.files import contents_of, files_under
from pricemaker.io.exchanges.jepx import AREAS
from pricemaker.runtime.errors import InputError
from pricemaker.study.case_settings import ExchangeSettings
from pricemaker.study.exchange import exchange_of
from pricemaker.study.settings import CacheSettings
from pricemaker.study.workspace import open_cache

_KEYS = "受渡日", "時刻コード"
_SYSTEM, _AREA = "システムプライス", "エリアプライス"


def idle_prices(exchange: Exchange) -> pd.Series:
    """Return the price for a MWh by day and period, where the area has a curve of its own."""
    return pd.Series(
        {
            (str(day), number + 1): float(period(np.zeros(())))
            for day, curves in exchange.days.items()
            for number, period in enumerate(curves.periods)
            if number not in curves.borrowed
        },
        dtype=float,
    )


def published_prices(path: Path) -> pd.DataFrame:
    """Return JEPX's prices in ¥/MWh, from the summaries in a file, a folder or an archive."""
    tables = []
    for _, data in (content for file in files_under(path) for content in contents_of(file)):
        for encoding in ("utf-8-sig", "cp932"):
            if data.decode(encoding, "replace").startswith(",".join(_KEYS)):
                tables.append(pd.read_csv(io.BytesIO(data), encoding=encoding))
    if not tables:
        raise InputError(f"{path} holds no summary of JEPX's prices. Give spot_summary_YYYY.csv.")
    table = pd.concat(tables).drop_duplicates()
    table[_KEYS[0]] = pd.to_datetime(table[_KEYS[0]]).dt.strftime("%Y-%m-%d")
    return 1000 * table.set_index(list(_KEYS)).filter(like="プライス")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("curves", help="a file, folder or archive of curves")
    parser.add_argument("prices", nargs="?", type=Path, help="JEPX's summaries, likewise")
    parser.add_argument("--areas", action="store_true", help="check the nine areas too")
    arguments, wrong = parser.parse_args(), 0
    with plain_errors():
        published = published_prices(arguments.prices) if arguments.prices else None
        for zone in ("system", *(AREAS if arguments.areas else ())):
            case = ExchangeSettings(curves=arguments.curves, zone=zone)
            own = idle_prices(exchange_of(case, open_cache(CacheSettings())))
            if published is None:
                print(own.rename_axis(["day", "period"]).rename(zone).to_csv(), end="")
                continue
            title = _AREA + AREAS[zone] if zone in AREAS else _SYSTEM
            theirs = published.filter(like=title).iloc[:, 0].reindex(own.index)
            differs = ~np.isclose(own, theirs, rtol=0, atol=1e-3)
            wrong += differs.sum()
            print(f"{zone}: {(~differs).sum():,} of {len(own):,} prices match.")
            for key in own.index[differs][:5]:
                print(f"  {key[0]}, period {key[1]}: {own[key]:g} here, {theirs[key]:g} published")
    raise SystemExit(int(wrong > 0))


if __name__ == "__main__":
    main()
