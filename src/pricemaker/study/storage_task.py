"""The storage problem: the scheme, then the baselines, then how robust the answer is."""

import time

from pricemaker.arrays import Array
from pricemaker.baselines.compare import Comparison, compare
from pricemaker.bidding.plan import StoragePlan
from pricemaker.bidding.problem import StorageProblem, pose
from pricemaker.errors import NotConverged, PricemakerError
from pricemaker.events import Note, Progress
from pricemaker.runs.content import Content
from pricemaker.scheme.clock import Clock
from pricemaker.scheme.history import Verified
from pricemaker.study.findings import Findings, StorageFindings, tabulate
from pricemaker.study.impact import impact_of
from pricemaker.study.inputs import Inputs
from pricemaker.study.luck import under_other_seeds
from pricemaker.study.run import Task
from pricemaker.study.settings import RunSettings
from pricemaker.workspace import Workspace

_DELIVERY_ERRORS = (-0.01, 0.01)
_SLOW_SECONDS = 30


def storage_task(settings: RunSettings, inputs: Inputs, workspace: Workspace) -> Task:
    fleet, market, method, plan = inputs.fleet, inputs.market, settings.method, None
    for note in inputs.notes:
        workspace.listen(Note(note))
    if method:
        plan = StoragePlan(
            fleet, market, method, settings.labels, settings.solver.for_meta_models()
        )
    started = time.perf_counter()
    workspace.listen(Progress("Idle market", 0, 1))
    market.prepare(workspace.pool)
    workspace.listen(Progress("Idle market", 1, 1))
    if (
        plan
        and not market.independent_steps
        and (seconds := time.perf_counter() - started) > _SLOW_SECONDS
    ):
        advice = "scheme.max_clearings or scheme.max_minutes limits how many more are made"
        workspace.listen(Note(f"The first clearing took {seconds:.0f} s; {advice}."))

    def solve(workspace: Workspace, clock: Clock) -> Content:
        problem = pose(
            fleet,
            market,
            workspace,
            margin=max(method.scheme.epsilon if method else 0.0, 0.1),
            tolerance=settings.curve_tolerance,
            seed=settings.seed,
        )
        search = plan.carry_out(problem, clock) if plan else None
        baselines = compare(problem, settings.baselines, settings.baseline)
        name, answer = ("scheme", search.best) if search else _best_of(baselines)
        if not answer.decision.any():
            workspace.listen(Note("No arbitrage was found to pay, so the battery stays idle."))
        off = {error: _priced(problem, (1 + error) * answer.decision) for error in _DELIVERY_ERRORS}
        again = under_other_seeds(problem, answer, settings.solver_seeds)
        rival = baselines["competitive"].verified if "competitive" in baselines else None
        impact = impact_of(market, answer, {"a competitive battery": rival} if rival else {})
        for note in impact.notes() if impact else ():
            workspace.listen(Note(note))
        storage = StorageFindings(inputs, problem.idle_prices(), impact, off, problem.curves, again)
        return tabulate(Findings(inputs.title, name, answer, search, baselines, storage))

    return Task(solve, inputs.checksums)


def _priced(problem: StorageProblem, decision: Array) -> Verified | None:
    try:
        return problem.verify(decision)
    except NotConverged as error:
        problem.workspace.listen(Note(f"A schedule with its power 1 % off has no prices. {error}"))
        return None


def _best_of(baselines: dict[str, Comparison]) -> tuple[str, Verified]:
    verified = [(name, found.verified) for name, found in baselines.items() if found.verified]
    if not verified:
        reasons = " ".join(f"{name}: {c.reason or c.status}" for name, c in baselines.items())
        raise PricemakerError(f"No baseline gave a schedule that clears. {reasons}")
    return max(verified, key=lambda pair: round(pair[1].profit, 4))  # a tie goes to the first
