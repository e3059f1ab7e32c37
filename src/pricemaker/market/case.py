"""All that a market needs to know of a study."""

from dataclasses import astuple, dataclass
from functools import cached_property
from importlib.metadata import version
from pathlib import Path

import numpy as np

from pricemaker.arrays import Array
from pricemaker.grid.load import LoadProfile
from pricemaker.grid.network import Network
from pricemaker.store import digest


@dataclass(frozen=True)
class Case:
    network: Network
    load: LoadProfile
    storage_buses: tuple[int, ...]

    @property
    def idle(self) -> Array:
        return np.zeros((len(self.storage_buses), self.load.steps))

    @cached_property
    def fingerprint(self) -> str:
        """Covers the code that clears the market too, so no edit or upgrade meets a stale price."""
        package = Path(__file__).parents[1]
        sources = sorted([*package.glob("market/*.py"), *package.glob("solvers/*.py")])
        code = [path.read_bytes() for path in sources], version("casadi"), version("highspy")
        return digest(
            self.network, self.load.factors, self.load.step_hours, self.storage_buses, code
        )

    @property
    def checksum(self) -> str:
        """Of the numbers in the user's files. Runs store it, so its recipe must not change."""
        network = self.network
        parts = (
            [
                (b.number, b.pd_mw, b.qd_mvar, b.gs_mw, b.bs_mvar, b.vm_min, b.vm_max)
                for b in network.buses
            ],
            [
                (
                    e.bus_fr,
                    e.bus_to,
                    e.r,
                    e.x,
                    e.b,
                    e.rating_mva,
                    e.tap,
                    e.shift_rad,
                    e.va_diff_min_rad,
                    e.va_diff_max_rad,
                )
                for e in network.branches
            ],
            [
                (
                    g.bus,
                    g.pmin_mw,
                    g.pmax_mw,
                    g.qmin_mvar,
                    g.qmax_mvar,
                    g.startup_cost,
                    g.ramp_mw_per_hour,
                )
                for g in network.generators
            ],
            [x for g in network.generators for terms in astuple(g.cost) for x in terms],
            self.load.factors,
            [network.base_mva, self.load.step_hours],
        )
        return digest(*(np.array(part, dtype=float) for part in parts))
