"""What is known of a follower beyond its outcomes, from which a plan is built."""

from collections.abc import Callable
from dataclasses import dataclass

from pricemaker.scheme.oracle import Oracle

NEGLIGIBLE_GAIN = 1e-4  # of the profit: a smaller gain is not worth more clearings

Guide = Callable[[Oracle, Callable[[], float]], bool]
"""Improves ``oracle.best`` without a network, from the follower's derivatives or commitments.

Its second argument returns how many more decisions may be verified. It returns False if the
follower gave it nothing to work with, and the search then continues as if there were no guide.
"""


@dataclass(frozen=True)
class Structure:
    """What the caller knows of a follower, beyond the methods that the follower has itself.

    Attributes:
        free_labels: The oracle has a stand-in that labels samples at no cost in clearings.
        rough_stand_in: There is such a stand-in, but it is accurate enough only for a warm-up.
        guide: A guide to use in place of the continuation on the smoothed follower.
        guide_last: The networks seldom leave that guide's answer, so it runs after their search.
        scenarios: Verifying a decision takes a clearing in each of several scenarios.
        square: The outcome has the decision's shape, as a battery's prices do.
        smooth_steps: So many steps, such as the quarters of an hour, should move as one.
        answers_any: The follower answers any decision within the leader's bounds, feasible or not.
        spent: The fewest clearings of the budget that the caller spends on a stand-in.
    """

    free_labels: bool = False
    rough_stand_in: bool = False
    guide: Guide | None = None
    guide_last: bool = False
    scenarios: bool = False
    square: bool = False
    smooth_steps: int = 1
    answers_any: bool = False
    spent: int = 0


NOTHING_KNOWN = Structure()
