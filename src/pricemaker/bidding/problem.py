"""The bidding problem of one scenario, (1.1) to (1.6), and the plan of the scheme for it.

``build_problem`` traces the price curves and limits the batteries to the powers that clear. Both
the scheme and the baselines are given the resulting ``StorageProblem``.
"""

from dataclasses import dataclass, replace
from functools import singledispatch
from math import inf

import numpy as np

from pricemaker.bidding.best_responses import follow_responses
from pricemaker.bidding.commitment_guide import follow_commitments
from pricemaker.market.base import Market, cut_short_note
from pricemaker.market.commitment.market import CommitmentMarket
from pricemaker.market.curves.price_curves import PriceCurves
from pricemaker.market.curves.tracing import FEWEST_CLEARINGS, trace_curves
from pricemaker.market.rivals import ExchangeWithRivals
from pricemaker.optim.solvers.base import Solver
from pricemaker.runtime.arrays import Array, Box
from pricemaker.runtime.errors import NotConverged
from pricemaker.runtime.events import Listener, Note
from pricemaker.runtime.store import Store
from pricemaker.runtime.workspace import Workspace
from pricemaker.scheme.budget import Clock
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.plan import plan_of
from pricemaker.scheme.results import SearchResult, Verified
from pricemaker.scheme.settings import Method
from pricemaker.scheme.structure import Guide, Structure
from pricemaker.storage.fleet import Fleet


@dataclass(frozen=True)
class StorageProblem:
    """A fleet and its market, which has been checked to clear with the batteries idle.

    ``curves`` are the price curves of the market without its coupling between steps, or None if it
    has no such form. Each is one channel's, with the others idle.
    """

    fleet: Fleet
    market: Market
    curves: PriceCurves | None
    workspace: Workspace
    seed: int = 0

    @property
    def separable(self) -> bool:
        return is_separable(self.fleet, self.market)

    def oracle(self) -> Oracle:
        return Oracle(self.fleet, self.market, self.workspace)

    def idle_prices(self) -> Array:
        """Return the prices with the batteries idle, of shape (channels, steps)."""
        oracle = Oracle(self.fleet, self.market, self.market.for_pricing(self.workspace))
        idle, _ = oracle.label(np.zeros((1, *self.fleet.bounds.lower.shape)), "Pricing")
        if not len(idle):
            raise NotConverged(" ".join(["The idle market gave no prices.", *oracle.failures]))
        return idle.outcomes[0]

    def verify(self, decision: Array) -> Verified | None:
        """Repair a schedule and price it on the real market; None if that does not clear."""
        return self.price(self.repair(decision))

    def repair(self, decision: Array) -> Array:
        """Return a feasible schedule near this one, in MW of shape (channels, steps)."""
        fleet = self.fleet
        if self.curves and self.separable:  # curves locate the clearing limits only roughly
            fleet = replace(fleet, clearing=self.curves.extent)
        return fleet.repair(decision[None])[0]

    def price(self, decision: Array) -> Verified | None:
        """Clear a feasible schedule as it is on the real market; None if it does not clear."""
        oracle = Oracle(self.fleet, self.market, self.market.for_pricing(self.workspace))
        oracle.verify(decision[None], "Pricing")
        if oracle.failures:
            raise NotConverged(oracle.failures[0])
        return oracle.best


def is_separable(fleet: Fleet, market: Market) -> bool:
    """Return whether one price curve for each step fully describes the real market's prices."""
    return market.independent_steps and len(fleet.channels) == 1


def labels_from_curves(fleet: Fleet, market: Market, labels: str) -> bool:
    """Return whether price curves, and not real clearings, label the training samples."""
    return is_separable(fleet, market) and labels != "market"


def is_traced_by_clearing(market: Market) -> bool:
    """Return whether the market has price curves, and tracing them counts towards the budget."""
    return market.traces_by_clearing and market.uncoupled() is not None


def build_problem(
    fleet: Fleet,
    market: Market,
    workspace: Workspace,
    *,
    margin: float = 0.1,
    tolerance: float = 5e-5,
    seed: int = 0,
    most_clearings: float = inf,
) -> StorageProblem:
    """Trace the price curves, and keep the batteries to the powers that can clear."""
    if (uncoupled := market.uncoupled()) is None:
        return StorageProblem(fleet, market, None, workspace, seed)
    usable = fleet.bounds
    curves = trace_curves(uncoupled, usable, margin, tolerance, workspace, most_clearings)
    if not curves.complete:
        workspace.listen(
            Note(
                f"The budget allows {curves.clearings} clearings for the price curves, which is "
                "too few for curve_tolerance. Raise scheme.max_clearings or scheme.max_minutes."
            )
        )
    _tell_of_errors(np.abs(curves.errors), workspace.listen)
    if len(fleet.batteries) == 1:
        fleet = replace(fleet, clearing=curves.domain)
        _tell_of_narrowing(usable, fleet.bounds, workspace.listen)
    else:  # one battery can make room for another, by as much as it can move itself
        room = np.broadcast_to(2 * curves.extent.half_width.sum(axis=0), usable.lower.shape)
        fleet = replace(fleet, clearing=Box(-room, room))
    fleet.check_reachable()
    return StorageProblem(fleet, market, curves, workspace, seed)


def _tell_of_errors(errors: Array, listen: Listener) -> None:
    if errors.size:
        listen(
            Note(
                f"Against {errors.size} real clearings, the price curves err in revenue by "
                f"{np.sqrt(np.mean(errors**2)):.2g} $/h RMS and {errors.max():.2g} $/h at most."
            )
        )


def _tell_of_narrowing(usable: Box, clearing: Box, listen: Listener) -> None:
    lost = ((clearing.lower - usable.lower) + (usable.upper - clearing.upper))[0]
    if lost.any():
        step = int(np.argmax(lost))
        lower, upper = clearing.lower[0, step], clearing.upper[0, step]
        listen(
            Note(
                f"In {np.count_nonzero(lost)} steps the market clears for only part of the "
                "battery's power range, and the search stays within that part. It is narrowest in "
                f"step {step + 1}: {lower:.4g} to {upper:.4g} MW."
            )
        )


@singledispatch
def own_guide(market: Market) -> Guide | None:
    """Return the guide that is registered for a type of market, in place of the smoothing."""
    return None


own_guide.register(CommitmentMarket, lambda _: follow_commitments)
own_guide.register(ExchangeWithRivals, lambda _: follow_responses)


class StoragePlan:
    """The scheme's ``Plan`` for a storage problem.

    Price curves label the samples where they describe the market fully. Elsewhere they serve only
    for the warm-up.
    """

    def __init__(
        self, fleet: Fleet, market: Market, method: Method, labels: str, solver: Solver | None
    ) -> None:
        separable, guide = is_separable(fleet, market), own_guide(market)
        guide_last = guide is follow_responses  # whose first response is what a warm-up would find
        self._known = Structure(
            free_labels=labels_from_curves(fleet, market, labels),
            rough_stand_in=not (separable or guide_last) and market.uncoupled() is not None,
            guide=guide,
            guide_last=guide_last,
            square=True,
            smooth_steps=fleet.steps_an_hour,
            answers_any=True,
            spent=FEWEST_CLEARINGS * len(fleet.channels) * is_traced_by_clearing(market),
        )
        self.plan, self._scheme = plan_of(fleet, market, method, solver, self._known), method.scheme
        # Prices soar at the edge of what clears, and would swamp a squared error.
        self._without_spikes = self.plan.method.surrogate.loss == "mse"

    def tracing_budget(self, market: Market, journal: Store) -> float:
        """Return the clearings that the price curves may take: at most half of the budget.

        Minutes are converted at the pace of the idle clearing, which the ``journal`` keeps for a
        resumed run.
        """
        scheme = self._scheme
        most = min((scheme.max_clearings or inf) / 2, self.plan.spare_clearings - 1)  # for the end
        if scheme.max_minutes:
            pace = journal.load_or_compute("pace", lambda: {"seconds": market.idle_seconds})
            most = min(most, 60 * scheme.max_minutes / 2 / max(float(pace["seconds"]), 1e-9))
        return float(np.floor(max(most, self._known.spent)))

    def run(self, problem: StorageProblem, clock: Clock) -> SearchResult:
        curves, stand_in = problem.curves, None
        if self._known.free_labels and curves:
            stand_in = replace(curves, without_spikes=self._without_spikes)
        oracle = Oracle(problem.fleet, problem.market, problem.workspace, stand_in)
        oracle.clearings = curves.clearings if curves else 0
        found = self.plan.run(oracle, clock, curves if self._known.rough_stand_in else None)
        if count := sum(problem.market.was_cut_short(one.record) for one in oracle.verified):
            problem.workspace.listen(Note(cut_short_note(f"in {count} of the search's clearings")))
        return found
