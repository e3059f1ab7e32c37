"""Bids for price-making storage, and other bilevel problems, by neural surrogates.

The names in ``__all__`` are the public interface. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pricemaker.api import load_surrogate, solve
    from pricemaker.arrays import Box
    from pricemaker.errors import InputError, PricemakerError, SolverError
    from pricemaker.problem import Follower, Leader
    from pricemaker.scheme.settings import Scheme
    from pricemaker.solvers.plugin import CasadiIpopt
    from pricemaker.surrogate.designs import Mlp, PaperCnn, PriceCnn
    from pricemaker.surrogate.settings import Optimizer

__all__ = [
    "Box",
    "CasadiIpopt",
    "Follower",
    "InputError",
    "Leader",
    "Mlp",
    "Optimizer",
    "PaperCnn",
    "PriceCnn",
    "PricemakerError",
    "Scheme",
    "SolverError",
    "load_surrogate",
    "solve",
]

# Imported on first use, so that `pricemaker --help` does not wait for the solvers.
_HOMES = {
    "api": ("load_surrogate", "solve"),
    "arrays": ("Box",),
    "errors": ("InputError", "PricemakerError", "SolverError"),
    "problem": ("Follower", "Leader"),
    "scheme.settings": ("Scheme",),
    "solvers.plugin": ("CasadiIpopt",),
    "surrogate.designs": ("Mlp", "PaperCnn", "PriceCnn"),
    "surrogate.settings": ("Optimizer",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"pricemaker.{module}"), name)
    raise AttributeError(f"module 'pricemaker' has no attribute '{name}'")
