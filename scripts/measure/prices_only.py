"""Markets that give nothing but prices: the scheme, its peers and its ablation, call by call."""

import json
import sys
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from importlib import import_module
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from measure.coupled import GUIDED, TUNED, UNSEEN
from measure.runs import TRAIN, listed, span, table
from pricemaker import (
    AcRampingMarket,
    Battery,
    DcRampingMarket,
    Follower,
    PriceCnn,
    RidgeNet,
    Scheme,
    Study,
)
from pricemaker.problem import profit
from pricemaker.reporting.figures.style import png
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.local_pool import local_pool
from pricemaker.runtime.workspace import Workspace
from pricemaker.scheme.direct_search import cobyqa, evolve
from pricemaker.scheme.oracle import Oracle, clear_start
from pricemaker.scheme.region import Region
from pricemaker.storage.fleet import Fleet

NEW: dict[str, dict[str, Any]] = {  # networks that no default of the project was ever tried on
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
_TWO_OPTIMA = {
    "network": "57_ieee",
    "storage_bus": 12,
    "battery": Battery(energy_mwh=600, power_mw=300),
    "market": DcRampingMarket(ramp_fraction=0.1),
}
PYPSA = "PyPSA"
PEERS = "cobyqa", "cma", "turbo"
_ABLATIONS = {"linear": RidgeNet(units=0), "cnn": PriceCnn()}
_ONE_SEED = *_ABLATIONS, "cobyqa"  # COBYQA draws no random numbers
_COMPARED = *STUDIES, PYPSA
_BUDGET = 100  # for each battery


class PricesOnly(Follower):
    """A market that shows only ``respond``, and notes the best feasible profit at each call."""

    def __init__(self, market: Follower, fleet: Fleet) -> None:
        self._market, self._fleet = market, fleet
        self.best: list[float] = []
        self.seconds = 0.0

    def respond(self, decision: Array) -> Array | None:
        started = time.process_time()
        self.best.append(self.best[-1] if self.best else 0.0)
        try:
            prices = self._market.respond(decision)
        finally:
            self.seconds += time.process_time() - started
        if prices is not None and self._fleet.is_feasible(decision):
            self.best[-1] = max(self.best[-1], float(profit(self._fleet, decision, prices)))
        return prices


def _black_box(name: str, study: dict[str, Any] | None = None) -> tuple[PricesOnly, Fleet]:
    if name == PYPSA:
        sys.path.append(str(TRAIN.parent))
        opened = import_module("examples.pypsa_market").region_study()
    else:
        opened = Study(**(study or STUDIES[name]))
    fleet = opened.leader
    assert isinstance(fleet, Fleet)
    return PricesOnly(opened.follower, fleet), fleet


def measured(
    folder: Path, name: str, method: str, seed: int, study: dict[str, Any] | None = None
) -> dict[str, Any]:
    """Return a run's ``best`` profit after each call, and its own CPU ``seconds``."""
    file = folder / f"{name}-{method}-{seed}.json".replace(" ", "-")
    if not file.exists():
        (market, fleet), started = _black_box(name, study), time.process_time()
        budget = _BUDGET * len(fleet.batteries)
        if method in PEERS:
            _run_peer(method, market, fleet, budget, seed)
        else:
            run_scheme(method, market, fleet, budget, seed)
        seconds = time.process_time() - started - market.seconds
        file.write_text(json.dumps({"best": market.best, "seconds": seconds}))
        print(f"Finished {file.stem}: {market.best[-1]:.2f}", file=sys.stderr, flush=True)
    return dict(json.loads(file.read_text()))


def _run_peer(method: str, market: PricesOnly, fleet: Fleet, budget: int, seed: int) -> None:
    """Run a peer from idle, with a first step of 0.3 or 0.5 of the rating."""
    from measure.turbo import turbo

    oracle = Oracle(fleet, market, Workspace())
    region = Region.whole(fleet.bounds, clear_start(oracle, None).decisions[0])
    search, radius = {"cobyqa": (cobyqa, 0.5), "cma": (evolve, 0.3), "turbo": (turbo, 0.5)}[method]
    search(oracle, replace(region, radius=radius), lambda: budget - len(market.best), seed, "")


def run_scheme(method: str, market: PricesOnly, fleet: Fleet, budget: int, seed: int) -> None:
    """Run the default as a user would, or the same loop with a network of ``_ABLATIONS``."""
    horizon: dict[str, Any] = {"steps": fleet.steps, "step_minutes": round(60 * fleet.step_hours)}
    study = Study(market=market, battery=list(fleet.batteries), **horizon)
    more: dict[str, Any] = {"surrogate": _ABLATIONS[method]} if method in _ABLATIONS else {}
    scheme = Scheme(max_clearings=budget)
    result = study.solve(scheme=scheme, baselines=[], seed=seed, workers=1, progress=False, **more)
    # The last calls test the answer with its power 1 % off. What they earn is not the answer.
    market.best = [min(best, result.profit) for best in market.best]


def prices_only(folder: Path, cases: Sequence[str], seeds: Sequence[int]) -> str:
    """Compare the default with the guide, with its peers and with its ablation."""
    jobs = [
        (name, method, seed)
        for name in _COMPARED
        for method in ("scheme", *_ABLATIONS, *PEERS)
        for seed in (seeds[:1] if method in _ONE_SEED else seeds)
    ]
    found: dict[str, dict[str, list[dict[str, Any]]]] = defaultdict(lambda: defaultdict(list))
    with closing(local_pool(None)) as pool:
        runs = pool.map(measured, [(folder, *job) for job in jobs])
        for (name, method, _), run in zip(jobs, runs, strict=True):
            found[name][method].append(run)
    (folder / "prices_only.png").write_bytes(png(partial(_plot, found=found), (12, 7.5)))
    own, peers, ablation, shares = [], [], [], []
    for name, methods in found.items():
        early, late = (
            np.array([profit_after(r, n) for r in methods["scheme"]]) for n in (50, _budget(name))
        )
        guided = GUIDED.get(name)
        percent = [span(100 * x / guided, ".1f") if guided else "-" for x in (early, late)]
        cost = np.mean([run["seconds"] / len(run["best"]) for run in methods["scheme"]])
        own.append(
            [name, f"{guided:.2f}" if guided else "-", listed(late, ".2f"), *percent, f"{cost:.2f}"]
        )
        if guided:
            shares.append(np.array([early, late]) / guided)
        others = [
            span((profit_after(run, _budget(name)) for run in methods[m]), ".2f") for m in PEERS
        ]
        firsts = (profit_after(methods[m][0], _budget(name)) for m in ("scheme", *_ABLATIONS))
        ablation.append([name, *(f"{first:.2f}" for first in firsts)])
        needed = min(_calls_to(run, early.mean()) for peer in PEERS for run in methods[peer])
        calls = f"over {_budget(name)}" if needed == inf else needed
        peers.append([name, span(late, ".2f"), *others, calls])
    means = "The eight studies average {:.1%} after 50 calls and {:.1%} at the end.".format(
        *np.mean(shares, axis=(0, 2))
    )
    header = [
        "Study",
        "Guide, $",
        "At the end by seed, $",
        "After 50, %",
        "At the end, %",
        "Own s a call",
    ]
    names = ["Study", "`ridge_net`", "COBYQA", "CMA-ES", "TuRBO", "Calls to match our 50"]
    networks = ["Study", "`ridge_net`", "Linear", "`price_cnn`"]
    tables = (
        table("Against the guide", header, own),
        table("Against the peers", names, peers) + "\n" + table("Ablation", networks, ablation),
    )
    return f"\n{means}\n\n".join(tables)


def restarts(folder: Path, cases: Sequence[str], seeds: Sequence[int]) -> str:
    """Give the default the budget for a second round."""
    jobs = [("57_ieee", 500, 0), ("24_ieee_rts", 500, 0), ("39_epri", 400, 0), ("30_ieee", 400, 2)]
    with closing(local_pool(None)) as pool:
        rows = list(pool.map(_restarted, jobs))
    return table("Profit, $", ["Study", "Budget", "After 100 calls", "At the end"], rows)


def _restarted(name: str, budget: int, seed: int) -> list[object]:
    market, fleet = _black_box(name, STUDIES.get(name, _TWO_OPTIMA))
    run_scheme("scheme", market, fleet, budget, seed)
    return [name, budget, f"{market.best[99]:.2f}", f"{market.best[-1]:.2f}"]


def _budget(name: str) -> int:
    return _BUDGET * np.size(STUDIES.get(name, {}).get("storage_bus", 1))


def profit_after(run: dict[str, Any], calls: Any) -> Any:
    """Return a run's best profit after so many calls, or at its end if it stopped sooner."""
    return np.array(run["best"])[np.minimum(calls, len(run["best"])) - 1]


def _calls_to(run: dict[str, Any], target: float) -> float:
    return next((calls for calls, best in enumerate(run["best"], 1) if best >= target), inf)


def _plot(figure: Figure, found: dict[str, dict[str, list[dict[str, Any]]]]) -> None:
    labels = {"scheme": "pricemaker", "cobyqa": "COBYQA", "cma": "CMA-ES", "turbo": "TuRBO"}
    *panels, spare = figure.subplots(3, 4).ravel()
    for axes, name in zip(panels, _COMPARED, strict=True):
        calls = np.arange(1, _budget(name) + 1)
        for colour, (method, label) in enumerate(labels.items()):
            for seed, run in enumerate(found[name][method]):
                style: dict[str, Any] = {"color": f"C{colour}", "lw": 1 if colour else 1.6}
                axes.plot(calls, profit_after(run, calls), **style, label=None if seed else label)
        if name in GUIDED:
            axes.axhline(GUIDED[name], color="grey", ls=":", label="the guide alone")
        axes.set(title=name, ylim=(0, None))
    figure.supxlabel("Calls of a market that gives only prices")
    figure.supylabel("Best verified profit, $")
    spare.axis("off")
    spare.legend(*panels[0].get_legend_handles_labels(), loc="center")
