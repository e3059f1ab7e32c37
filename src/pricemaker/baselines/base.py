"""What a baseline returns, and what it may ask of a problem."""

from dataclasses import dataclass, field
from typing import Any

from pricemaker.bidding.problem import StorageProblem
from pricemaker.market.case import Case
from pricemaker.market.hourly import HourlyMarket
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import PricemakerError

TIME_RAN_OUT = "Its search was cut short. Raise baseline.max_minutes."


@dataclass(frozen=True)
class Proposal:
    """``expected`` is the profit in the baseline's own model. ``details`` go into result.json."""

    decision: Array
    expected: float | None
    details: dict[str, Any] = field(default_factory=dict)
    caveat: str | None = None  # why it may fall short of what its name promises


class NoSolution(PricemakerError):
    """The baseline ran and found nothing."""


class NotApplicable(PricemakerError):
    """The baseline cannot express this study."""


def uncoupled_case(problem: StorageProblem) -> Case:
    """For a baseline that builds a model of the market, with independent steps."""
    market = problem.market.uncoupled()
    if not isinstance(market, HourlyMarket):
        raise NotApplicable("It needs the network, which this market does not show.")
    return market.case
