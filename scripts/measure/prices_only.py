"""Markets that give nothing but prices: the scheme, its peers and its ablation, call by call."""

import json
import sys
import time
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from measure.coupled import TUNED, UNSEEN
from measure.runs import TRAIN
from pricemaker import AcRampingMarket, Battery, DcRampingMarket, Follower, RidgeNet, Scheme, Study
from pricemaker.problem import profit
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.pool import InlinePool
from pricemaker.runtime.workspace import Workspace
from pricemaker.scheme.direct_search import cobyqa, evolve
from pricemaker.scheme.oracle import Oracle, clear_start
from pricemaker.scheme.region import Region
from pricemaker.storage.fleet import Fleet

NEW = {
    "30_ieee": {
        "network": "30_ieee",
        "storage_bus": 30,
        "battery": Battery(energy_mwh=20, power_mw=10),
        "market": AcRampingMarket(ramp_fraction=0.15),
    },
    "118_ieee": {
        "network": "118_ieee",
        "storage_bus": 59,
        "battery": Battery(energy_mwh=800, power_mw=200),
        "market": DcRampingMarket(ramp_fraction=0.15),
    },
}
STUDIES = {name: study for name, (_, study) in (TUNED | UNSEEN).items()} | NEW
PYPSA = "PyPSA"
PEERS = "cobyqa", "cma", "turbo"
_BUDGET = 100  # for each battery


class PricesOnly(Follower):
    """A market that shows only ``respond``, and notes the best feasible profit at each call."""

    def __init__(self, market: Follower, fleet: Fleet) -> None:
        self._market, self._fleet = market, fleet
        self.best: list[float] = []
        self.seconds = 0.0

    def respond(self, decision: Array) -> Array | None:
        started = time.perf_counter()
        self.best.append(self.best[-1] if self.best else 0.0)
        try:
            prices = self._market.respond(decision)
        finally:
            self.seconds += time.perf_counter() - started
        if prices is not None and self._fleet.is_feasible(decision):
            self.best[-1] = max(self.best[-1], float(profit(self._fleet, decision, prices)))
        return prices


def _black_box(name: str) -> tuple[PricesOnly, Fleet]:
    if name == PYPSA:
        sys.path.append(str(TRAIN.parent))
        inputs = import_module("examples.pypsa_market").region_study()._inputs
    else:
        inputs = Study(**STUDIES[name])._inputs
        inputs.market.prepare(InlinePool())
    return PricesOnly(inputs.market, inputs.fleet), inputs.fleet


def measured(folder: Path, name: str, method: str, seed: int) -> dict[str, Any]:
    """Return a run's ``best`` profit after each call, and the ``seconds`` outside the market."""
    file = folder / f"{name}-{method}-{seed}.json".replace(" ", "-")
    if not file.exists():
        (market, fleet), started = _black_box(name), time.perf_counter()
        budget = _BUDGET * len(fleet.batteries)
        if method in PEERS:
            _run_peer(method, market, fleet, budget, seed)
        else:
            _run_scheme(method, market, fleet, budget, seed)
        seconds = time.perf_counter() - started - market.seconds
        file.write_text(json.dumps({"best": market.best, "seconds": seconds}))
        print(f"Finished {file.stem}: {market.best[-1]:.2f}", file=sys.stderr, flush=True)
    return dict(json.loads(file.read_text()))


def _run_peer(method: str, market: PricesOnly, fleet: Fleet, budget: int, seed: int) -> None:
    """Run a peer from the idle battery, with a first step of 0.3 or 0.5 of the rating."""
    from measure.turbo import turbo

    oracle = Oracle(fleet, market, Workspace())
    region = Region.whole(fleet.bounds, clear_start(oracle, None).decisions[0])
    search, radius = {"cobyqa": (cobyqa, 0.5), "cma": (evolve, 0.3), "turbo": (turbo, 0.5)}[method]
    search(oracle, replace(region, radius=radius), lambda: budget - len(market.best), seed, "")


def _run_scheme(method: str, market: PricesOnly, fleet: Fleet, budget: int, seed: int) -> None:
    """Run the default as a user would, or with ``linear`` the same loop without any sigmoid."""
    study = Study(market=market, battery=list(fleet.batteries), steps=fleet.steps)
    more: dict[str, Any] = {"surrogate": RidgeNet(units=0)} if method == "linear" else {}
    scheme = Scheme(max_clearings=budget)
    study.solve(scheme=scheme, baselines=[], seed=seed, workers=1, progress=False, **more)
