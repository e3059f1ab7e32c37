"""Build a study's fleet from the ``storage`` and ``site`` settings, and their files."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from pricemaker.grid.time_axis import Horizon, labels_of
from pricemaker.io.limits import LimitsTable
from pricemaker.io.series.generation import generation_in, generation_over
from pricemaker.io.tables.cells import Table
from pricemaker.io.tables.reading import as_file, read_table
from pricemaker.io.tables.source import Source
from pricemaker.market.base import Market
from pricemaker.reporting.folder import RunFolder
from pricemaker.reporting.result_files import read_result
from pricemaker.reporting.run_result import RunResult
from pricemaker.runtime.errors import InputError
from pricemaker.runtime.settings import is_pandas
from pricemaker.runtime.store import digest
from pricemaker.storage.battery import Battery, Site
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.plant import Plant
from pricemaker.storage.profile import Profile
from pricemaker.study.settings import RunSettings

_HINTS = "decimal", "date_order", "encoding"


def fleet_of(settings: RunSettings, market: Market) -> tuple[Fleet, tuple[str, ...]]:
    """Return the fleet over the market's horizon, and notes on how its tables were read."""
    horizon, batteries, profiles, notes = market.horizon, [], [], list[str]()
    for b, (battery, site) in enumerate(zip(settings.batteries, settings.sites, strict=True)):
        profile, own = _profile(settings, battery, site, horizon)
        first: dict[str, Any] = {}
        if battery.initial_from is not None:
            first = {"initial_mwh": _state_after(battery, b, len(settings.sites))}
        batteries.append(battery.model_copy(update=first | {"limits": None, "initial_from": None}))
        profiles.append(profile)
        notes += own
    is_set = bool(settings.site) or any(own.limits is not None for own in settings.batteries)
    fleet = Fleet(
        batteries,
        market.steps,
        market.step_hours,
        profiles=profiles * is_set,
        tick_mw=market.tick_mw,
        reserves=market.reserve_channels,
        backing_hours=settings.reserves.backing_hours if settings.reserves else 1.0,
    )
    for b, plant in enumerate(fleet.as_set):
        _check_states(plant, horizon, f" of battery {b + 1}" * (len(batteries) > 1))
    fleet.check_reachable()
    return fleet, tuple(dict.fromkeys(notes))


def step_names(horizon: Horizon) -> list[str]:
    """Return each step's number and time, as messages give them."""
    labels = labels_of(horizon.walls, bool(horizon.starts))
    return [f"step {n} ({label})" for n, label in enumerate(labels, 1)]


def plant_checksums(settings: RunSettings) -> dict[str, str]:
    """Return a checksum of the tables of limits, generation and awards, if there are any."""
    data = [_content(settings, given, key)[1] for key, given in _tables(settings)]
    return {"plant": digest(data)} if data else {}


def check_continuity(settings: RunSettings, horizon: Horizon) -> None:
    """Raise an ``InputError`` if the run of ``storage.initial_from`` ends at another time."""
    for folder in filter(None, (battery.initial_from for battery in settings.batteries)):
        end = _earlier_run(folder).summary.get("period", {}).get("end")
        if end and horizon.starts and end != (start := f"{horizon.starts[0]:%Y-%m-%d %H:%M}"):
            raise InputError(
                f"The run in {folder} ends at {end}, and this one begins at {start}. Give the run "
                "of the day before as storage.initial_from, or set storage.initial_mwh."
            )


def _tables(settings: RunSettings) -> Iterator[tuple[str, Any]]:
    if settings.auction and settings.auction.award is not None:
        yield "reserves.award", settings.auction.award
    for battery, site in zip(settings.batteries, settings.sites, strict=True):
        both = ("storage.limits", battery.limits), ("site.generation", site.generation)
        yield from ((key, given) for key, given in both if given is not None)


def _profile(
    settings: RunSettings, battery: Battery, site: Site, horizon: Horizon
) -> tuple[Profile, list[str]]:
    profile, notes = Profile.unlimited(horizon.steps), list[str]()
    if battery.limits is not None:
        table = _parsed(LimitsTable.of, *_content(settings, battery.limits, "storage.limits"))
        profile, own = table.over(horizon, battery.energy_mwh)
        notes += (f"storage.limits: {note}" for note in own)
    if site.generation is not None:
        table = _parsed(generation_in, *_content(settings, site.generation, "site.generation"))
        mw, own = generation_over(table, horizon, settings.case.day if settings.case else None)
        profile = replace(profile, generation_mw=mw)
        notes += (f"site.generation: {note}" for note in own)
    connection = {"export_mw": site.export_mw, "import_mw": site.import_mw}
    given = {key: np.full(horizon.steps, mw) for key, mw in connection.items() if mw is not None}
    return replace(profile, **given), notes


def _content(settings: RunSettings, given: Any, key: str) -> tuple[tuple[Any, ...], bytes]:
    """Return the path and the reading hints of a file or DataFrame, and its bytes."""
    hints: list[Any] = [getattr(settings.case, hint, None) for hint in _HINTS]
    source = Source(Path(key if is_pandas(given) else given), *hints)
    source, data = as_file(given, source) if is_pandas(given) else (source, source.read_bytes())
    return (source.path, *(getattr(source, hint) for hint in _HINTS)), data


@lru_cache(maxsize=8)
def _parsed(parse: Callable[[Table], Any], source: tuple[Any, ...], data: bytes) -> Any:
    """Parse a table once, as a backtest asks for it on every day."""
    return parse(read_table(replace(Source(*source), keys={h: f"case.{h}" for h in _HINTS}), data))


def _check_states(plant: Plant, horizon: Horizon, which: str) -> None:
    """Raise an ``InputError`` that names the first step whose limits contradict each other."""
    lowest, highest = plant.lowest_mwh.copy(), plant.highest_mwh.copy()
    keys = ["min_soe and max_soe of storage and storage.limits"] * horizon.steps
    if isinstance(plant.battery.final_soe, float) and lowest[-1] <= highest[-1]:
        final, keys[-1] = plant.final_mwh or 0.0, "storage.final_soe and storage.limits"
        lowest[-1], highest[-1] = max(lowest[-1], final), min(highest[-1], final)
    for step in np.flatnonzero(lowest > highest + 1e-9)[:1].tolist():
        raise InputError(
            f"At the end of {step_names(horizon)[step]}, {keys[step]} ask for at least "
            f"{lowest[step]:g} MWh and at most {highest[step]:g} MWh{which}. Loosen one of them."
        )


def _state_after(battery: Battery, index: int, count: int) -> float:
    """Return the MWh with which a battery ended the run of its ``initial_from``."""
    result = _earlier_run(folder := str(battery.initial_from))
    if "schedule" not in result.tables or len(result.summary["batteries"]) != count:
        raise InputError(
            f"{folder} holds no schedule for {count} batteries. Correct storage.initial_from."
        )
    mwh = float(
        result.each_battery("awards" if "awards" in result.tables else "schedule", "soe_mwh")[
            index, -1
        ]
    )
    if mwh > battery.energy_mwh:
        raise InputError(
            f"The run in {folder} ends with {mwh:g} MWh, which is more than "
            f"storage.energy_mwh={battery.energy_mwh:g}. Give that run's battery."
        )
    return mwh


def _earlier_run(folder: str) -> RunResult:
    run = RunFolder(Path(folder))
    if not run.finished:
        raise InputError(f"{folder} holds no finished run. Give one as storage.initial_from.")
    return _read_once(run.path, (run.path / "result.json").read_bytes())


@lru_cache(maxsize=2)
def _read_once(path: Path, summary: bytes) -> RunResult:
    return read_result(RunFolder(path))
