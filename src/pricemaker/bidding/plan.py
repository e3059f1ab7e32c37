"""How the scheme goes about a storage problem: where its labels, start and guide come from."""

from dataclasses import replace

from pricemaker.bidding.commitments import follow_commitments
from pricemaker.bidding.problem import StorageProblem, is_separable, labels_from_curves
from pricemaker.events import Note
from pricemaker.market.base import Market, cut_short_note
from pricemaker.market.commitment import CommitmentMarket
from pricemaker.scheme.clock import Clock
from pricemaker.scheme.history import SearchResult
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.plan import Aids, Plan
from pricemaker.scheme.settings import Method
from pricemaker.solvers.base import Solver
from pricemaker.storage.fleet import Fleet


class StoragePlan:
    """Curves label the samples where they describe the market, and elsewhere serve the warm-up."""

    def __init__(
        self, fleet: Fleet, market: Market, method: Method, labels: str, solver: Solver | None
    ) -> None:
        separable = is_separable(fleet, market)
        self._aids = Aids(
            stand_in=labels_from_curves(fleet, market, labels),
            rough_stand_in=not separable and market.uncoupled() is not None,
            guide=follow_commitments if isinstance(market, CommitmentMarket) else None,
        )
        self._plan = Plan(fleet, market, method, solver, self._aids)
        # Prices soar at the edge of what clears, and would swamp a squared error.
        self._without_spikes = method.surrogate.loss == "mse"

    def carry_out(self, problem: StorageProblem, clock: Clock) -> SearchResult:
        curves, stand_in = problem.curves, None
        if self._aids.stand_in and curves:
            stand_in = replace(curves, without_spikes=self._without_spikes)
        oracle = Oracle(problem.fleet, problem.market, problem.workspace, stand_in)
        found = self._plan.carry_out(oracle, clock, curves if self._aids.rough_stand_in else None)
        if count := sum(problem.market.was_cut_short(one.record) for one in oracle.recorded):
            problem.workspace.listen(Note(cut_short_note(f"in {count} of the search's clearings")))
        return found
