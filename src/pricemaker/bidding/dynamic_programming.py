"""The best schedule for one battery on the price curves of all scenarios.

Dynamic programming over the state of energy finds it for any weights on the scenarios. A CVaR is
the least mean over a set of weights, and a cycle limit enters as a Lagrangian penalty on the energy
delivered. So a small linear program picks the weights and penalties under which the schedules found
so far do worst, until no new schedule does better.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import linprog

from pricemaker.bidding.curve_milp import best_on_mean_curves
from pricemaker.bidding.request import FittedSchedule
from pricemaker.bidding.scenario_curves import ScenarioCurves
from pricemaker.market.curves.price_curves import Curve
from pricemaker.runtime.arrays import Array, Box
from pricemaker.runtime.errors import SolverError
from pricemaker.scenarios.risk import Risk
from pricemaker.storage.battery import Battery, days_of
from pricemaker.storage.fleet import Fleet
from pricemaker.storage.plant import Plant

_SLACK_MW = 1e-9
_SITE_POINTS = 400  # over a step's net powers, among which the best curtailment is looked for


def best_states(
    plant: Plant,
    limits: Box,
    curves: Sequence[Curve],
    penalties: Array,
    grids: Sequence[Array],
) -> Array | None:
    """Return the most profitable state of energy after each step, in MWh, of shape (steps,).

    ``grids`` hold the candidate states after each step. ``penalties`` are in $ for each MWh
    delivered in a step. The result is None if no path keeps the net power within ``limits``.
    """
    battery, step_hours = plant.battery, plant.step_hours
    before, earned, choices = np.array([battery.start_mwh]), np.zeros(1), []
    earlier, moves = np.empty(0), None
    for step, (curve, after) in enumerate(zip(curves, grids, strict=True)):
        # While the grid stays the same, so do the moves, and few of their powers are distinct.
        is_steady = np.array_equal(before, after) and np.array_equal(earlier, before)
        if not (is_steady and moves is not None):
            stored = after[:, None] - before * battery.retention(step_hours)
            power_mw, moves = battery.grid_mw(stored / step_hours), None
        if is_steady and moves is None:
            power_mw, moves = np.unique(power_mw.round(11), return_inverse=True)
        gains = _at_meter(plant, step, limits, curve, power_mw)[1]
        gains = (gains + penalties[step] * np.minimum(power_mw, 0)) * step_hours
        totals = earned + (gains if moves is None else gains[moves])
        choices.append(totals.argmax(axis=1))
        earlier, before, earned = before, after, totals[np.arange(len(after)), choices[-1]]
    if not np.isfinite(earned.max()):
        return None
    at, states = int(np.argmax(earned + battery.final_value_per_mwh * before)), []
    for grid, choice in zip(grids[::-1], choices[::-1], strict=True):
        states.append(grid[at])
        at = choice[at]
    return np.array(states[::-1])


def _at_meter(
    plant: Plant, step: int, limits: Box, curve: Curve, battery_mw: Array
) -> tuple[Array, Array]:
    """Return the best net MW beside each power of the battery, and its revenue less fees in $/h.

    The revenue is −inf where no curtailment keeps the net power within the ``limits``.
    """

    def earned(net_mw: Array) -> Array:
        prices = np.interp(net_mw, curve.power_mw, curve.price)
        has_fees = plant.battery.purchase_fee_per_mwh or plant.battery.sale_fee_per_mwh
        return -net_mw * prices - (plant.battery.fees(net_mw) if has_fees else 0)

    lower, upper, generation = (
        limits.lower[0, step],
        limits.upper[0, step],
        plant.generation_mw[step],
    )
    net_mw = np.minimum(battery_mw, upper) if generation else battery_mw
    gains = earned(net_mw)
    if generation:  # the best lies at an end of what curtailment allows, or at a peak between them
        least, most = np.maximum(battery_mw - generation, lower), net_mw
        knots = np.union1d(
            np.r_[curve.power_mw, 0].clip(lower, upper), np.linspace(lower, upper, _SITE_POINTS)
        )
        rises = np.diff(earned(knots))
        for other in (least, *knots[1:-1][(rises[:-1] > 0) & (rises[1:] <= 0)]):
            is_better = ((own := earned(other)) > gains) & (least <= other) & (other <= most)
            net_mw, gains = np.where(is_better, other, net_mw), np.where(is_better, own, gains)
    lower, upper = (
        max(lower, -plant.discharge_mw[step]),
        min(upper + generation, plant.charge_mw[step]),
    )
    gains[(battery_mw < lower - _SLACK_MW) | (battery_mw > upper + _SLACK_MW)] = -np.inf
    return net_mw, gains


def power_between(battery: Battery, states: Array, step_hours: float) -> Array:
    """Return each step's net charging power in MW, from the states after it in MWh, by (1.2)."""
    before = np.r_[battery.start_mwh, states[:-1]]
    return battery.grid_mw((states - before * battery.retention(step_hours)) / step_hours)


_CELLS = 300  # into which the first grid divides the usable energy
_WINDOW = 12  # cells on either side of the best states, in each finer grid
_FINER = (1, 3, 9, 27, 100, 400, 2000, 10_000)
_ROUNDS = 40
_CONVERGED = 1e-5


def best_on_own_curves(
    fleet: Fleet, curves: Sequence[ScenarioCurves], risk: Risk
) -> FittedSchedule:
    """Return the best schedule on each channel's own curves, as if the others were idle.

    Reserve shares a battery with its energy, so a MILP then takes the place of the recursion.
    """
    if fleet.reserves:
        return best_on_mean_curves(fleet, curves, risk)
    found = [best_schedule(fleet.alone(b), own, risk) for b, own in enumerate(curves)]
    decision = fleet.repair(np.vstack([decision for decision, _ in found])[None])[0]
    return FittedSchedule(decision, sum(value for _, value in found))


def best_schedule(fleet: Fleet, curves: ScenarioCurves, risk: Risk) -> tuple[Array, float]:
    """Return one battery's best schedule, of shape (1, steps), and its risk-adjusted value in $.

    The first grid of states is coarse, and each later one is finer and lies around the best states
    so far.
    """
    search = _Search(replace(fleet, clearing=curves.domain), curves, risk)
    (battery,), (plant,), steps = fleet.batteries, fleet.plants, fleet.steps
    lowest, highest = plant.lowest_mwh[:, None], plant.highest_mwh[:, None]
    power = np.abs([search.limits.lower, search.limits.upper + plant.generation_mw]).max()
    most_mwh = steps * power * fleet.step_hours / battery.discharge_efficiency
    span = min(highest.max() - lowest.min(), most_mwh)
    cell = max(span, 1e-9) / _CELLS
    most_in = np.minimum(search.limits.upper[0] + plant.generation_mw, plant.charge_mw)
    width_mwh = (
        most_in + np.minimum(-search.limits.lower[0], plant.discharge_mw)
    ) * fleet.step_hours
    for finer, reach in ((1, _CELLS), *((finer, _WINDOW) for finer in _FINER)):
        states = plant.soe_mwh(search.best[0])
        offsets = np.arange(-reach, reach + 1) * cell / finer
        grids = list(map(np.unique, np.clip(states[:, None] + offsets, lowest, highest)))
        for t in np.flatnonzero(width_mwh[1:] < 2 * cell / finer).tolist():
            # An outage leaves no choice, so its states are those that the earlier ones drift to.
            drifted = states[t + 1] + (grids[t] - states[t]) * battery.retention(fleet.step_hours)
            grids[t + 1] = np.unique(drifted.clip(lowest[t + 1], highest[t + 1]))
        search.improve(grids if plant.final_mwh is None else [*grids[:-1], states[-1:]])
    return search.best, search.value


class _Search:
    """The best schedule found so far and its ``value`` in $, which ``improve`` raises."""

    def __init__(self, fleet: Fleet, curves: ScenarioCurves, risk: Risk) -> None:
        fleet.check_reachable()
        self._fleet, self._curves, self._risk = fleet, curves, risk
        self.limits, (self._battery,) = fleet.bounds, fleet.batteries
        cycles = self._battery.max_cycles_per_day
        self._days = days_of(fleet.steps, fleet.step_hours) if cycles else []
        self._allowed_mwh = (cycles or 0.0) * self._battery.energy_mwh
        self._is_plain = not self._days and (not risk.weight or len(curves.weights) == 1)
        self.best, self.value = np.empty(0), -np.inf
        self._consider(np.zeros(fleet.steps))

    def improve(self, grids: list[Array]) -> None:
        """Try the schedules that are optimal on these grids of states, and their best mixture."""
        battery, (plant,) = self._battery, self._fleet.plants
        paths = [plant.soe_mwh(self.best[0])]
        rows = [self._row(self.best[0])]
        weights, penalties, worst = self._curves.weights, np.zeros(len(self._days)), -np.inf
        for _ in range(1 if self._is_plain else _ROUNDS):
            per_step = np.full(self._fleet.steps, battery.wear_cost_per_mwh)
            for day, penalty in zip(self._days, penalties, strict=True):
                per_step[day] += penalty / battery.discharge_efficiency
            (mean,) = self._curves.mixed(weights).curves
            states = best_states(plant, self.limits, mean, per_step, grids)
            if states is None:
                return
            self._consider(power_mw := self._net_mw(states, mean))
            row = self._row(power_mw)
            if self._is_plain or row @ np.r_[weights, penalties] <= worst + _CONVERGED * abs(worst):
                return
            paths.append(states)
            rows.append(row)
            weights, penalties, worst, shares = self._worst_case(np.array(rows))
            self._consider(self._net_mw(shares @ paths, mean))

    def _net_mw(self, states: Array, curves: Sequence[Curve]) -> Array:
        """Return the net powers that earn most on the curves, along these states of energy."""
        (plant,) = self._fleet.plants
        power_mw = power_between(self._battery, states, plant.step_hours)
        for t in np.flatnonzero(plant.generation_mw).tolist():
            power_mw[t] = _at_meter(plant, t, self.limits, curves[t], power_mw[t : t + 1])[0].item()
        return power_mw

    def _profits(self, power_mw: Array) -> Array:
        revenue = -self._curves.prices(power_mw) @ power_mw * self._fleet.step_hours
        return revenue - self._fleet.cost(power_mw[None])

    def _row(self, power_mw: Array) -> Array:
        """Return the profit in each scenario, then the MWh left under each day's cycle limit."""
        battery_mw = self._fleet.plants[0].battery_mw(power_mw)
        drawn = np.maximum(-self._battery.stored_mw(battery_mw), 0) * self._fleet.step_hours
        spare = [self._allowed_mwh + 1e-4 - drawn[day].sum() for day in self._days]
        return np.r_[self._profits(power_mw), spare]

    def _consider(self, power_mw: Array) -> None:
        """Repair a schedule, and keep it if it is the best so far."""
        decision = self._fleet.repair(power_mw[None, None])[0]
        value = float(self._risk.value(self._profits(decision[0]), self._curves.weights))
        if value > self.value + 1e-9:
            self.best, self.value = decision, value

    def _worst_case(self, rows: Array) -> tuple[Array, Array, float, Array]:
        """Find the weights and penalties under which the best of the schedules does worst.

        ``rows`` has a ``_row`` for each schedule. Return the scenario weights, the daily penalties
        in $/MWh, that worst value in $, and each schedule's share in the best mixture, which comes
        from the duals.
        """
        risk, weights, days = self._risk, self._curves.weights, len(self._days)
        least = (1 - risk.weight) * weights
        limits = zip(least, least + risk.weight * weights / risk.share, strict=True)
        found = linprog(
            np.r_[np.zeros(rows.shape[1]), 1],
            np.column_stack([rows, -np.ones(len(rows))]),
            np.zeros(len(rows)),
            np.r_[np.ones(len(weights)), np.zeros(days + 1)][None],
            [1.0],
            [*limits, *[(0, 1e7)] * days, (None, None)],
        )
        if not found.success:
            raise SolverError(f"HiGHS failed on the weights of the scenarios: {found.message}")
        shares = -found.ineqlin.marginals
        return found.x[: len(weights)], found.x[len(weights) : -1], found.fun, shares / shares.sum()
