"""How much of a profit on a commitment market is owed to where the MILP happened to stop."""

from contextlib import suppress
from dataclasses import replace
from statistics import fmean

from pricemaker.bidding.problem import StorageProblem
from pricemaker.errors import NotConverged
from pricemaker.events import Note
from pricemaker.market.base import cut_short_note
from pricemaker.market.commitment import CommitmentMarket
from pricemaker.scheme.history import Verified


def under_other_seeds(
    problem: StorageProblem, answer: Verified, seeds: int
) -> tuple[float | None, ...]:
    """The answer's profit for each of HiGHS's seeds from 1 on; None where it got no prices."""
    market, workspace = problem.market, problem.workspace
    if not (isinstance(market, CommitmentMarket) and answer.decision.any()):
        return ()
    profits: list[float | None] = []
    for seed in range(1, seeds + 1):
        place, found = replace(workspace, journal=workspace.journal / f"solver-seed-{seed}"), None
        with suppress(NotConverged):
            found = replace(problem, market=market.reseeded(seed), workspace=place).verify(
                answer.decision
            )
        if found and market.was_cut_short(found.record):
            workspace.listen(Note(cut_short_note(f"under the solver's seed {seed}")))
        profits.append(found.profit if found else None)
    if priced := [profit for profit in profits if profit is not None]:
        workspace.listen(
            Note(
                f"Under {len(priced)} other seeds of the MILP solver, this schedule earns "
                f"{min(priced):.2f} to {max(priced):.2f} $. The luck of market.mip_gap "
                f"accounts for {answer.profit - fmean(priced):z.2f} $ of the verified profit."
            )
        )
    if missing := len(profits) - len(priced):
        workspace.listen(Note(f"Under {missing} other seeds of the MILP solver it got no prices."))
    return tuple(profits)
