"""A battery's best profit by methods that share no code with the package."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp


def best_profit(battery, prices, room_mw):
    """The optimum by a MILP, where each hour takes one of its ``prices`` (options, hours).

    ``room_mw`` has the least and the most net purchase at which each of those prices holds.
    """
    (options, hours), (least, most) = prices.shape, np.array(room_mw)
    # For each option, side and hour there is a power, and a binary that says it is the one in use.
    lower = np.stack([least, -most], axis=1).clip(0).ravel()
    upper = np.minimum(np.stack([most, -least], axis=1), battery.power_mw).ravel()
    size, each_hour = lower.size, np.tile(np.eye(hours), 2 * options)
    sides = np.tile(np.repeat([1, -1], hours), options)
    stored = np.where(sides > 0, battery.charge_efficiency, -1 / battery.discharge_efficiency)
    kept, age = 1 - battery.self_discharge_per_hour, np.subtract.outer(*[np.arange(hours)] * 2)
    states = np.tril(kept ** age.clip(0)) @ (each_hour * stored)
    first = battery.initial_soe * battery.energy_mwh
    left = first * kept ** np.arange(1, hours + 1)
    lowest, highest = np.zeros(hours), np.full(hours, float(battery.energy_mwh))
    if battery.final_soe == "cyclic":
        lowest[-1] = highest[-1] = first
    none = np.zeros((hours, size))
    found = milp(
        np.r_[sides * prices.repeat(2, axis=0).ravel(), np.zeros(size)],
        integrality=np.r_[np.zeros(size), np.ones(size)],
        bounds=Bounds(0, np.r_[np.full(size, np.inf), np.ones(size)]),
        constraints=[
            LinearConstraint(np.c_[np.eye(size), -np.diag(upper)], ub=1e-9),
            LinearConstraint(np.c_[np.eye(size), -np.diag(lower)], lb=0),
            LinearConstraint(np.c_[none, each_hour], ub=1),
            LinearConstraint(np.c_[states, none], lowest - left, highest - left),
        ],
        options={"mip_rel_gap": 1e-6},
    )
    return -found.fun


def best_profit_on_ticks(battery, prices):
    """The optimum over all hourly powers in steps of 0.1 MW, at prices that they do not move."""
    ticks, first = round(10 * battery.power_mw), battery.initial_soe * battery.energy_mwh
    bought, sold = np.ogrid[: ticks * len(prices) + 1, : ticks * len(prices) + 1]
    soe = first + (bought * battery.charge_efficiency - sold / battery.discharge_efficiency) / 10
    best = np.where(bought + sold, -np.inf, 0)  # by the ticks that were bought and sold so far
    for price in prices:
        before, best = best, best.copy()
        for n in range(1, ticks + 1):
            best[n:] = np.maximum(best[n:], before[:-n] - price * n / 10)
            best[:, n:] = np.maximum(best[:, n:], before[:, :-n] + price * n / 10)
        best[(soe < -1e-9) | (soe > battery.energy_mwh + 1e-9)] = -np.inf
    return best.max()
