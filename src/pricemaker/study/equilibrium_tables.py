"""The outcome of the owners' game as entries of result.json, tables and sentences for the user."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pricemaker.bidding.equilibrium import EQUILIBRIUM_GAP, Round, Rounds
from pricemaker.bidding.game import Game, Play
from pricemaker.bidding.place_curves import area_under
from pricemaker.bidding.problem import is_separable
from pricemaker.market.base import GridMarket
from pricemaker.market.settlement import Settlement
from pricemaker.runtime.errors import NotConverged
from pricemaker.study.impact import ANSWER, Impact
from pricemaker.study.plants import step_names
from pricemaker.study.tables import schedule_table

_NO_STORAGE, _OLIGOPOLY = "no_storage", "oligopoly"


@dataclass(frozen=True)
class GameOutcome:
    """The ``rounds`` of a ``game``, and the plays under ``other_ways`` to own its storage.

    ``group_of_rival`` has an entry for each rival, and ``place_names`` one for each place.
    """

    game: Game
    rounds: Rounds
    other_ways: Mapping[str, Play | None]
    group_of_rival: Sequence[int]
    place_names: Sequence[str]

    @property
    def shown(self) -> Round:
        """The round that the run reports, which is the one with the least gap."""
        return self.rounds.each[self.rounds.best]

    @property
    def play(self) -> Play:
        return self.shown.play

    @property
    def is_ours_given(self) -> bool:
        """Whether our schedule is the user's, so that only the rivals respond."""
        return 0 not in self.shown.deviations

    @property
    def is_equilibrium(self) -> bool:
        return self.shown.gap <= EQUILIBRIUM_GAP

    def summary(self) -> dict[str, Any]:
        """Return the entries of result.json, with money in $ and prices in $/MWh."""
        rounds, each = self._rounds_table, self.play.profits[list(self.group_of_rival)]
        return {
            "rivals": {"profit": float(each.sum()), "profit_by_owner": each.tolist()},
            "equilibrium_gap": self.shown.gap,
            "equilibrium": {
                "found": self.is_equilibrium,
                "verdict": " ".join(self._verdict()),
                "round": self.rounds.best + 1,
                "rounds": len(rounds),
                "cycle": self.rounds.cycle,
                "profit_range": self._range("profit"),
                "rivals_profit_range": self._range("rivals_profit"),
            },
            "ownership": {name: self._effects(name) for name in self._ways},
        }

    def tables(self, prices: pd.DataFrame) -> dict[str, pd.DataFrame]:
        """Return ``rivals`` and ``rounds``, and ``prices`` with each way's at our first battery."""
        play = self.play
        by_group = {
            g: schedule_table(own.fleet, play.schedules[g], play.prices[list(own.places)])
            for g, own in enumerate(play.groups)
        }
        parts = [by_group[g].assign(owner=n) for n, g in enumerate(self.group_of_rival, 1)]
        rivals = pd.concat(parts).sort_values("step", kind="stable", ignore_index=True)
        others = {name: one.prices[0] for name, one in self._ways.items() if name != _OLIGOPOLY}
        return {
            "rivals": rivals[["step", "owner", "charge_mw", "discharge_mw", "soe_mwh", "price"]],
            "rounds": self._rounds_table,
            "prices": prices.assign(**others),
        }

    def impact(self) -> Impact | None:
        """Return a grid's costs and dispatch with all the storage, the rivals alone, and none."""
        ours, none = self._settled.get(_OLIGOPOLY), self._settled.get(_NO_STORAGE)
        if not (ours and none and isinstance(market := self.game.market, GridMarket)):
            return None
        rows, apart = {ANSWER: (float(self.play.profits[0]), ours)}, self.play.with_one_apart(0)
        with suppress(NotConverged):
            if rivals := market.settle(apart.without(-1)):
                rows["only the rivals' schedules"] = 0.0, rivals
        return Impact(market.case, rows | {"no storage at all": (0.0, none)})

    def notes(self) -> Iterator[str]:
        """Yield how to read the results, what each way of ownership earns, and the verdict."""
        yield (
            "The rivals keep their schedules in the prices without the battery, in the baselines "
            "and where the power is 1 % off. prices.csv has the prices with no storage too."
        )
        for name in (name for name, play in self.other_ways.items() if play is None):
            yield f"Under {name}, no schedule was found that clears."
        if self.other_ways:
            earned = (
                f"{play.total_profit:z,.2f} under {name}"
                for name, play in self._ways.items()
                if name != _NO_STORAGE
            )
            yield f"All owners together earn, in {self.game.market.money}: {', '.join(earned)}."
        is_one_curve = self.game.curves.shared and self.game.market.independent_steps
        if self.other_ways and not is_one_curve:
            yield "The monopoly's schedule is the best that was found, and another may earn more."
        yield " ".join(self._verdict())

    @cached_property
    def _ways(self) -> dict[str, Play]:
        """The real clearing under each way to own the storage, from none to competition."""
        if (none := self.game.clear((), ())) is None:
            raise NotConverged("The idle market gave no prices.")
        ways = {_NO_STORAGE: none, "monopoly": None, _OLIGOPOLY: self.play} | dict(self.other_ways)
        if found := ways["monopoly"]:  # which could run its storage as the owners do
            ways["monopoly"] = max(found, self.play, key=lambda one: one.total_value)
        return {name: play for name, play in ways.items() if play}

    @cached_property
    def _settled(self) -> dict[str, Settlement | None]:
        if not isinstance(market := self.game.market, GridMarket):
            return {}
        return {name: market.settle(one.total_mw, one.record) for name, one in self._ways.items()}

    def _effects(self, name: str) -> dict[str, float]:
        """Return what one way means for owners, for prices at our first battery, and for others.

        An exchange's curves net its buyers and sellers, so they show only what both gain together.
        """
        play, hours = self._ways[name], self.game.market.step_hours
        prices = play.prices[0]
        found = {"profit": play.total_profit, "mean_price": float(prices.mean())}
        found |= {"price_spread": float(np.ptp(prices)), "peak_price": float(prices.max())}
        if any(one.final_value_per_mwh for one in self.play.groups[0].fleet.batteries):
            found["final_value"] = play.total_value - play.total_profit
        if settled := self._settled.get(name):
            found["load_payments"] = settled.load_payments
            found["generation_cost"] = settled.generation_cost
        elif not self._settled:
            steps = zip(self.game.curves.shared, play.total_mw.T, strict=True)
            cost = sum(area_under(curve, mw).item() for curve, mw in steps)
            found["others_surplus"] = float(play.total_mw[0] @ prices - cost) * hours + 0.0
        return found

    @cached_property
    def _rounds_table(self) -> pd.DataFrame:
        rows = [
            {
                "round": number,
                "moves": "in turns" if one.in_turns else "at once",
                "profit": one.play.profits[0],
                "rivals_profit": one.play.profits[list(self.group_of_rival)].sum(),
                "gap": one.gap,
                "checked": one.is_checked,
            }
            for number, one in enumerate(self.rounds.each, 1)
        ]
        return pd.DataFrame(rows)

    def _range(self, column: str) -> list[float]:
        """Return a profit's least and most from the round shown on, and over any turns."""
        table = self._rounds_table
        seen = table[column][(table["moves"] == "in turns") | (table.index >= self.rounds.best)]
        return [float(seen.min()), float(seen.max())]

    def _verdict(self) -> Iterator[str]:
        """Yield the sentences that say whether the result is an equilibrium, and if not, why."""
        shown, rounds, money = self.shown, self.rounds, self.game.market.money
        among = " among the rivals, around your schedule" * self.is_ours_given
        if self.is_equilibrium:
            yield (
                f"This is an equilibrium{among}: no owner was found to gain more than "
                f"{shown.gap:.4%} of its profit alone. There may be others."
            )
        else:
            yield (
                f"No equilibrium was found{among}. The result is round {rounds.best + 1} of "
                f"{len(rounds.each)}, which came nearest, with a gap of {shown.gap:.2%}."
            )
            yield self._why_rounds_ended()
            yield self._best_deviation()
            ours, theirs = (self._range(column) for column in ("profit", "rivals_profit"))
            yield (
                f"In the later rounds, the battery earned from {ours[0]:z,.2f} to {ours[1]:z,.2f} "
                f"{money}, and the rivals from {theirs[0]:z,.2f} to {theirs[1]:z,.2f} {money}."
            )
        if not all(is_separable(self.play.groups[g].fleet, self.game.market) for g in shown.gaps):
            yield "No response is proven best on this market, so the true gap may be larger."

    def _why_rounds_ended(self) -> str:
        if self.rounds.is_budget_spent:
            return "The scheme's budget ran out. Raise scheme.max_clearings or scheme.max_minutes."
        if self.rounds.cycle == 1:
            return "The owners' joint responses no longer changed the schedules."
        if self.rounds.cycle:
            return f"The best responses repeat in a cycle of {self.rounds.cycle} rounds."
        return "The best responses kept changing the schedules, and did not settle."

    def _best_deviation(self) -> str:
        """Say who would leave the round shown, and in which step it moves the price most."""
        shown, play, market = self.shown, self.play, self.game.market
        group = max(shown.gaps, key=lambda g: shown.gaps[g])
        after, places = shown.deviations[group], list(play.groups[group].places)
        old_mw, new_mw = play.schedules[group], after.schedules[-1]
        old, new = play.prices[places], after.prices[places]
        at = np.unravel_index(np.argmax(-(new - old) * new_mw), old.shape)
        who = f"A rival ({self.place_names[places[0]]})" if group else "The battery"
        text = f"{who} could gain {shown.gains[group]:,.2f} {market.money} alone"
        if (new - old)[at] * new_mw[at] >= 0:
            return f"{text}, by trading more where that moves no price in its favour."
        return (
            f"{text}: in {step_names(market.horizon)[at[1]]}, a net purchase of {new_mw[at]:z,.1f} "
            f"MW in place of {old_mw[at]:z,.1f} moves the price from {old[at]:,.2f} to "
            f"{new[at]:,.2f} {market.money}/MWh."
        )
