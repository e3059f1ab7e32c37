"""``Plant``: one battery and any generation behind its meter, with their limits in each step.

The market sees only the *net* power at the meter, which is the battery's less the generation that
is used. Curtailment is the plant's own affair, and ``Plant.battery_mw`` settles it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pricemaker.grid.reserves import Product
from pricemaker.runtime.arrays import Array, Box
from pricemaker.storage.battery import Battery, days_of
from pricemaker.storage.profile import Profile


class Channel(NamedTuple):
    """One row of a decision: one ``product`` of the ``plant`` at this index.

    Every row is in MW with purchases positive. Energy, whose ``product`` is None, is the net power
    at the meter. Reserve is only sold, so its rows are never positive.
    """

    plant: int
    product: Product | None = None


@dataclass(frozen=True)
class Plant:
    """A ``battery`` with its limits, each of shape (steps,). A state holds at the end of its step.

    Every constraint, check and repair reads the limits here, and not from the battery's settings.
    ``final_mwh`` is the state in which the horizon must end, or None if that is free. A quantity
    tick may make it miss ``lowest_mwh`` or ``highest_mwh``, but never the floor or the ceiling.
    """

    battery: Battery
    step_hours: float
    discharge_mw: Array
    charge_mw: Array
    lowest_mwh: Array
    highest_mwh: Array
    generation_mw: Array
    export_mw: Array
    import_mw: Array
    final_mwh: float | None
    floor_mwh: Array
    ceiling_mwh: Array

    @staticmethod
    def of(
        battery: Battery, steps: int, step_hours: float, profile: Profile | None = None
    ) -> "Plant":
        """Return the plant that has the tighter of the battery's limits and the profile's."""
        own, (discharge_mw, charge_mw) = profile or Profile.unlimited(steps), battery.ratings_mw
        return Plant(
            battery,
            step_hours,
            np.minimum(own.discharge_mw, discharge_mw),
            np.minimum(own.charge_mw, charge_mw),
            np.maximum(own.min_soe, battery.min_soe) * battery.energy_mwh,
            np.minimum(own.max_soe, battery.max_soe) * battery.energy_mwh,
            own.generation_mw,
            own.export_mw,
            own.import_mw,
            battery.final_mwh,
            np.full(steps, battery.min_soe * battery.energy_mwh),
            np.full(steps, battery.max_soe * battery.energy_mwh),
        )

    @cached_property
    def has_generation(self) -> bool:
        return bool(self.generation_mw.any())

    @cached_property
    def rated(self) -> Box:
        """The net MW of each step that the ratings, the generation and the connection allow."""
        most_out = np.minimum(self.discharge_mw + self.generation_mw, self.export_mw)
        return Box(-most_out, np.minimum(self.charge_mw, self.import_mw))

    @cached_property
    def usable(self) -> Box:
        """The ``rated`` MW, limited to what the cells can deliver or absorb in one step."""
        return self._with_ratings(*self.battery.usable_mw(self.step_hours)).rated

    @property
    def range_mw(self) -> tuple[float, float]:
        """The most that the plant can sell, and buy, in any step in which it has no outage."""
        most_out, most_in = self.battery.usable_mw(self.step_hours)
        return min(most_out + float(self.generation_mw.max()), float(self.export_mw.max())), most_in

    @cached_property
    def largest_mw(self) -> float:
        return float(max((self.discharge_mw + self.generation_mw).max(), self.charge_mw.max()))

    def derated(self, sale_mw: float, purchase_mw: float) -> "Plant":
        """Return the plant with no more of its ratings than such a sale or purchase can use."""
        return self._with_ratings(sale_mw, purchase_mw + self.generation_mw)

    def within_reach(self, tick_mw: float = 0.0) -> "Plant":
        """Return the plant with each state that it cannot reach moved to the nearest that it can.

        Earlier limits come first. Powers are multiples of ``tick_mw``, unless that is 0.
        """
        battery, hours = self.battery, self.step_hours
        net = self.usable
        if tick_mw:
            net = Box(
                *(np.trunc(mw / tick_mw * (1 + 1e-9)) * tick_mw for mw in (net.lower, net.upper))
            )
        loss, gain = (mwh.tolist() for mwh in self._stored_mwh(net))
        lowest, highest, kept = (
            self.lowest_mwh.tolist(),
            self.highest_mwh.tolist(),
            battery.retention(hours),
        )
        allowance = (battery.max_cycles_per_day or np.inf) * battery.energy_mwh
        least = most = battery.start_mwh
        for day in days_of(len(lowest), hours):
            peak = least  # the highest state that the battery cannot have avoided on this day
            for t in day:
                peak *= kept
                least, most = max(least * kept + loss[t], peak - allowance), most * kept + gain[t]
                lowest[t], highest[t] = min(lowest[t], most), max(highest[t], least)
                least, most = max(least, lowest[t]), min(most, highest[t])
                peak = max(peak, least)
        final = None if self.final_mwh is None else min(max(self.final_mwh, least), most)
        return replace(
            self, lowest_mwh=np.array(lowest), highest_mwh=np.array(highest), final_mwh=final
        )

    def allowing_for(self, tick_mw: float) -> "Plant":
        """Return the plant that may miss by one tick each state that is set for a single step.

        With losses, whole ticks cannot meet a target such as a full battery exactly.
        """
        mwh = self.battery.tick_mwh(tick_mw, self.step_hours)
        return replace(
            self,
            lowest_mwh=np.clip(self.floor_mwh, self.lowest_mwh - mwh, self.lowest_mwh),
            highest_mwh=np.clip(self.ceiling_mwh, self.highest_mwh, self.highest_mwh + mwh),
        )

    def viable_mwh(self, net: Box, final_mwh: float | None = None) -> Box:
        """Return the states after each step from which the later limits can be kept.

        ``net`` bounds the net MW, of shape (..., steps), and the result has the same shape.
        """
        (loss, gain), kept = self._stored_mwh(net), self.battery.retention(self.step_hours)
        lowest, highest = self.lowest_mwh + 0 * gain, self.highest_mwh + 0 * loss
        if final_mwh is not None:
            lowest[..., -1] = highest[..., -1] = final_mwh
        low, high, gain, loss = lowest.T, highest.T, gain.T, loss.T  # views, with the steps first
        larger: Any
        smaller: Any
        larger, smaller = (max, min) if gain.ndim == 1 else (np.maximum, np.minimum)
        for t in range(len(gain) - 1, 0, -1):
            low[t - 1] = larger(low[t - 1], (low[t] - gain[t]) / kept)
            high[t - 1] = smaller(high[t - 1], (high[t] - loss[t]) / kept)
        return Box(lowest, highest)

    def battery_range(self, step: int | slice, net_mw: Array) -> tuple[Array, Array]:
        """Return the battery's power with all of the generation curtailed, and with the least."""
        most = np.minimum(
            net_mw + self.generation_mw[step], np.maximum(self.charge_mw[step], net_mw)
        )
        return np.minimum(np.maximum(net_mw, -self.discharge_mw[step]), most), most

    def battery_mw(self, net_mw: Array) -> Array:
        """Return the battery's own power under these net powers, both of shape (..., steps).

        It stores all the generation for which later steps leave room, and discharges while the
        plant curtails only if a limit leaves no other way. So it keeps the limits if any way does.
        """
        if not self.has_generation:
            return net_mw
        battery, hours = self.battery, self.step_hours
        least, most = self.battery_range(slice(None), net_mw)
        sparing = np.clip(0, least, most)
        floor = self.viable_mwh(Box(net_mw, net_mw)).lower
        ceiling = self.viable_mwh(Box(net_mw, net_mw), self.final_mwh).upper
        aim = self.viable_mwh(Box(sparing, net_mw), self.final_mwh).upper
        power_mw, soe = np.empty(net_mw.shape), np.full(net_mw.shape[:-1], battery.start_mwh)
        for t in range(net_mw.shape[-1]):
            soe = soe * battery.retention(hours)
            after = np.maximum(aim[..., t], soe + battery.stored_mw(sparing[..., t]) * hours)
            after = np.maximum(np.minimum(after, ceiling[..., t]), floor[..., t])
            wanted = battery.grid_mw((after - soe) / hours)
            power_mw[..., t] = np.clip(wanted, least[..., t], most[..., t])
            soe = soe + battery.stored_mw(power_mw[..., t]) * hours
        return power_mw

    def soe_mwh(self, net_mw: Array) -> Array:
        """Return the state of energy after each step, from net powers of shape (..., steps)."""
        return self.battery.soe_mwh(self.battery_mw(net_mw), self.step_hours)

    def _stored_mwh(self, net: Box) -> tuple[Array, Array]:
        """Return the least and the most MWh that the cells gain in each step, within net powers."""
        least = np.maximum(net.lower, -self.discharge_mw)
        most = np.minimum(net.upper + self.generation_mw, self.charge_mw)
        return self.battery.stored_mw(least) * self.step_hours, self.battery.stored_mw(
            most
        ) * self.step_hours

    def _with_ratings(self, discharge_mw: float, charge_mw: float | Array) -> "Plant":
        return replace(
            self,
            discharge_mw=np.minimum(self.discharge_mw, discharge_mw),
            charge_mw=np.minimum(self.charge_mw, charge_mw),
        )
