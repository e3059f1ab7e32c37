"""What the baselines that search the real market share: their start, and what they report."""

from pricemaker.baselines.base import NoSolution, Proposal
from pricemaker.baselines.exact import uncoupled
from pricemaker.baselines.settings import BaselineSettings
from pricemaker.bidding.problem import StorageProblem
from pricemaker.scheme.history import Verified
from pricemaker.scheme.oracle import Oracle
from pricemaker.scheme.start import clear_start


def begin(problem: StorageProblem, settings: BaselineSettings) -> tuple[Oracle, Verified]:
    """At the best point on the way from an idle battery to the uncoupled optimum."""
    oracle = problem.oracle()
    # Where the curves hold the answer already, starting from it would measure nothing.
    helped = problem.curves and not problem.separable
    clear_start(oracle, uncoupled(problem, settings).decision if helped else None)
    if oracle.best is None:
        raise NoSolution("Its starting schedule does not clear.")
    return oracle, oracle.best


def conclude(oracle: Oracle, **details: str) -> Proposal:
    assert oracle.best is not None
    oracle.report_failures()
    return Proposal(
        oracle.best.decision,
        None,
        {**details, "clearings": oracle.clearings, "trace": oracle.trace},
    )
