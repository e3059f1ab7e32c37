"""From the ``case`` group to a case: the network, its series, its commitment and price limits."""

from dataclasses import replace
from datetime import date
from importlib.resources import files
from pathlib import Path

from pricemaker.errors import InputError
from pricemaker.grid.islands import without_stranded_units
from pricemaker.grid.load import Peaks, load_profile
from pricemaker.grid.load_pandas import is_timed_series
from pricemaker.grid.rts.reader import read_system
from pricemaker.grid.source_kind import BUNDLED_SYSTEM
from pricemaker.grid.sources import load_network
from pricemaker.grid.system import System
from pricemaker.grid.unit_series import with_commitment, with_output
from pricemaker.market.case import Case
from pricemaker.market.checks import storage_buses_of
from pricemaker.market.injections import PriceLimits
from pricemaker.study.backtest_settings import day_of
from pricemaker.study.case_settings import CaseSettings
from pricemaker.tables.zones import NamedZone, minutes_of, moment


def read_case(
    settings: CaseSettings, market_commits: bool, dated: bool = False, peaks: Peaks | None = None
) -> Case:
    """If ``dated``, a load without dates is taken to be that of ``case.day``.

    ``peaks`` scale a load in MW in place of its own peaks over the horizon.
    """
    if settings.is_folder:
        system = _from_folder(settings)
    else:
        system = _from_file(settings, market_commits, dated, peaks)
    if settings.unit_profile is not None:
        system = with_output(system, settings.unit_profile, settings.fixed_units, settings.load)
    if settings.has_commitment_table:
        if market_commits:
            raise InputError("This market chooses the commitment itself. Unset case.commitment.")
        system = with_commitment(system, settings.commitment, settings.load)
    if dated and settings.day and not system.load.starts:
        system = _on_day(system, day_of(settings.day, "case.day"))
    case = Case(
        system.network.with_ratings_scaled(settings.line_rating_scale),
        system.load,
        system.output,
        system.on,
        storage_buses=storage_buses_of(system.network, settings.storage_buses),
        price_limits=PriceLimits(settings.price_cap, settings.price_floor),
    )
    is_relaxed = settings.commitment is not None and not settings.has_commitment_table
    return case.relaxed() if is_relaxed and not market_commits else case


def _from_folder(settings: CaseSettings) -> System:
    for key in ("load_profile", "load_column"):
        if getattr(settings, key) is not None:
            raise InputError(f"{settings.network} brings its own load. Unset case.{key}.")
    if settings.load_scale not in ("peak", 1):
        raise InputError(f"{settings.network} has its load in MW already. Unset case.load_scale.")
    return read_system(folder_of(settings), settings.load, settings.dc_lines is not False)


def folder_of(settings: CaseSettings) -> Path:
    bundled = settings.network == BUNDLED_SYSTEM
    folder = str(files("dispatches_data.packages.rts_gmlc")) if bundled else settings.network
    return Path(folder).expanduser()


def _on_day(system: System, day: date) -> System:
    horizon, midnight = system.load.horizon, minutes_of(day)
    walls = [midnight + wall for wall in horizon.walls]
    if isinstance(horizon.zone, NamedZone):  # a clock change adds or drops an hour
        longest = horizon.steps + 60 // horizon.step_minutes
        own = horizon.zone.steps_from(walls[0], longest, horizon.step_minutes)
        walls = [wall for wall in own if wall <= walls[-1]]
    return system.dated(tuple(map(moment, walls)), horizon.zone)


def _from_file(
    settings: CaseSettings, market_commits: bool, dated: bool, peaks: Peaks | None
) -> System:
    network = load_network(settings.network, bool(settings.dc_lines))
    load = settings.load
    tables = settings.unit_profile is not None or settings.has_commitment_table
    if not (market_commits or tables or settings.commitment is not None):  # no unit can stop
        network = without_stranded_units(network)
    is_list = not (isinstance(load.load_profile, str) or is_timed_series(load.load_profile))
    if is_list and (tables or dated):
        load = replace(load, day=None)  # it picks the day of the other tables alone
    return System(network, load_profile(load, network, peaks))
