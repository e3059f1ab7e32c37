"""Competitive rivals in a dispatch: storage that the operator runs for the least cost."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pyomo.environ as pyo

from pricemaker.storage.battery import Battery


class Rival(NamedTuple):
    """All of the rivals' storage at one ``bus``, as one ``battery``."""

    bus: int
    battery: Battery


def add_rivals(block: Any, rivals: Sequence[Rival], base_mva: float) -> list[tuple[int, Any]]:
    """Add one step's powers and final states, per unit, and return each bus with the MW it draws.

    Like many small batteries, a rival may charge and discharge at once if the price is negative.
    """
    block.rivals = own = pyo.Block()
    each, sizes = range(len(rivals)), [rival.battery for rival in rivals]
    for name in ("charge", "discharge"):
        power = pyo.Var(each, bounds=lambda _, n: (0, sizes[n].power_mw / base_mva), initialize=0.0)
        own.add_component(name, power)
    own.soe = pyo.Var(
        each,
        bounds=lambda _, n: (0, sizes[n].energy_mwh / base_mva),
        initialize=lambda _, n: sizes[n].start_mwh / base_mva,
    )
    own.net = pyo.Expression(each, rule=lambda b, n: b.charge[n] - b.discharge[n])
    return [(rival.bus, own.net[n] * base_mva) for n, rival in enumerate(rivals)]


def link_rivals(model: Any, rivals: Sequence[Rival], base_mva: float, step_hours: float) -> None:
    """Carry the rivals' energy from one of the model's steps to the next (equation 1.2)."""
    model.rival_energy = pyo.ConstraintList()
    for n, (_, battery) in enumerate(rivals):
        before = battery.start_mwh / base_mva
        for own in (block.rivals for block in model.step.values()):
            stored = own.charge[n] * battery.charge_efficiency
            drawn = own.discharge[n] / battery.discharge_efficiency
            model.rival_energy.add(own.soe[n] == before + (stored - drawn) * step_hours)
            before = own.soe[n]
        if battery.final_mwh is not None:
            own.soe[n].fix(battery.final_mwh / base_mva)
