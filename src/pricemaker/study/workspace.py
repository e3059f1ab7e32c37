"""Open what a run works with: its pool of workers, its cache and its run folder."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, TypeVar

from platformdirs import user_cache_path

from pricemaker.market.kinds import MarketSettings
from pricemaker.reporting.folder import RunFolder
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.local_pool import local_pool
from pricemaker.runtime.pool import Pool
from pricemaker.runtime.ray_pool import RayPool
from pricemaker.runtime.settings import flatten, without_tables
from pricemaker.runtime.store import Cache, Store
from pricemaker.study.settings import CacheSettings, RunSettings, is_placement
from pricemaker.surrogate.settings import AutoSurrogate


def open_pool(backend: str, workers: int | None, address: str, cores: int | None = None) -> Pool:
    """Open a local or Ray pool. ``cores`` is the run's share of this machine, by default all."""
    return RayPool(address, workers) if backend == "ray" else local_pool(workers or cores)


_SCHEME_MODULES = "pricemaker.surrogate.meta_model", "pricemaker.surrogate.regrouping"


@contextmanager
def open_workers(settings: RunSettings, cores: int | None = None) -> Iterator[Pool]:
    """Open the run's pool of workers, and close it on exit.

    Torch takes seconds to import, so the workers begin that at once if the run will train. They
    do not for a backtest, which may never need it.
    """
    with closing(open_pool(**settings.parallel.model_dump(), cores=cores)) as pool:
        if settings.scheme and not settings.backtest.days and settings.stage != "dataset":
            pool.preload(_SCHEME_MODULES, settings.scheme.members)
        yield pool


def open_cache(settings: CacheSettings) -> Store:
    """Return the cache that runs share. If it is disabled, the store writes nothing to disk."""
    if not settings.enabled:
        return Store()
    folder = settings.dir or os.environ.get("PRICEMAKER_CACHE") or user_cache_path("pricemaker")
    return Cache(Path(folder).expanduser() / "pricemaker-bundles")


@contextmanager
def claim(folder: RunFolder, settings: RunSettings) -> Iterator[None]:
    """Lock the folder and check it, since another command may have used it a moment ago."""
    with folder.lock():
        check_open(folder, settings)
        yield


AnySettings = TypeVar("AnySettings", bound=RunSettings)


def with_stored_network(folder: RunFolder, settings: AnySettings) -> AnySettings:
    """Return the settings with ``price_cnn`` for ``auto``, if the folder's run began with that.

    It was the default of releases 48c3758 and b2ba077, whose runs the same call must continue.
    """
    stored = folder.read_config()["config"] if folder.started else {}
    was_cnn = stored.get("surrogate", {}).get("name") == "price_cnn"
    if not (was_cnn and isinstance(settings.surrogate, AutoSurrogate)):
        return settings
    return settings.model_copy(update={"surrogate": settings.surrogate.as_cnn()})


def check_open(folder: RunFolder, settings: RunSettings) -> None:
    """Raise ``InputError`` unless the folder is unused, or unfinished with the same settings."""
    folder.refuse_finished()
    if folder.started and (changes := _differences(folder.read_config()["config"], settings)):
        raise InputError(
            f"{folder.path} holds a run with other settings: {'; '.join(changes)}. "
            "Continue it with resume=DIR alone, or choose another folder."
        )


def _differences(stored: dict[str, Any], given: RunSettings) -> list[str]:
    """Describe each setting that differs from the ``stored`` one and can change the result.

    A key that an older release did not store is taken to have had its default value.
    """
    old, new = flatten(stored), flatten(given.model_dump(mode="json"))
    old = (
        flatten(
            given.market.file_defaults if isinstance(given.market, MarketSettings) else {}, "market"
        )
        | old
    )
    chosen = flatten(without_tables(given).model_dump(mode="json", exclude_defaults=True))
    if "market.ramps" not in old:  # resume=DIR keeps them off, and the full command turns them on
        chosen.pop("market.ramps", None)
    chosen["uncertainty.name"] = None  # each kind's name is its own default
    return [
        f"{key} was {old.get(key)} and is now {new.get(key)}"
        for key in {**old, **chosen}
        if not is_placement(key) and old.get(key) != new.get(key)
    ]
