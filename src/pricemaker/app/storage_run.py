"""The storage problem: the scheme, then the baselines, then how robust the answer is."""

from dataclasses import replace

from pricemaker.app.build import build_solver, build_study
from pricemaker.app.config import Config
from pricemaker.arrays import Array
from pricemaker.baselines.base import Study
from pricemaker.baselines.compare import Comparison, compare
from pricemaker.errors import NotConverged, PricemakerError
from pricemaker.events import Note, Progress
from pricemaker.market.base import Market
from pricemaker.runs.record import Record, StorageFacts
from pricemaker.scheme.admission import BudgetTooSmall
from pricemaker.scheme.clock import Clock
from pricemaker.scheme.results import Result, Verified
from pricemaker.scheme.search import Search, admit
from pricemaker.scheme.settings import Method
from pricemaker.storage.fleet import Fleet
from pricemaker.workspace import Workspace

_WARM_UP_ITERATIONS = 4
_DELIVERY_ERRORS = (-0.01, 0.01)


def solve_storage(
    config: Config, market: Market, fleet: Fleet, workspace: Workspace, clock: Clock
) -> Record:
    study = build_study(config, market, fleet, workspace)
    method = config.method
    result = _search(config, method, study, clock) if method else None
    baselines = compare(study, config.baselines, config.baseline)
    name, answer = ("scheme", result.best) if result else _best_of(baselines)
    if not answer.decision.any():
        workspace.listen(Note("No arbitrage was found to pay, so the battery stays idle."))
    case = market.case
    buses = ", ".join(map(str, case.storage_buses))
    facts = StorageFacts(
        fleet=study.fleet,
        buses=case.storage_buses,
        idle_prices=study.idle_prices(),
        off_delivery={e: _off_delivery(study, (1 + e) * answer.decision) for e in _DELIVERY_ERRORS},
        curve_errors=study.curves.errors,
    )
    title = f"{case.network.name}, storage at bus {buses}, {config.market.name} market"
    solves = study.curves.market_solves + (result.solves if result else 0)
    return Record(title, name, answer, result, solves, baselines, facts)


def admit_storage(config: Config, market: Market, fleet: Fleet) -> None:
    if method := config.method:
        separable = market.independent_steps and len(fleet.batteries) == 1
        hinted = not separable and method.scheme.rules == "adaptive"
        admit(fleet, market, method, separable and config.labels != "market", hinted)
        if hinted:
            admit(fleet, market.uncoupled(), method, free=True, hinted=False)


def _off_delivery(study: Study, decision: Array) -> Verified | None:
    try:
        return study.verify(decision)
    except NotConverged as error:
        study.workspace.listen(Note(f"A schedule with its power 1 % off has no prices. {error}"))
        return None


def _search(config: Config, method: Method, study: Study, clock: Clock) -> Result:
    """The scheme gets the market and its curves, and nothing from any baseline."""
    labels = None
    if study.separable and config.labels != "market":
        # Prices soar at the edge of what clears, and would swamp a squared error.
        labels = replace(study.curves, without_spikes=method.surrogate.loss == "mse")
    coupled = not study.separable and method.scheme.rules == "adaptive"
    hint = _warm_up(method, study, clock) if coupled else None
    solver = build_solver(config.solver) if config.solver.meta_models else None
    return Search(study.fleet, study.market, method, study.workspace, clock, labels, solver).run(
        hint
    )


def _warm_up(method: Method, study: Study, clock: Clock) -> Array | None:
    """A short run of the scheme on the uncoupled curves, which costs no clearing."""
    curves, listen = study.curves, study.workspace.listen
    iterations = min(method.scheme.max_iterations or _WARM_UP_ITERATIONS, _WARM_UP_ITERATIONS)
    limits: dict[str, float | None] = {"max_iterations": iterations, "max_clearings": None}
    if method.scheme.max_minutes:
        limits["max_minutes"] = method.scheme.max_minutes / 4
    short = method.model_copy(update={"scheme": method.scheme.model_copy(update=limits)})

    def relay(event: object) -> None:  # its profits are not real, so only its progress is told
        if isinstance(event, Progress):
            listen(Progress(f"Warm-up: {event.stage.lower()}", event.done, event.total))

    place = Workspace(study.workspace.pool, study.workspace.journal / "warm-up", listen=relay)
    try:
        return Search(study.fleet, curves, short, place, clock, labels=curves).run().decision
    except BudgetTooSmall:
        return None


def _best_of(baselines: dict[str, Comparison]) -> tuple[str, Verified]:
    verified = [(name, found.verified) for name, found in baselines.items() if found.verified]
    if not verified:
        reasons = " ".join(f"{name}: {c.reason or c.status}" for name, c in baselines.items())
        raise PricemakerError(f"No baseline gave a schedule that clears. {reasons}")
    return max(verified, key=lambda pair: pair[1].profit)
