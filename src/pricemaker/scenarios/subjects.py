"""What a column of a user's table of errors or scenarios speaks of: a load, or a unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from pricemaker.errors import InputError
from pricemaker.grid.system import System
from pricemaker.grid.unit_series import unit_positions
from pricemaker.scenarios.scenario import areas_of
from pricemaker.tables.source import listed, quoted

_LOAD = re.compile(
    r"(?:load|demand)?[ _]*(?:(?:area)?[ _]*([0-9]{1,9}))?(?: ?[(\[](?:-|%|p\.?u\.?)[)\]])?", re.I
)


@dataclass(frozen=True)
class Subject:
    """The load of some ``areas``, or the ``unit`` at that position."""

    areas: tuple[int, ...] = ()
    unit: int | None = None


def subjects_of(system: System, names: Sequence[str], key: str) -> list[Subject]:
    """``load`` is that of all areas, and ``load_2`` that of area 2. A bare number is a unit."""
    subjects = [_subject(system, name, key) for name in names]
    taken: set[str] = set()
    for name, subject in zip(names, subjects, strict=True):
        own = {f"area {area}" for area in subject.areas} or {f"unit {subject.unit}"}
        if not taken.isdisjoint(own):
            raise InputError(f"{key}: another column covers {quoted(name)} already. Keep one.")
        taken |= own
    return subjects


def _subject(system: System, name: str, key: str) -> Subject:
    if not name.isdecimal() and (load := _LOAD.fullmatch(name)):
        areas = areas_of(system)
        if load[1] and int(load[1]) not in areas:
            raise InputError(f"{key} names {quoted(name)}. Choose an area from {listed(areas)}.")
        return Subject(areas=(int(load[1]),) if load[1] else tuple(areas))
    try:
        (k,) = unit_positions(system.network, [name], key)
    except InputError as error:
        raise InputError(f"{error} The load's column is named load.") from None
    if k not in system.output:
        raise InputError(
            f"{key} names the unit {quoted(name)}, which has no forecast here. "
            "Give it a column in case.unit_profile."
        )
    return Subject(unit=k)
