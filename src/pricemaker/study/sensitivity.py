"""How much a known day's profit depends on small errors in the power, and on the MIP gap."""

from contextlib import suppress
from dataclasses import replace
from statistics import fmean
from typing import Any

import numpy as np

from pricemaker.bidding.problem import StorageProblem
from pricemaker.market.base import cut_short_note
from pricemaker.market.commitment.market import CommitmentMarket
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import NotConverged
from pricemaker.runtime.events import Note
from pricemaker.scheme.results import Verified

_DELIVERY_ERRORS = (-0.01, 0.01)


def sensitivities(problem: StorageProblem, answer: Verified, solver_seeds: int) -> dict[str, Any]:
    """Return the entries of result.json on how sensitive the profit of the ``answer`` is.

    The schedule is cleared again with its power 1 % lower and higher, and on a commitment market
    under ``solver_seeds`` other seeds of the MILP solver. If there are price curves, the entries
    include their root-mean-square error.
    """
    if not answer.decision.any():
        problem.workspace.listen(Note("No arbitrage was found to pay, so the battery stays idle."))
    off = {f"{e:+.0%}": _profit_of(problem, (1 + e) * answer.decision) for e in _DELIVERY_ERRORS}
    found: dict[str, Any] = {"profit_with_power_off_by": off}
    if again := profit_by_solver_seed(problem, answer, solver_seeds):
        found["profit_by_solver_seed"] = list(again)
    if problem.curves and problem.curves.errors.size:
        found["curve_error_rms"] = float(np.sqrt(np.mean(problem.curves.errors**2)))
    return found


def _earned(problem: StorageProblem, found: Verified | None) -> float | None:
    return found.profit - float(problem.fleet.final_value(found.decision)) if found else None


def _profit_of(problem: StorageProblem, decision: Array) -> float | None:
    try:
        return _earned(problem, problem.verify(decision))
    except NotConverged as error:
        problem.workspace.listen(Note(f"A schedule with its power 1 % off has no prices. {error}"))
        return None


def profit_by_solver_seed(
    problem: StorageProblem, answer: Verified, seeds: int
) -> tuple[float | None, ...]:
    """Return the answer's profit under each of HiGHS's seeds from 1 on, or None without prices.

    On a commitment market, another seed may stop at another commitment within the MIP gap.
    """
    market, workspace = problem.market, problem.workspace
    if not (isinstance(market, CommitmentMarket) and answer.decision.any()):
        return ()
    profits: list[float | None] = []
    for seed in range(1, seeds + 1):
        own_workspace = workspace / f"solver-seed-{seed}"
        reseeded = replace(problem, market=market.reseeded(seed), workspace=own_workspace)
        found = None
        with suppress(NotConverged):
            found = reseeded.verify(answer.decision)
        if found and market.was_cut_short(found.record):
            workspace.listen(Note(cut_short_note(f"under the solver's seed {seed}")))
        profits.append(_earned(problem, found))
    if priced := [profit for profit in profits if profit is not None]:
        workspace.listen(
            Note(
                f"Under {len(priced)} other seeds of the MILP solver, this schedule earns "
                f"{min(priced):.2f} to {max(priced):.2f} $. The slack in market.mip_gap "
                f"accounts for {answer.profit - fmean(priced):z.2f} $ of the verified profit."
            )
        )
    if missing := len(profits) - len(priced):
        workspace.listen(Note(f"Under {missing} other seeds of the MILP solver it got no prices."))
    return tuple(profits)
