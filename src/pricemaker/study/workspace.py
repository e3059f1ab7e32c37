"""Open what a run works with: its pool of workers, its cache and its run folder."""

import os
from collections.abc import Collection, Iterator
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
from pricemaker.storage.battery import Battery
from pricemaker.study.investment.settings import StudySettings
from pricemaker.study.settings import CacheSettings, RunSettings, is_placement
from pricemaker.surrogate.settings import AutoSurrogate, PriceCnn


def open_pool(backend: str, workers: int | None, address: str, cores: int | None = None) -> Pool:
    """Open a local or Ray pool. ``cores`` is the run's share of this machine, by default all."""
    return RayPool(address, workers) if backend == "ray" else local_pool(workers or cores)


_SCHEME_MODULES = "pricemaker.surrogate.meta_model", "pricemaker.surrogate.regrouping"


@contextmanager
def open_workers(settings: StudySettings, cores: int | None = None) -> Iterator[Pool]:
    """Open the run's pool of workers, and close it on exit.

    Torch takes seconds to import, so the workers begin that at once if the run will train. They
    do not for a backtest or an investment, which may never need it.
    """
    with closing(open_pool(**settings.parallel.model_dump(), cores=cores)) as pool:
        may_not = settings.backtest.days or settings.invest or settings.stage == "dataset"
        if settings.scheme and not may_not:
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


AnySettings = TypeVar("AnySettings", bound=StudySettings)


_OF_A_SEARCH = "scheme", "surrogate", "optimizer", "callbacks", "labels", "stage"


def stored_settings(folder: RunFolder | None) -> dict[str, Any]:
    """Return the settings with which a folder's run began, as this release writes them.

    Up to release c789901, ``surrogate=auto`` had all keys of ``price_cnn``, and was that network
    once any of them was changed.
    """
    stored = dict(folder.read_config()["config"]) if folder and folder.started else {}
    own, usual = stored.get("surrogate", {}), PriceCnn().model_dump(mode="json")
    if own.get("name") == "auto" and own.keys() == usual.keys() and None not in own.values():
        own = own | {"name": "price_cnn"}
        stored["surrogate"] = AutoSurrogate().model_dump() if own == usual else own
    return stored


def completed(
    settings: AnySettings, named: Collection[str], folder: RunFolder | None
) -> AnySettings:
    """Return the settings with the two defaults that depend on what the user has ``named``.

    An exchange's known day gets the exact answer, unless rivals leave it none, or a search is
    asked for or has begun in the ``folder``. And ``auto`` is ``price_cnn`` if the folder's run
    began with that.
    """
    stored, changes = stored_settings(folder), dict[str, Any]()
    if stored.get("surrogate", {}).get("name") == "price_cnn":
        changes["surrogate"] = settings.surrogate.in_place_of(PriceCnn())
    fields = type(settings).model_fields
    is_asked = stored.get("scheme") or any(
        key in named or getattr(settings, key) != fields[key].get_default(call_default_factory=True)
        for key in _OF_A_SEARCH
    )
    needs_it = settings.bids_from_curves or settings.invest or settings.energy_rivals
    if settings.exchange and not (needs_it or is_asked):
        changes["scheme"] = None
        if settings.baselines is not None and not settings.is_stochastic:
            changes["baselines"] = tuple(dict.fromkeys(("exact", *settings.baselines)))
    return settings.model_copy(update=changes)


def check_open(folder: RunFolder, settings: RunSettings) -> None:
    """Raise ``InputError`` unless the folder is unused, or unfinished with the same settings."""
    folder.refuse_finished()
    if folder.started and (changes := _differences(stored_settings(folder), settings)):
        raise InputError(
            f"{folder.path} holds a run with other settings: {'; '.join(changes)}. "
            "Continue it with resume=DIR alone, or choose another folder."
        )


def _differences(stored: dict[str, Any], given: RunSettings) -> list[str]:
    """Describe each setting that differs from the ``stored`` one and can change the result.

    A key that an older release did not store is taken to have had its default value.
    """
    old = flatten(Battery().model_dump(), "storage") | flatten(stored)
    new = flatten(given.model_dump(mode="json"))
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
