"""Bids for price-making storage, and other bilevel problems, by neural surrogates.

The names in ``__all__`` are the public interface. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pricemaker.api import load_result, load_surrogate, solve
    from pricemaker.market.kinds.ac import AcMarket
    from pricemaker.market.kinds.ac_ramping import AcRampingMarket
    from pricemaker.market.kinds.dc import DcMarket
    from pricemaker.market.kinds.dc_ramping import DcRampingMarket
    from pricemaker.market.kinds.unit_commitment import UnitCommitmentMarket
    from pricemaker.optim.solvers.plugin import CasadiIpopt
    from pricemaker.problem import Follower, Leader, Response
    from pricemaker.reporting.study_result import StudyResult
    from pricemaker.runtime.arrays import Box
    from pricemaker.runtime.errors import InputError, PricemakerError, SolverError
    from pricemaker.scenarios.settings import GivenScenarios, HistoryErrors, NormalErrors
    from pricemaker.scheme.settings import Scheme
    from pricemaker.storage.battery import Battery
    from pricemaker.study.interface import Study
    from pricemaker.study.program import ProgramMarket
    from pricemaker.surrogate.settings import (
        CustomNet,
        Mlp,
        Optimizer,
        PaperCnn,
        PriceCnn,
        RidgeNet,
    )

__all__ = [
    "AcMarket",
    "AcRampingMarket",
    "Battery",
    "Box",
    "CasadiIpopt",
    "CustomNet",
    "DcMarket",
    "DcRampingMarket",
    "Follower",
    "GivenScenarios",
    "HistoryErrors",
    "InputError",
    "Leader",
    "Mlp",
    "NormalErrors",
    "Optimizer",
    "PaperCnn",
    "PriceCnn",
    "PricemakerError",
    "ProgramMarket",
    "Response",
    "RidgeNet",
    "Scheme",
    "SolverError",
    "Study",
    "StudyResult",
    "UnitCommitmentMarket",
    "load_result",
    "load_surrogate",
    "solve",
]

# Imported on first use, so that `pricemaker --help` does not wait for the solvers.
_HOMES = {
    "api": ("load_result", "load_surrogate", "solve"),
    "runtime.arrays": ("Box",),
    "runtime.errors": ("InputError", "PricemakerError", "SolverError"),
    "market.kinds.ac": ("AcMarket",),
    "market.kinds.ac_ramping": ("AcRampingMarket",),
    "market.kinds.dc": ("DcMarket",),
    "market.kinds.dc_ramping": ("DcRampingMarket",),
    "market.kinds.unit_commitment": ("UnitCommitmentMarket",),
    "problem": ("Follower", "Leader", "Response"),
    "reporting.study_result": ("StudyResult",),
    "scenarios.settings": ("GivenScenarios", "HistoryErrors", "NormalErrors"),
    "scheme.settings": ("Scheme",),
    "optim.solvers.plugin": ("CasadiIpopt",),
    "storage.battery": ("Battery",),
    "study.interface": ("Study",),
    "study.program": ("ProgramMarket",),
    "surrogate.settings": ("CustomNet", "Mlp", "PaperCnn", "PriceCnn", "RidgeNet", "Optimizer"),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"pricemaker.{module}"), name)
    raise AttributeError(f"module 'pricemaker' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
