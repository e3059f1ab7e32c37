"""Objects from a validated configuration."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from platformdirs import user_cache_path

from pricemaker.app.config import BUILT_IN_SOLVER, CacheConfig, Config, ParallelConfig, SolverConfig
from pricemaker.app.study_config import CommitmentConfig, DcConfig, RampingConfig
from pricemaker.arrays import Box
from pricemaker.baselines.base import Study
from pricemaker.events import Listener, Note
from pricemaker.grid.islands import without_stranded_units
from pricemaker.grid.load import load_profile
from pricemaker.grid.sources import load_network
from pricemaker.market.ac import AcFlow
from pricemaker.market.base import Market
from pricemaker.market.case import Case
from pricemaker.market.checks import check_storage_buses
from pricemaker.market.commitment import CommitmentMarket
from pricemaker.market.commitment_model import CommitmentRules
from pricemaker.market.curves import price_curves
from pricemaker.market.dc import DcFlow
from pricemaker.market.hourly import HourlyMarket
from pricemaker.market.ramping import RampingMarket, has_ramp_data
from pricemaker.parallel.cluster import RayPool
from pricemaker.parallel.local import available_cores, local_pool
from pricemaker.parallel.pool import Pool
from pricemaker.solvers.base import Solver
from pricemaker.solvers.external import PyomoSolver
from pricemaker.solvers.ipopt import InProcessIpopt
from pricemaker.storage.fleet import Fleet
from pricemaker.store import Store
from pricemaker.workspace import Workspace

_DEFAULT_RAMP_FRACTION = 0.2


def build_pool(config: ParallelConfig, launcher: dict[str, Any] | None) -> Pool:
    if config.backend == "ray":
        return RayPool(config.address, config.workers)
    return local_pool(config.workers or cores_for_job(launcher or {}, available_cores()))


def cores_for_job(launcher: dict[str, Any], cores: int) -> int:
    """A job's share of the cores, given the settings of the sweep's launcher."""
    if "cpus_per_task" in launcher:  # submitit
        return min(launcher["cpus_per_task"] or 1, cores)
    jobs = launcher.get("n_jobs") or 1  # joblib, where -1 is one job a core
    return max(1, cores // (jobs if jobs > 0 else max(1, cores + 1 + jobs)))


def build_cache(config: CacheConfig) -> Store:
    if not config.enabled:
        return Store()
    folder = config.dir or os.environ.get("PRICEMAKER_CACHE") or user_cache_path("pricemaker")
    return Store(Path(folder).expanduser() / "pricemaker-bundles")


def build_solver(config: SolverConfig) -> Solver:
    if config.name == BUILT_IN_SOLVER:
        return InProcessIpopt(config.options)
    return PyomoSolver(config.name, config.executable, config.plugin, config.options).with_version()


def build_market(config: Config, listen: Listener) -> Market:
    network = load_network(config.case.network).with_ratings_scaled(config.case.line_rating_scale)
    if not isinstance(config.market, CommitmentConfig):  # which can switch such units off
        network = without_stranded_units(network)
    case = Case(network, load_profile(config.case.load, network), config.case.storage_buses)
    check_storage_buses(case)
    for note in (*network.notes, *case.load.notes):
        listen(Note(note))
    solver, market = build_solver(config.solver), config.market
    if isinstance(market, RampingConfig):
        fraction = market.ramp_fraction
        if fraction is None and not has_ramp_data(network):
            fraction = _DEFAULT_RAMP_FRACTION
            listen(Note(f"The case has no ramp rates, so market.ramp_fraction is {fraction}."))
        return RampingMarket(case, AcFlow(), solver, fraction)
    if isinstance(market, CommitmentConfig):
        rules = CommitmentRules(market.min_up_hours, market.min_down_hours, market.reserve_fraction)
        pricing = AcFlow() if market.pricing == "ac" else DcFlow()
        return CommitmentMarket(case, pricing, solver, rules, market.mip_gap)
    flow = DcFlow(market.susceptance) if isinstance(market, DcConfig) else AcFlow()
    return HourlyMarket(case, flow, solver)


def build_fleet(config: Config, case: Case) -> Fleet:
    batteries = config.storage.batteries(len(case.storage_buses))
    fleet = Fleet(batteries, case.load.steps, case.load.step_hours)
    fleet.check_reachable()
    return fleet


def build_study(config: Config, market: Market, fleet: Fleet, workspace: Workspace) -> Study:
    """Trace the price curves, and keep a lone battery to the powers that clear."""
    margin = max(config.scheme.epsilon if config.scheme else 0.0, 0.1)
    curves = price_curves(
        market.uncoupled(), fleet.bounds, margin, config.curve_tolerance, workspace
    )
    if curves.errors.size:
        error = np.abs(curves.errors)
        workspace.listen(
            Note(
                f"Against {error.size} real clearings, the price curves err in revenue by "
                f"{np.sqrt(np.mean(error**2)):.2g} $/h RMS and {error.max():.2g} $/h at most."
            )
        )
    usable, extent = fleet.bounds, curves.extent
    if len(fleet.batteries) == 1:
        fleet = replace(fleet, clearing=curves.domain)
        _tell_of_narrowing(usable, fleet.bounds, workspace.listen)
    else:  # one battery can make room for another, by as much as it can move itself
        room = (extent.upper - extent.lower).sum(axis=0)
        fleet = replace(fleet, clearing=Box(0 * usable.lower - room, 0 * usable.upper + room))
    fleet.check_reachable()
    return Study(fleet, market, curves, workspace, config.seed)


def _tell_of_narrowing(rated: Box, usable: Box, listen: Listener) -> None:
    lost = ((usable.lower - rated.lower) + (rated.upper - usable.upper))[0]
    if lost.any():
        step = int(np.argmax(lost))
        listen(
            Note(
                f"In {np.count_nonzero(lost)} steps the market clears for only part of the "
                "battery's power range, and the search stays within that part. It is narrowest in "
                f"step {step + 1}: {usable.lower[0, step]:.4g} to {usable.upper[0, step]:.4g} MW."
            )
        )
