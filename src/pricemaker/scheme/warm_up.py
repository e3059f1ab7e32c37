"""A search on a cheap copy of the follower, whose answer is where the real search starts."""

from dataclasses import replace

from pricemaker.arrays import Array
from pricemaker.events import Progress
from pricemaker.problem import Follower, Leader
from pricemaker.scheme.admission import BudgetTooSmall, admit
from pricemaker.scheme.clock import Clock
from pricemaker.scheme.oracle import Oracle, StandIn
from pricemaker.scheme.search import NoOutcome, Search
from pricemaker.scheme.settings import Method
from pricemaker.workspace import Workspace

_ITERATIONS_ON_STAND_IN, _ITERATIONS = 4, 8


class WarmUp:
    """It costs no clearing. With ``stand_in``, the copy labels whole batches for free."""

    def __init__(self, leader: Leader, method: Method, *, stand_in: bool) -> None:
        scheme, most = method.scheme, _ITERATIONS_ON_STAND_IN if stand_in else _ITERATIONS
        limits = {
            "max_iterations": min(scheme.max_iterations or most, most),
            "max_clearings": None,
            "max_minutes": scheme.max_minutes and scheme.max_minutes / 4,
        }
        self._method = method.model_copy(update={"scheme": scheme.model_copy(update=limits)})
        self._rules = admit(leader, self._method, independent=stand_in, stand_in=stand_in)

    def run(
        self, real: Oracle, copy: Follower, stand_in: StandIn | None, clock: Clock
    ) -> Array | None:
        workspace = real.workspace

        def relay(event: object) -> None:  # its profits are not real, so only its progress is told
            if isinstance(event, Progress):
                workspace.listen(replace(event, stage=f"Warm-up: {event.stage.lower()}"))

        place = Workspace(workspace.pool, workspace.journal / "warm-up", listen=relay)
        oracle = Oracle(real.leader, copy, place, stand_in)
        try:
            return Search(oracle, self._rules, self._method, clock).run().decision
        except (BudgetTooSmall, NoOutcome):
            return None
