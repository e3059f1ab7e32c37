"""Small problems and helpers that several test modules use."""

import json
import subprocess
import sys
from copy import deepcopy
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import OmegaConf

from pricemaker import Study
from pricemaker.app.cli import CONF
from pricemaker.app.commands import solve_study
from pricemaker.app.config import Config, resolve
from pricemaker.app.job import HydraJob
from pricemaker.bidding.problem import build_problem
from pricemaker.grid.model import Branch, Bus, Generator, Grid, PolynomialCost
from pricemaker.io.matpower.library import load_grid
from pricemaker.io.series.load import load_profile
from pricemaker.io.series.settings import LoadSettings
from pricemaker.market.case import Case
from pricemaker.market.hourly import HourlyMarket
from pricemaker.market.power_flow.ac import AcFlow
from pricemaker.market.power_flow.dispatch import Dispatch, DispatchModel
from pricemaker.optim.solvers.ipopt import InProcessIpopt
from pricemaker.problem import Follower
from pricemaker.runtime.workspace import Workspace
from pricemaker.storage.battery import Battery
from pricemaker.storage.fleet import Fleet

ROOT = Path(__file__).parents[1]
SHORT_LOAD = [0.55, 0.6, 0.8, 0.7]
SHORT = (f"case.load_profile={SHORT_LOAD}".replace(" ", ""), "storage.power_mw=30")
SMOKE = (*SHORT, "scheme=smoke", "logger=none", "parallel.workers=1")
ROUGH = "curve_tolerance=2e-3"  # a fraction of the clearings, where no optimum is asked for
BARE = (ROUGH, "baselines=[]")
BASELINES_ALONE = {"scheme": "none", "workers": 1, "progress": False}
IPOPT = InProcessIpopt()


def unit(bus=1, pmin=0.0, pmax=200.0, cost=(0.0, 10.0), **more):
    return Generator(bus, pmin, pmax, -500.0, 500.0, PolynomialCost(tuple(cost)), **more)


def two_buses(*generators, load=100.0, base=100.0, **line):
    """A lossless line from bus 1 to the load at bus 2."""
    buses = Bus(1, is_reference=True), Bus(2, pd_mw=load)
    return Grid("two", base, buses, (Branch(1, 2, 0.0, 0.02, **line),), generators)


def matpower(
    gen="1 0 0 300 -300 1 100 1 200 0",
    gencost="2 0 0 2 20 0",
    branch="1 2 0 0.05 0 0 0 0 0 0 1",
    load="100 0",
    more_buses="",
):
    """The text of a case with its load at bus 2."""
    bus = f"1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 1 {load} 0 0 1 1 0 110 1 1.1 0.9; {more_buses}"
    tables = {"bus": bus, "gen": gen, "branch": branch, "gencost": gencost}
    return "mpc.version = '2';\nmpc.baseMVA = 100;\n" + "".join(
        f"mpc.{name} = [{rows}];\n" for name, rows in tables.items()
    )


def sloped_case(folder):
    """The price is 10 $/MWh, and 0.2 more for each MW: 20 at half of the load, and 40 at 1.5."""
    path = folder / "sloped.m"
    path.write_text(matpower(gen="1 0 0 300 -300 1 100 1 300 0", gencost="2 0 0 3 0.1 10 0"))
    return path


def sloped_study(folder, market="dc", load=(0.5, 1.5), battery=(), **settings):
    lossless = Battery(**{"charge_efficiency": 1, "discharge_efficiency": 1} | dict(battery))
    market = {"name": market, "ramp_fraction": 1} if "ramping" in market else market
    case = {"network": sloped_case(folder), "storage_bus": 2, "load_profile": load}
    return Study(**case, market=market, battery=lossless, **settings)


def merit_study(folder, battery=(), **settings):
    """Bus 2 has 200 MW of load. Unit 1 gives up to 100 MW for free, unit 2 another 150 MW at
    30 $/MWh, and unit 3 costs 90. The battery is lossless, empty, and has 30 MWh and 10 MW."""
    units = ((100, 0), (150, 30), (400, 90))
    gen = ";".join(f"1 0 0 300 -300 1 100 1 {mw} 0" for mw, _ in units)
    gencost = ";".join(f"2 0 0 2 {cost} 0" for _, cost in units)
    (folder / "merit.m").write_text(matpower(gen, gencost, load="200 0"))
    sizes = {"energy_mwh": 30, "power_mw": 10, "initial_soe": 0}
    lossless = Battery(
        **sizes | {"charge_efficiency": 1, "discharge_efficiency": 1} | dict(battery)
    )
    case = {"network": folder / "merit.m", "storage_bus": 2, "market": "dc", "battery": lossless}
    return Study(**case | settings)


def notes_of(result):
    return " ".join(result.summary["notes"])


def load_scenarios(factors, weights=None):
    """A table for ``uncertainty=given``, from each named scenario's factors on the load."""
    rows = [(name, t, x) for name, own in factors.items() for t, x in enumerate(own, 1)]
    table = pd.DataFrame(rows, columns=["scenario", "step", "load"])
    return table if weights is None else table.assign(weight=table.scenario.map(weights))


def case_of(network, buses, load=None, **settings):
    network = load_grid(network) if isinstance(network, str) else network
    profile = load_profile(LoadSettings(load_profile=load, **settings), network)
    return Case(network, profile, storage_buses=tuple(np.atleast_1d(buses).tolist()))


def hourly(network, buses, load=None, flow=None, **settings):
    return HourlyMarket(case_of(network, buses, load, **settings), flow or AcFlow(), IPOPT)


def clear_hour(network, power=0.0, flow=None, solver=IPOPT, factor=1.0):
    """One hour with prices at all buses, and ``power`` drawn at the last."""
    numbers = [bus.number for bus in network.buses]
    storage = np.zeros((len(numbers), 1))
    storage[-1] = power
    dispatch = Dispatch(DispatchModel(network, flow or AcFlow(), numbers), solver)
    return dispatch.clear(np.full((1, len(numbers)), factor), storage)


def problem_of(market, *batteries):
    fleet = Fleet(batteries or [Battery(power_mw=30)], market.steps, market.step_hours)
    return build_problem(fleet, market, Workspace())


@dataclass
class LinearMarket(Follower):
    """Prices rise with the power. It fails if the power moves by more than ``ramp``."""

    base: tuple = (10.0, 12.0, 40.0, 30.0)
    ramp: float = np.inf
    calls: int = 0

    def respond(self, decision):
        self.calls += 1
        if np.abs(np.diff(decision)).max() > self.ramp:
            return None
        return np.array(self.base) + 0.2 * decision


@cache
def _composed(choices):
    with initialize_config_dir(str(CONF), version_base="1.3"):
        return compose("config", list(choices))


def raw_config(*overrides):
    """What Hydra composes. That is slow, so it is done once for each choice of groups."""
    values = [one for one in overrides if _sets_a_value(one)]
    config = deepcopy(_composed(tuple(one for one in overrides if one not in values)))
    for one in OverridesParser.create().parse_overrides(values):
        OmegaConf.update(config, one.key_or_group, one.value())
    return OmegaConf.to_container(config, resolve=True)


def _sets_a_value(override):
    key = override.partition("=")[0]
    return not (key.startswith(("+", "~", "hydra")) or (CONF / key).is_dir())


def config_of(*overrides):
    return Config(**raw_config(*overrides))


def run_here(folder, *overrides):
    """The whole job in this process; returns result.json."""
    folder.mkdir(exist_ok=True)
    config, target = resolve(raw_config(*overrides), overrides, folder)
    solve_study(config, target, HydraJob(folder, overrides, 0.0))
    return result_of(target.path)


def result_of(folder):
    return json.loads((folder / "result.json").read_text())


def command(cwd, *arguments, script="train.py"):
    line = [sys.executable, str(ROOT / script), *map(str, arguments)]
    return subprocess.run(line, cwd=cwd, capture_output=True, text=True, timeout=400, check=False)
