"""A bilevel problem as the scheme sees it: a leader that decides and a follower that responds.

A *decision* is an array of shape (channels, steps); for storage, MW for each battery and step.
An *outcome* is an array of shape (outputs, steps); for a market, the price at each battery.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np

from pricemaker.runtime.arrays import Array, Box
from pricemaker.runtime.errors import InputError, UnusableOutcome


class Leader(Protocol):
    """The upper level of a bilevel problem, which chooses a decision to maximise its profit.

    Subclass it and write ``bounds`` and ``revenue``. Override ``constrain`` to add constraints, and
    also ``cost`` if the decision has one; profit is revenue less cost. A leader with both integer
    variables and nonlinear constraints needs a ``repair`` of its own.

    A decision has the shape (channels, steps), and the follower's outcome has the shape (outputs,
    steps). The leader is sent to worker processes with cloudpickle.

    Example:
        >>> import numpy as np
        >>> from pricemaker import Box, Leader
        >>> class Seller(Leader):
        ...     bounds = Box(np.zeros((1, 2)), np.full((1, 2), 10.0))
        ...     def revenue(self, decision, outcome):
        ...         return (decision * outcome).sum(axis=(-2, -1))
        >>> float(Seller().revenue(np.array([[1.0, 2.0]]), np.array([[20.0, 30.0]])))
        80.0
    """

    @property
    @abstractmethod
    def bounds(self) -> Box:
        """Finite limits on the decision, each of shape (channels, steps)."""

    @abstractmethod
    def revenue(self, decision: Array, outcome: Array) -> Any:
        """Return the part of the profit that depends on the follower (1.1).

        Sum over the last two axes of ``decision`` (..., channels, steps) and ``outcome`` (...,
        outputs, steps). It is called on batches of numbers and on arrays of Pyomo expressions, so
        use only arithmetic.
        """

    def constrain(self, block: Any, decision: Array) -> Any:
        """Add constraints on ``decision``, an array of Pyomo variables, to a Pyomo block.

        The block may also get variables, including binary ones. Returns the same cost as ``cost``,
        as a Pyomo expression.
        """
        return 0.0

    def cost(self, decisions: Array) -> Array:
        """Return the cost of each decision in a batch (..., channels, steps), 0 by default.

        This is the part of the profit that is lost whatever the follower does.
        """
        return np.zeros(decisions.shape[:-2])

    def repair(self, decisions: Array) -> Array:
        """Return a feasible decision near each one of a batch, exactly as it will be reported.

        The default solves for the nearest one in the 1-norm.
        """
        from pricemaker.optim.formulations.decision import nearest_feasible

        return nearest_feasible(self.constrain, self.bounds, decisions)


class Follower(Protocol):
    """The lower level of a bilevel problem, such as a market, which responds to a decision.

    Subclass it and write ``respond``. It is sent to worker processes with cloudpickle. Two optional
    methods save calls: ``respond_smoothly(decision, smoothing, start)`` returns a ``Response`` with
    derivatives, and ``approximate()`` returns a cheaper follower with similar outcomes.

    Attributes:
        independent_steps: Whether a step's outcome depends on that step's decision alone. The
            default is False.
        fingerprint: A string that changes whenever the responses do, under which they are cached.
            With None, the default, they are never cached.

    Example:
        >>> import numpy as np
        >>> from pricemaker import Follower
        >>> class Exchange(Follower):
        ...     independent_steps = True
        ...     def respond(self, decision):  # MW bought, to prices in $/MWh
        ...         return np.array([[20.0, 50.0]]) + 0.5 * decision
        >>> Exchange().respond(np.array([[10.0, -10.0]]))
        array([[25., 45.]])
    """

    independent_steps: bool = False
    """Whether the outcome in a step depends on the decision in that step alone."""

    fingerprint: str | None = None
    """A digest of all that determines the responses. With None they are never cached."""

    @abstractmethod
    def respond(self, decision: Array) -> Array | None:
        """Return the outcome (outputs, steps) of a decision (channels, steps).

        It must not depend on earlier calls. Return None if there is no outcome. If a solver fails,
        raise an exception instead, since None is stored as an answer. NaN counts as a failure on
        this one decision.
        """

    def solves(self, decision: Array) -> int:
        """Return how many optimisation problems a response to this decision solves."""
        return 1


@runtime_checkable
class Recording(Protocol):
    """A follower whose responses are too costly to repeat, so a record of each is stored.

    The unit commitment market records its commitment, to settle a schedule without a second MILP.
    """

    def respond_with_record(self, decision: Array) -> tuple[Array, Array] | None:
        """Return the outcome and its record, an array of the same shape for every decision."""


@dataclass(frozen=True)
class Response:
    """A follower's smoothed outcome with its derivative, as ``respond_smoothly`` returns it.

    Args:
        outcome: The smoothed outcome, of shape (outputs, steps).
        jacobian: Its derivative, of shape (outputs × steps, channels × steps): a row for each entry
            of the flattened outcome, and a column for each entry of the flattened decision.
        cost: The follower's optimal cost, in the profit's unit. The ``competitive`` baseline uses
            it. The default is None.
        start: An array of numbers, such as a solver's point, that a later call gets back as its
            warm start. The default is None.

    Example:
        >>> import numpy as np
        >>> from pricemaker import Follower, Response
        >>> class Exchange(Follower):
        ...     slopes = np.array([[0.5, 0.1], [0.1, 0.5]])  # $/MWh for each MW
        ...     def respond(self, decision):
        ...         return np.array([[20.0, 50.0]]) + decision @ self.slopes
        ...     def respond_smoothly(self, decision, smoothing, start):
        ...         return Response(self.respond(decision), self.slopes)
        >>> Exchange().respond_smoothly(np.array([[10.0, 0.0]]), 1.0, None).outcome
        array([[25., 51.]])
    """

    outcome: Array
    jacobian: Array
    cost: float | None = None
    start: Array | None = None


@dataclass(frozen=True, kw_only=True)
class SecondOrderResponse(Response):
    """A ``Response`` that also gives the outcome's second derivative, in factored form.

    That derivative is −Σ b ⊗ b ⊗ b over the rows b of ``second_order``. It is the part that the
    smoothed limits cause, which on a DC market is all of it. AC flows add a little of their own.
    """

    second_order: Array


def check_outcome(outcome: Array, limit: float, follower: object) -> None:
    """Raise ``UnusableOutcome`` if an outcome has NaN, or a number as large as ``limit``."""
    for at in np.argwhere(~(np.abs(outcome) < limit))[:1]:
        raise UnusableOutcome(
            f"{type(follower).__name__} gave {outcome[tuple(at)]:g} in step {at[-1] + 1}, which is "
            "no usable answer."
        )


def is_smoothable(follower: Follower) -> bool:
    """Tell whether the follower offers ``respond_smoothly(decision, smoothing, start)``.

    That method returns a ``Response``. ``smoothing`` is in the profit's unit, and the outcome nears
    the real one as it falls. A follower can withdraw the method with ``can_smooth = False``.
    """
    return hasattr(follower, "respond_smoothly") and getattr(follower, "can_smooth", True)


def respond_smoothly(
    follower: Any, decision: Array, smoothing: float, start: Array | None
) -> Response | None:
    """Call the follower's ``respond_smoothly`` and check the types and shapes of its answer.

    Returns None if there is no answer, or if it is not finite.
    """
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
    """Return the cheaper, similar follower that ``approximate()`` gives, or None without one."""
    if not hasattr(follower, "approximate") or (cheap := follower.approximate()) is None:
        return None
    if not hasattr(cheap, "respond"):
        raise InputError("approximate must return a pricemaker.Follower or None. Correct it.")
    return cheap


def profit(leader: Leader, decisions: Array, outcomes: Array) -> Array:
    """Return revenue less cost for each decision of a batch. It is NaN where the outcome is."""
    return np.asarray(leader.revenue(decisions, outcomes) - leader.cost(decisions), dtype=float)
