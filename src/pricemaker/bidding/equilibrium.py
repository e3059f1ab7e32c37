"""Rounds of best responses between owners of storage, towards a Nash equilibrium in schedules.

All groups first move at once, with damping, for as long as each round halves the gap. Then they
take turns. Every round ends with one real clearing, and with each owner's best response to it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pricemaker.bidding.game import Game, Play
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.events import Progress

EQUILIBRIUM_GAP = 0.01  # up to which a round counts as an equilibrium
# A profit is off by about the square root of the gap. The second is for rounds that take solves.
_TARGET_GAP, _COSTLY_TARGET_GAP = 1e-6, 1e-4
_NO_GAIN = 0.005  # $
_MOST_ROUNDS, _MOST_CHECKS = 40, 3
_PATIENCE, _PATIENCE_WHEN_NEAR = 8, 2  # rounds of turns that do not lower the least gap by a tenth


@dataclass(frozen=True)
class Round:
    """A ``play``, which came about ``in_turns`` or not, and how an owner could leave it.

    ``deviations`` has the clearing of one owner's best response, for each group that may move.
    """

    play: Play
    in_turns: bool
    deviations: dict[int, Play]
    is_checked: bool = False

    @cached_property
    def gains(self) -> dict[int, float]:
        """What one owner of each of those groups could gain alone, in $."""
        return {g: one.value(-1) - self.play.value(g) for g, one in self.deviations.items()}

    @cached_property
    def gaps(self) -> dict[int, float]:
        """Each gain as a share of the owner's profit. One that passes the profit counts as 1."""
        return {
            g: gain / max(abs(float(self.play.profits[g])), gain) if gain > _NO_GAIN else 0.0
            for g, gain in self.gains.items()
        }

    @property
    def gap(self) -> float:
        return max(self.gaps.values())

    def checked(self, game: Game) -> "Round":
        """Return the round with a MILP's responses, where those apply and gain more."""
        more = game.deviations_by_milp(self.play, list(known := self.deviations))
        better = {g: one for g, one in more.items() if one.value(-1) > known[g].value(-1)}
        return replace(self, deviations=known | better, is_checked=True)


@dataclass(frozen=True)
class Rounds:
    """All rounds in order. They have ended in a ``cycle`` of so many, unless that is 0."""

    each: Sequence[Round]
    cycle: int = 0
    is_budget_spent: bool = False

    @property
    def best(self) -> int:
        """The index of the round with the least gap, among the checked ones if there are any."""
        return min(
            range(len(self.each)), key=lambda n: (-self.each[n].is_checked, self.each[n].gap)
        )

    def with_checks(self, game: Game) -> "Rounds":
        """Return the rounds with the least gaps checked. A check can only widen a gap."""
        each = list(self.each)
        for _ in range(_MOST_CHECKS):
            least = int(np.argmin([one.gap for one in each]))
            if each[least].is_checked:
                break
            each[least] = each[least].checked(game)
            if each[least].gap <= EQUILIBRIUM_GAP:
                break
        return replace(self, each=each)


def play_rounds(game: Game, rest: Play, movers: Sequence[int], start: Play | None = None) -> Rounds:
    """Let the groups among the ``movers`` respond to each other until that leads no further.

    They begin with their answers to the play at ``rest``, or at the schedules of a ``start``.
    """
    if start:
        play = game.moved(rest, {g: start.schedules[g] for g in movers})
    else:
        play = _at_once(game, rest, movers)
    searches = sum(game.is_searched(rest.groups[g]) for g in movers)  # for a round's gap
    is_cheap = game.curves.shared and game.market.independent_steps
    target = _TARGET_GAP if is_cheap else _COSTLY_TARGET_GAP
    rounds, in_turns = list[Round](), False
    while True:
        game.workspace.listen(Progress("Rounds", len(rounds), _MOST_ROUNDS))
        rounds.append(last := Round(play, in_turns, game.deviations(play, movers)))
        if last.gap <= target or len(rounds) == _MOST_ROUNDS or _has_stalled(rounds):
            return Rounds(rounds)
        in_turns |= len(rounds) > 2 and last.gap > rounds[-2].gap / 2
        if searches and game.searches_left < searches + in_turns * (searches - 1):
            return Rounds(rounds, is_budget_spent=True)
        for group in ([g] for g in movers) if in_turns else [movers]:
            play = _at_once(game, play, group)
        for back, earlier in enumerate(rounds[::-1], 1):
            if (earlier.in_turns or back == 1) and _is_same(play, earlier.play):
                return Rounds(rounds, back)


def _at_once(game: Game, play: Play, movers: Sequence[int]) -> Play:
    """Move groups at once. On linear prices, G owners converge fastest if damped by 4 / (G + 2)."""
    return game.moved(play, game.responses(play, movers), min(4 / (len(movers) + 2), 1.0))


def _has_stalled(rounds: Sequence[Round]) -> bool:
    gaps: Array = np.array([one.gap for one in rounds])
    patience = _PATIENCE if gaps.min() > EQUILIBRIUM_GAP / 10 else _PATIENCE_WHEN_NEAR
    is_due = sum(one.in_turns for one in rounds) >= patience
    return is_due and bool(gaps[-patience:].min() > 0.9 * gaps[:-patience].min())


def _is_same(play: Play, other: Play) -> bool:
    return all(map(np.array_equal, play.schedules, other.schedules))
