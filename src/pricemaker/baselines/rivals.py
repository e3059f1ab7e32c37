"""Two baselines beside competitive rivals: ``ignoring_rivals`` and ``best_responses``."""

from dataclasses import replace

from pricemaker.baselines.base import NoSolution, NotApplicable, Proposal
from pricemaker.baselines.exact import uncoupled
from pricemaker.baselines.settings import BaselineSettings
from pricemaker.bidding.best_responses import best_response
from pricemaker.bidding.problem import StorageProblem
from pricemaker.market.rivals import ExchangeWithRivals


def ignoring_rivals(problem: StorageProblem, settings: BaselineSettings) -> Proposal:
    """Return the ``uncoupled`` optimum, whose curves are those of the market without the rivals."""
    if not problem.market.has_rivals:
        raise NotApplicable("It needs rivals=competitive.")
    return replace(uncoupled(problem, settings), impact=None)


def best_responses(problem: StorageProblem, settings: BaselineSettings) -> Proposal:
    """Return the best of repeated responses to the rivals' schedule."""
    if not isinstance(problem.market, ExchangeWithRivals):
        raise NotApplicable("It needs rivals=competitive on an exchange.")
    if (found := best_response(problem.fleet, problem.market)) is None:
        raise NoSolution("None of the responses clears.")
    return Proposal(found.decision, None, impact=1.0)
