"""``Fleet``: one owner's batteries as the ``Leader`` of the bilevel problem."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pricemaker.optim.formulations.decision import nearest_feasible
from pricemaker.problem import Leader
from pricemaker.runtime.arrays import Array, Box
from pricemaker.runtime.errors import InputError
from pricemaker.storage.battery import Battery
from pricemaker.storage.constraints import DECIMALS, add_battery, excesses, follow
from pricemaker.storage.delivery import miss_charge, room_mw
from pricemaker.storage.plant import ENERGY, Channel, Plant


@dataclass(frozen=True)
class Fleet(Leader):
    """One owner's batteries over a horizon, with their constraints, revenue and wear cost.

    A decision has the shape (channels, steps), and each of its ``channels`` is one product of one
    plant. The only product is energy, as the net power in MW with charging positive. ``decisions``
    may have leading batch axes. ``clearing``, if given, narrows the bounds to the range in which
    the market clears.
    """

    batteries: Sequence[Battery]
    steps: int = 24
    step_hours: float = 1.0
    clearing: Box | None = None

    @cached_property
    def plants(self) -> list[Plant]:
        """Each battery with its limits in every step."""
        return [Plant.of(battery, self.steps, self.step_hours) for battery in self.batteries]

    @cached_property
    def channels(self) -> list[Channel]:
        """What each row of a decision and of its prices stands for. Energy comes first."""
        return [Channel(plant) for plant in range(len(self.batteries))]

    @property
    def bounds(self) -> Box:
        """The lower and upper bounds on the decision in MW, each of shape (channels, steps)."""
        usable = [self.plants[channel.plant].usable for channel in self.channels]
        box = Box(np.array([own.lower for own in usable]), np.array([own.upper for own in usable]))
        return box if self.clearing is None else box.within(self.clearing)

    def power_mw(self, decisions: Array, plant: int) -> Array:
        """Return one plant's net power, of shape (..., steps), from (..., channels, steps)."""
        return decisions[..., self.channels.index(Channel(plant, ENERGY)), :]

    @property
    def steps_an_hour(self) -> int:
        """The nearest whole number of steps in an hour, and at least 1."""
        return max(round(1 / self.step_hours), 1)

    def revenue(self, decision: Array, outcome: Array) -> Any:
        """Return the revenue in $ at the prices ``outcome``, in $/MWh (equation 1.1)."""
        return -(decision * outcome).sum(axis=(-2, -1)) * self.step_hours

    def cost(self, decisions: Array) -> Array:
        """Return the wear cost in $ of each decision."""
        rates = [
            self.batteries[plant].wear_cost_per_mwh * (product == ENERGY)
            for plant, product in self.channels
        ]
        return np.maximum(-decisions, 0).sum(axis=-1) @ np.array(rates) * self.step_hours

    def constrain(self, block: Any, decision: Array) -> Any:
        """Add every battery's constraints to a Pyomo block, and return the wear cost in $."""
        block.battery = pyo.Block(range(len(self.batteries)))
        return sum(
            add_battery(block.battery[b], plant, self.power_mw(decision, b))
            for b, plant in enumerate(self._derated)
        )

    def charging(self, block: Any) -> list[Any]:
        """Return the binaries that ``constrain`` added to the block, by battery and then step."""
        return [state for own in block.battery.values() for state in own.charging.values()]

    def room_mw(self, decision: Array, step: int, buyable_mw: Array) -> Array:
        """Return the lowest and highest net MW that each battery can be awarded in ``step``.

        The result has shape (2, batteries). ``decision`` holds the steps before it, and
        ``buyable_mw`` the offers to buy in every step.
        """
        rows = zip(self.plants, decision, buyable_mw, strict=True)
        return np.transpose([room_mw(plant, mw[:step], own) for plant, mw, own in rows])

    def alone(self, battery: int) -> "Fleet":
        """Return a fleet of only the battery at this index, without the ``clearing`` bounds."""
        return replace(self, batteries=[self.batteries[battery]], clearing=None)

    def without_targets(self) -> "Fleet":
        """Return the fleet for clearing offers: free final states, and no ``clearing`` bounds."""
        free = [battery.model_copy(update={"final_soe": "free"}) for battery in self.batteries]
        return replace(self, batteries=free, clearing=None)

    def starting_from(self, soe_mwh: Array) -> "Fleet":
        """Return the fleet with these initial states of energy in MWh, one for each battery.

        A cyclic battery keeps its original initial state as its final target.
        """
        batteries = [
            battery.model_copy(
                update={
                    "initial_soe": min(max(mwh / battery.energy_mwh, 0.0), 1.0),
                    "final_soe": battery.initial_soe if cyclic else battery.final_soe,
                }
            )
            for battery, mwh in zip(self.batteries, soe_mwh.tolist(), strict=True)
            for cyclic in [battery.final_soe == "cyclic"]
        ]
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

        ``prices`` are in $/MWh, of shape (batteries, steps).
        """
        ends = zip(self.batteries, self.soe_mwh(decision)[:, -1], prices, strict=True)
        return sum(float(miss_charge(b, soe, own.min(), own.max())) for b, soe, own in ends)

    def repair(self, decisions: Array) -> Array:
        """Return feasible decisions close to the given ones, in the same shape.

        One forward pass repairs most. The solver projects the rest onto the feasible set.
        """
        batch, box = decisions.reshape(-1, len(self.channels), self.steps), self.bounds
        channels = [
            follow(plant, self.power_mw(batch, b), Box(box.lower[b], box.upper[b]))
            for b, plant in enumerate(self._derated)
        ]
        repaired = np.stack(channels, axis=1)
        if (stuck := ~self.is_feasible(repaired)).any():
            nearest = nearest_feasible(self.constrain, box, batch[stuck])
            repaired[stuck] = np.round(nearest, DECIMALS) + 0.0
        return repaired.reshape(decisions.shape)

    def soe_mwh(self, decision: Array) -> Array:
        """Return the state of energy in MWh after each step, of shape (batteries, steps)."""
        each = enumerate(self.batteries)
        return np.array(
            [own.soe_mwh(self.power_mw(decision, b), self.step_hours) for b, own in each]
        )

    def is_feasible(self, decisions: Array) -> Array:
        """Return for each decision whether all batteries can follow it, within rounding."""
        worst = [
            excess.max(axis=-1)
            for b, plant in enumerate(self.plants)
            for excess in excesses(plant, self.power_mw(decisions, b)).values()
        ]
        return np.max(worst, axis=0) <= 0

    def check_schedule(self, decision: Array, tick_mw: float = 0.0) -> None:
        """Raise an ``InputError`` that names the first step a battery cannot follow.

        On a market with a quantity tick of ``tick_mw``, the final state may be missed by one tick.
        """
        broken = [
            (int(np.argmax(excess > 0)), b, what)
            for b, plant in enumerate(self.plants)
            for what, excess in excesses(plant, self.power_mw(decision, b), tick_mw).items()
            if excess.max() > 0
        ]
        if broken:
            step, b, what = min(broken, key=lambda found: found[:2])
            which = f" of battery {b + 1}" if len(self.batteries) > 1 else ""
            raise InputError(
                f"Step {step + 1}{which} {what}. Correct the schedule or the storage settings."
            )

    def check_reachable(self) -> None:
        """Raise an ``InputError`` if no schedule within the bounds meets the storage settings."""
        try:
            self.repair(np.zeros_like(self.bounds.lower))
        except InputError as error:
            raise InputError(
                "No schedule meets the storage settings: the power that clears cannot reach "
                "storage.final_soe or hold storage.min_soe. Loosen one of them, "
                "storage.max_cycles_per_day or storage.self_discharge_per_hour."
            ) from error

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
