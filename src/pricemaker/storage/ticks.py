"""A schedule on the quantity tick, in which an exchange takes its orders."""

from collections.abc import Callable, Sequence

import numpy as np

from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError
from pricemaker.storage.battery import days_of
from pricemaker.storage.delivery import miss_charge
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.offers import QUANTITY_DECIMALS, TICK_MW, down_to_tick
from pricemaker.storage.plant import Plant

PriceAt = Callable[[Array], Array]
"""Maps one step's powers in MW to their prices in $/MWh, or to NaN where they do not clear."""

_INWARDS = 0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 48, 96  # one sale may answer for many purchases
_OUTWARDS = 1, 2
_EITHER_WAY = range(-3, 4)
_FEW_TICKS = 20  # up to this rating, every power on the tick is tried
_CELLS_A_TICK = 32  # states of energy that are closer than this count as one
_STATES = 2000
_TIE = 1e-4  # $/MWh for energy away from the schedule
_NOISE_MWH = 1e-7


def check_ratings(fleet: Fleet) -> None:
    """Raise an ``InputError`` if a battery cannot buy or sell as much as one tick."""
    for battery in fleet.batteries:
        sides = zip(("sell", "buy"), battery.usable_mw(fleet.step_hours), strict=True)
        for (side, mw), rating in zip(sides, battery.ratings_mw, strict=True):
            if rating and mw < TICK_MW - 1e-9:
                raise InputError(
                    f"The battery can {side} at most {mw:.3g} MW in a step, which is less than the "
                    f"tick of {TICK_MW:g} MW in which offers are made. Raise storage.power_mw and "
                    "storage.energy_mwh."
                )


def on_ticks(
    plant: Plant, schedule_mw: Array, curves: Sequence[PriceAt], outwards: bool = True
) -> Array | None:
    """Return the feasible powers on the tick, near the schedule's, that earn most on the curves.

    ``schedule_mw`` and the result have the shape (steps,). Unless ``outwards``, no power grows,
    which is the safe side of a price step that the curves do not show. The result is None if no
    such powers are feasible.

    With losses, whole ticks seldom add up to ``final_soe``. So the battery may end as far from it
    as ``Battery.tick_mwh``, and missing energy is charged by ``miss_charge``. It may miss
    an earlier target by as much, if no powers meet it.

    It never misses what backs reserve, for which any step may trade a few ticks if need be.
    """
    found = _best_on_ticks(plant, schedule_mw, curves, outwards, ())
    if found is None and outwards:
        return _best_on_ticks(plant, schedule_mw, curves, outwards, _EITHER_WAY)
    return found


def _best_on_ticks(
    plant: Plant,
    schedule_mw: Array,
    curves: Sequence[PriceAt],
    outwards: bool,
    further: Sequence[int],
) -> Array | None:
    """Solve ``on_ticks`` by dynamic programming over the state and the energy drawn that day.

    Each step may also move by the ``further`` numbers of ticks.
    """
    battery, step_hours = plant.battery, plant.step_hours
    energy, cycles = battery.energy_mwh, battery.max_cycles_per_day
    kept, looser = battery.retention(step_hours), plant.allowing_for(TICK_MW)
    planned, cell = plant.soe_mwh(schedule_mw), TICK_MW * step_hours / _CELLS_A_TICK
    soe, drawn, earned = np.array([battery.start_mwh]), np.zeros(1), np.zeros(1)
    firsts, choices = {day.start for day in days_of(len(curves), step_hours)}, []
    for step, (wanted, curve) in enumerate(zip(schedule_mw.tolist(), curves, strict=True)):
        power_mw = _options(plant, step, wanted, curve, outwards, further)
        battery_mw = power_mw[None]
        if plant.generation_mw[step]:  # curtailment keeps the battery on its planned course
            on_course = battery.grid_mw((planned[step] - soe[:, None] * kept) / step_hours)
            battery_mw = np.clip(on_course, *plant.battery_range(step, power_mw))
        costs = battery.wear(battery_mw) + battery.fees(power_mw) + _TIE * np.abs(power_mw - wanted)
        earned = (earned[:, None] - (power_mw * curve(power_mw) + costs) * step_hours).ravel()
        stored = battery.stored_mw(battery_mw) * step_hours
        soe = (soe[:, None] * kept + stored).ravel()
        drawn = (
            drawn[:, None] * (step not in firsts) + np.maximum(-stored, 0) * bool(cycles)
        ).ravel()
        for own in (plant, looser):
            excess = (
                own.lowest_mwh[step] - soe,
                soe - own.highest_mwh[step],
                drawn - (cycles or 1) * energy,
            )
            if (ways := np.flatnonzero(np.max(excess, axis=0) <= _NOISE_MWH)).size:
                break
        else:
            return None
        if len(power_mw) > 1:
            ways = ways[_best_in_each_cell(soe[ways] / cell, drawn[ways] / cell, earned[ways])]
            ways = ways[np.argsort(np.abs(soe[ways] - planned[step]), kind="stable")[:_STATES]]
        soe, drawn, earned = soe[ways], drawn[ways], earned[ways]
        choices.append((ways // len(power_mw), power_mw[ways % len(power_mw)]))
    idle = np.array([curve(np.zeros(1)) for curve in curves])
    earned -= miss_charge(plant, soe, idle.min(), idle.max()) - battery.final_value_per_mwh * soe
    if plant.final_mwh is not None:
        miss = np.abs(soe - plant.final_mwh)
        earned[miss > max(miss.min(), battery.tick_mwh(TICK_MW, step_hours))] = -np.inf
    at, powers = int(np.argmax(earned)), []
    for before, power_mw in choices[::-1]:
        powers.append(power_mw[at])
        at = before[at]
    return np.array(powers[::-1])


def _best_in_each_cell(soe: Array, drawn: Array, earned: Array) -> Array:
    """Return the index of the way that has earned most, of each set that rounds to one state."""
    cells = np.rint(soe - soe.min()).astype(int)
    if drawn.any():
        cells = np.unique(cells + 1j * np.rint(drawn), return_inverse=True)[1]
    elif cells.max() > 10 * len(cells):  # a large battery that stays idle lies far from the others
        cells = np.unique(cells, return_inverse=True)[1]
    most, best = np.full(cells.max() + 1, -np.inf), np.full(cells.max() + 1, -1)
    np.maximum.at(most, cells, earned)
    rows = np.flatnonzero(earned == most[cells])
    best[cells[rows]] = rows
    return best[best >= 0]


def _options(
    plant: Plant,
    step: int,
    wanted_mw: float,
    curve: PriceAt,
    outwards: bool,
    further: Sequence[int],
) -> Array:
    """Return the powers on the tick that one step chooses from. All of them have a price.

    Only a battery with few ticks may change a step's direction, or use one that was idle.
    """
    most_out, most_in = -plant.rated.lower[step], plant.rated.upper[step]
    if outwards and plant.largest_mw <= _FEW_TICKS * TICK_MW:
        power_mw = TICK_MW * np.arange(-_FEW_TICKS, _FEW_TICKS + 1)
    else:
        offsets = np.r_[np.negative(_INWARDS), _OUTWARDS if outwards else ()]
        sizes = down_to_tick(abs(wanted_mw) + 1e-4, QUANTITY_DECIMALS) + TICK_MW * offsets
        power_mw = np.sign(wanted_mw) * np.r_[sizes.clip(0), 0]
    power_mw = np.r_[power_mw, wanted_mw + TICK_MW * np.array(further)]
    power_mw = np.unique(power_mw.round(QUANTITY_DECIMALS) + 0.0)
    power_mw = power_mw[(-most_out - 1e-9 <= power_mw) & (power_mw <= most_in + 1e-9)]
    return power_mw[np.isfinite(curve(power_mw))]
