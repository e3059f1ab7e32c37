"""Buses, branches and DC lines from ``SourceData``."""

from collections.abc import Container
from math import inf
from pathlib import Path

from pricemaker.grid.network import Branch, Bus, DcLine
from pricemaker.grid.rts.sheet import Entry, read_sheet

_VM_MIN, _VM_MAX = 0.95, 1.05  # the layout has none; these are in its MATPOWER version


def read_buses(folder: Path) -> tuple[list[Bus], dict[str, int]]:
    """And the number given to each area, by its name."""
    buses: dict[int, Bus] = {}
    areas: dict[str, int] = {}
    for row in read_sheet(folder / "bus.csv"):
        if (number := row.whole("Bus ID")) in buses:
            raise row.error("Bus ID", "give each bus a number of its own")
        buses[number] = Bus(
            number,
            is_reference=row.text("Bus Type").lower() == "ref",
            pd_mw=row.number("MW Load"),
            qd_mvar=row.number("MVAR Load", 0.0),
            gs_mw=row.number("MW Shunt G", 0.0),
            bs_mvar=row.number("MVAR Shunt B", 0.0),
            vm_min=_VM_MIN,
            vm_max=_VM_MAX,
            area=areas.setdefault(row.text("Area"), len(areas) + 1),
        )
    return list(buses.values()), areas


def read_branches(folder: Path, buses: Container[int]) -> list[Branch]:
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
                rating_mva=row.number("Cont Rating", least=0) or inf,
                tap=row.number("Tr Ratio", 0.0, least=0) or 1.0,
            )
        )
    return branches


def read_dc_lines(folder: Path, buses: Container[int]) -> list[DcLine]:
    """Lossless, and free within their ``MW Load`` either way."""
    path = folder / "dc_branch.csv"
    rows = read_sheet(path) if path.exists() else []
    limits = [row.number("MW Load", least=0) for row in rows]
    return [DcLine(*_ends(row, buses), -mw, mw) for row, mw in zip(rows, limits, strict=True)]


def bus_of(row: Entry, column: str, buses: Container[int]) -> int:
    if (number := row.whole(column)) not in buses:
        raise row.error(column, "give a bus that is in bus.csv")
    return number


def _ends(row: Entry, buses: Container[int]) -> tuple[int, int]:
    fr, to = bus_of(row, "From Bus", buses), bus_of(row, "To Bus", buses)
    if fr == to:
        raise row.error("To Bus", "give another bus than the From Bus")
    return fr, to
