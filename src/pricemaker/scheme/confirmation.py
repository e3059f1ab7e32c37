"""The end of a search: clear its answer afresh, past the journal and the cache.

A search reports the best that it has seen. That is too much if the follower has changed since its
answers were stored, or if they are noisy, as the best is then the luckiest draw.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import isclose

import numpy as np

from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import NotConverged
from pricemaker.runtime.events import Note
from pricemaker.scheme.oracle import NoOutcome, Oracle, resting_decision
from pricemaker.scheme.results import SearchResult, Verified

_ATTEMPTS = 3  # at a clearing on which the solver fails
_NOISY_CLEARINGS = 10  # over which a profit that does not repeat itself is averaged


@dataclass(frozen=True)
class Confirmed:
    """An ``answer`` whose outcome and profit come from fresh clearings, and the number made.

    If the follower does not repeat itself, they are means, and the profit has a ``standard_error``.
    """

    answer: Verified
    clearings: int
    standard_error: float | None = None

    def ending(self, search: SearchResult, oracle: Oracle) -> SearchResult:
        """Return the result of a search with this answer, and with all of the oracle's work."""
        return replace(
            search,
            **vars(self.answer),
            clearings=oracle.clearings,
            solves=oracle.solves,
            fresh_clearings=self.clearings,
            standard_error=self.standard_error,
        )


def confirm(oracle: Oracle, seen: Sequence[Verified]) -> Confirmed:
    """Clear the best of the decisions ``seen`` afresh, and tell the user if its profit differs.

    One clearing is made if it agrees. Otherwise a second shows whether the follower is noisy or has
    changed. Noise is averaged. After a change, the answer is the best by fresh clearings of that
    decision, the others seen and the resting decision.
    """
    best, *others = sorted(seen, key=lambda one: -one.profit)
    fresh = _FreshClearings(oracle)
    (first,) = fresh.of([best.decision])
    if first and _agree(first, best):
        return Confirmed(first, fresh.count)
    (second,) = fresh.of([best.decision])
    if not _agree(first, second):
        more = fresh.of([best.decision] * (_NOISY_CLEARINGS - 2))
        return _averaged(oracle, best, [first, second, *more], fresh.count)
    decisions = [one.decision for one in others] + [resting_decision(oracle.leader)]
    cleared = [one for one in (first, *fresh.of(decisions)) if one]
    now = f"give {first.profit:z,.2f}" if first else "have no outcome"
    change = (
        f"The market has changed, or gave a wrong answer: the best decision earned "
        f"{best.profit:z,.2f} in the search, and two fresh clearings of it {now}."
    )
    advice = "To search the market as it is now, start a new run, and change any fingerprint."
    if not cleared:
        raise NoOutcome(f"{change} {advice}")
    count = f"The result is the best of {len(cleared)} decisions that were cleared afresh."
    oracle.workspace.listen(Note(f"{change} {count} {advice}"))
    return Confirmed(max(cleared, key=lambda one: one.profit), fresh.count)


def _agree(one: Verified | None, other: Verified | None) -> bool:
    if one is None or other is None:
        return one is other
    return isclose(one.profit, other.profit, rel_tol=1e-5, abs_tol=1e-6)


def _averaged(
    oracle: Oracle, seen: Verified, draws: Sequence[Verified | None], clearings: int
) -> Confirmed:
    """Return the mean of the ``draws`` that have an outcome. The search's own is not among them."""
    cleared = [one for one in draws if one]
    profits = np.array([one.profit for one in cleared])
    error = float(profits.std(ddof=1) / np.sqrt(len(profits))) if len(profits) > 1 else None
    outcome = np.mean([one.outcome for one in cleared], axis=0)
    lost = len(draws) - len(cleared)
    oracle.workspace.listen(
        Note(
            f"The market's answers do not repeat: the best decision earned {seen.profit:z,.2f} in "
            f"the search, and from {profits.min():z,.2f} to {profits.max():z,.2f} in "
            f"{len(cleared)} fresh clearings, whose mean is reported."
            + f" {lost} more had no outcome."
            * bool(lost)
            + " Every other profit is a single draw. Fix the market's random seed if you can, "
            "since the search takes its noise for gains."
        )
    )
    mean = Verified(seen.decision, outcome, float(profits.mean()), cleared[0].record)
    return Confirmed(mean, clearings, error)


class _FreshClearings:
    """Clears decisions on an oracle's follower, without any store, and keeps their ``count``."""

    def __init__(self, oracle: Oracle) -> None:
        self._oracle, self.count = oracle, 0

    def of(self, decisions: Sequence[Array]) -> list[Verified | None]:
        """Return each decision's clearing, or None where it has no outcome.

        A solver that keeps failing raises ``NotConverged``, so the run stops and can be resumed.
        """
        found, pending = dict[int, Verified | None](), list(range(len(decisions)))
        for _ in range(_ATTEMPTS):
            answers = self._oracle.afresh([decisions[n] for n in pending])
            self.count += len(pending)
            found |= {n: x for n, x in zip(pending, answers, strict=True) if not isinstance(x, str)}
            if not (pending := [n for n in pending if n not in found]):
                return [found[n] for n in range(len(decisions))]
        cause = next(one for one in answers if isinstance(one, str))
        raise NotConverged(
            f"The answer could not be cleared afresh in {_ATTEMPTS} attempts, so no profit is "
            f"verified. {cause} Once that is mended, resume the run."
        )
