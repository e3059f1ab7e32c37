"""Read the files that a run's settings name, and build its case, market and fleet."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from importlib.resources import files
from pathlib import Path
from typing import Any

from pricemaker.exchange.curves import DayCurves, Exchange
from pricemaker.exchange.reserve_auctions import ReserveAuctions
from pricemaker.grid.system import Peaks, System
from pricemaker.grid.time_axis import NamedZone, minutes_of, moment
from pricemaker.grid.topology import without_stranded_units
from pricemaker.io.matpower.library import case_file, load_grid
from pricemaker.io.matpower.reader import with_matpower_reserves
from pricemaker.io.rts.reader import read_system
from pricemaker.io.rts.reserves import RTS_GMLC_PRODUCTS, with_folder_reserves
from pricemaker.io.series.load import load_profile
from pricemaker.io.series.load_file import is_timed_series
from pricemaker.io.series.unit_tables import with_commitment, with_output
from pricemaker.market.base import Market
from pricemaker.market.case import Case, checksums, selling_reserve, storage_buses_of
from pricemaker.market.exchange import ExchangeMarket
from pricemaker.market.external import ExternalMarket, named_channels
from pricemaker.market.kinds import MarketSettings
from pricemaker.market.power_flow.balance import PriceLimits
from pricemaker.runtime.errors import InputError, listed
from pricemaker.runtime.store import digest
from pricemaker.scenarios.settings import HistoryErrors
from pricemaker.storage.fleet import Fleet
from pricemaker.study.case_settings import BUNDLED_SYSTEM, CaseSettings, ExchangeSettings
from pricemaker.study.exchange import (
    auctions_of,
    check_steps,
    exchange_of,
    first_day,
    published_days,
    shape_of,
    title_of,
)
from pricemaker.study.plants import fleet_of, step_names
from pricemaker.study.program import ProgramMarket, cache_scope_of
from pricemaker.study.reserve_sale import ReserveSale
from pricemaker.study.reserve_settings import CaseReserves
from pricemaker.study.rivals import in_the_auctions, on_the_exchange, on_the_grid
from pricemaker.study.settings import OwnMarket, ProgramSettings, RunSettings, day_of
from pricemaker.study.workspace import open_cache


def read_case(
    settings: CaseSettings,
    market_commits: bool,
    dated: bool = False,
    peaks: Peaks | None = None,
    reserves: CaseReserves | None = None,
) -> Case:
    """Read the grid, the load and the units' tables into a ``Case``.

    ``market_commits`` says that the market chooses the unit commitment itself. If ``dated``, a load
    without dates is taken to be that of ``case.day``. A load in MW is scaled by ``peaks`` if they
    are given, and otherwise by its own peaks over the horizon. The grid's reserve data is read only
    with ``reserves``.
    """
    if settings.is_folder:
        system = _from_folder(settings, reserves)
    else:
        system = _from_file(settings, market_commits, dated, peaks)
        if reserves:
            system = with_matpower_reserves(system, case_file(settings.network), reserves.zones)
    if settings.unit_profile is not None:
        system = with_output(system, settings.unit_profile, settings.fixed_units, settings.load)
    if settings.has_commitment_table:
        if market_commits:
            raise InputError("This market chooses the commitment itself. Unset case.commitment.")
        system = with_commitment(system, settings.commitment, settings.load)
    if dated and settings.day and not system.load.starts:
        system = _on_day(system, day_of(settings.day, "case.day"))
    case = Case(
        system.grid.with_ratings_scaled(settings.line_rating_scale),
        system.load,
        system.output,
        system.on,
        system.reserves,
        storage_buses=storage_buses_of(system.grid, settings.storage_buses),
        price_limits=PriceLimits(settings.price_cap, settings.price_floor),
    )
    if reserves:
        case = selling_reserve(case, reserves.products, reserves.shortfall_price)
    is_relaxed = settings.commitment is not None and not settings.has_commitment_table
    return case.relaxed() if is_relaxed and not market_commits else case


def _from_folder(settings: CaseSettings, reserves: CaseReserves | None) -> System:
    for key in ("load_profile", "load_column"):
        if getattr(settings, key) is not None:
            raise InputError(f"{settings.network} brings its own load. Unset case.{key}.")
    if settings.load_scale not in ("peak", 1):
        raise InputError(f"{settings.network} has its load in MW already. Unset case.load_scale.")
    system = read_system(folder_of(settings), settings.load, settings.dc_lines is not False)
    if not reserves:
        return system
    if reserves.zones:
        raise InputError(
            f"In {settings.network} a battery sells the reserve products of its area. Unset "
            "reserves.zones, and choose among them with reserves.products."
        )
    rules = RTS_GMLC_PRODUCTS if settings.network == BUNDLED_SYSTEM else ()
    return with_folder_reserves(system, folder_of(settings), settings.load, rules)


def folder_of(settings: CaseSettings) -> Path:
    """Return the path of the system folder that ``case.network`` names."""
    bundled = settings.network == BUNDLED_SYSTEM
    folder = str(files("dispatches_data.packages.rts_gmlc")) if bundled else settings.network
    return Path(folder).expanduser()


def _on_day(system: System, day: date) -> System:
    """Give a system without dates the time stamps of ``day``."""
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
    grid = load_grid(settings.network, bool(settings.dc_lines))
    load = settings.load
    tables = settings.unit_profile is not None or settings.has_commitment_table
    if not (market_commits or tables or settings.commitment is not None):  # no unit can stop
        grid = without_stranded_units(grid)
    is_list = not (isinstance(load.load_profile, str) or is_timed_series(load.load_profile))
    if is_list and (tables or dated):
        load = replace(load, day=None)  # a list has no dates; case.day is for the other tables
    return System(grid, load_profile(load, grid, peaks))


@dataclass(frozen=True)
class Inputs:
    """A study's market and batteries, read from its files and checked.

    ``locations`` say where each battery stands, ``checksums`` identify the input data, and
    ``notes`` tell the user how the files were understood. On an ``exchange``, the market of a day
    that has not been published has its steps and rules, and no curves.
    """

    market: Market
    fleet: Fleet
    title: str
    locations: tuple[str, ...]
    checksums: dict[str, str]
    notes: tuple[str, ...] = ()
    exchange: Exchange | None = None
    cache_scope: str = ""  # as in ``Task``
    case: Case | None = None  # of a market on a grid
    auctions: ReserveAuctions | None = None  # for reserve, beside an exchange
    sale: ReserveSale | None = None  # whose award the fleet holds

    def after(self, sale: ReserveSale) -> "Inputs":
        """Return the inputs of the bid for energy that follows a sale of reserve."""
        return replace(self, fleet=sale.held_by(self.fleet), sale=sale)

    @property
    def about(self) -> dict[str, Any]:
        """The entries of result.json on the currency, and each battery's place and initial MWh."""
        batteries = [
            {"place": place, "initial_mwh": battery.start_mwh}
            for place, battery in zip(self.locations, self.fleet.batteries, strict=True)
        ]
        return {"currency": self.market.currency, "batteries": batteries}

    @property
    def shortfalls(self) -> list[str]:
        """Notes on the states of energy that the batteries cannot reach."""
        return list(self.fleet.shortfalls(step_names(self.market.horizon)))


def read_inputs(settings: RunSettings) -> Inputs:
    """Read and check the files, and build the market and the fleet. Nothing is cleared."""
    kind = settings.market
    if case := settings.exchange:
        return _of_exchange(settings, case, exchange_of(case, open_cache(settings.cache)))
    if isinstance(kind, ProgramSettings):
        keys = {"command", "max_minutes", "infeasible_status", "fingerprint"}
        kind = kind.model_copy(update={"follower": ProgramMarket(**kind.model_dump(include=keys))})
    if isinstance(kind, OwnMarket):
        follower, reserves = kind.follower, settings.reserves
        sold = named_channels(reserves.products, kind.batteries) if reserves else ()
        follower = follower.selling(sold) if isinstance(follower, ProgramMarket) else follower
        own = ExternalMarket(follower, kind.batteries, kind.steps, kind.step_minutes / 60, sold)
        locations = tuple(f"battery {b + 1}" for b in range(kind.batteries))
        title, sums = (
            f"Storage on {type(kind.follower).__name__}",
            {"inputs": own.fingerprint or ""},
        )
        scope = cache_scope_of(kind.follower)
        return _with_fleet(settings, own, title, locations, sums, cache_scope=scope)
    return inputs_for(settings, case_of(settings))


def _of_exchange(settings: RunSettings, case: ExchangeSettings, exchange: Exchange) -> Inputs:
    if settings.bids_from_curves:
        day = first_day(case, exchange, settings.backtest.days or 0)
        days, notes = [shape_of(exchange, day)], []
    else:
        advice = "set uncertainty=history to bid from the days before it"
        day = first_day(case, exchange, case.days)
        days = published_days(exchange, [day + timedelta(n) for n in range(case.days)], advice)
        notes = exchange.borrowing_note([one.day for one in days])
        notes += ["case.forecasts is only used with uncertainty=history."] * bool(
            exchange.forecasts
        )
        check_steps(days)
    found = exchange_inputs(settings, exchange, days)
    found = replace(found, notes=(*exchange.notes, *notes, *found.notes), exchange=exchange)
    if not settings.auction:
        return found
    auctions = auctions_of(case, settings.auction, exchange, open_cache(settings.cache))
    auctions = in_the_auctions(settings, auctions)
    sums = found.checksums | {"auctions": auctions.checksum([one.day for one in days])}
    return replace(found, notes=found.notes + auctions.notes, checksums=sums, auctions=auctions)


def exchange_inputs(settings: RunSettings, exchange: Exchange, days: list[DayCurves]) -> Inputs:
    """Build the market of these consecutive days, and the battery of the settings."""
    market = on_the_exchange(settings, ExchangeMarket.of(days))
    sums = {"inputs": digest([day.checksum for day in days])}
    title = title_of(exchange, days[0])
    return _with_fleet(settings, market, title, (exchange.zone,), sums)


def inputs_for(settings: RunSettings, case: Case) -> Inputs:
    """Build the market and the fleet of the settings on a case that has already been read."""
    kind = settings.market
    assert isinstance(kind, MarketSettings)
    market = kind.build(case := on_the_grid(settings, case), settings.solver.build())
    buses = [case.grid.bus_name(number) for number in case.storage_buses]
    day = f" on {case.load.starts[0]:%Y-%m-%d}" if case.load.starts else ""
    return _with_fleet(
        settings,
        market,
        f"{case.grid.name}{day}, storage at bus {listed(buses)}, {kind.name} market",
        tuple(f"bus {bus}" for bus in buses),
        checksums(case),
        (*case.grid.notes, *case.load.notes, *market.notes),
        case=case,
    )


def case_of(settings: RunSettings, peaks: Peaks | None = None) -> Case:
    """Read the case of a run. ``peaks`` are as in ``read_case``."""
    assert isinstance(settings.market, MarketSettings)
    dated = bool(settings.backtest.days) or isinstance(settings.uncertainty, HistoryErrors)
    reserves = settings.reserves if isinstance(settings.reserves, CaseReserves) else None
    return read_case(settings.grid_case, settings.market.commits_units, dated, peaks, reserves)


def case_on(settings: RunSettings, day: date, peaks: Peaks | None = None) -> Case:
    """Read the case of one day of a run that has many."""
    case = settings.grid_case.model_copy(update={"day": day.isoformat(), "days": 1})
    return case_of(settings.model_copy(update={"case": case}), peaks)


def load_peaks(settings: RunSettings, days: Sequence[date]) -> Peaks | None:
    """Return the peaks over these days of a load given in MW, so that they share one scale."""
    first = case_on(settings, days[0]).load.peaks
    if settings.grid_case.load_scale != "peak" or not any(first):
        return None
    daily = [first, *(case_on(settings, day).load.peaks for day in days[1:])]
    return tuple(max(filter(None, own), default=None) for own in zip(*daily, strict=True))


def _with_fleet(settings: RunSettings, market: Market, *fields: Any, **more: Any) -> Inputs:
    fleet, notes = fleet_of(settings, market)
    inputs = Inputs(market, fleet, *fields, **more)
    return replace(inputs, notes=inputs.notes + notes)
