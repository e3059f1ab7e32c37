"""A bilevel problem as the scheme sees it: a leader that decides and a follower that responds.

A *decision* is an array of shape (channels, steps); for storage, MW for each battery and step.
An *outcome* is an array of shape (outputs, steps); for a market, the price at each battery.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np

from pricemaker.runtime.arrays import Array, Box
from pricemaker.runtime.errors import InputError


class Leader(Protocol):
    """The upper level. Subclass it and write ``bounds`` and ``revenue``; the rest has defaults."""

    @property
    @abstractmethod
    def bounds(self) -> Box:
        """Finite limits on the decision."""

    @abstractmethod
    def revenue(self, decision: Array, outcome: Array) -> Any:
        """The part of the profit that depends on the follower (1.1), summed over the last two axes.

        It is called on batches of numbers and on arrays of symbols, so use arithmetic alone.
        """

    def constrain(self, block: Any, decision: Array) -> Any:
        """Add constraints on ``decision``, an array of Pyomo variables, to a Pyomo block.

        Returns ``cost`` as a Pyomo expression.
        """
        return 0.0

    def cost(self, decisions: Array) -> Array:
        """The part of the profit lost whatever the follower does, for a batch of decisions."""
        return np.zeros(decisions.shape[:-2])

    def repair(self, decisions: Array) -> Array:
        """A feasible decision near each one of a batch, exactly as it will be reported."""
        from pricemaker.optim.formulations.decision import nearest_feasible

        return nearest_feasible(self.constrain, self.bounds, decisions)


class Follower(Protocol):
    """The lower level. Subclass it and write ``respond``."""

    independent_steps: bool = False
    """Whether the outcome in a step depends on the decision in that step alone."""

    fingerprint: str | None = None
    """A digest of all that determines the responses. With None they are never cached."""

    @abstractmethod
    def respond(self, decision: Array) -> Array | None:
        """The outcome, or None if there is none. It must not depend on earlier calls."""

    def solves(self, decision: Array) -> int:
        """How many optimisation problems a response to this decision solves."""
        return 1


@runtime_checkable
class Recording(Protocol):
    """A follower whose responses are too costly to repeat, and leave a record that is kept."""

    def respond_with_record(self, decision: Array) -> tuple[Array, Array] | None:
        """The outcome, and an array of one shape for all decisions."""


@dataclass(frozen=True)
class Response:
    """An outcome with its ``jacobian``: a row for each of its entries, a column for the decision's.

    ``cost`` is the follower's optimal cost. ``start`` is handed to the next call, to speed it up.
    """

    outcome: Array
    jacobian: Array
    cost: float | None = None
    start: Array | None = None


@dataclass(frozen=True, kw_only=True)
class SecondOrderResponse(Response):
    """The outcome's second derivative is −Σ b ⊗ b ⊗ b over the rows b of ``second_order``."""

    second_order: Array


def is_smoothable(follower: Follower) -> bool:
    """Whether it has ``respond_smoothly(decision, smoothing, start)``, which gives a ``Response``.

    ``smoothing`` is in the profit's unit, and the outcome nears the real one as it falls.
    """
    return hasattr(follower, "respond_smoothly") and getattr(follower, "can_smooth", True)


def respond_smoothly(
    follower: Any, decision: Array, smoothing: float, start: Array | None
) -> Response | None:
    """The follower's smooth answer, checked. One that is not finite counts as none."""
    answer = follower.respond_smoothly(decision.copy(), smoothing, start)
    if answer is None:
        return None
    if not isinstance(answer, Response):
        raise InputError("respond_smoothly must return a pricemaker.Response or None. Correct it.")
    outcome, jacobian = (np.asarray(x, dtype=float) for x in (answer.outcome, answer.jacobian))
    if outcome.shape[1:] != decision.shape[1:] or jacobian.shape != (outcome.size, decision.size):
        raise InputError(
            f"respond_smoothly gave an outcome of shape {outcome.shape} and a jacobian of shape "
            f"{jacobian.shape}. Give (outputs, {decision.shape[1]}) and "
            f"(outputs × {decision.shape[1]}, {decision.size})."
        )
    if not (answer.start is None or np.asarray(answer.start).dtype.kind in "biuf"):
        raise InputError("A Response's start is stored, so it must be an array of numbers or None.")
    finite = np.isfinite(outcome).all() and np.isfinite(jacobian).all()
    return replace(answer, outcome=outcome, jacobian=jacobian) if finite else None


def approximation_of(follower: Follower) -> Follower | None:
    """What its optional ``approximate()`` gives: a cheaper follower with similar outcomes."""
    if not hasattr(follower, "approximate") or (cheap := follower.approximate()) is None:
        return None
    if not hasattr(cheap, "respond"):
        raise InputError("approximate must return a pricemaker.Follower or None. Correct it.")
    return cheap


def profit(leader: Leader, decisions: Array, outcomes: Array) -> Array:
    """Revenue less cost for a batch; NaN where the outcome is."""
    return np.asarray(leader.revenue(decisions, outcomes) - leader.cost(decisions), dtype=float)
