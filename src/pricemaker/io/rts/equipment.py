"""Reads the buses, branches and DC lines from the CSV files in ``SourceData``."""

from collections.abc import Mapping
from contextlib import suppress
from math import inf
from pathlib import Path

from pricemaker.grid.model import Branch, Bus, DcLine
from pricemaker.io.rts.sheet import Entry, read_sheet
from pricemaker.runtime.errors import InputError

_VM_MIN, _VM_MAX = 0.95, 1.05  # the layout has none; these are in its MATPOWER version

BusNumbers = Mapping[int | str, int]
"""The number of each bus, by its ID. That is the number itself, unless buses have names."""


def read_buses(folder: Path) -> tuple[list[Bus], BusNumbers, dict[str, int]]:
    """Return the buses, the number of each by its ID, and the number of each area by its name.

    Areas are numbered from 1 in the order of the file. So are the buses, if any ID is a name.
    """
    rows = read_sheet(folder / "bus.csv")
    ids = [_id_in(row, "Bus ID") for row in rows]
    are_named = any(isinstance(one, str) for one in ids)
    numbers: dict[int | str, int] = {}
    buses, areas = [], dict[str, int]()
    for row, own in zip(rows, ids, strict=True):
        if own in numbers:
            raise row.error("Bus ID", "give each bus an ID of its own")
        numbers[own] = len(numbers) + 1 if are_named else int(own)
        bus = Bus(
            numbers[own],
            is_reference=row.text("Bus Type").lower() == "ref",
            pd_mw=row.number("MW Load"),
            qd_mvar=row.number("MVAR Load", 0.0),
            gs_mw=row.number("MW Shunt G", 0.0),
            bs_mvar=row.number("MVAR Shunt B", 0.0),
            vm_min=_VM_MIN,
            vm_max=_VM_MAX,
            area=areas.setdefault(row.text("Area"), len(areas) + 1),
        )
        buses.append(bus)
    return buses, numbers, areas


def read_branches(folder: Path, buses: BusNumbers) -> list[Branch]:
    branches = []
    for row in read_sheet(folder / "branch.csv"):
        if not row.number("X"):
            raise row.error("X", "give a reactance other than 0")
        branches.append(
            Branch(
                *_ends(row, buses),
                r=row.number("R"),
                x=row.number("X"),
                b=row.number("B", 0.0),
                rating_mva=row.limit("Cont Rating") or inf,
                tap=row.number("Tr Ratio", 0.0, least=0) or 1.0,
            )
        )
    return branches


def read_dc_lines(folder: Path, buses: BusNumbers) -> list[DcLine]:
    """Return the DC lines, if any. They are lossless, and carry up to ``MW Load`` either way."""
    path = folder / "dc_branch.csv"
    rows = read_sheet(path) if path.exists() else []
    limits = [row.limit("MW Load") for row in rows]
    return [DcLine(*_ends(row, buses), -mw, mw) for row, mw in zip(rows, limits, strict=True)]


def bus_of(row: Entry, column: str, buses: BusNumbers) -> int:
    """Return the number of the bus whose ID is in the row's ``column``."""
    if (own := _id_in(row, column)) not in buses:
        raise row.error(column, "give a bus that is in bus.csv")
    return buses[own]


def _id_in(row: Entry, column: str) -> int | str:
    with suppress(InputError):
        return row.whole(column)
    return row.text(column)


def _ends(row: Entry, buses: BusNumbers) -> tuple[int, int]:
    fr, to = bus_of(row, "From Bus", buses), bus_of(row, "To Bus", buses)
    if fr == to:
        raise row.error("To Bus", "give another bus than the From Bus")
    return fr, to
