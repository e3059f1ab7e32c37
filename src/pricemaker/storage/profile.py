"""``Profile``: what a plant's own tables and its connection to the grid allow in each step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pricemaker.runtime.arrays import Array
from pricemaker.runtime.store import digest


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """Limits that tighten a battery's own, and the generation beside it, each of shape (steps,).

    States of energy are fractions of the capacity, and hold at the end of their step.
    """

    discharge_mw: Array
    charge_mw: Array
    min_soe: Array
    max_soe: Array
    generation_mw: Array
    export_mw: Array
    import_mw: Array

    def __repr__(self) -> str:
        return digest(*vars(self).values())

    @staticmethod
    def unlimited(steps: int) -> "Profile":
        """Return the profile that limits nothing, and has no generation."""
        values = np.inf, np.inf, 0.0, 1.0, 0.0, np.inf, np.inf
        return Profile(*(np.full(steps, value) for value in values))

    @staticmethod
    def joined(profiles: Sequence["Profile"]) -> "Profile":
        """Return the profile of consecutive horizons."""
        each = zip(*(vars(one).values() for one in profiles), strict=True)
        return Profile(*map(np.concatenate, each))
