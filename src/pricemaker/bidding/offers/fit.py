"""Fit one battery's offers to its price curves in the scenarios.

Starting from a schedule, each step's offers are made the best reply to all the others, from the
last step back, several times over. Left at that, they would give each scenario its own award and
fail on the next. ``Regularisation`` is what keeps them from it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pricemaker.bidding.offers.lattice import (
    CurveStack,
    Lattice,
    best_staircase,
    power_nodes,
    price_ticks,
)
from pricemaker.bidding.scenario_curves import ScenarioCurves
from pricemaker.runtime.arrays import Array
from pricemaker.scenarios.risk import Risk
from pricemaker.storage.delivery import miss_charge, reach_mw
from pricemaker.storage.offers import PRICE_TICK, SIGNS, Segment
from pricemaker.storage.plant import Plant

_OTHER_STATES = np.linspace(0, 1, 5)
_TIE = 1e-4  # $/MWh for each $/MWh between an offer and the worth of the energy


@dataclass(frozen=True)
class Regularisation:
    """Each is a way in which the next scenario may differ from those at hand."""

    blur: float = 0.07  # of the typical price: how far the market's prices may lie from theirs
    blurred: float = 0.6  # the share of the weight on such prices
    stray: float = 0.1  # the share of the weight on other states of energy
    regret: float = 4.0  # more weight on a scenario where the offers hardly beat the schedule


@dataclass(frozen=True)
class Effort:
    """How finely the offers are fitted.

    The fit makes ``sweeps`` over the steps. It has ``cells`` of power on either side, prices at so
    many ``quantiles`` of the scenarios' own, and a grid of ``states`` of energy. No segment is
    narrower than the share ``narrowest`` of a cell.
    """

    sweeps: int = 6
    cells: int = 20
    quantiles: int = 32
    states: int = 41
    narrowest: float = 0.0


FULL = Effort()
QUICK = Effort(sweeps=3, cells=7, quantiles=10, states=21, narrowest=0.4)
"""For predicted curves, which are smooth and have few points."""


@dataclass(frozen=True)
class FitSettings:
    """``price_range`` is the lowest and the highest price that may be offered.

    ``excess_cost`` is that of ``Auction.excess_cost``, in $/MWh for each scenario. With None, the
    market cuts an award to what the battery can follow.
    """

    plant: Plant
    price_range: tuple[float, float]
    segments: int
    risk: Risk
    price_tick: float = PRICE_TICK
    effort: Effort = FULL
    excess_cost: Array | None = None


def fit_offers(
    settings: FitSettings,
    curves: ScenarioCurves,
    schedule_mw: Array,
    regularisation: Regularisation | None = None,
) -> Iterator[Segment]:
    """They are all for battery 0. A lone scenario is certain, and calls for no caution."""
    default = Regularisation() if len(curves.weights) > 1 else Regularisation(0, 0, 0, 0)
    if (
        settings.excess_cost is not None
    ):  # offers for a state that the battery is not in would be accepted too
        default = replace(default, stray=0.0)
    fit = _Fit(settings, curves, schedule_mw, regularisation or default)
    fixed = fit.play()[1]
    emphasis = [settings.risk.weights(fixed, curves.weights)]
    for _ in range(settings.effort.sweeps):
        fit.improve(np.mean(emphasis, axis=0))
        profits = fit.play()[1]
        lead = (profits - fixed) / max(float(np.std(profits - fixed)), 1e-9)
        weights = settings.risk.weights(profits, curves.weights)
        emphasis.append(weights * (1 + fit.regularisation.regret * np.clip(1 - lead, 0, 3)))
    for step, (lattice, staircase) in enumerate(zip(fit.lattices, fit.staircases, strict=True)):
        # Where an award is an obligation, an offer that no scenario has tried is only a risk.
        tried = staircase if settings.excess_cost is None else lattice.trimmed(staircase)
        yield from (Segment(0, step, *parts) for parts in lattice.segments(tried))


class _Fit:
    """Arrays have a row for each scenario."""

    def __init__(
        self,
        settings: FitSettings,
        curves: ScenarioCurves,
        schedule_mw: Array,
        regularisation: Regularisation,
    ) -> None:
        self._terms, self.regularisation, battery = settings, regularisation, settings.plant.battery
        idle, usable = curves.prices(0 * schedule_mw), settings.plant.usable
        self._extremes = idle.min(axis=1, keepdims=True), idle.max(axis=1, keepdims=True)
        self._typical = max(float(np.median(np.abs(idle))), float(np.abs(idle).mean()) / 2, 1e-3)
        self._grid = np.linspace(0, battery.energy_mwh, settings.effort.states)
        self._viable = settings.plant.viable_mwh(usable)
        self._rows = np.arange(len(idle))[:, None]
        ticks_of = partial(price_ticks, tick=settings.price_tick, count=settings.effort.quantiles)
        self.lattices, common = [], ticks_of(idle)
        for step, scheduled in enumerate(schedule_mw):
            own = [row[step].cleared_part() for row in curves.curves]
            ends_mw = usable.lower[step], usable.upper[step]
            nodes = power_nodes(
                *ends_mw, scheduled, settings.effort.cells, settings.effort.narrowest
            )
            seen = (stack := CurveStack(own))(np.tile(nodes, (len(own), 1)))
            ticks = np.r_[ticks_of(seen), common, settings.price_range]
            self.lattices.append(
                Lattice(stack, nodes, np.unique(np.clip(ticks, *settings.price_range)))
            )
        pairs = zip(self.lattices, schedule_mw, strict=True)
        self.staircases = [lattice.fixed(scheduled) for lattice, scheduled in pairs]

    def play(self) -> tuple[list[Array], Array]:
        """The states of energy before each step, and the profits."""
        battery = self._terms.plant.battery
        states = [np.full(self._rows.shape, battery.start_mwh)]
        profits = np.zeros(self._rows.shape)
        for step in range(len(self.lattices)):
            earned, after = self._awards(step, states[-1])
            states.append(after)
            profits += earned
        return states[:-1], (profits + self._final_worth(states[-1]))[:, 0]

    def _final_worth(self, states: Array) -> Array:
        plant = self._terms.plant
        return plant.battery.final_value_per_mwh * states - miss_charge(
            plant, states, *self._extremes
        )

    def improve(self, weights: Array) -> None:
        battery, stray, weights = (
            self._terms.plant.battery,
            self.regularisation.stray,
            weights / weights.sum(),
        )
        grid = np.tile(self._grid, (len(weights), 1))
        count = len(_OTHER_STATES) if stray else 0
        strays = np.tile(_OTHER_STATES[:count] * battery.energy_mwh, (len(weights), 1))
        chances = np.r_[1 - stray, np.full(count, stray / len(_OTHER_STATES))]
        worth = self._final_worth(grid)  # of each state after the step
        for step, own in reversed(list(enumerate(self.play()[0]))):
            lattice, states = self.lattices[step], np.hstack([own, strays])
            earned, after = self._meet(step, states, lattice.options, lattice.option_prices)
            gains = weights[:, None] * (chances @ (earned + self._at(worth, after)))
            margin = weights @ self._at(np.gradient(worth, self._grid, axis=1), own)
            if len(lattice.nodes) > 1:
                self.staircases[step] = self._choose(step, gains, margin.item())
            earned, after = self._awards(step, grid)
            worth = earned + self._at(worth, after)

    def _choose(self, step: int, gains: Array, worth_per_mwh: float) -> Array:
        """Where the scenarios leave a price open, it is the worth of the stored energy.

        The battery's energy is never offered below what its wear and the fee on a sale cost.
        """
        lattice = self.lattices[step]
        settings, regularisation, prices = self._terms, self.regularisation, lattice.prices[1:-1]
        by_cell, battery = lattice.gains_by_cell(gains), settings.plant.battery
        if regularisation.blurred:
            near = np.exp(
                -(((prices[:, None] - prices) / (regularisation.blur * self._typical)) ** 2) / 2
            )
            inner = by_cell[:, 1:-1]
            inner += regularisation.blurred * (inner @ (near / near.sum(axis=0)) - inner)
        cost = battery.wear_cost_per_mwh + battery.sale_fee_per_mwh
        fair = (
            worth_per_mwh * battery.charge_efficiency - battery.purchase_fee_per_mwh,
            worth_per_mwh / battery.discharge_efficiency + cost,
        )
        if cost:
            discharges = lattice.nodes[:-1] < -settings.plant.generation_mw[step]
            by_cell[np.ix_(discharges, lattice.prices < cost)] = -np.inf
        energy, sides = np.diff(lattice.nodes)[:, None] * settings.plant.step_hours, []
        for sign, price in zip(SIGNS.astype(int), fair, strict=True):
            distance = np.minimum(np.abs(lattice.prices - price), 3 * self._typical)
            cells = slice(lattice.zero, None) if sign > 0 else slice(lattice.zero)
            sides.append((by_cell - _TIE * energy * distance)[cells][::sign])
            sides[-1][:, -1 if sign > 0 else 0] = -np.inf
        buy, sell = best_staircase(sides[0], sides[1], settings.segments)
        return np.r_[sell[::-1], buy]

    def _awards(self, step: int, states: Array) -> tuple[Array, Array]:
        lattice = self.lattices[step]
        at = self._rows, lattice.awarded(self.staircases[step])[:, None]
        earned, after = self._meet(step, states, lattice.options[at], lattice.option_prices[at])
        return earned[..., 0], after[..., 0]

    def _meet(
        self, step: int, states: Array, power_mw: Array, prices: Array
    ) -> tuple[Array, Array]:
        """The profit and the next state for each state and award, which is cut to what is left."""
        plant, excess_cost = self._terms.plant, self._terms.excess_cost
        battery, hours = plant.battery, plant.step_hours
        lattice, (least, most) = self.lattices[step], reach_mw(plant, step, states, self._viable)
        wanted, prices = power_mw[:, None], prices[:, None]
        net_mw = battery_mw = np.clip(wanted, least[..., None], most[..., None])
        if excess_cost is None:  # the market cuts the award, which moves the price
            for limit, is_past in ((least, np.less), (most, np.greater)):
                at_limit = lattice.market_prices(limit)[..., None]
                prices = np.where(is_past(wanted, limit[..., None]), at_limit, prices)
        kept = states[..., None] * battery.retention(hours)
        if plant.generation_mw[step]:  # what is not sold is stored, as far as there is room
            room_mw = battery.grid_mw((self._viable.upper[step] - kept) / hours)
            battery_mw = np.clip(room_mw, *plant.battery_range(step, net_mw))
        costs = net_mw * prices
        if battery.wear_cost_per_mwh or battery.purchase_fee_per_mwh or battery.sale_fee_per_mwh:
            costs += battery.wear(battery_mw) + battery.fees(net_mw)
        if excess_cost is not None:
            costs += excess_cost[:, None, None] * np.abs(wanted - net_mw)
        return -costs * hours, kept + battery.stored_mw(battery_mw) * hours

    def _at(self, worth: Array, states: Array) -> Array:
        """Each scenario's own row of ``worth``, between the states of the grid."""
        place = np.clip(states / self._grid[1], 0, len(self._grid) - 1 - 1e-9)
        below = place.astype(int)
        at = below + len(self._grid) * np.arange(len(worth)).reshape(-1, *[1] * (states.ndim - 1))
        return (lower := worth.take(at)) + (place - below) * (worth.take(at + 1) - lower)
