"""The settings of the ``solver`` group, which choose the NLP solver that clears the market."""

from pydantic import Field

from pricemaker.optim.solvers.base import Solver
from pricemaker.runtime.settings import Settings

_BUILT_IN = "casadi_ipopt"


class SolverSettings(Settings):
    """The choice of NLP solver, and its options.

    ``name`` is the solver's name in Pyomo, and ``plugin`` a module to import that registers it.
    With ``meta_models`` it solves the surrogate's problem (1.8–1.12) as well as the market.
    """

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
        """Return the solver of the meta-models, or None for Ipopt with the network as callback."""
        return self.build() if self.meta_models else None
