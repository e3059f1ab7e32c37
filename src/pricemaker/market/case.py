"""All that a market needs to know of a study."""

from dataclasses import dataclass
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

    @property
    def total_load_mw(self) -> Array:
        return self.load.factors @ np.array([bus.pd_mw for bus in self.network.buses])

    @cached_property
    def fingerprint(self) -> str:
        """Covers the code that clears the market too, so no edit or upgrade meets a stale price."""
        package = Path(__file__).parents[1]
        sources = sorted([*package.glob("market/*.py"), *package.glob("solvers/*.py")])
        code = [path.read_bytes() for path in sources], version("casadi"), version("highspy")
        return digest(
            self.network, self.load.factors, self.load.step_hours, self.storage_buses, code
        )
