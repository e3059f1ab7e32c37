"""The small commands that take no configuration."""

import argparse
from pathlib import Path

from pricemaker.app.cli import plain_errors


def collect() -> None:
    """``pricemaker-collect`` and ``scripts/collect.py``."""
    parser = argparse.ArgumentParser(description="Collect a sweep into sweep.csv and sweep.png.")
    parser.add_argument("folder", type=Path, help="the folder that holds the sweep's runs")
    folder = parser.parse_args().folder
    with plain_errors():
        from pricemaker.runs.sweep import collect_sweep

        print(collect_sweep(folder).to_string(index=False, na_rep=""))
        print(f"Wrote {folder / 'sweep.csv'} and {folder / 'sweep.png'}")


def cache() -> None:
    """``pricemaker-cache``."""
    parser = argparse.ArgumentParser(description="Show or clear the cache of market clearings.")
    parser.add_argument("action", choices=("show", "clear"), nargs="?", default="show")
    parser.add_argument("--dir", help="the cache.dir that the runs used, if any")
    arguments = parser.parse_args()
    with plain_errors():
        from pricemaker.study.places import open_cache
        from pricemaker.study.settings import CacheSettings

        store = open_cache(CacheSettings(dir=arguments.dir))
        if arguments.action == "clear":
            store.clear()
        sizes = [path.stat().st_size for path in Path(str(store.folder)).rglob("*.npz")]
        print(f"{store.folder}: {len(sizes)} files, {sum(sizes) / 1e6:.1f} MB")
