"""All that a market needs to know of a study."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pricemaker.arrays import Array
from pricemaker.grid.system import System, relaxed
from pricemaker.market.injections import PriceLimits
from pricemaker.store import code_digest, digest


@dataclass(frozen=True, kw_only=True)
class Case(System):
    storage_buses: tuple[int, ...]
    price_limits: PriceLimits = PriceLimits()  # noqa: RUF009 (it is frozen)

    @property
    def idle(self) -> Array:
        return np.zeros((len(self.storage_buses), self.load.steps))

    @property
    def load_mw(self) -> Array:
        """Of shape (steps, buses)."""
        return self.load.factors * np.array([bus.pd_mw for bus in self.network.buses])

    @cached_property
    def conditions(self) -> Array:
        """A row for each step: load factors, each varying unit's least and most MW, and ``on``."""
        series = [np.transpose(limits) for limits in self.output.values()]
        return np.hstack([self.load.factors, *series, *([] if self.on is None else [self.on])])

    def relaxed(self) -> "Case":
        """Every unit that could stop may instead run down to zero."""
        return replace(self, network=replace(self.network, generators=relaxed(self)))

    @cached_property
    def fingerprint(self) -> str:
        """A digest of all in the case that sets a price, and of the code that clears it."""
        places = tuple(self.output), self.storage_buses, self.price_limits
        return digest(self.network, self.conditions, self.load.step_hours, places, code_digest())
