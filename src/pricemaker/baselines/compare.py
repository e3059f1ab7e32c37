"""Run baselines and price each one's schedule on the real market."""

import json
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from pricemaker.arrays import Array
from pricemaker.baselines.base import NoSolution, NotApplicable, Proposal
from pricemaker.baselines.competitive import competitive
from pricemaker.baselines.dc_bilevel import dc_bilevel
from pricemaker.baselines.direct_search import direct_search
from pricemaker.baselines.exact import exact, uncoupled
from pricemaker.baselines.gradient import gradient
from pricemaker.baselines.price_taker import price_taker
from pricemaker.baselines.settings import BaselineSettings
from pricemaker.baselines.single_level_ac import single_level_ac
from pricemaker.bidding.problem import StorageProblem
from pricemaker.errors import SolverError
from pricemaker.events import Note, Progress
from pricemaker.market.base import cut_short_note
from pricemaker.scheme.history import Verified
from pricemaker.scheme.oracle import stamp_of
from pricemaker.solvers.milp import OutOfTime

BASELINES: dict[str, Callable[[StorageProblem, BaselineSettings], Proposal]] = {
    method.__name__: method
    for method in (
        exact,
        uncoupled,
        price_taker,
        competitive,
        dc_bilevel,
        single_level_ac,
        direct_search,
        gradient,
    )
}


@dataclass(frozen=True)
class Comparison:
    """``status`` is "verified", "does not clear", "no solution", "not applicable" or
    "solver failed".
    """

    status: str
    seconds: float
    reason: str | None = None
    expected_profit: float | None = None
    details: dict[str, Any] = field(default_factory=dict)
    verified: Verified | None = None
    decision: Array | None = None  # feasible, whether it clears or not


def compare(
    problem: StorageProblem, names: Sequence[str] | None, settings: BaselineSettings
) -> dict[str, Comparison]:
    """With no ``names``, the cheap baselines that apply."""
    if names is None:
        on_curves = "exact" if problem.separable else "uncoupled"
        applies = {
            on_curves: problem.curves,
            "price_taker": True,
            "competitive": problem.market.case or problem.separable,
        }
        names = [name for name in applies if applies[name]]
    comparisons = {}
    for name in names:
        problem.workspace.listen(Progress(f"Baseline {name}", 0, 1))
        started = time.perf_counter()
        try:
            found = _compare(problem, name, settings)
        except SolverError as error:
            found = Comparison("solver failed", time.perf_counter() - started, str(error))
        if found.reason and found.status in ("verified", "solver failed"):
            problem.workspace.listen(Note(f"Baseline {name}: {found.reason}"))
        comparisons[name] = found
        problem.workspace.listen(Progress(f"Baseline {name}", 1, 1))
    return comparisons


def _compare(problem: StorageProblem, name: str, settings: BaselineSettings) -> Comparison:
    def propose() -> dict[str, Any]:
        started, bundle = time.perf_counter(), {}
        facts: dict[str, Any]
        try:
            proposal = BASELINES[name](problem, settings)
            bundle["decision"] = proposal.decision
            facts = {"expected_profit": proposal.expected, "details": proposal.details}
            facts["reason"] = proposal.caveat
        except OutOfTime:
            facts = {"status": "no solution", "reason": "It found none in baseline.max_minutes."}
        except NoSolution as error:
            facts = {"status": "no solution", "reason": str(error)}
        except NotApplicable as error:
            facts = {"status": "not applicable", "reason": str(error)}
        return bundle | {"facts": json.dumps(facts | {"seconds": time.perf_counter() - started})}

    journal, stamp = problem.workspace.journal / "baselines", stamp_of(problem.market)
    bundle: Any = journal.load(name)
    if bundle is None or bundle.get("stamp") != stamp:
        journal.save(name, bundle := propose() | {"stamp": stamp})
    facts = json.loads(str(bundle["facts"]))
    if "decision" not in bundle:
        return Comparison(**facts)
    verified = problem.verify(bundle["decision"])
    if verified and problem.market.was_cut_short(verified.record):
        facts["reason"] = " ".join(
            filter(None, (facts["reason"], cut_short_note("for its schedule")))
        )
    if verified:
        return Comparison("verified", verified=verified, decision=verified.decision, **facts)
    decision = problem.fleet.repair(bundle["decision"][None])[0]
    return Comparison("does not clear", decision=decision, **facts)
