"""Dynamic programming over a battery's state of energy."""

from collections.abc import Sequence

import numpy as np

from pricemaker.arrays import Array, Box
from pricemaker.market.price_curves import Curve
from pricemaker.storage.battery import Battery

_SLACK_MW = 1e-9


def best_states(
    battery: Battery,
    step_hours: float,
    limits: Box,
    curves: Sequence[Curve],
    tolls: Array,
    grids: Sequence[Array],
) -> Array | None:
    """The most profitable way through ``grids``, the states on offer after each step.

    ``tolls`` are $ for each MWh delivered in a step. None if no way keeps within the ``limits``.
    """
    before, earned, choices = np.array([battery.initial_soe * battery.energy_mwh]), np.zeros(1), []
    for step, (curve, after) in enumerate(zip(curves, grids, strict=True)):
        stored = after[:, None] - before * battery.retention(step_hours)
        power_mw = battery.grid_mw(stored / step_hours)
        prices = np.interp(power_mw, curve.power_mw, curve.price) - tolls[step] * (power_mw < 0)
        totals = earned - power_mw * prices * step_hours
        lower, upper = limits.lower[0, step] - _SLACK_MW, limits.upper[0, step] + _SLACK_MW
        totals[(power_mw < lower) | (power_mw > upper)] = -np.inf
        choices.append(totals.argmax(axis=1))
        before, earned = after, totals.max(axis=1)
    if not np.isfinite(earned.max()):
        return None
    at, states = int(earned.argmax()), []
    for grid, choice in zip(grids[::-1], choices[::-1], strict=True):
        states.append(grid[at])
        at = choice[at]
    return np.array(states[::-1])


def power_between(battery: Battery, states: Array, step_hours: float) -> Array:
    """The net power that leads through these states after each step."""
    before = np.r_[battery.initial_soe * battery.energy_mwh, states[:-1]]
    return battery.grid_mw((states - before * battery.retention(step_hours)) / step_hours)
