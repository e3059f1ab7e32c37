"""The guide under uncertainty: Newton steps on the mean of a panel's smoothed markets.

The smoothing is not faded out. That would fit the price steps of these very scenarios, and earn
nothing more on others.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from pricemaker.arrays import Array
from pricemaker.events import Progress
from pricemaker.hedging.outlook import Outlook, Trial, market_in
from pricemaker.hedging.risk import Risk
from pricemaker.market.base import NetworkMarket
from pricemaker.parallel.pool import PerProcess
from pricemaker.problem import BentResponse, Follower, Response, profit, respond_smoothly
from pricemaker.scenarios.scenario import Scenario, weights_of
from pricemaker.scheme.ascent import Ascent, Position
from pricemaker.scheme.history import Verified
from pricemaker.scheme.sharpening import typical_revenue
from pricemaker.storage.fleet import Fleet
from pricemaker.store import Bundle, Store, digest

_STAGE = "Smoothed scenarios"
_SMOOTHINGS = 5e-3, 1.6e-3  # of a step's typical revenue
_SOLVES_A_STAGE = 6  # of each scenario
_REACH = 1 / 6  # of half the range, for the first step


def follow_panel(
    outlook: Outlook, fleet: Fleet, risk: Risk, start: Trial, clearings: float, journal: Store
) -> Array | None:
    """From the schedule of ``start``, on the scenarios in which that cleared."""
    panel = [s for s, cleared in zip(start.scenarios, start.cleared, strict=True) if cleared]
    most = int(min(_SOLVES_A_STAGE, clearings / len(_SMOOTHINGS) / max(len(panel), 1)))
    if not panel or most < 2:
        return None
    origin = Verified(start.decisions[start.cleared][0], start.mean_prices, start.mean)
    name = digest(outlook.market.fingerprint, origin.decision, panel, most)
    found = journal.recall(name, partial(_climb, _Mean(outlook, fleet, risk, panel), origin, most))
    outlook.clearings += int(found["solves"])
    outlook.solves += int(found["solves"])
    return found.get("decision")


class _Mean(Follower):
    """Weighted so that the profit is the risk's value."""

    def __init__(
        self, outlook: Outlook, fleet: Fleet, risk: Risk, panel: Sequence[Scenario]
    ) -> None:
        self.outlook, self.fleet, self._risk, self._panel = outlook, fleet, risk, panel
        self.count = 0

    def respond(self, decision: Array) -> Array | None:
        trial = self.outlook.trial(self.fleet, decision, self._panel, _STAGE)
        return trial.mean_prices if trial.cleared.all() else None

    def respond_smoothly(
        self, decision: Array, smoothing: float, start: Array | None
    ) -> Response | None:
        """A scenario that has no answer to the very first call is left out."""
        starts = [None] * len(self._panel) if start is None else start
        tasks = [(s, decision, smoothing, own) for s, own in zip(self._panel, starts, strict=True)]
        answers: list[Any] = self.outlook.map(_respond, tasks)
        if not self.count and any(answers):
            self._panel = [s for s, answer in zip(self._panel, answers, strict=True) if answer]
            answers = list(filter(None, answers))
        self.count += len(tasks)
        if not all(answers):
            return None
        outcomes = np.array([answer.outcome for answer in answers])
        profits = profit(self.fleet, decision[None], outcomes)
        weights = self._risk.weights(profits, weights_of(self._panel))
        return BentResponse(
            np.tensordot(weights, outcomes, 1),
            np.tensordot(weights, [answer.jacobian for answer in answers], 1),
            start=np.array([answer.start for answer in answers]),
            bends=np.vstack([np.cbrt(w) * a.bends for w, a in zip(weights, answers, strict=True)]),
        )


def _climb(mean: _Mean, origin: Verified, most: int) -> Bundle:
    fleet, listen, found = mean.fleet, mean.outlook.workspace.listen, {}
    ascent, typical = Ascent(fleet, mean, origin.outcome, True), typical_revenue(fleet, origin)
    here = Position(origin.decision, _REACH * float(fleet.bounds.half_width.max()))
    listen(Progress(_STAGE, 0, len(_SMOOTHINGS)))
    for number, share in enumerate(_SMOOTHINGS, 1):
        if reached := ascent.climb(here, None, share * typical, most)[0]:
            here, found = reached, {"decision": reached.decision}
        listen(Progress(_STAGE, number, len(_SMOOTHINGS)))
    return found | {"solves": np.array(mean.count)}


def _respond(shared: PerProcess[NetworkMarket], scenario: Scenario, *call: Any) -> Response | None:
    return respond_smoothly(market_in(shared, scenario), *call)
