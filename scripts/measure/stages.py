"""Each stage beside its peer. A function yields (stage, our seconds, peer, its seconds, remark)."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from measure.peers import pypower_case, pypower_prices
from pricemaker.io.matpower.library import load_grid
from pricemaker.io.series.load import load_profile
from pricemaker.io.series.settings import LoadSettings
from pricemaker.market.case import Case
from pricemaker.market.curves.tracing import trace_curves
from pricemaker.market.hourly import HourlyMarket
from pricemaker.market.power_flow.ac import AcFlow
from pricemaker.market.power_flow.dispatch import inputs_of
from pricemaker.market.ramping import RampingMarket
from pricemaker.optim.solvers.base import Solver
from pricemaker.optim.solvers.external import PyomoSolver
from pricemaker.optim.solvers.ipopt import InProcessIpopt
from pricemaker.problem import profit
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.local_pool import ProcessPool
from pricemaker.runtime.workspace import Workspace
from pricemaker.scheme.oracle import Oracle
from pricemaker.storage.battery import Battery
from pricemaker.storage.fleet import Fleet
from pricemaker.surrogate.architecture import Shape
from pricemaker.surrogate.job import Device, TrainingJob
from pricemaker.surrogate.meta_model import MetaModel, solve_expressions
from pricemaker.surrogate.network import Scale
from pricemaker.surrogate.settings import Design, Optimizer, PaperCnn, PriceCnn, Trainer

Rows = Iterator[tuple[str, float, str, float, str]]
CASES = {"73_ieee_rts": (101, 0.85), "300_ieee": (1, 1.0)}
FLEET = Fleet([Battery()])


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[float, Any]:
    started = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - started, result


def market_of(name: str, solver: Solver | None = None) -> HourlyMarket:
    bus, scale = CASES[name]
    network = load_grid(name).with_ratings_scaled(scale)
    case = Case(network, load_profile(LoadSettings(), network), storage_buses=(bus,))
    return HourlyMarket(case, AcFlow(), solver or InProcessIpopt())


def uniform_days(count: int) -> Array:
    return np.random.default_rng(0).uniform(-60, 60, (count, 1, 24))


def clearing() -> Rows:
    """A sweep from −60 to 60 MW at 95 % load; the peers clear a few of its points."""
    for name, (bus, scale) in CASES.items():
        ours, plain = market_of(name), market_of(name, PyomoSolver("pounce", plugin="pyomo_pounce"))
        sweep = partial(_sweep, ours.case.load.factors[8:9])
        stage, few = f"One hour's clearing, {name}", np.linspace(-60, 60, 4)
        seconds = sweep(ours, np.linspace(-60, 60, 61))
        case = pypower_case(name, scale)
        pypower = np.mean([timed(pypower_prices, case, 0.95, bus, power)[0] for power in few])
        yield stage, seconds, "PYPOWER `runopf`", float(pypower), ""
        yield stage, seconds, "Pyomo `solve()` with pounce", sweep(plain, few), ""


def _sweep(factors: Array, market: HourlyMarket, powers: Array) -> float:
    times, start = [], None
    for power in (powers[0], powers[0], *powers):  # the first two build the solvers
        seconds, cleared = timed(market.dispatch.clear, factors, np.array([[power]]), start)
        times.append(seconds)
        start = cleared.start
    return float(np.mean(times[2:]))


def ramping() -> Rows:
    """Random feasible days, each cleared both ways in turn. The first builds the solvers."""
    market = RampingMarket(market_of("73_ieee_rts").case, AcFlow(), InProcessIpopt(), 0.2)
    program, conditions = market.dispatch.model.build(), market.case.conditions
    sessions = [InProcessIpopt().open(p) for p in (program, replace(program, margins=()))]
    idle = sessions[0].solve(inputs_of(conditions, market.case.idle))
    assert idle is not None
    days = [inputs_of(conditions, day) for day in FLEET.repair(uniform_days(11))]
    times = [[timed(session.solve, day, idle.start)[0] for session in sessions] for day in days]
    ours, whole = np.mean(times[1:], axis=0)
    yield "A day with ramps, 73_ieee_rts", ours, "with every limit", whole, ""


def labelling() -> Rows:
    days, subset, market = uniform_days(100_000), 80, market_of("73_ieee_rts")
    with closing(ProcessPool(2)) as pool:
        building, curves = timed(trace_curves, market, FLEET.bounds, 0.1, 5e-5, Workspace(pool))
        lookup, profits = timed(lambda: profit(FLEET, days, curves.outcomes(days)))
        two, real = _label_directly(market, pool, days[:subset])
    with closing(ProcessPool(1)) as pool:
        one, _ = _label_directly(market, pool, days[:subset])
    error = np.linalg.norm(profits[:subset] - real) / np.linalg.norm(real)
    peer, remark = f"clearing each, from {subset} days", f"profit error {error:.4%} RMS"
    yield "Labelling 10⁵ days, 73 buses", building + lookup, peer, two * len(days) / subset, remark
    yield f"Clearing {subset} days on two workers", two, "one worker", one, ""


def _label_directly(market: HourlyMarket, pool: ProcessPool, days: Array) -> tuple[float, Array]:
    oracle = Oracle(FLEET, market, Workspace(pool))
    oracle.label(days[:4] / 2, "")  # starts the workers
    seconds, (dataset, _) = timed(oracle.label, days, "")
    return seconds, dataset.profits


def job_of(
    design: Design, independent: bool, samples: int, epochs: int, batch_size: int
) -> TrainingJob:
    """Return a training job on made-up prices: a daily shape plus a slope."""
    architecture = design.architecture(Shape(1, 1, 24, independent))
    inputs = (uniform_days(samples) / 60).astype(np.float32)
    prices = (inputs / 2 - np.cos(np.arange(24) / 24 * 2 * np.pi)).astype(np.float32)
    targets = (
        prices
        if architecture.predicts_outcome
        else FLEET.revenue(inputs, prices)[:, None, None] / 3
    )
    training = samples * 4 // 5
    return TrainingJob(
        architecture, inputs, targets, training, epochs, batch_size, "mse", Optimizer(), (0,)
    )


def train_stack(job: TrainingJob, members: int) -> dict[str, Array]:
    from pricemaker.surrogate.fit import fit

    weights = np.stack([job.initial_weights(member) for member in range(members)])
    start = {"weights": weights, "losses": np.empty((0, 2, members))}
    return fit(job, range(members), start, job.epochs, Device())


def training() -> Rows:
    """Time the training of ten members a device, as in the paper, on one thread."""
    from measure.lone_member import matmul_flops, seconds_alone

    warnings.simplefilter("ignore")
    jobs = {
        "`price_cnn`": job_of(PriceCnn(), True, 2000, 8, 32),
        "`price_cnn`, coupled": job_of(PriceCnn(), False, 2000, 8, 32),
        "`paper_cnn`": job_of(PaperCnn(), False, 4000, 2, 128),
    }
    peak = matmul_flops()
    for name, job in jobs.items():
        ours = min(timed(train_stack, job, 10)[0] for _ in range(2)) / 10
        alone = min(seconds_alone(job) for _ in range(2))
        passes = job.epochs * (2 * job.training + len(job.inputs))
        share = 2 * job.architecture.multiplications * passes / ours / peak
        remark = f"{share:.0%} of {peak / 1e9:.0f} GFLOP/s"
        yield f"Training a {name} member", ours, "alone in Lightning", alone, remark
        by_autograd = replace(job, trainer=Trainer(handwritten_gradients=False))
        stacked = min(timed(train_stack, by_autograd, 10)[0] for _ in range(2)) / 10
        yield (
            f"Training a {name} member",
            ours,
            "stacked, under autograd and Lightning's steps",
            stacked,
            "",
        )


def meta_models() -> Rows:
    job, box, rest = job_of(PaperCnn(), False, 1000, 4, 128), FLEET.bounds, np.zeros((1, 24))
    scales = Scale(box.centre, box.half_width), Scale(np.zeros((1, 1)), np.full((1, 1), 1000.0))
    architecture, weights = job.architecture, train_stack(job, 60)["best_weights"]
    networks = [architecture.network(own, *scales, None) for own in weights]
    meta_model = MetaModel(FLEET)
    ours, _ = timed(lambda: [meta_model.solve(network, box, rest) for network in networks])
    options = {"hessian_approximation": "limited-memory", "max_iter": 150}
    plain = PyomoSolver("pounce", plugin="pyomo_pounce", options=options)
    fresh = np.mean([timed(solve_expressions, FLEET, n, box, rest, plain)[0] for n in networks[:2]])
    yield "60 `paper_cnn` meta-models", ours, "fresh expressions, from 2", 60 * float(fresh), ""
