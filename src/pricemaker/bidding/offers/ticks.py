"""A schedule on the quantity tick, so that it can be offered at any price."""

from collections.abc import Sequence

import numpy as np

from pricemaker.market.curves.price_curves import Curve
from pricemaker.runtime.arrays import Array
from pricemaker.runtime.errors import InputError
from pricemaker.storage.battery import Battery, days_of
from pricemaker.storage.delivery import miss_charge
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.offers import QUANTITY_DECIMALS, TICK_MW, down_to_tick

_INWARDS = 0, 1, 2, 3, 4, 6, 8, 12, 16, 24, 48, 96  # one sale may answer for many purchases
_OUTWARDS = 1, 2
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
                    "storage.energy_mwh, or bid a schedule for a single day."
                )


def on_ticks(
    battery: Battery, step_hours: float, schedule_mw: Array, curves: Sequence[Curve], outwards: bool
) -> Array | None:
    """The feasible powers on the tick, near the schedule's, that earn most on each step's curve.

    No step changes direction. Unless ``outwards``, no power grows either, which is the safe side
    of a price step that the curves do not show. None if no such powers are feasible.

    This is dynamic programming over the state of energy and the energy drawn so far that day.
    """
    energy, kept = battery.energy_mwh, battery.retention(step_hours)
    lowest, cycles = battery.min_soe * energy, battery.max_cycles_per_day
    planned, cell = battery.soe_mwh(schedule_mw, step_hours), TICK_MW * step_hours / _CELLS_A_TICK
    soe, drawn, earned = np.array([battery.initial_soe * energy]), np.zeros(1), np.zeros(1)
    firsts, choices = {day.start for day in days_of(len(curves), step_hours)}, []
    for step, (wanted, curve) in enumerate(zip(schedule_mw.tolist(), curves, strict=True)):
        power_mw = _options(battery, wanted, curve, outwards)
        prices = curve(power_mw) - battery.wear_cost_per_mwh * (power_mw < 0)
        gains = (-power_mw * prices - _TIE * np.abs(power_mw - wanted)) * step_hours
        stored = battery.stored_mw(power_mw) * step_hours
        soe, earned = np.add.outer(soe * kept, stored).ravel(), np.add.outer(earned, gains).ravel()
        drawn = np.add.outer(
            drawn * (step not in firsts), np.maximum(-stored, 0) * bool(cycles)
        ).ravel()
        excess = np.max([lowest - soe, soe - energy, drawn - (cycles or 1) * energy], axis=0)
        if not (ways := np.flatnonzero(excess <= _NOISE_MWH)).size:
            return None
        ways = ways[np.argsort(-earned[ways], kind="stable")]
        cells = np.round(soe[ways] / cell) + 1j * np.round(drawn[ways] / cell)
        ways = ways[np.unique(cells, return_index=True)[1]]  # the best way into each cell
        ways = ways[np.argsort(np.abs(soe[ways] - planned[step]), kind="stable")[:_STATES]]
        soe, drawn, earned = soe[ways], drawn[ways], earned[ways]
        choices.append((ways // len(power_mw), power_mw[ways % len(power_mw)]))
    idle = np.array([curve(np.zeros(1)) for curve in curves])
    at, powers = int(np.argmax(earned - miss_charge(battery, soe, idle.min(), idle.max()))), []
    for before, power_mw in choices[::-1]:
        powers.append(power_mw[at])
        at = before[at]
    return np.array(powers[::-1])


def _options(battery: Battery, wanted_mw: float, curve: Curve, outwards: bool) -> Array:
    """The powers on the tick that one step chooses from. All of them have a price."""
    offsets = np.r_[np.negative(_INWARDS), _OUTWARDS if outwards else ()]
    sizes = down_to_tick(abs(wanted_mw) + 1e-4, QUANTITY_DECIMALS) + TICK_MW * offsets
    sizes = sizes[sizes <= battery.ratings_mw[wanted_mw > 0] + 1e-9].clip(0)
    power_mw = np.unique(np.sign(wanted_mw) * np.r_[sizes, 0].round(QUANTITY_DECIMALS) + 0.0)
    return power_mw[np.isfinite(curve(power_mw))]
