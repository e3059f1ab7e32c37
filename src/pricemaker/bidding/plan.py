"""How the scheme goes about a storage problem: where its labels and its start come from."""

from dataclasses import replace

from pricemaker.arrays import Array
from pricemaker.bidding.problem import StorageProblem, is_separable
from pricemaker.events import Progress
from pricemaker.market.base import Market
from pricemaker.scheme.admission import BudgetTooSmall, admit
from pricemaker.scheme.clock import Clock
from pricemaker.scheme.history import SearchResult
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.search import Search
from pricemaker.scheme.settings import Method
from pricemaker.solvers.base import Solver
from pricemaker.storage.fleet import Fleet
from pricemaker.workspace import Workspace

_WARM_UP_ITERATIONS = 4


class Plan:
    """Made before any solve, so that a search which cannot run is refused at once.

    Curves label the samples where they describe the market. Elsewhere the adaptive rules start
    with a *warm-up*: a short search on the uncoupled market's curves, which costs no clearing.
    """

    def __init__(
        self, fleet: Fleet, market: Market, method: Method, labels: str, solver: Solver | None
    ) -> None:
        self._method, self._solver, separable = method, solver, is_separable(fleet, market)
        self._from_curves = separable and labels != "market"
        warm = (
            not separable and method.scheme.rules == "adaptive" and market.uncoupled() is not None
        )
        self._rules = admit(
            fleet,
            method,
            independent=market.independent_steps,
            stand_in=self._from_curves,
            hint=warm,
        )
        self._short = _shortened(method)
        self._warm_rules = (
            admit(fleet, self._short, independent=True, stand_in=True) if warm else None
        )

    def carry_out(self, problem: StorageProblem, clock: Clock) -> SearchResult:
        stand_in = None
        if self._from_curves and problem.curves:
            # Prices soar at the edge of what clears, and would swamp a squared error.
            stand_in = replace(problem.curves, without_spikes=self._method.surrogate.loss == "mse")
        hint = self._warm_up(problem, clock)
        oracle = Oracle(problem.fleet, problem.market, problem.workspace, stand_in)
        return Search(oracle, self._rules, self._method, clock, self._solver).run(hint)

    def _warm_up(self, problem: StorageProblem, clock: Clock) -> Array | None:
        if self._warm_rules is None or problem.curves is None:
            return None
        workspace = problem.workspace

        def relay(event: object) -> None:  # its profits are not real, so only its progress is told
            if isinstance(event, Progress):
                workspace.listen(replace(event, stage=f"Warm-up: {event.stage.lower()}"))

        place = Workspace(workspace.pool, workspace.journal / "warm-up", listen=relay)
        oracle = Oracle(problem.fleet, problem.curves, place, problem.curves)
        try:
            return Search(oracle, self._warm_rules, self._short, clock).run().decision
        except BudgetTooSmall:
            return None


def _shortened(method: Method) -> Method:
    scheme = method.scheme
    limits = {
        "max_iterations": min(scheme.max_iterations or _WARM_UP_ITERATIONS, _WARM_UP_ITERATIONS),
        "max_clearings": None,
        "max_minutes": scheme.max_minutes and scheme.max_minutes / 4,
    }
    return method.model_copy(update={"scheme": scheme.model_copy(update=limits)})
