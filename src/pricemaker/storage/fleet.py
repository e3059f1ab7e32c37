"""``Fleet``: one owner's batteries as the ``Leader`` of the bilevel problem."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pricemaker.grid.reserves import Product
from pricemaker.optim.formulations.decision import nearest_feasible
from pricemaker.problem import Leader
from pricemaker.runtime.arrays import Array, Box
from pricemaker.runtime.errors import InputError
from pricemaker.storage.battery import Battery
from pricemaker.storage.constraints import DECIMALS, add_battery, excesses, follow, tolerance
from pricemaker.storage.delivery import miss_charge, room_mw
from pricemaker.storage.offers import down_to_tick
from pricemaker.storage.plant import Channel, Plant
from pricemaker.storage.profile import Profile
from pricemaker.storage.reserve import (
    WAYS,
    ReserveAward,
    add_backing,
    backed_mw,
    by_way,
    holding,
    most_reserve_mw,
)


@dataclass(frozen=True, repr=False)
class Fleet(Leader):
    """One owner's batteries over a horizon, with their constraints, revenue and costs.

    A decision has the shape (channels, steps), and each of its ``channels`` is one product of one
    plant, in MW with purchases positive: first each plant's energy, as the net power at its meter,
    and then the ``reserves``. ``decisions`` may have leading batch axes. ``clearing``, if given,
    narrows the bounds to the range in which the market clears. ``profiles`` is empty, or has one
    for each battery. ``tick_mw`` is the market's, or 0.

    An ``award`` is reserve that a lone plant has sold already. It tightens the limits, and its
    income counts in every profit. All reserve is backed for ``backing_hours``.
    """

    batteries: Sequence[Battery]
    steps: int = 24
    step_hours: float = 1.0
    clearing: Box | None = None
    profiles: Sequence[Profile] = ()
    tick_mw: float = 0.0
    reserves: Sequence[Channel] = ()
    backing_hours: float = 1.0
    award: ReserveAward | None = None

    def __repr__(self) -> str:
        """Describe the fleet fully, since a journal's keys are made from this."""
        keys = ["batteries", "steps", "step_hours", "clearing"]
        keys += [key for key in ("profiles", "reserves", "award") if getattr(self, key)]
        keys += ["backing_hours"] * bool(self.reserves or self.award)
        return f"Fleet({', '.join(f'{key}={getattr(self, key)!r}' for key in keys)})"

    @cached_property
    def as_set(self) -> list[Plant]:
        """Each battery with its limits as the user has set them, within reach or not."""
        pairs = zip_longest(self.batteries, self.profiles)
        return [Plant.of(own, self.steps, self.step_hours, profile) for own, profile in pairs]

    @cached_property
    def plants(self) -> list[Plant]:
        """Each battery with the limits that it keeps in every step."""
        plants = [plant.within_reach(self.tick_mw) for plant in self.as_set]
        if self.award is None:
            return plants
        held_mw = by_way(self.award.products, self.award.mw)
        return [holding(plant, held_mw, self.backing_hours) for plant in plants]

    @property
    def has_generation(self) -> bool:
        return any(plant.has_generation for plant in self.as_set)

    @cached_property
    def channels(self) -> list[Channel]:
        """What each row of a decision and of its prices stands for. Energy comes first."""
        return [*map(Channel, range(len(self.batteries))), *self.reserves]

    @property
    def bounds(self) -> Box:
        """The lower and upper bounds on the decision in MW, each of shape (channels, steps)."""
        rows = [plant.usable for plant in self.plants]
        for b, product in self._sellers:
            most_mw = most_reserve_mw(self.plants[b], self.backing_hours)[int(not product.is_up)]
            rows.append(Box(-most_mw, np.zeros(self.steps)))
        box = Box(np.array([own.lower for own in rows]), np.array([own.upper for own in rows]))
        return box if self.clearing is None else box.within(self.clearing)

    def power_mw(self, decisions: Array, plant: int) -> Array:
        """Return one plant's net power, of shape (..., steps), from (..., channels, steps)."""
        return decisions[..., plant, :]

    def reserve_mw(self, decisions: Array, plant: int) -> Array:
        """Return the up and down reserve that one plant sells, in MW of shape (..., 2, steps)."""
        rows = self._reserve_rows(plant)
        return by_way(list(rows.values()), -decisions[..., list(rows), :])

    def sold(self, decision: Array, prices: Array) -> list[tuple[int, Product, Array, Array]]:
        """List the plant and the product of all reserve, with its MW and its price in each step."""
        rows = enumerate(self._sellers, len(self.batteries))
        found = [(b, product, 0.0 - decision[row], prices[row]) for row, (b, product) in rows]
        if award := self.award:
            found += ((0, *one) for one in zip(award.products, award.mw, award.price, strict=True))
        return found

    @property
    def award_income(self) -> float:
        """What any ``award`` pays, in $."""
        return (
            float(np.sum(self.award.mw * self.award.price) * self.step_hours) if self.award else 0
        )

    @property
    def steps_an_hour(self) -> int:
        """The nearest whole number of steps in an hour, and at least 1."""
        return max(round(1 / self.step_hours), 1)

    def revenue(self, decision: Array, outcome: Array) -> Any:
        """Return the revenue in $ at the prices ``outcome``, in $/MWh (equation 1.1)."""
        return -(decision * outcome).sum(axis=(-2, -1)) * self.step_hours

    def cost(self, decisions: Array) -> Array:
        """Return each decision's fees and wear in $, less its final value and any award's pay."""
        gains = self.final_value(decisions) + self.award_income
        return self.wear(decisions) + self.fees(decisions) - gains

    def wear(self, decisions: Array) -> Array:
        """Return the wear cost in $ of each decision."""
        if not any(battery.wear_cost_per_mwh for battery in self.batteries):
            return np.zeros(decisions.shape[:-2])
        each = map(Battery.wear, self.batteries, self.battery_mw(decisions))
        return np.sum(sum(each), axis=-1) * self.step_hours

    def fees(self, decisions: Array) -> Array:
        """Return the fees in $ on what each decision takes across the meters."""
        each = (own.fees(self.power_mw(decisions, b)) for b, own in enumerate(self.batteries))
        return np.sum(sum(each), axis=-1) * self.step_hours

    def final_value(self, decisions: Array) -> Array:
        """Return the worth in $ of the energy that each decision leaves in the batteries."""
        values = np.array([battery.final_value_per_mwh for battery in self.batteries])
        if not values.any():
            return np.zeros(decisions.shape[:-2])
        return np.tensordot(values, self.soe_mwh(decisions)[..., -1], 1)

    def accounts(self, decisions: Array, prices: Array, excess: Array | float) -> dict[str, Array]:
        """Return each decision's income and outgoings in $, which add up to its profit.

        ``excess`` is what it has cost to trade back awards and a missed final state.
        """
        is_energy = np.array([[channel.product is None] for channel in self.channels])
        energy, prices = decisions * is_energy, np.nan_to_num(prices)
        return {
            "sales": self.revenue(np.minimum(energy, 0), prices),
            "purchases": self.revenue(np.maximum(energy, 0), prices),
            "fees": -self.fees(decisions),
            "wear": -self.wear(decisions),
            "reserves": self.revenue(decisions - energy, prices) + self.award_income,
            "excess": -np.asarray(excess),
        }

    def constrain(self, block: Any, decision: Array) -> Any:
        """Add every battery's constraints to a Pyomo block, and return the ``cost`` in $."""
        block.battery, cost = pyo.Block(range(len(self.batteries))), -self.award_income
        for b, plant in enumerate(self._derated):
            own, net_mw = block.battery[b], self.power_mw(decision, b)
            cost += add_battery(own, plant, net_mw)
            if self._reserve_rows(b):
                reserve_mw = self.reserve_mw(decision, b)
                add_backing(own, self.plants[b], net_mw, reserve_mw, self.backing_hours)
        return cost

    def charging(self, block: Any) -> list[Any]:
        """Return the binaries that ``constrain`` added to the block, by battery and then step."""
        return [state for own in block.battery.values() for state in own.charging.values()]

    def room_mw(self, decision: Array, step: int, offered: Box) -> Array:
        """Return the lowest and highest net MW that each battery can be awarded in ``step``.

        The result has shape (2, batteries). ``decision`` holds the steps before it, and ``offered``
        the net powers that the offers span in every step.
        """
        rows = zip(self.plants, decision, map(Box, offered.lower, offered.upper), strict=True)
        return np.transpose([room_mw(plant, mw[:step], own) for plant, mw, own in rows])

    def alone(self, battery: int) -> "Fleet":
        """Return a fleet of only this battery's energy, without the ``clearing`` bounds."""
        own = slice(battery, battery + 1)
        batteries, profiles = self.batteries[own], self.profiles[own]
        return replace(self, batteries=batteries, profiles=profiles, clearing=None, reserves=())

    def without_batteries(self) -> "Fleet":
        """Return the generation alone, behind the same connections and with the same fees."""
        idle = {"final_soe": "free", "min_soe": 0.0, "max_soe": 1.0, "final_value_per_mwh": 0.0}
        none, whole = np.zeros(self.steps), np.ones(self.steps)
        return replace(
            self,
            batteries=[battery.model_copy(update=idle) for battery in self.batteries],
            profiles=[
                replace(own, discharge_mw=none, charge_mw=none, min_soe=none, max_soe=whole)
                for own in self.profiles
            ],
            award=None,
        )

    def followed_by(self, later: Sequence["Fleet"]) -> "Fleet":
        """Return the fleet over its own horizon and then those of the ``later`` ones."""
        each = zip(self.profiles, *(one.profiles for one in later), strict=True)
        steps = self.steps + sum(one.steps for one in later)
        return replace(self, steps=steps, profiles=[Profile.joined(own) for own in each])

    def over(self, other: "Fleet") -> "Fleet":
        """Return these batteries, with their state and award, over the other's horizon."""
        return replace(other, batteries=self.batteries, award=self.award)

    def without_targets(self) -> "Fleet":
        """Return the fleet for clearing offers: free final states, and no ``clearing`` bounds."""
        free = [battery.model_copy(update={"final_soe": "free"}) for battery in self.batteries]
        return replace(self, batteries=free, clearing=None)

    def starting_from(self, soe_mwh: Array) -> "Fleet":
        """Return the fleet with these initial states of energy in MWh, one for each battery.

        A cyclic battery keeps its original initial state as its final target.
        """
        batteries = []
        for own, mwh in zip(self.batteries, soe_mwh.tolist(), strict=True):
            first = own.initial_soe if own.initial_mwh is None else own.start_mwh / own.energy_mwh
            changes = {
                "initial_soe": min(max(mwh / own.energy_mwh, 0.0), 1.0),
                "initial_mwh": None,
                "final_soe": first if own.final_soe == "cyclic" else own.final_soe,
            }
            batteries.append(own.model_copy(update=changes))
        return replace(self, batteries=batteries)

    def after_a_day(self) -> "Fleet":
        """Return the fleet as a day's best schedule leaves it: in its final state, or empty."""
        ends = [
            own.min_soe * own.energy_mwh if own.final_mwh is None else own.final_mwh
            for own in self.batteries
        ]
        return self.starting_from(np.array(ends))

    def ending_at(self, soe_mwh: Array) -> "Fleet":
        """Return the fleet with these final states of energy in MWh, one for each battery."""
        batteries = [
            own.model_copy(update={"final_soe": min(max(mwh / own.energy_mwh, own.min_soe), 1.0)})
            for own, mwh in zip(self.batteries, soe_mwh.tolist(), strict=True)
        ]
        return replace(self, batteries=batteries)

    def miss_charge(self, decision: Array, prices: Array) -> float:
        """Return the total penalty in $ for ending away from ``final_soe``.

        ``prices`` are in $/MWh, of shape (channels, steps).
        """
        ends = zip(self.plants, self.soe_mwh(decision)[:, -1], prices, strict=False)
        return sum(float(miss_charge(b, soe, own.min(), own.max())) for b, soe, own in ends)

    def repair(self, decisions: Array) -> Array:
        """Return feasible decisions close to the given ones, in the same shape.

        One forward pass repairs most, and cuts their reserve to what the energy then backs. The
        solver projects the rest onto the feasible set.
        """
        batch, box = decisions.reshape(-1, len(self.channels), self.steps), self.bounds
        repaired = box.clip(batch)
        for b, plant in enumerate(self._derated):
            repaired[:, b] = follow(plant, batch[:, b], Box(box.lower[b], box.upper[b]))
        if (stuck := ~self.is_feasible(repaired := self._backed(repaired))).any():
            nearest = nearest_feasible(self.constrain, box, batch[stuck])
            repaired[stuck] = self._backed(np.round(nearest, DECIMALS) + 0.0)
        return repaired.reshape(decisions.shape)

    def soe_mwh(self, decision: Array) -> Array:
        """Return the state of energy in MWh after each step, of shape (batteries, steps)."""
        return np.array(
            [own.soe_mwh(self.power_mw(decision, b)) for b, own in enumerate(self.plants)]
        )

    def battery_mw(self, decision: Array) -> Array:
        """Return the batteries' own power, with charging positive, of shape (batteries, steps)."""
        return np.array(
            [own.battery_mw(self.power_mw(decision, b)) for b, own in enumerate(self.plants)]
        )

    def is_feasible(self, decisions: Array) -> Array:
        """Return for each decision whether all batteries can follow it, within rounding."""
        worst = [
            excess.max(axis=-1)
            for b in range(len(self.batteries))
            for excess in self._excesses(decisions, b).values()
        ]
        return np.max(worst, axis=0) <= 0

    def check_schedule(self, decision: Array, tick_mw: float = 0.0) -> None:
        """Raise an ``InputError`` that names the first step a battery cannot follow.

        On a market with a quantity tick of ``tick_mw``, a target may be missed by one tick.
        """
        broken = [
            (int(np.argmax(excess > 0)), b, what)
            for b in range(len(self.batteries))
            for what, excess in self._excesses(decision, b, tick_mw).items()
            if excess.max() > 0
        ]
        if broken:
            step, b, what = min(broken, key=lambda found: found[:2])
            which = f" of battery {b + 1}" if len(self.batteries) > 1 else ""
            raise InputError(
                f"Step {step + 1}{which} {what}. Correct the schedule or the storage settings."
            )

    def shortfalls(self, labels: Sequence[str]) -> Iterator[str]:
        """Yield a note on each state that a battery cannot reach. ``labels`` name the steps."""
        for b, wanted in enumerate(self.as_set):
            own = wanted.within_reach(self.tick_mw)
            who, battery = (
                f"Battery {b + 1}" if len(self.plants) > 1 else "The battery",
                own.battery,
            )
            noise, start = 1e-4 * battery.energy_mwh, battery.start_mwh
            if not battery.min_soe - 1e-4 <= start / battery.energy_mwh <= battery.max_soe + 1e-4:
                yield (
                    f"{who} starts with {start:,.6g} MWh, outside storage.min_soe and "
                    "storage.max_soe, and returns to them as soon as it can."
                )
            for word, limit, kept in (
                ("least", wanted.lowest_mwh, own.lowest_mwh),
                ("most", wanted.highest_mwh, own.highest_mwh),
            ):
                if steps := np.flatnonzero(np.abs(limit - kept) > noise).tolist():
                    yield (
                        f"{who} cannot hold at {word} {limit[steps[0]]:,.6g} MWh at the end of "
                        f"{labels[steps[0]]}, and comes as close as it can, to "
                        f"{kept[steps[0]]:,.6g} MWh."
                        + f" The same goes for {len(steps) - 1} later steps."
                        * (len(steps) > 1)
                    )
            if abs((wanted.final_mwh or 0) - (own.final_mwh or 0)) > noise:
                yield (
                    f"{who} cannot reach storage.final_soe, {wanted.final_mwh:,.6g} MWh, and "
                    f"comes as close as it can, to {own.final_mwh:,.6g} MWh."
                )

    def check_reachable(self) -> None:
        """Raise an ``InputError`` if no schedule within the bounds meets the storage settings."""
        try:
            self.repair(np.zeros_like(self.bounds.lower))
        except InputError as error:
            raise InputError(
                "No schedule meets the storage settings: the power that clears cannot reach "
                "storage.final_soe or hold storage.min_soe and storage.limits. Loosen one of them, "
                "storage.max_cycles_per_day or storage.self_discharge_per_hour."
            ) from error

    @property
    def _sellers(self) -> list[tuple[int, Product]]:
        return [(plant, product) for plant, product in self.reserves if product]

    def _reserve_rows(self, plant: int) -> dict[int, Product]:
        """Return the product of each of a decision's rows in which this plant sells reserve."""
        rows = enumerate(self._sellers, len(self.batteries))
        return {row: product for row, (b, product) in rows if b == plant}

    def _excesses(self, decisions: Array, plant: int, tick_mw: float = 0.0) -> dict[str, Array]:
        """Return the ``excesses`` of one plant, with those of any reserve that it sells."""
        own, net_mw = self.plants[plant], self.power_mw(decisions, plant)
        found = excesses(own, net_mw, tick_mw)
        if rows := list(self._reserve_rows(plant)):
            noise = tolerance(own.largest_mw)
            beyond = self.reserve_mw(decisions, plant) - backed_mw(own, net_mw, self.backing_hours)
            found["buys reserve"] = decisions[..., rows, :].max(axis=-2) - noise
            for way, name in enumerate(WAYS):
                found[f"sells more {name} reserve than it can back"] = beyond[..., way, :] - noise
        return found

    def _backed(self, decisions: Array) -> Array:
        """Cut the reserve of a batch to what its energy backs, in proportion over the products."""
        for b, plant in enumerate(self.plants):
            if rows := self._reserve_rows(b):
                wanted = np.maximum(self.reserve_mw(decisions, b), 1e-12)
                share = np.minimum(
                    backed_mw(plant, decisions[:, b], self.backing_hours) / wanted, 1
                )
                for row, product in rows.items():
                    mw = -decisions[:, row] * share[:, int(not product.is_up)]
                    decisions[:, row] = 0.0 - down_to_tick(mw, DECIMALS)
        return decisions

    @property
    def _derated(self) -> list[Plant]:
        """The plants with their ratings lowered to the fleet's ``bounds``.

        Big-M values and tolerances scale with the ratings, so those must not be too large.
        """
        box = self.bounds
        return [
            own.derated(abs(self.power_mw(box.lower, b).min()), self.power_mw(box.upper, b).max())
            for b, own in enumerate(self.plants)
        ]
