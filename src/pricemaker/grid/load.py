"""The load over the horizon, as factors on each bus's own load."""

from dataclasses import dataclass

import numpy as np

from pricemaker.errors import InputError
from pricemaker.grid.load_settings import LoadSettings
from pricemaker.grid.network import Network

RTS96_WINTER_WEEKDAY_PERCENT = (
    *(67, 63, 60, 59, 59, 60, 74, 86, 95, 96, 96, 95),
    *(95, 95, 93, 94, 99, 100, 100, 96, 91, 83, 73, 63),
)


@dataclass(frozen=True)
class LoadProfile:
    """``factors[step, bus]`` scales both P and Q; buses are in ``Network.buses`` order."""

    factors: np.ndarray
    step_hours: float
    labels: tuple[str, ...]
    notes: tuple[str, ...] = ()

    @property
    def steps(self) -> int:
        return len(self.factors)


def load_profile(settings: LoadSettings, network: Network) -> LoadProfile:
    source = settings.load_profile
    if isinstance(source, str):
        raise InputError("Load files cannot be read yet: give case.load_profile as a list.")
    values = np.array(RTS96_WINTER_WEEKDAY_PERCENT) / 100 if source is None else np.array(source)
    factors = np.broadcast_to(values[:, None].astype(float), (len(values), len(network.buses)))
    labels = tuple(f"hour {step + 1}" for step in range(len(values)))
    return LoadProfile(factors, (settings.step_minutes or 60) / 60, labels)
