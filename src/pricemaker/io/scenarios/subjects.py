"""Matches the column titles of a history or scenario table to loads and generating units."""

import re
from collections.abc import Sequence

from pricemaker.grid.system import System
from pricemaker.io.series.unit_output import UnitOutput, split_unit
from pricemaker.io.series.unit_tables import unit_positions, watts_in
from pricemaker.io.tables.cells import Column, Table
from pricemaker.runtime.errors import InputError, listed, quoted
from pricemaker.scenarios.scenario import Subject, areas_of

_LOAD = re.compile(r"(?:load|demand|last)?[ _]*(?:(?:area)?[ _]*([0-9]{1,9}))?(?:[ _]load)?", re.I)
_FILLER = re.compile(
    r"(?<![^\W_])(day[ _-]?ahead|real[ _-]?time|forecast(ed)?|actual|total|system|electricity|"
    r"available|generation|output|power|factor)(?![^\W_])",
    re.I,
)
_AFTER_UNIT = re.compile(r"(?<=[)\]]) - .*")  # ENTSO-E names the bidding zone there


def subjects_of(system: System, titles: Sequence[str], key: str) -> list[Subject]:
    """Return the load or unit that each title names. No two may cover the same area or unit."""
    subjects = [subject_of(system, title, key) for title in titles]
    taken: set[str] = set()
    for title, subject in zip(titles, subjects, strict=True):
        own = {f"area {area}" for area in subject.areas} or {f"unit {subject.unit}"}
        if not taken.isdisjoint(own):
            raise InputError(f"{key}: another column covers {quoted(title)} already. Keep one.")
        taken |= own
    return subjects


def subject_of(system: System, title: str, key: str) -> Subject:
    """Return the load or unit that a title names. ``key`` is the setting that errors name.

    ``load`` is the load of all areas, ``load_2`` that of area 2, and a bare number is a generating
    unit. A unit of measure, and words such as "Day-ahead Total", may stand around the name.
    """
    try:
        return _named(system, title, key)
    except InputError as error:
        name = split_unit(_AFTER_UNIT.sub("", title))[0]
        plain = " ".join(_FILLER.sub(" ", name).strip(" _-").split())
        if plain == title or (not plain and not re.search("total|system", name, re.I)):
            raise
        try:
            return _named(system, plain, key)
        except InputError:
            raise error from None


def output_in(system: System, table: Table, column: Column, title: str, k: int) -> UnitOutput:
    """Return the column as the output of unit ``k``. ``title`` may end in a unit of measure."""
    titled = split_unit(_AFTER_UNIT.sub("", title))[1] or watts_in(system.grid, title)
    return UnitOutput.of(table, column, system.grid.generators[k].pmax_mw, titled)


def _named(system: System, title: str, key: str) -> Subject:
    name = "" if split_unit(title) == (title, title.lower().strip("[]()")) else split_unit(title)[0]
    if not name.isdecimal() and (load := _LOAD.fullmatch(name)):
        areas = areas_of(system)
        if load[1] and int(load[1]) not in areas:
            raise InputError(f"{key} names {quoted(name)}. Choose an area from {listed(areas)}.")
        return Subject(areas=(int(load[1]),) if load[1] else tuple(areas))
    try:
        (k,) = unit_positions(system.grid, [title], key)
    except InputError as error:
        raise InputError(f"{error} The load's column is named load.") from None
    if k not in system.output:
        raise InputError(
            f"{key} names the unit {quoted(name)}, which has no forecast here. "
            "Give it a column in case.unit_profile."
        )
    return Subject(unit=k)
