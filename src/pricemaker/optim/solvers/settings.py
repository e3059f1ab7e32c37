"""Which solver clears the market."""

from pydantic import Field

from pricemaker.optim.solvers.base import Solver
from pricemaker.runtime.settings import Settings

_BUILT_IN = "casadi_ipopt"


class SolverSettings(Settings):
    name: str = _BUILT_IN
    executable: str | None = None
    plugin: str | None = None
    options: dict[str, int | float | str] = Field(default_factory=dict)
    meta_models: bool = False

    def build(self) -> Solver:
        from pricemaker.optim.solvers.external import PyomoSolver
        from pricemaker.optim.solvers.ipopt import InProcessIpopt

        if self.name == _BUILT_IN:
            return InProcessIpopt(self.options)
        return PyomoSolver(self.name, self.executable, self.plugin, self.options).with_version()

    def for_meta_models(self) -> Solver | None:
        """None stands for the built-in route, which hands Ipopt each network as a callback."""
        return self.build() if self.meta_models else None
