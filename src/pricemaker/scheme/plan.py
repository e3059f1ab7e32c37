"""Which rules and which start a search gets, by what its follower offers."""

from dataclasses import dataclass
from typing import Any

from pricemaker.problem import Follower, Leader, approximation_of, is_smoothable
from pricemaker.scheme.admission import admit
from pricemaker.scheme.clock import Clock
from pricemaker.scheme.history import SearchResult
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.rules import Guide
from pricemaker.scheme.search import Search
from pricemaker.scheme.settings import Method
from pricemaker.scheme.sharpening import follow_smoothed
from pricemaker.scheme.warm_up import WarmUp
from pricemaker.solvers.base import Solver
from pricemaker.store import Store


@dataclass(frozen=True)
class Aids:
    """What a caller will bring, beyond the follower's own extras.

    A ``stand_in`` for the follower labels the samples. A ``rough_stand_in`` is fit only for a
    warm-up. A ``guide`` takes the place of the smoothed follower.
    """

    stand_in: bool = False
    rough_stand_in: bool = False
    guide: Guide | None = None


class Plan:
    """Made before any solve, so that a search which cannot run is refused at once."""

    def __init__(
        self,
        leader: Leader,
        follower: Follower,
        method: Method,
        solver: Solver | None = None,
        aids: Aids = Aids(),
    ) -> None:
        self._method, self._solver, adaptive = method, solver, method.scheme.rules == "adaptive"
        guided = adaptive and method.scheme.guided and not aids.stand_in
        guide = aids.guide or (follow_smoothed if is_smoothable(follower) else None)
        self._copy = approximation_of(follower) if guided else None
        self._warm_up = None
        if adaptive and (aids.rough_stand_in or self._copy is not None):
            self._warm_up = WarmUp(leader, method, stand_in=aids.rough_stand_in)
        self._rules = admit(
            leader,
            method,
            independent=follower.independent_steps,
            stand_in=aids.stand_in,
            hint=self._warm_up is not None,
            guide=guide if guided else None,
        )

    def carry_out(self, oracle: Oracle, clock: Clock, rough: Any = None) -> SearchResult:
        """``rough`` is the rough stand-in, which must be a follower too."""
        guided, hint = _may_be_guided(oracle.workspace.journal), None
        copy = self._copy if guided and rough is None else rough
        if self._warm_up and copy is not None:
            hint = self._warm_up.run(oracle, copy, rough, clock)
        rules = self._rules if guided else self._rules.unguided or self._rules
        return Search(oracle, rules, self._method, clock, self._solver).run(hint)


def _may_be_guided(journal: Store) -> bool:
    """A search that was begun by a release without guides goes on without them."""
    begun = (journal / "warm-up").exists() or (journal / "iteration-1").exists()
    return bool(journal.recall("plan", lambda: {"guided": not begun})["guided"])
