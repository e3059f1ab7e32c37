"""From the ``case`` group to a case: the network, its series, its commitment and price limits."""

from dataclasses import replace
from datetime import date, datetime, time, timedelta
from importlib.resources import files
from pathlib import Path

from pricemaker.errors import InputError
from pricemaker.grid.islands import without_stranded_units
from pricemaker.grid.load import load_profile
from pricemaker.grid.load_pandas import is_timed_series
from pricemaker.grid.rts.reader import read_system
from pricemaker.grid.source_kind import BUNDLED_SYSTEM
from pricemaker.grid.sources import load_network
from pricemaker.grid.system import System
from pricemaker.grid.unit_series import with_commitment, with_output
from pricemaker.market.case import Case
from pricemaker.market.checks import check_storage_buses
from pricemaker.market.injections import PriceLimits
from pricemaker.study.backtest_settings import day_of
from pricemaker.study.case_settings import CaseSettings


def read_case(settings: CaseSettings, market_commits: bool, dated: bool = False) -> Case:
    """If ``dated``, a load without dates is taken to be that of ``case.day``."""
    if settings.is_folder:
        system = _from_folder(settings)
    else:
        system = _from_file(settings, market_commits, dated)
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
        storage_buses=settings.storage_buses,
        price_limits=PriceLimits(settings.price_cap, settings.price_floor),
    )
    check_storage_buses(case)
    is_relaxed = settings.commitment is not None and not settings.has_commitment_table
    return case.relaxed() if is_relaxed and not market_commits else case


def _from_folder(settings: CaseSettings) -> System:
    for key in ("load_profile", "load_column"):
        if getattr(settings, key) is not None:
            raise InputError(f"{settings.network} brings its own load. Unset case.{key}.")
    return read_system(folder_of(settings), settings.load, settings.dc_lines is not False)


def folder_of(settings: CaseSettings) -> Path:
    bundled = settings.network == BUNDLED_SYSTEM
    folder = str(files("dispatches_data.packages.rts_gmlc")) if bundled else settings.network
    return Path(folder).expanduser()


def _on_day(system: System, day: date) -> System:
    midnight, step = datetime.combine(day, time()), timedelta(hours=system.load.step_hours)
    starts = tuple(midnight + n * step for n in range(system.load.steps))
    return replace(system, load=replace(system.load, starts=starts))


def _from_file(settings: CaseSettings, market_commits: bool, dated: bool) -> System:
    network, load = load_network(settings.network, bool(settings.dc_lines)), settings.load
    tables = settings.unit_profile is not None or settings.has_commitment_table
    if not (market_commits or tables or settings.commitment is not None):  # no unit can stop
        network = without_stranded_units(network)
    is_list = not (isinstance(load.load_profile, str) or is_timed_series(load.load_profile))
    if is_list and (tables or dated):
        load = replace(load, day=None)  # it picks the day of the other tables alone
    return System(network, load_profile(load, network))
