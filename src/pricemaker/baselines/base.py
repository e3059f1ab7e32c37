"""What all baselines share: the proposal that they return, and the errors that they raise."""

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
    """A baseline's schedule, before it is repaired and cleared on the real market.

    ``decision`` is in MW, purchases positive, of shape (channels, steps).
    ``expected`` is the profit in $ in the baseline's own model, or None if it predicts none.
    ``details`` go into result.json. ``impact`` is the share of the battery's effect on prices that
    it reckons with when its powers are put on a market's tick, or None for the nearest powers.
    """

    decision: Array
    expected: float | None
    details: dict[str, Any] = field(default_factory=dict)
    caveat: str | None = None  # why it may fall short of what its name promises
    impact: float | None = None


class NoSolution(PricemakerError):
    """The baseline ran and found nothing."""


class NotApplicable(PricemakerError):
    """The baseline cannot express this study."""


def check_energy_only(problem: StorageProblem) -> None:
    """Raise ``NotApplicable`` for a baseline whose own model of the market has no reserve."""
    if problem.fleet.reserves:
        raise NotApplicable("Its model of the market has no reserve.")


def uncoupled_case(problem: StorageProblem) -> Case:
    """Return the case of the nearest market with independent steps, for a baseline to model.

    Raises ``NotApplicable`` if the market has no grid data, as with a user's own market.
    """
    check_energy_only(problem)
    market = problem.market.uncoupled()
    if not isinstance(market, HourlyMarket):
        raise NotApplicable("It needs the network, which this market does not show.")
    return market.case
